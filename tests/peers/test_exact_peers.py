"""Each exact peer, under every setting in its widest grid, against a plain scan."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from cakes_bench.algorithms import Context, load_adapter


def assert_nearest(name, metric, points, queries, table, k=5, dimension=None):
    adapter_class = load_adapter(name)
    grid = adapter_class.grid("wide", len(points), dimension or len(points[0]))
    for values in itertools.product(*grid.values()):
        params = dict(zip(grid, values, strict=True))
        searching = {key: params.pop(key) for key in adapter_class.search_parameters if key in params}
        adapter = adapter_class(Context(metric, threads=1, seed=0), params)
        adapter.build(points)
        adapter.configure(k, "single", searching)
        single = [np.ravel(adapter.search_one(query, k)) for query in adapter.prepare(queries, "single")]
        adapter.configure(k, "batch", searching)
        batch = adapter.search_batch(adapter.prepare(queries, "batch"), k)
        for ids in (np.array(single, np.int64), np.array(batch, np.int64)):
            assert all(len(set(row)) == k for row in ids.tolist())
            np.testing.assert_allclose(np.take_along_axis(table, ids, 1), np.sort(table)[:, :k], rtol=1e-5)


@pytest.mark.parametrize("name", ["faiss-panorama", "usearch-exact", "sklearn"])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("shape", [(700, 37), (20, 70), (50, 2)])
def test_vectors(name, metric, shape):
    rng = np.random.default_rng(0)
    points, queries = (rng.normal(0.5, 1, (count, shape[1])).astype(np.float32) for count in (shape[0], 6))
    before = points.copy()
    assert_nearest(name, metric, points, queries, cdist(queries, points, metric))
    np.testing.assert_array_equal(points, before)


@pytest.mark.parametrize("name", ["faiss-panorama", "usearch-exact", "sklearn"])
def test_a_zero_vector_is_at_cosine_distance_one(name):
    points = np.array([[1, 0], [0, 0], [0.1, 1], [-1, 0]], np.float32)
    table = np.array([[0, 1, 1 - 0.1 / np.hypot(0.1, 1), 2]])
    assert_nearest(name, "cosine", points, np.array([[3, 0]], np.float32), table, k=3)


@pytest.mark.parametrize(("metric", "scipy_name"), [("manhattan", "cityblock"), ("chebyshev", "chebyshev")])
def test_sklearn_other_metrics(metric, scipy_name):
    points, queries = np.split(np.random.default_rng(0).normal(size=(104, 6)), [100])
    assert_nearest("sklearn", metric, points, queries, cdist(queries, points, scipy_name))


def edit_distance(first, second):
    row = list(range(len(second) + 1))
    for i, a in enumerate(first, 1):
        above, row = row, [i]
        for j, b in enumerate(second):
            row.append(min(above[j] + (a != b), above[j + 1] + 1, row[j] + 1))
    return row[-1]


@pytest.mark.parametrize("length", [8, 90])
def test_rapidfuzz(length):
    rng = np.random.default_rng(0)
    strings = ["".join(rng.choice(list("aAcé"), rng.integers(length + 1))) for _ in range(43)]
    points, queries = strings[:40], strings[40:]
    table = np.array([[edit_distance(query, point) for point in points] for query in queries])
    assert_nearest("rapidfuzz", "levenshtein", points, queries, table, dimension=length)


def warping_distance(first, second):
    costs = np.full((len(first) + 1, len(second) + 1), np.inf)
    costs[0, 0] = 0
    for (i, a), (j, b) in itertools.product(enumerate(first), enumerate(second)):
        costs[i + 1, j + 1] = abs(a - b) + min(costs[i, j], costs[i, j + 1], costs[i + 1, j])
    return costs[-1, -1]


@pytest.mark.parametrize("unit", [1, 1j])
@pytest.mark.parametrize("scale", [1e-3, 10])
def test_dtaidistance(unit, scale):
    rng = np.random.default_rng(0)
    series = [scale * (rng.normal(size=n) + unit * rng.normal(size=n)) for n in rng.integers(5, 15, 43)]
    points, queries = series[:40], series[40:]
    table = np.array([[warping_distance(query, point) for point in points] for query in queries])
    assert_nearest("dtaidistance", "dtw", points, queries, table)
