"""However the work is divided, and through the matrix product too, the answers are a plain scan's."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from awkward import KINDS, SCALES, manifold, points_and_queries
from inside import planner_of, segment_of
from reference import assert_nearest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from cakes_core import Index
from cakes_core.planner import symmetric
from cakes_core.search import batched, grouping, handlers, searcher

SLOW = [pytest.param(metric, marks=pytest.mark.slow) for metric in ("inner-product", "correlation")]


@pytest.fixture
def parts(monkeypatch):
    """Lists into how many the points are divided each time."""
    counts, run = [], searcher.map_tasks
    monkeypatch.setattr(searcher, "map_tasks", lambda *given: counts.append(len(given[1])) or run(*given))
    return counts


def assert_as_single_scans(index, queries, ks, algorithm="linear", threads=1, among=None):
    for k in ks:
        singles = [index.knn(query, k, "linear", 1, among=among) for query in queries]
        expected = [np.concatenate(values) for values in zip(*singles, strict=True)]
        np.testing.assert_equal(list(index.knn(queries, k, algorithm, threads, among=among)), expected)
    radius = float(expected[0][0, -1])
    balls = [index.within(query, radius, "linear", 1, among=among)[0] for query in queries]
    np.testing.assert_equal(index.within(queries, radius, algorithm, threads, among=among), balls)


@pytest.mark.parametrize("metric", ["euclidean", "cosine", *SLOW])
def test_awkward_batches(products, metric):
    rng = np.random.default_rng(0)
    for kind in KINDS:
        for count, dimensions in (700, 3), (1500, 40):
            points, queries = points_and_queries(kind, rng, count, dimensions, np.float32)
            queries = np.vstack([queries, points[:43]])
            index = Index(points / 3, metric, threads=1)
            assert_as_single_scans(index, queries, [1, 10, 150])
            assert_as_single_scans(index, queries, [7], among=rng.random(count) < rng.choice([0.5, 0.9]))
    assert products


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "scale"), [(dtype, scale) for dtype in SCALES for scale in SCALES[dtype]])
def test_batches_at_any_scale(products, dtype, scale):
    both = manifold(np.random.default_rng(0), 1250, 20) * scale
    points, queries = both[:1200].astype(dtype), np.vstack([both[1195:], np.ones(20)])
    assert_nearest(Index(points, threads=1).knn(queries, 10, "linear"), points, queries, 10, "euclidean")
    assert products


@pytest.mark.slow
@pytest.mark.parametrize("dimensions", [3, 40])
def test_squares_that_underflow_tie_alike_in_every_search(products, dimensions):
    points, queries = np.split(np.random.default_rng(0).normal(size=(760, dimensions)), [700])
    assert Index(points * 1e-170, "sqeuclidean").knn(queries * 1e-170, 5).ids.tolist() == [[0, 1, 2, 3, 4]] * 60
    for scale in 1e-170, 1e-162, 1e-158:
        index = Index(points * scale, "sqeuclidean")
        for algorithm in "linear", "sketch", "depth-first", "breadth-first", "repeated-rnn":
            assert_as_single_scans(index, queries * scale, [1, 5], algorithm)
    assert products


def test_a_batch_over_several_segments_counts_every_point(products):
    points = manifold(np.random.default_rng(0), 4000, 20).astype(np.float32)
    index = Index(points[:3500], threads=1)
    index.add(points[3500:])
    assert_nearest(index.knn(points[::100], 10, "linear"), points, points[::100], 10, "euclidean")
    assert set(index.count_distances(points[::100], 10, "linear")) == {4000}


@pytest.mark.parametrize(
    ("metric", "algorithm"), [("euclidean", "linear"), ("euclidean", "sketch"), ("manhattan", "sketch")]
)
@pytest.mark.parametrize("threads", [3, 8])
def test_a_few_queries_divide_the_points(parts, metric, algorithm, threads):
    points = np.round(4 * manifold(np.random.default_rng(0), 20_000, 20)).astype(np.float32) / 3  # Many ties.
    index = Index(points[:19_000], metric, threads=1)
    index.add(points[19_000:])
    for planner in index._snapshot.planners():
        planner.searcher(algorithm).seconds_per_query = 1.0
    for queries in points[:1], points[5:7] + 0.1, points[:1] * 1e30:
        assert_as_single_scans(index, queries, [1, 300], algorithm, threads)
    assert_as_single_scans(index, points[:1], [20], algorithm, threads, among=points[:, 0] > -1)
    assert max(parts) == threads


def test_a_small_search_is_not_divided(parts):
    assert Index(np.eye(100, 3) / 3, threads=8).knn([0, 1 / 3, 0], 1).ids == 1
    assert not parts


@pytest.mark.parametrize("kind", KINDS)
def test_threads_share_a_batch_and_prepare_each_point_once(products, monkeypatch, kind):
    monkeypatch.setattr(batched, "_FEWEST_VALUES_PER_STEP", 1)
    points, queries = points_and_queries(kind, np.random.default_rng(0), 6000, 24, np.float32)
    index, queries = Index(points / 3, threads=1), np.vstack([queries, points[:90] / 3])
    (scan := segment_of(index).scan).seconds_per_query = 1.0
    assert_as_single_scans(index, queries, [1, 10, 100], threads=7)
    sizes, embedded = [], type(scan._space).embedded
    monkeypatch.setattr(
        type(scan._space), "embedded", lambda *given: sizes.append(len(found := embedded(*given))) or found
    )
    assert set(index.count_distances(queries, 10, "linear", 32)) == {6000}
    assert sum(sizes) == 6000 < len(sizes) * max(sizes)


@pytest.mark.parametrize("algorithm", ["linear", "sketch", "depth-first"])
@pytest.mark.parametrize("threads", [1, 5])
def test_hits_that_overflow_a_block_are_all_found_once(products, monkeypatch, algorithm, threads):
    monkeypatch.setattr(handlers, "_HITS_PER_BLOCK", 50)
    monkeypatch.setattr(handlers, "_idle_blocks", [])
    monkeypatch.setattr(grouping, "_HITS_PER_TASK", 70)
    points = np.round(manifold(np.random.default_rng(0), 700, 20)).astype(np.float32) / 4
    points[100:300] = points[0]
    index, every = Index(points, threads=threads), cdist(points, points)
    planner_of(index).searcher(algorithm, True).seconds_per_query = 1.0
    for radius in np.quantile(every, [0, 0.3]):
        for queries in slice(0, 1), slice(50, 150):
            for found, row in zip(index.within(points[queries], radius, algorithm), every[queries], strict=True):
                assert np.array_equal(found.ids, row.argsort(kind="stable")[: (row <= radius).sum()])
        first, second = np.triu(every <= radius, 1).nonzero()
        np.testing.assert_equal(index.pairs(radius, algorithm), (first, second, every[first, second]))
        labels = connected_components(every <= radius)[1]
        assert np.array_equal(index.groups(radius, algorithm), np.unique(labels, return_index=True)[1][labels])


@pytest.mark.parametrize("metric", ["euclidean", "cosine", *SLOW[1:]])
@pytest.mark.parametrize("kind", KINDS)
def test_a_graph_that_takes_each_product_once_equals_a_search_for_each_point(monkeypatch, metric, kind):
    calls, sift = [], batched.sift_both_ways
    monkeypatch.setattr(batched, "sift_both_ways", lambda *given: calls.append(1) or sift(*given))
    monkeypatch.setattr(symmetric, "is_compiled", lambda _: True)
    monkeypatch.setattr(symmetric, "_FEWEST_POINTS", 0)
    rng = np.random.default_rng(KINDS.index(kind))
    for dimensions, k, threads in (3, 1, 1), (40, 15, 5):
        points = points_and_queries(kind, rng, 1300, dimensions, np.float32)[0] / 3
        points[rng.integers(0, 1300, 3)] = 0
        index = Index(points, metric, threads=threads)
        if threads > 1:
            index.remove([7, 1000])
        rows = [index.knn(point, k + 1, "linear", 1) for point in index.get(index.ids)]
        others = [[part[row.ids != own][:k] for part in row] for own, row in zip(index.ids, rows, strict=True)]
        np.testing.assert_equal(
            list(index.graph(k, algorithm="linear")), list(map(np.array, zip(*others, strict=True)))
        )
    assert calls or len(np.unique(points, axis=0)) < 100  # Only the first few of equal points take part.


def test_a_bad_query_in_a_batch_that_threads_check_is_named_by_its_own_row():
    queries = np.zeros((20_000, 20), np.float32)
    queries[19_000, 3] = np.nan
    with pytest.raises(ValueError, match="NaN in row 19000"):
        Index(np.eye(20) / 3, threads=4).knn(queries, 1)


def test_clients_that_ask_one_query_at_a_time_get_their_own_answers():
    points = manifold(np.random.default_rng(0), 3000, 20).astype(np.float32)
    index = Index(points, threads=1)
    expected = index.knn(points[:400], 9, "linear")

    def ask(row):
        k = 1 + row % 9
        found, (ball,) = (
            index.knn(points[row], k, "linear"),
            index.within(points[row], expected[0][row, k - 1], "linear"),
        )
        return np.array_equal(found.ids[0], expected.ids[row, :k]) and np.array_equal(ball.ids, found.ids[0])

    for seconds in 1e-6, 1e-4:  # It keeps the GIL, or takes turns.
        segment_of(index).scan.seconds_per_query = seconds
        with ThreadPoolExecutor(4) as pool:
            assert all(pool.map(ask, range(400)))


@pytest.mark.slow
@pytest.mark.parametrize("reorder", [True, False])
def test_long_rows_under_inner_product_are_kept_aside(products, reorder):
    rng = np.random.default_rng(0)
    points, queries = manifold(rng, 3000, 20).astype(np.float32), manifold(rng, 12, 20)
    clean = Index(points, "inner-product").count_distances(queries, 10, "sketch").mean()
    points[[5, 77, 2000]] *= np.float32([[100], [-1e4], [1e20]])
    index = Index(points, "inner-product", reorder=reorder)
    assert segment_of(index).points.outliers.tolist() == [5, 77, 2000]
    assert index.count_distances(queries, 10, "sketch").mean() < 2 * clean
    products_of = -queries @ points.astype(float).T
    for among in None, np.arange(3000) % 7 > 0, np.arange(3000) % 3 == 2:
        order = np.argsort(np.where(True if among is None else among, products_of, np.inf), kind="stable")
        for algorithm in "linear", "sketch", "depth-first", "breadth-first", "repeated-rnn", "linear":
            assert np.array_equal(index.knn(queries, 10, algorithm, among=among).ids, order[:, :10]), algorithm


@pytest.mark.parametrize("dirt", ["cell", "fill", "equal"])
def test_dirt_costs_the_sketch_few_distances(dirt):
    rng = np.random.default_rng(0)
    points = manifold(rng, 6000, 20).astype(np.float32)
    clean = Index(points).count_distances(queries := points[:40].copy(), 10, "sketch").mean()
    if dirt == "equal":
        points[rng.permutation(6000)[:2000]] = queries[:20] = points[0]
    else:
        points[rng.integers(40, 6000, 1 if dirt == "cell" else 30), 3] = 1e20 if dirt == "cell" else -99_999
    index = Index(points)
    assert index.count_distances(queries, 10, "sketch").mean() < 3 * clean
    assert_as_single_scans(index, queries, [10], "sketch")
    planner_of(index).tree()
    assert_as_single_scans(index, queries, [10], "sketch", among=np.arange(6000) % 5 > 0)
