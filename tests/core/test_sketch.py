"""The sketch under every kind of plan. `test_exactness` covers the plans that it chooses for itself."""

import numpy as np
import pytest
from awkward import KINDS, manifold, points_and_queries, uniform
from inside import segment_of
from reference import assert_nearest

from cakes_core import Index
from cakes_core.search import grid
from cakes_core.search.grid import SegmentSearch
from cakes_core.search.tile import Scope
from cakes_core.sketches.vectors.build import build_vector_sketch
from cakes_core.sketches.vectors.plan import Plan, cheapest

DIMENSIONS = 45
PLANS = [
    Plan((8,), False, True, 2),
    Plan((16, 24, 40), True, False, 4),
    Plan((12, 21), False, False, 16),
    Plan((8, DIMENSIONS), True, True, 8),
    Plan((DIMENSIONS,), True, False, 2),
    Plan((DIMENSIONS,), False, False, 4),
]


def scoring_length(blocks):
    """Of the first stage."""
    return blocks.word_starts[1] * (8 if blocks.in_nibbles else 4)


def sketch_of(index, plan=None):
    return build_vector_sketch(segment_of(index).space, 2, (lambda _: plan) if plan else cheapest)


@pytest.mark.parametrize("metric", ["euclidean", pytest.param("cosine", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
def test_every_plan_is_exact(kind, metric):
    points, queries = points_and_queries(kind, np.random.default_rng(KINDS.index(kind)), 2500, DIMENSIONS, np.float32)
    index = Index(points, metric)
    space, everything = segment_of(index).space, index.knn(queries, len(points), "linear")
    assert_nearest(everything, points, queries, len(points), metric)
    for plan in PLANS:
        searcher = sketch_of(index, plan).searcher(segment_of(index).points)
        for k in (1, 10, 300, len(points)):
            assert np.array_equal(
                grid.nearest([SegmentSearch(searcher, space.check_queries(queries))], k, 1).ids, everything.ids[:, :k]
            ), plan
        for query, distances, ids in zip(queries, *everything, strict=True):
            (ball,) = grid.within([SegmentSearch(searcher, space.check_queries(query))], distances[20], 1)
            assert np.array_equal(ball.ids, ids[distances <= distances[20]]), plan


@pytest.mark.parametrize("allowed", [np.empty(0, bool), np.arange(5000) % 3 > 0])
def test_a_radius_that_was_guessed_too_short_is_searched_again(allowed):
    points, queries = np.split(uniform(np.random.default_rng(0), 5020, DIMENSIONS).astype(np.float32), [5000])
    index, scope = Index(points), Scope(allowed)
    sketch, expected = (
        sketch_of(index, PLANS[3]),
        index.knn(queries, 50, "linear", among=allowed if len(allowed) else None),
    )
    for is_short in False, True:
        sketch.table.headers[:, 1] *= 1 - is_short / 2  # A lower squared norm still gives a lower bound.
        search = SegmentSearch(sketch.searcher(segment_of(index).points), queries.astype(float), scope)
        found = grid.run_nearest([search], 50, 1)
        assert np.array_equal(found.ids, expected.ids)
        assert all(found.progress["measured"] > 3000 if is_short else found.progress["measured"] < 100)


@pytest.mark.parametrize(("kind", "dimensions"), [(manifold, 400), (uniform, 130), (uniform, 3)])
def test_a_large_batch_is_exact_and_measures_few_points(kind, dimensions):
    both = kind(np.random.default_rng(0), 40_600, dimensions).astype(np.float32)
    index, queries = Index(both[600:]), both[:600]
    assert np.array_equal(index.knn(queries, 10, "sketch", threads=1).ids, index.knn(queries, 10, "linear").ids)
    assert index.count_distances(queries, 10, "sketch").mean() < 400


def test_near_duplicates_share_a_row():
    rng = np.random.default_rng(1)
    originals = rng.random((1000, 40))
    sketch = sketch_of(Index(np.repeat(originals, 16, axis=0) + rng.normal(size=(16_000, 40)) * 1e-4))
    assert 1000 <= sketch.row_count < 1050
    assert sorted(sketch.positions) == list(range(16_000))


def test_the_code_is_short_only_where_that_prunes():
    rng = np.random.default_rng(2)
    smooth, even = (sketch_of(Index(kind(rng, 5000, 200).astype(np.float32))).blocks for kind in (manifold, uniform))
    assert scoring_length(smooth) <= 32
    assert scoring_length(even) >= 128


@pytest.mark.slow
@pytest.mark.parametrize(
    ("metric", "dtype"), [("euclidean", np.uint8), ("cosine", np.uint8), ("euclidean", np.float32)]
)
@pytest.mark.parametrize("kind", [manifold, uniform])
def test_an_index_is_at_most_1_6_times_its_points(kind, metric, dtype):
    points = (np.abs(kind(np.random.default_rng(4), 40_960, 128)) * 255).astype(dtype)
    index = Index(points, metric)
    index.knn(points[0], 1, "sketch")
    assert index.nbytes <= 1.6 * points.nbytes


@pytest.mark.parametrize("count", [2050, 3000, 4100, 8200])
def test_padding_counts_towards_a_small_indexs_size(count):
    points = (uniform(np.random.default_rng(4), count, 128) * 255).astype(np.uint8)
    index = Index(points)
    index.knn(points[0], 1, "sketch")
    assert index.nbytes <= 1.6 * points.nbytes


@pytest.mark.slow
def test_clumps_are_found_where_the_points_are_crowded_too():
    """In the crowded part, the next group is only about seven times as far as a point's own copies."""
    rng = np.random.default_rng(5)
    originals = rng.normal(size=(1500, 40)) * np.where(np.arange(1500) < 700, 0.12, 1)[:, None]
    points = rng.permutation(np.repeat(originals, 16, axis=0) + rng.normal(size=(24_000, 40)) * 0.01)
    index = Index(points)
    assert 1500 <= sketch_of(index).row_count < 1.5 * 1500
    assert_nearest(index.knn(points[:9] + 0.01, 20, "sketch"), points, points[:9] + 0.01, 20, "euclidean")


@pytest.mark.parametrize(("copies", "noise"), [(2, 0), (300, 1e-4), (16, 2e-3)])
def test_clumps_are_found_whatever_their_size(copies, noise):
    rng = np.random.default_rng(3)
    originals = manifold(rng, 24_000 // copies, 40) + rng.normal(size=(24_000 // copies, 40)) * 0.1
    points = rng.permutation(np.repeat(originals, copies, axis=0) + rng.normal(size=(24_000, 40)) * noise)
    index = Index(points)
    assert len(originals) <= sketch_of(index).row_count < 1.15 * len(originals)
    assert_nearest(index.knn(points[:9] + 0.01, 20, "sketch"), points, points[:9] + 0.01, 20, "euclidean")
