"""The sketch for few dimensions: each bound alone, its parts, and whole searches."""

import numba
import numpy as np
import pytest
from awkward import KINDS, SCALES, manifold, points_and_queries, ties, uniform
from inside import segment_of
from reference import assert_nearest, assert_within, euclidean, unit_rows

from cakes_core import Index
from cakes_core.jit import _OPTIONS, pin
from cakes_core.simd import LANES, load, store
from cakes_core.simd.sorting import merge_lanes, smallest, sort_lanes
from cakes_core.sketches.boxes.bounds import place_query, squares_to_children, squares_to_images
from cakes_core.sketches.boxes.build import BoxSketch, build_box_sketch
from cakes_core.sketches.order import order_by_leaf

pytestmark = pytest.mark.slow


METRICS = ["euclidean", "cosine", "inner-product"]
ALL_SCALES = [(dtype, scale) for dtype in SCALES for scale in SCALES[dtype]]


@numba.njit(**_OPTIONS)
def measure_all(space, sketch, probes, image, pruning_radii, limits, to_images, to_children):
    probe = space.probe_at(probes, 0)
    margin = place_query(sketch.frame, probe.vector, space.relative_error, probe.slack, image)
    for place in range(len(pruning_radii)):
        limits[place] = margin.square_limit(pruning_radii[place] * sketch.frame.scale)
    for leaf in range(len(sketch.leaves)):
        store(to_images, leaf * LANES, squares_to_images(sketch.leaves[leaf], image))
    for node in range(len(sketch.nodes)):
        store(to_children, node * LANES, squares_to_children(sketch.nodes[node], image))


def true_lengths(space, points, query, metric):
    """In the tree's metric."""
    if metric == "euclidean":
        return euclidean(points, query)
    if metric == "cosine":
        chords = np.linalg.norm(unit_rows(points) - unit_rows(query), axis=1)
        return np.where(points.any(axis=1) & query.any(), chords, np.sqrt(2))
    scaled = points.astype(float) * space.scale
    scaled[np.linalg.norm(scaled, axis=1) > 1] = 0  # Outliers lie at the pole.
    return np.sqrt(np.maximum(2 - 2 * scaled @ unit_rows(query)[0], 0))


