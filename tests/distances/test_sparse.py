"""Sparse vectors, against SciPy on their dense forms."""

import numpy as np
import pytest
from scan import assert_matches_scan
from scipy import sparse
from scipy.spatial.distance import cdist

from cakes_core import Index
from cakes_core.advanced import DISTANCES, AdvancedIndex

REFERENCES = {
    "euclidean": cdist,
    "manhattan": lambda queries, points: cdist(queries, points, "cityblock"),
    "cosine": lambda queries, points: np.nan_to_num(cdist(queries, points, "cosine"), nan=1),
    "inner-product": lambda queries, points: -queries @ points.T,
    "jaccard": lambda queries, points: cdist(queries != 0, points != 0, "jaccard"),
}


def draw(rng, count, values):
    """A few common columns and many rare ones, with empty and repeated rows."""
    rows = values((count, 150)) * (rng.random((count, 150)) < 0.8 / np.arange(1, 151))
    rows[::17], rows[1::13] = 0, rows[1]
    return rows


@pytest.mark.parametrize("metric", REFERENCES)
def test_every_search(metric):
    rng = np.random.default_rng(0)
    kinds = [rng.random, rng.standard_normal, lambda shape: rng.integers(-2, 3, shape) * 1.0]
    for values, scale in zip([*kinds, *kinds[1:]], [1, 1, 1, 2.0**-150, 2.0**150], strict=True):
        both = draw(rng, 420, values) * scale
        points, queries = both[:400], np.vstack([both[400:], both[:3], -both[1], np.eye(1, 150, 149)[0] * scale])
        index = Index(sparse.csr_array(points), metric)
        distances, ids = index.knn(sparse.coo_matrix(queries), 400, "linear")
        np.put_along_axis(ours := np.empty_like(distances), ids, distances, 1)
        truth = REFERENCES[metric](queries, points)
        np.testing.assert_allclose(ours, truth, 1e-10, slack := 1e-14 * np.abs(truth).max())
        assert_matches_scan(index, queries, ours, ["linear", "sketch", "depth-first", "breadth-first", "sketch"])
        rows = next(AdvancedIndex(sparse.csr_array(both), metric).points_in_pieces(420))
        np.testing.assert_allclose(DISTANCES[metric].reference(rows[402], rows[:400], 0), ours[2], 1e-10, slack)


@pytest.mark.slow
@pytest.mark.parametrize("metric", REFERENCES)
def test_changes_files_graphs_and_joins(metric, tmp_path):
    rng = np.random.default_rng(1)
    points = draw(rng, 500, lambda shape: rng.integers(-2, 3, shape) * 1.0)
    index = Index(sparse.csc_matrix(points[:100]), metric)
    index.add(sparse.csr_array(points[100:450])), index.add(points[450:]), index.remove(range(0, 500, 9)), index.tune()
    index.save(tmp_path / "index")
    index, mask = Index.load(tmp_path / "index"), np.arange(500) % 4 > 0
    as_dense = points != 0 if metric == "jaccard" else points
    dense, asked = Index(as_dense, metric), as_dense[:30]
    dense.remove(range(0, 500, 9))
    np.testing.assert_equal(index.knn(points[:30], 7, "sketch", among=mask), dense.knn(asked, 7, "linear", among=mask))
    np.testing.assert_equal(index.graph(3, algorithm="sketch"), dense.graph(3, algorithm="linear"))
    radius = dense.knn(asked, 9, "linear").distances[2, -1]
    np.testing.assert_allclose(index.pairs(radius, "sketch"), dense.pairs(radius, "linear"), 1e-14)
    np.testing.assert_equal(index.groups(radius), dense.groups(radius, "linear"))
    np.testing.assert_equal(index.get([5, 470]).toarray(), dense.get([5, 470]))


def test_memory_follows_the_stored_values():
    columns = np.random.default_rng(0).integers(2**60, size=300)
    matrix = sparse.csr_array((np.ones(300), (np.arange(300) // 3, columns)), (100, 2**60))
    index = Index(matrix, "cosine")
    assert index.knn(matrix[[7]], 2, "sketch").ids.tolist() == [[7, 0]]
    assert index.nbytes < 50_000


def test_repeated_entries_add_up_and_the_callers_matrix_is_untouched():
    matrix = sparse.csr_array(([1.0, 0, 2], [2, 0, 2], [0, 3]), (1, 4))
    assert Index(matrix).knn([0, 0, 3, 4], 1).distances == 4
    assert matrix.indices.tolist() == [2, 0, 2]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda eye: Index(eye * np.nan), "NaN in row 0"),
        (lambda eye: Index(eye * 1e200), "outside"),
        (lambda eye: Index(eye * 1j), "real numbers"),
        (lambda eye: Index(eye, "chebyshev"), "takes no sparse"),
        (lambda eye: Index(eye).knn(eye[:, :2], 1), "2 dimensions"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call(sparse.eye_array(3, format="csr"))
