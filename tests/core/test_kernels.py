"""Every kind of kernel once, against a plain reference. `make test-paths` and `make test-arm` run this on each path."""

import os
import platform
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from awkward import heavy_tails, manifold, points_and_queries, ties
from inside import segment_of
from numba.core.registry import cpu_target
from reference import assert_nearest
from scan import assert_matches_scan, table

from cakes_core import Index
from cakes_core.search import grid
from cakes_core.search.grid import SegmentSearch
from cakes_core.search.panels import PANEL, new_strips, score_strips
from cakes_core.search.quantized import byte_factors, new_point_codes, new_query_codes, quantize_point, quantize_query
from cakes_core.simd import LANES, load, splat, store
from cakes_core.simd.bytes import (
    add_byte_products,
    add_nibble_products,
    byte_gaps,
    byte_origin,
    byte_path,
    has_halves,
    interleaved,
    masks_nibbles,
    starting_lane,
    widened,
)
from cakes_core.simd.narrow import as_real, load_first_reals, load_reals
from cakes_core.sketches.vectors.build import build_vector_sketch
from cakes_core.sketches.vectors.plan import Plan, cheapest

INSTRUCTIONS = {"avx512vnni": "vpdpbusd", "avxvnni": "vpdpbusd", "avx2": "vpmaddubsw", "dotprod": "sdot"}
BOTH = ["linear", "sketch"]


def best_path_here():
    """By what the system says of the processor, where the library asks LLVM."""
    if sys.platform == "darwin":
        return "dotprod" if platform.machine() == "arm64" else "avx2"
    flags = Path("/proc/cpuinfo").read_text().split()
    paths = {"avx512_vnni": "avx512vnni", "avx_vnni": "avxvnni", "avx2": "avx2", "asimddp": "dotprod"}
    return next((path for flag, path in paths.items() if flag in flags), "portable")


def test_the_products_are_right_and_use_the_paths_instruction():
    @numba.njit
    def add_products(sums, words, lows, highs):
        start, words, lows, highs = (
            splat(starting_lane(-700, 9), np.int32),
            load(words, 0),
            load(lows, 0),
            load(highs, 0),
        )
        store(sums[0], 0, widened(add_byte_products(start, words, lows)))
        store(sums[1], 0, widened(add_nibble_products(start, words, lows, highs)))

    halves, masks, origin = numba.njit(lambda: (has_halves(), masks_nibbles(), byte_origin()))()
    rng, largest, sums = np.random.default_rng(0), 62 if halves else 127, np.empty((2, 16), np.int32)
    for _ in range(50):
        words = rng.choice([0, 1, 77, 128, 255, 255], (16, 4)).astype(np.uint8)
        lows, highs = rng.choice([-largest, -3, 0, 29, largest], (2, 16, 4)).astype(np.int8)
        add_products(sums, *(array.view(np.int32).ravel() for array in (words, lows, highs)))
        low_nibbles, high_nibbles = words.astype(int) % 16, words.astype(int) // 16
        if not masks:
            below = np.pad(high_nibbles[:, :3], ((0, 0), (1, 0)))
            low_nibbles, high_nibbles = 16 * low_nibbles + below, 16 * high_nibbles + low_nibbles
        assert np.array_equal(sums[0], ((words.astype(int) - origin) * lows).sum(axis=1) - 691)
        assert np.array_equal(sums[1], (low_nibbles * lows + high_nibbles * highs).sum(axis=1) - 691)
    path = byte_path(cpu_target.target_context)
    assert path == (os.environ.get("EXPECTED_BYTE_PATH") or best_path_here())
    assert path == "portable" or INSTRUCTIONS[path] in add_products.inspect_asm(add_products.signatures[0])