def check_bounds(points, queries, metric):
    """With the reach at a point's true distance, its image must pass, and so must every box above it."""
    space = segment_of(Index(points, metric)).space
    sketch = build_box_sketch(space, 1)
    leaders = sketch.positions[sketch.group_starts[:-1]] if len(sketch.group_starts) else sketch.positions
    image, limits = np.empty(len(sketch.frame.center), np.float32), np.empty(len(leaders), np.float32)
    to_images, to_children = (np.empty(len(part) * LANES, np.float32) for part in (sketch.leaves, sketch.nodes))
    for query in queries:
        probes, pruning_radii = (
            space.probes(space.check_queries(query)),
            true_lengths(space, points[leaders], query, metric),
        )
        measure_all(pin(space), pin(sketch), probes, image, pruning_radii, limits, to_images, to_children)
        assert np.all(to_images[: len(leaders)] <= limits)
        assert np.all(to_images[len(leaders) :] > limits.max())
        for level, start in enumerate(sketch.level_starts):
            assert np.all(to_children[start * LANES + np.arange(len(leaders)) // LANES ** (level + 1)] <= limits)


def check_searches(index, points, queries, ks):
    everything = index.knn(queries, len(points), "linear")
    for k in ks:
        found = index.knn(queries, k, "sketch")
        np.testing.assert_equal(tuple(found), (everything.distances[:, :k], everything.ids[:, :k]))
    if index.metric != "inner-product":
        assert_nearest(everything, points, queries, len(points), index.metric)
    for query, distances, ids in zip(queries, *everything, strict=True):
        for radius in distances[[0, min(20, len(ids) - 1), -1]]:
            assert np.array_equal(index.within(query, radius, "sketch")[0].ids, ids[distances <= radius])
    assert isinstance(segment_of(index).sketch, BoxSketch)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("metric", METRICS)
def test_bounds_on_awkward_points(metric, dtype):
    rng = np.random.default_rng(0)
    for kind in KINDS:
        for dimensions in (1, 3, 7):
            check_bounds(*points_and_queries(kind, rng, 600, dimensions, dtype), metric)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize(("dtype", "scale"), ALL_SCALES)
def test_huge_and_tiny_scales(dtype, scale, metric):
    both = manifold(np.random.default_rng(1), 405, 4) * scale
    points, queries = both[:400].astype(dtype), np.vstack([both[398:], np.ones(4), both[0] * 1e3])
    check_bounds(points, queries, metric)
    check_searches(Index(points, metric), points, queries, [1, 10])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("metric", METRICS)
def test_searches_on_awkward_points(metric, dtype):
    rng = np.random.default_rng(2)
    for kind in KINDS:
        for count, dimensions in ((1, 2), (16, 1), (17, 5), (256, 2), (257, 7), (1100, 3)):
            points, queries = points_and_queries(kind, rng, count, dimensions, dtype)
            ks = {min(k, count) for k in (1, 10, 16, 17, 300, count)}
            check_searches(Index(points, metric), points, queries, ks)


def test_more_leaves_within_the_limit_than_can_be_pending():
    angles = np.random.default_rng(3).uniform(0, 2 * np.pi, 20_000)
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    check_searches(Index(circle), circle, np.array([[0, 0], [1e-8, 0]]), [1, 10])


def test_a_guess_that_was_too_tight_is_noticed():
    """A zero vector's image is at 1 from the query's, though its chord is the root of 2."""
    points = np.array([[0, 0], [1, 3], [-1, 0]])
    assert Index(points, "cosine").knn([1, 0], 1, "sketch").ids.tolist() == [[1]]


@pytest.mark.parametrize("threads", [1, 2])
def test_a_large_search_ranks_little_more_than_its_hits(threads):
    both = uniform(np.random.default_rng(4), 70_600, 3) + 1e9
    points, queries = both[600:], both[:600]
    index = Index(points, threads=threads)
    assert_nearest(index.knn(queries[::40], 10, "sketch"), points, queries[::40], 10, "euclidean")
    assert np.array_equal(index.knn(queries, 10, "sketch").ids, index.knn(queries, 10, "linear").ids)
    assert index.count_distances(queries, 10, "sketch").mean() < 10.1
    for ball, query in zip(index.within(queries, 0.1, "sketch")[::40], queries[::40], strict=True):
        assert_within(ball, points, query, 0.1, "euclidean")


@pytest.mark.parametrize("is_tree_first", [False, True])
def test_equal_points_are_ranked_by_id_and_mostly_skipped(is_tree_first):
    both = ties(np.random.default_rng(5), 9010, 2)
    points, queries = both[10:], both[:10] + 0.25
    index = Index(points, balanced=True)
    if is_tree_first:
        index.clusters()
    for _ in range(2):
        check_searches(index, points, queries, [1, 10, 2000])
        assert index.count_distances(queries, 10, "sketch").max() < 30
        index.clusters()


@pytest.mark.parametrize("count", [1, 17, 4096, 40_001])
def test_leaves_on_a_line_do_not_overlap(count):
    values = np.random.default_rng(6).integers(-500, 500, count).astype(np.float32)
    images = np.stack([np.zeros_like(values), values])
    order = order_by_leaf(images, 16, 2)
    assert np.array_equal(np.sort(order), np.arange(count))
    by_leaf = values[order][np.lexsort((values[order], np.arange(count) // LANES))]
    assert np.array_equal(by_leaf, np.sort(values))


def test_sorting_networks():
    @numba.njit(**_OPTIONS)
    def sort_both(values):
        least = smallest(load(values, 0))
        low, high = merge_lanes(sort_lanes(load(values, 0)), sort_lanes(load(values, LANES)))
        store(values, 0, low)
        store(values, LANES, high)
        return least

    rng = np.random.default_rng(7)
    for values in rng.choice([*range(20), np.inf], (300, 2 * LANES)).astype(np.float32):
        least, expected = values[:LANES].min(), np.sort(values)
        assert sort_both(values) == least
        assert np.array_equal(values, expected)
