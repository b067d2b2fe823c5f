"""The batched scan's filter: a matrix product in float32 bounds every distance, and lists the points that may be hits.

It knows no space, so it is compiled once. A point's *score* is its squared distance from the query, less the query's
own square. Queries lie across the lanes, so each lane has its own limit, which falls as low scores are found.

Vectors are centred, scaled by a power of two and rounded, and the product gives a squared distance to within
``c (|x|**2 + |q|**2)``, where ``c = (d + 16) 2**-23``. Both norms are shrunk by c, so a score is a lower bound. Since
``|x| <= |q| + |x - q|``, the k-th lowest also bounds the pruning radius from above. A vector too long for float32
passes every test.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined, kernel
from cakes_core.search.ranks import limit_holding
from cakes_core.simd import (
    LANES,
    Vector,
    aligned_empty,
    convert,
    keep_rolled,
    lanes_at_most,
    load,
    load_first,
    lowest_bit,
    minimum,
    multiply_add,
    splat,
    store,
    total,
)
from cakes_core.simd.vector import has_wide_registers
from cakes_core.spaces.vectors import Rows

Floats = NDArray[np.float32]

PANEL = 2 * LANES  # Queries that are scored together.
TILE = 6  # Points likewise: their sums fill the registers.
_LONGEST_RUN, _RUN_BYTES = 32 * TILE, 1 << 17
_SPARE_CANDIDATES = 16
_ROUNDING = 2.0**-23
_LARGEST_SQUARE, _UNDERFLOW = 2.0**100, 2.0**-100


class Batch(NamedTuple):
    """Vectors here are centred and scaled. One that is NaN or too long for float32 is *odd*, and passes all tests."""

    center: NDArray[np.float64]
    scale: float
    rounding: float  # Of a score, as a share of the two squared norms.
    relative_error: float  # The space's.
    panels: Floats  # The queries, times -2: (panels, dimensions * PANEL).
    run: Floats  # A few points, a row each,
    run_squares: Floats  # and their squared norms, shrunk. An odd one's is minus infinity.
    tile: Floats
    # By query:
    squares: NDArray[np.float64]
    slacks: NDArray[np.float64]
    radii: NDArray[np.float64]  # No hit is farther.
    limits: Floats
    counts: NDArray[np.int64]
    positions: NDArray[np.int32]  # Its candidates,
    scores: Floats  # and their scores.


def new_batch(count: int, dimensions: int, frame: tuple[Rows, float], relative_error: float, k: int) -> Batch:
    """For this many queries, which `place_query` fills in."""
    padded, width, (center, scale) = count + -count % PANEL, dimensions + -dimensions % LANES, frame
    panels = aligned_empty((padded // PANEL, dimensions * PANEL), np.float32)
    panels[-1] = 0
    run = min(max(_RUN_BYTES // (4 * width * TILE), 1) * TILE, _LONGEST_RUN)
    room = 2 * k + _SPARE_CANDIDATES + run + LANES
    return Batch(
        center=center,
        scale=scale,
        rounding=(dimensions + 16) * _ROUNDING,
        relative_error=relative_error,
        panels=panels,
        run=aligned_empty((run, width), np.float32),
        run_squares=np.empty(run, np.float32),
        tile=aligned_empty((TILE * LANES,), np.float32),
        squares=np.empty(count),
        slacks=np.empty(count),
        radii=np.full(count, math.inf),
        limits=np.full(padded, math.nan, np.float32),
        counts=np.zeros(count, np.int64),
        positions=np.empty((count, room), np.int32),
        scores=np.empty((count, room), np.float32),
    )


@called
def place_query(batch: Batch, number: int, vector: Rows, slack: float) -> None:
    square, placed, panel = _place(batch, vector, batch.run[0]), batch.run[0], batch.panels[number // PANEL]
    for axis in range(len(vector)):
        panel[np.uint64(axis * PANEL + number % PANEL)] = -2 * placed[axis]
    batch.squares[number], batch.slacks[number] = square, slack * batch.scale


@kernel
def sift(batch: Batch, vectors: Rows, positions: NDArray[np.int32], start: int, k: int, is_last: bool) -> int:
    """List candidates among these points from `start` on. With k = 0 the radii stay as they are.

    Returns where to go on from once the lists are emptied, or -1 if they need not be.
    """
    for number in range(len(batch.counts)):
        _set_limit(batch, number)
    is_full = False
    while start < len(positions) and not is_full:
        stop = min(start + len(batch.run), len(positions))
        _fill_run(batch, vectors[start:stop])
        for panel in range(len(batch.panels)):
            is_full |= _sift_run(batch, panel, positions[start:stop], vectors.shape[1], k)
        start = stop
    for number in range(len(batch.counts) if is_last or is_full else 0):
        _narrow(batch, number, k)
    return start if is_full else -1


@inlined
def _fill_run(batch: Batch, vectors: Rows) -> None:
    for row in range(len(batch.run)):
        square = _place(batch, vectors[row], batch.run[row]) if row < len(vectors) else math.nan
        batch.run_squares[row] = -square if square == math.inf else square * (1 - batch.rounding)


@inlined
def _place(batch: Batch, vector: Rows, target: Floats) -> float:
    """Centre and scale a vector, and return its squared norm. An odd one becomes zero, and has an infinite norm."""
    squares, scales = splat(0, np.float32), splat(batch.scale, np.float64)
    for start in range(0, len(vector), LANES):
        rest = len(vector) - start
        values = load(vector, start) if rest >= LANES else load_first(vector, start, rest)
        centered = convert((convert(values, np.float64) - load(batch.center, start)) * scales, np.float32)
        store(target, start, centered)
        squares = multiply_add(centered, centered, squares)
        keep_rolled()
    if total(squares) < _LARGEST_SQUARE:
        return np.float64(total(squares))
    for start in range(0, len(target), LANES):
        store(target, start, splat(0, np.float32))
        keep_rolled()
    return math.inf


@inlined
def _sift_run(batch: Batch, panel: int, positions: NDArray[np.int32], dimensions: int, k: int) -> bool:
    """Returns whether a list is too full for another run."""
    queries, first, is_full = batch.panels[panel], panel * PANEL, False
    for row in range(0, len(positions), TILE):
        if has_wide_registers():
            sums, other_sums = _zeros(), _zeros()
            for axis in range(dimensions):
                values = _values(batch.run, row, axis)
                sums = _add_products(sums, values, load(queries, axis * PANEL))
                other_sums = _add_products(other_sums, values, load(queries, axis * PANEL + LANES))
                keep_rolled()
            is_full |= _test(batch, sums, row, positions, first, k)
            is_full |= _test(batch, other_sums, row, positions, first + LANES, k)
            continue
        for lane in range(0, min(PANEL, len(batch.counts) - first), LANES):
            sums = _zeros()
            for axis in range(dimensions):
                sums = _add_products(sums, _values(batch.run, row, axis), load(queries, axis * PANEL + lane))
                keep_rolled()
            is_full |= _test(batch, sums, row, positions, first + lane, k)
    return is_full


@inlined
def _zeros() -> Any:
    zeros = splat(0, np.float32)
    return zeros, zeros, zeros, zeros, zeros, zeros


@inlined
def _values(run: Floats, row: int, axis: int) -> Any:
    at, on = np.uint64(row), np.uint64(axis)  # Unsigned, or each use would check for an index from the end.
    one = np.uint64(1)
    return (
        run[at, on],
        run[at + one, on],
        run[at + np.uint64(2), on],
        run[at + np.uint64(3), on],
        run[at + np.uint64(4), on],
        run[at + np.uint64(5), on],
    )


@inlined
def _add_products(sums: Any, values: Any, queries: Vector) -> Any:
    return (
        multiply_add(splat(values[0], np.float32), queries, sums[0]),
        multiply_add(splat(values[1], np.float32), queries, sums[1]),
        multiply_add(splat(values[2], np.float32), queries, sums[2]),
        multiply_add(splat(values[3], np.float32), queries, sums[3]),
        multiply_add(splat(values[4], np.float32), queries, sums[4]),
        multiply_add(splat(values[5], np.float32), queries, sums[5]),
    )


@inlined
def _test(batch: Batch, sums: Any, row: int, positions: NDArray[np.int32], first: int, k: int) -> bool:
    least = splat(math.inf, np.float32)
    for place in range(TILE):
        scores = sums[place] + splat(batch.run_squares[np.uint64(row + place)], np.float32)
        store(batch.tile, place * LANES, scores)
        least = minimum(scores, least)  # A missing row's NaN is passed over.
    return bool(lanes_at_most(least, load(batch.limits, first)) and _list(batch, positions[row:], first, k))


@called
def _list(batch: Batch, positions: NDArray[np.int32], first: int, k: int) -> bool:
    """Add a tile's passing points to the lists, and narrow those that have grown long."""
    enough, is_full, due = 2 * k + _SPARE_CANDIDATES, False, 0
    low, high, limits = 0, 0, load(batch.limits, first)
    for place in range(TILE // 2):
        low |= lanes_at_most(load(batch.tile, place * LANES), limits) << place * LANES
        high |= lanes_at_most(load(batch.tile, (place + TILE // 2) * LANES), limits) << place * LANES
    while low | high:
        bit = np.uint64(lowest_bit(low) if low else lowest_bit(high) + TILE // 2 * LANES)
        low, high = low & (low - 1), high if low else high & (high - 1)
        number = np.uint64(first) + bit % np.uint64(LANES)
        count = np.uint64(batch.counts[number])
        batch.positions[number, count], batch.scores[number, count] = (
            positions[bit // np.uint64(LANES)],
            batch.tile[bit],
        )
        batch.counts[number] += 1
        due |= (batch.counts[number] == enough) << np.int64(bit % np.uint64(LANES))
    while due:
        number, due = first + lowest_bit(due), due & (due - 1)
        _narrow(batch, number, k)
        is_full |= batch.counts[number] >= enough
    return is_full


@called
def _narrow(batch: Batch, number: int, k: int) -> None:
    """The k lowest scores bound the radius from above, and that rules out others."""
    scores, positions, count = batch.scores[number], batch.positions[number], batch.counts[number]
    odd = 0
    for place in range(count):
        odd += scores[place] == -math.inf
    if k == 0 or odd or count <= k:
        return
    # The point is no farther from the centre than the query is, plus their distance. That bounds its own error.
    score, rounding = limit_holding(scores, count, k), batch.rounding
    square = (score + batch.squares[number] * (1 + 6 * rounding) + _UNDERFLOW) / (1 - 4 * rounding)
    batch.radii[number] = min(batch.radii[number], _widened(batch, number, math.sqrt(max(square, 0.0))))
    _set_limit(batch, number)
    kept, limit = np.uint64(0), batch.limits[number]
    for place in range(count):
        score = scores[place]
        positions[kept], scores[kept] = positions[place], score
        kept += np.uint64(score <= limit)
    batch.counts[number] = kept


@inlined
def _set_limit(batch: Batch, number: int) -> None:
    radius, square = _widened(batch, number, batch.radii[number]), batch.squares[number]
    limit = radius * radius * (1 + batch.rounding) + _UNDERFLOW - square * (1 - batch.rounding)
    batch.limits[number] = limit if square < math.inf else math.inf


@inlined
def _widened(batch: Batch, number: int, length: float) -> float:
    return float(length + 2 * (length * batch.relative_error + batch.slacks[number]))