@pytest.mark.parametrize("dtype", [np.uint8, np.int8, np.float16])
def test_every_narrow_value_is_read_rightly(dtype):
    @numba.njit
    def read(row, singly, in_lanes, padded):
        for place in range(len(row)):
            singly[place] = as_real(row[place])
        for start in range(0, len(row), LANES):
            store(in_lanes, start, load_reals(row, start))
        for count in range(1, LANES + 1):
            store(padded[count - 1], 0, load_first_reals(row, len(row) - count, count))

    values = np.arange(256 ** np.dtype(dtype).itemsize).astype(f"u{np.dtype(dtype).itemsize}").view(dtype)
    values = values[np.isfinite(values)]
    singly, in_lanes, padded = *np.empty((2, len(values)), "f4"), np.empty((LANES, LANES), "f4")
    read(values.view(np.uint16) if dtype == np.float16 else values, singly, in_lanes, padded)
    assert np.array_equal([singly, in_lanes], [values, values])
    assert np.array_equal(padded, [np.pad(values[-count:], (0, LANES - count)) for count in range(1, LANES + 1)])


@pytest.mark.parametrize("kind", [manifold, heavy_tails, ties])
def test_vector_codes(kind):
    points, queries = points_and_queries(kind, np.random.default_rng(0), 3000, 45, np.float32)
    index = Index(points)
    stored = segment_of(index).points
    assert_nearest(index.knn(queries, 10, "linear"), points, queries, 10, "euclidean")
    for plan in (None, Plan((16, 24, 41), True, True, 4), Plan((12, 45), False, False, 2)):
        searcher = build_vector_sketch(stored.space, 1, lambda options, plan=plan: plan or cheapest(options)).searcher(
            stored
        )
        assert_nearest(
            grid.nearest([SegmentSearch(searcher, stored.space.check_queries(queries))], 10, 1),
            points,
            queries,
            10,
            "euclidean",
        )


@pytest.mark.parametrize("in_nibbles", [False, True])
@pytest.mark.parametrize("dimensions", [9, 130, 4096])
def test_the_largest_sums_do_not_overflow(dimensions, in_nibbles):
    """A query's product with a row is largest where they are equal, and each coordinate is as large as any."""
    signs = np.random.default_rng(6).choice(np.float32([-0.3, 0.3]), (40, dimensions))
    signs[0], signs[1:10, 2::4], signs[1:10, 3::4] = 0.3, 0, 0
    points = np.vstack([signs, -signs])
    stored = segment_of(Index(points)).points
    searcher = build_vector_sketch(stored.space, 1, lambda _: Plan((dimensions,), in_nibbles, False, 2)).searcher(
        stored
    )
    for point, ball in zip(
        points, grid.within([SegmentSearch(searcher, stored.space.check_queries(points))], 0.0, 1), strict=True
    ):
        assert np.array_equal(ball.ids, np.flatnonzero((points == point).all(axis=1)))


def test_boxes_and_the_tree():
    both = np.random.default_rng(1).integers(-30, 30, (1005, 3))
    truth = np.sqrt(((both[:5, None] - both[5:]) ** 2).sum(axis=2))
    assert_matches_scan(Index(both[5:]), both[:5], truth, ["sketch", "depth-first"])


@pytest.mark.parametrize("metric", ["hamming", "jaccard"])
def test_bits(metric):
    both = np.random.default_rng(2).random((1204, 150)) < 0.3
    in_one, in_either = (both[:4, None] ^ both[4:]).sum(axis=2), (both[:4, None] | both[4:]).sum(axis=2)
    assert_matches_scan(Index(both[4:], metric), both[:4], in_one / (in_either if metric == "jaccard" else 1), BOTH)


def edit_distance(a, b):
    steps, letters = np.arange(len(b) + 1), np.array(list(b), "U1")
    row = steps
    for letter in a:
        without_insertions = np.append(row[0] + 1, np.minimum(row[1:] + 1, row[:-1] + (letters != letter)))
        row = np.minimum.accumulate(without_insertions - steps) + steps
    return row[-1]


def test_strings():
    rng = np.random.default_rng(3)
    both = ["".join(rng.choice(list("acgt"), length)) for length in [7, 64, 150, *rng.integers(0, 200, 50)]]
    assert_matches_scan(Index(both[3:], "levenshtein"), both[:3], table(edit_distance, both[:3], both[3:]), BOTH)
    equal = [string.ljust(200, "-") for string in both]
    truth = table(lambda a, b: sum(map(str.__ne__, a, b)), equal[:3], equal[3:])
    assert_matches_scan(Index(equal[3:], "hamming"), equal[:3], truth, ["linear"])


