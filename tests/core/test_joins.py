"""All pairs and their groups, against a table of distances."""

import numpy as np
import pytest
from awkward import KINDS, manifold, ties
from rapidfuzz.distance import Levenshtein
from scan import table
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from cakes_core import Index
from cakes_core.planner import joins, pairs


def assert_joins(index, truth, radius, algorithms=("linear", "sketch"), among=None):
    """`truth` is by id."""
    is_in = np.zeros(len(truth), bool)
    is_in[index.ids if among is None else np.intersect1d(index.ids, among).astype(int)] = True
    is_pair = np.triu((truth <= radius) & is_in & is_in[:, None], 1)
    labels = connected_components(csr_array(is_pair), directed=False)[1]
    lowest = np.unique(labels, return_index=True)[1][labels]
    for algorithm in algorithms:
        first, second, distances = index.pairs(radius, algorithm, among=among)
        np.testing.assert_equal((first, second), is_pair.nonzero(), algorithm)
        np.testing.assert_allclose(distances, truth[first, second], 1e-12)
        np.testing.assert_equal(index.groups(radius, algorithm, among=among), lowest[index.ids], algorithm)


@pytest.mark.parametrize("dimensions", [3, 20])
def test_awkward_points(products, dimensions):
    rng = np.random.default_rng(0)
    for kind in KINDS:
        points = (kind(rng, 700, dimensions) / 3).astype(np.float32)
        truth = cdist(points, points)
        assert_joins(Index(points), truth, np.quantile(truth, 0.01, method="lower") * (1 + 1e-9))


@pytest.mark.parametrize(("metric", "dimensions"), [("euclidean", 4), ("euclidean", 12), ("manhattan", 12)])
def test_ties_on_the_radius_after_any_changes(metric, dimensions):
    rng = np.random.default_rng(0)
    points = ties(rng, 900, dimensions).astype(np.float32)
    index, truth = Index(points[:800], metric), cdist(points, points, metric.replace("manhattan", "cityblock"))
    index.add(points[800:])
    index.remove(rng.choice(900, 60, replace=False))
    for among in None, np.arange(0, 900, 3), [5], []:
        for radius in 0, 2:
            assert_joins(index, truth, radius, ["auto", "linear", "sketch", "depth-first"], among)


@pytest.mark.slow
@pytest.mark.parametrize(("metric", "dimensions"), [("euclidean", 3), ("euclidean", 20), ("manhattan", 20)])
def test_no_pair_is_skipped_with_the_earlier_slots(metric, dimensions):
    points = manifold(np.random.default_rng(0), 20_000, dimensions).astype(np.float32)
    index = Index(np.vstack([points, points[:8000] + np.float32(1e-6)]), metric)
    radius = np.median(index.knn(points[:50], 6).distances[:, -1])
    balls = index.within(index.get(index.ids), radius, "sketch")
    expected = [(row, id_) for row, ball in enumerate(balls) for id_ in np.sort(ball.ids).tolist() if row < id_]
    first, second, _ = index.pairs(radius, "sketch")
    assert list(zip(first.tolist(), second.tolist(), strict=True)) == expected


def test_strings_bits_and_long_rows():
    rng = np.random.default_rng(0)
    words = ["".join(rng.choice(list("abc"), rng.integers(7))) for _ in range(300)]
    assert_joins(Index(words, "levenshtein"), table(Levenshtein.distance, words, words), 1)
    bits = rng.random((700, 12)) < 0.3
    assert_joins(Index(bits, "hamming"), np.rint(12 * cdist(bits, bits, "hamming")), 1)
    rows = rng.integers(-3, 4, (1200, 9)).astype(np.float32)
    rows[[7, 300]] *= 100
    assert_joins(Index(rows, "inner-product"), -rows @ rows.T, -35)


def test_zero_vectors_are_not_joined_under_cosine():
    index = Index(np.vstack([np.zeros((50, 2)), np.ones((50, 2))]), "cosine")
    assert index.groups(0.5).tolist() == [*range(50)] + [50] * 50


def test_each_pair_is_measured_once():
    calls = []
    index = Index(list(range(100)), lambda a, b: calls.append(1) or abs(a - b))
    calls.clear()
    assert (len(index.pairs(1, "linear").first), len(calls)) == (99, 100 * 99 // 2)


def test_many_equal_rows_have_groups_but_too_many_pairs(monkeypatch):
    index = Index(np.tile(np.float32([[1, 2, 3], [4, 5, 6.5]]), (100_000, 1)))
    assert np.array_equal(index.groups(0.1), np.arange(200_000) % 2)
    monkeypatch.setattr(pairs, "available_memory", lambda: 10**9)
    with pytest.raises(MemoryError, match="groups"):
        index.pairs(0.1)


def test_an_interruption_stops_the_join_early(monkeypatch):
    def interrupt(*_):
        calls.append(1)
        raise KeyboardInterrupt

    calls = []
    monkeypatch.setattr(joins._Hits, "hand_on", interrupt)
    with pytest.raises(KeyboardInterrupt):
        Index(np.random.default_rng(0).random((50_000, 3), np.float32), threads=1).pairs(1e-3)
    assert calls == [1]
