"""Manhattan, Chebyshev and Wasserstein."""

import numpy as np
import pytest
from awkward import KINDS, points_and_queries
from scan import TREE_SEARCHES, assert_matches_scan, table
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance

from cakes_core import Index

pytestmark = pytest.mark.slow


ALL = ["linear", *TREE_SEARCHES]
SCIPY_NAMES = {"manhattan": "cityblock", "chebyshev": "chebyshev"}


@pytest.mark.parametrize("metric", SCIPY_NAMES)
@pytest.mark.parametrize("kind", KINDS)
def test_awkward_points(kind, metric):
    rng = np.random.default_rng(KINDS.index(kind))
    for n, d in [(1, 3), (200, 2), (60, 15), (60, 16), (60, 17), (40, 128), (40, 145), (30, 300)]:
        points, queries = points_and_queries(kind, rng, n, d, np.float32)
        index = Index(points, metric, balanced=d == 15)
        assert_matches_scan(index, queries, cdist(queries, points, SCIPY_NAMES[metric]), ALL, 1e-13)


@pytest.mark.parametrize("metric", SCIPY_NAMES)
def test_float64_points_keep_their_precision(metric):
    both = 1e6 + np.random.default_rng(0).normal(size=(105, 20)) * 1e-4
    truth = cdist(both[100:], both[:100], SCIPY_NAMES[metric])
    assert_matches_scan(Index(both[:100], metric), both[100:], truth, ["linear"], 1e-13)


@pytest.mark.parametrize("seed", range(6))
def test_manhattan_does_not_prune_by_projection(seed):
    """With poles (0, 0) and (20, 0), projecting would put (10, 5) at least 1.5 from (11, 5), and (9, 5) likewise."""
    index = Index([[0, 0], [20, 0], [10, 5], [1, 0], [19, 0]], "manhattan", seed=seed)
    balls = index.within([[11, 5], [9, 5]], 1, "depth-first")
    assert [ball.ids.tolist() for ball in balls] == [[2], [2]]


@pytest.mark.parametrize("sizes", [[1], [16], [33], [1, 2, 3, 15, 16, 17, 40]], ids=str)
def test_wasserstein_is_scipys_on_samples(sizes):
    rng = np.random.default_rng(1)
    samples = [rng.normal(rng.normal(), rng.random(), rng.choice(sizes)) for _ in range(106)]
    points, queries = samples[:100], [*samples[99:], rng.integers(-2, 2, size=7)]
    truth = table(wasserstein_distance, queries, points)
    assert_matches_scan(Index(points, "wasserstein"), queries, truth, [*ALL, "auto"], 1e-12)


def test_wasserstein_leaves_the_callers_samples_unsorted():
    points, query = np.array([[3.1, 1.1], [9.1, 5.1]]), np.array([2.1, 0.1])
    np.testing.assert_allclose(Index(points, "wasserstein").knn(query, 2, "linear").distances, [[1, 6]])
    assert (points.tolist(), query.tolist()) == ([[3.1, 1.1], [9.1, 5.1]], [2.1, 0.1])


def test_bad_input():
    with pytest.raises(TypeError, match="must be real numbers"):
        Index([[1j]], "wasserstein")