def warp_distance(a, b):
    totals = np.full((len(a) + 1, len(b) + 1), np.inf)
    totals[0, 0] = 0
    for (i, j), cost in np.ndenumerate(np.linalg.norm(a[:, None] - b, axis=2)):
        totals[i + 1, j + 1] = cost + min(totals[i, j], totals[i + 1, j], totals[i, j + 1])
    return totals[-1, -1]


@pytest.mark.parametrize("channels", [1, 3])
def test_series(channels):
    rng = np.random.default_rng(4)
    both = [rng.normal(size=(length, channels)) for length in rng.integers(1, 40, 18)]
    assert_matches_scan(Index(both[2:], "dtw"), both[:2], table(warp_distance, both[:2], both[2:]), BOTH, 1e-13)


def test_the_other_sums():
    both = np.random.default_rng(5).integers(-9, 9, (62, 37))
    queries, points = both[:2], both[2:]
    gaps, sorted_gaps = np.abs(queries[:, None] - points), np.abs(np.sort(queries)[:, None] - np.sort(points))
    truths = {
        "euclidean": np.sqrt((gaps**2).sum(2)),
        "manhattan": gaps.sum(2),
        "chebyshev": gaps.max(2),
        "wasserstein": sorted_gaps.mean(2),
        "ip": -queries @ points.T,
    }
    for metric, truth in truths.items():
        assert_matches_scan(Index(points, metric), queries, truth.astype(float), ["linear"], 1e-15)
    assert_nearest(Index(points, "cosine").knn(queries, 5, "linear"), points, queries, 5, "cosine")


def test_byte_gaps():
    @numba.njit
    def measure(rows, query, gaps):
        store(
            gaps,
            0,
            interleaved(byte_gaps(load(rows[0], 0), load(query, 0)), byte_gaps(load(rows[1], 0), load(query, 0))),
        )

    rng, gaps = np.random.default_rng(0), np.empty(16, np.int32)
    rows, query = (rng.choice([0, 1, 127, 128, 255], shape).astype(np.uint8) for shape in [(2, 8, 8), (8, 8)])
    measure(rows.view(np.int32).reshape(2, 16), query.view(np.int32).ravel(), gaps)
    assert np.array_equal(gaps, np.abs(rows.astype(int) - query).sum(axis=2).T.ravel())


def test_a_batch_through_the_matrix_product(products):
    both = manifold(np.random.default_rng(0), 2055, 37).astype(np.float32)
    assert_nearest(Index(both[:2000]).knn(both[2000:], 5, "linear"), both[:2000], both[2000:], 5, "euclidean")
    assert products


@numba.njit(_nrt=False)
def score_in_bytes(point_codes, squares, query_codes, points, queries, limits, strips):
    for number in range(len(queries)):
        quantize_query(query_codes, number, queries[number], point_codes)
    for row in range(len(points)):
        quantize_point(point_codes, row, points[row])
    score_strips(byte_factors(point_codes, squares, query_codes), 0, len(points), limits, len(queries), strips, None)


@pytest.mark.parametrize("dimensions", [20, 37, 400, 4096])
def test_scores_in_bytes_are_lower_bounds_and_close(dimensions):
    rng = np.random.default_rng(0)
    usual, signs = rng.normal(size=(20, dimensions)), rng.choice([-1, 1], dimensions)
    extreme = [signs, -signs, np.ones(dimensions), -np.ones(dimensions), np.arange(dimensions) % 4 < 2, 0 * signs]
    scaled = usual[:4] * np.array([[1e-42], [1e-20], [1e-6], [1e12]])
    vectors = np.vstack([usual, extreme, scaled, heavy_tails(rng, 2, dimensions)]).astype(np.float32)
    padded = np.pad(vectors, ((0, 0), (0, -dimensions % LANES)))
    points, strips = np.vstack([padded, -padded[:4]]), new_strips(36)
    codes = new_point_codes(*points.shape), np.zeros(36, np.float32), new_query_codes(1, dimensions)
    score_in_bytes(*codes, points, padded, np.full(PANEL, np.inf, np.float32), strips)
    scores, true = np.hstack(strips.scores.reshape(2, 36, LANES)), -2 * points.astype(float) @ padded.T
    assert (scores <= true).all()
    if dimensions <= 400:
        assert (true - scores)[:20, :20].max() < 0.25 * dimensions
