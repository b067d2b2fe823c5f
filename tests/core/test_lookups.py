"""Getting points back, names, indexes that start empty, and short answers."""

import math
import pickle

import numpy as np
import pytest
from scipy.sparse import csr_array

from cakes_core import Index

ROWS = np.random.default_rng(0).random((40, 3), np.float32) * 100


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_points_come_back_as_they_came(metric):
    index = Index(ROWS[:36], metric)
    index.add(ROWS[36:])
    index.clusters(), index.remove(3)
    np.testing.assert_array_equal(index.get([39, 0, 7, 0]), ROWS[[39, 0, 7, 0]], strict=True)
    assert index.get([]).shape == (0, 3)
    for ids, cause in ([3], "3 was removed"), ([40], "unknown"):
        with pytest.raises(ValueError, match=cause):
            index.get(ids)


def test_other_kinds_and_names():
    index = Index(["a"], "levenshtein")
    index.add(["bc", "d", "e"], ["x", "y", "y"])
    assert (index.get(index.ids_of("x")), Index([{1}, {2, 3}], "jaccard").get(1)) == (["bc"], [{2, 3}])
    for name, cause in ("y", "several"), ("z", "no point"), ("", "no point"):
        with pytest.raises(ValueError, match=cause):
            index.ids_of([name])
    index.remove(2)
    assert index.ids_of(["y", "x"]).tolist() == [3, 1]


@pytest.mark.parametrize(
    ("none", "metric", "points"),
    [
        (np.empty((0, 3)), "euclidean", ROWS),
        (csr_array((0, 3)), "cosine", csr_array(ROWS)),
        ([], "levenshtein", ["ab", "c", "cde"]),
        ([], "jaccard", [{"a"}, {"b"}, {"c"}]),
        ([], "dtw", [[1.0, 2], [3.0], [9.0]]),
        ([], math.dist, [(1.0,), (2.0,), (4.0,)]),
    ],
)
def test_an_index_may_start_empty(none, metric, points, tmp_path):
    index = pickle.loads(pickle.dumps(Index(none, metric)))
    if not callable(metric):
        index.save(tmp_path / "index", [])
        index = Index.load(tmp_path / "index")
    assert (len(index), len(index.ids), len(index.pairs(1).first), len(index.groups(1))) == (0, 0, 0, 0)
    assert index.knn(points[:2], 1, pad=True).ids.tolist() == [[-1], [-1]]
    assert [index.add(some).tolist() for some in (none, points[:2], points[2:3])] == [[], [0, 1], [2]]
    np.testing.assert_equal(index.knn(points[:3], 3), Index(points[:3], metric).knn(points[:3], 3))


def test_an_empty_index_knows_its_length():
    with pytest.raises(ValueError, match="dimensions"):
        Index(np.empty((0, 4))).add(ROWS)
    with pytest.raises(ValueError, match=r"numpy\.empty"):
        Index([])


def test_a_short_answer_is_padded_only_on_request():
    index = Index(ROWS)
    distances, ids = index.knn(ROWS[5], 3, among=[5], pad=True)
    assert (distances.tolist(), ids.tolist()) == ([[0, np.inf, np.inf]], [[5, -1, -1]])
    with pytest.raises(ValueError, match="at most"):
        index.knn(ROWS[5], 3, among=[5])
