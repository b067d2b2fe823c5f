"""The search by sums. The queries of a batch visit each run of codes while it is in the processor's cache."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.layouts import stored
from cakes_core.jit import called, inlined, kernel
from cakes_core.search.query import Points, Query, query_at
from cakes_core.search.ranks import limit_holding
from cakes_core.search.tile import Tile, search_kernel
from cakes_core.simd import LANES, aligned_empty, convert, keep_rolled, lanes_at_most, load, lowest_bit, splat, store
from cakes_core.simd.bytes import byte_gaps, interleaved
from cakes_core.simd.narrow import as_real
from cakes_core.spaces.vectors import Rows

QUERIES_PER_CALL = 64
LARGEST_CODE, WORD_BYTES = 255, 8
_RUN = 512 * LANES
_SPARE_BEST_ROWS, _PREFETCH_AHEAD = 8, 8


@stored("sum-sketch-coder", 1)
class Coder(NamedTuple):
    # By coordinate:
    center: NDArray[np.float64]
    factors: NDArray[np.float64]  # One power of two, with either sign.
    farthest_offset: float
    groups: NDArray[np.int32]
    lows: NDArray[np.float64]  # By group: the sum whose code is 0.
    step: float
    codes_per_length: float


class SumScratch(NamedTuple):
    codes: NDArray[np.uint8]  # By query,
    words: NDArray[np.int32]  # and the same memory.
    errors: NDArray[np.float64]
    sums: NDArray[np.float64]
    spread: NDArray[np.int32]  # One query's words, each repeated to fill a vector.
    gaps: NDArray[np.float32]  # From it to each row of a run.
    chosen: NDArray[np.int32]


def new_sum_scratch(coder: Coder) -> SumScratch:
    codes = np.empty((QUERIES_PER_CALL, width := len(coder.lows)), np.uint8)
    spread, gaps = aligned_empty((width // WORD_BYTES * LANES,), np.int32), aligned_empty((_RUN + LANES,), np.float32)
    errors, chosen = np.empty(QUERIES_PER_CALL), np.empty(_RUN, np.int32)
    return SumScratch(codes, codes.view(np.int32), errors, np.empty(width), spread, gaps, chosen)


@kernel
def encode_points(space: Any, coder: Coder, first: int, codes: NDArray[np.uint8], sums: NDArray[np.float64]) -> float:
    """Encode the points from `first` on, and return the largest error."""
    largest = 0.0
    for row in range(min(len(codes), len(space.rows) - first)):
        largest = max(largest, _encode(coder, space.rows[first + row], codes[row], sums))
    return largest


@called
def _encode(coder: Coder, row: Rows, codes: NDArray[np.uint8], sums: NDArray[np.float64]) -> float:
    """Encode one row, and return how far rounding moved its codes in all."""
    for group in range(len(sums)):
        sums[group] = -coder.lows[group]
    for axis in range(len(row)):
        offset = (as_real(row[axis]) - coder.center[axis]) * coder.factors[axis]
        sums[np.uint32(coder.groups[axis])] += min(max(offset, -coder.farthest_offset), coder.farthest_offset)
    error = 0.5  # Far more than float64 loses.
    for group in range(len(sums)):
        steps = min(max(sums[group] / coder.step, 0.0), LARGEST_CODE)
        codes[group] = np.rint(steps)
        error += abs(steps - codes[group])
    return error


@search_kernel
def sum_search(points: Points, sketch: Any, probes: Any, tile: Tile, scratch: SumScratch) -> None:
    count = tile.query_count()
    for number in range(count):
        query_at(points, probes, tile, number).start(tile)
        scratch.errors[number] = sketch.error + _encode(
            sketch.coder, probes[number], scratch.codes[number], scratch.sums
        )
    for first in range((tile.first_slot() // _RUN + tile.part) * _RUN, len(sketch.positions), tile.parts * _RUN):
        for number in range(count):
            query = query_at(points, probes, tile, number)
            if not query.is_abandoned():
                query.share_radius(tile)
                _search_run(query, sketch, scratch, number, first)


@inlined
def _search_run(query: Query, sketch: Any, scratch: SumScratch, number: int, first: int) -> None:
    """Search one run of rows. Until there is a pruning radius, the rows with the least gaps are measured first."""
    count, done, wanted = min(_RUN, len(sketch.positions) - first), -1.0, query.hits.capacity() + _SPARE_BEST_ROWS
    _measure_gaps(sketch.words, scratch.words[number], first, count, scratch)
    while done < _limit(query, sketch, scratch, number):
        limit = _limit(query, sketch, scratch, number)
        if limit == math.inf and not query.hits.wants_all():
            limit, wanted = np.float64(limit_holding(scratch.gaps, count, wanted)), 4 * wanted
        chosen, listed = scratch.chosen, _choose(scratch, count, done, limit)
        ahead = min(_PREFETCH_AHEAD, listed)
        for place in range(-ahead, listed):
            if place + ahead < listed:
                query.space.prefetch(sketch.positions[first + chosen[place + ahead]])
            if place >= 0 and scratch.gaps[chosen[place]] <= _limit(query, sketch, scratch, number):
                query.visit(sketch.positions[first + chosen[place]])
        done = limit


@inlined
def _limit(query: Query, sketch: Any, scratch: SumScratch, number: int) -> float:
    """Return the largest gap that a hit can have. Gaps are whole numbers, so it is rounded down."""
    radius = query.progress.pruning_radius
    return float(np.floor((radius + 2 * query.error(radius)) * sketch.coder.codes_per_length + scratch.errors[number]))


@called
def _measure_gaps(
    words: NDArray[np.int32], own: NDArray[np.int32], first: int, count: int, scratch: SumScratch
) -> None:
    spread = scratch.spread
    for lane in range(len(spread)):
        spread[lane] = own[lane // LANES * 2 + lane % 2]
    for row in range(0, count, LANES):
        start, evens, odds = (first + row) // LANES * 2 * len(spread), splat(0, np.int32), splat(0, np.int32)
        for lane in range(0, len(spread), LANES):
            evens = evens + byte_gaps(load(words, start + 2 * lane), load(spread, lane))
            odds = odds + byte_gaps(load(words, start + 2 * lane + LANES), load(spread, lane))
            keep_rolled()
        store(scratch.gaps, row, convert(interleaved(evens, odds), np.float32))
    store(scratch.gaps, count, splat(math.nan, np.float32))


@called
def _choose(scratch: SumScratch, count: int, low: float, high: float) -> int:
    """List the rows whose gaps are above `low`, and at most `high`."""
    kept = 0
    for start in range(0, count, LANES):
        gaps = load(scratch.gaps, start)
        lanes = lanes_at_most(gaps, splat(high, np.float32)) & ~lanes_at_most(gaps, splat(low, np.float32))
        while lanes:
            scratch.chosen[kept], lanes = start + lowest_bit(lanes), lanes & (lanes - 1)
            kept += 1
    return kept
