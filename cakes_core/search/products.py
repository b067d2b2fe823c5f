"""The batched scan's filter: a matrix product bounds every distance, and lists the points that may be hits.

It knows no space, so it is compiled once. A point's *score* is its squared distance from the query, less the query's
own square. Each query has a limit, which falls as low scores are found.

Vectors are centred, scaled by a power of two and rounded to float32, where a product gives a squared distance to within
``c (|x|**2 + |q|**2)``, with ``c = (d + 16) 2**-23``. Both norms are shrunk by c, so a score is a lower bound. Since
``|x| <= |q| + |x - q|``, the k-th lowest also bounds the pruning radius from above. A vector too long for float32
passes every test.

Once the limits are low, the product is taken in bytes, and only the pairs that pass are scored in float32. If too many
do, it goes back to float32 until twice as many points have been seen.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined, kernel
from cakes_core.search.quantized import ByteFactors, new_byte_factors, quantize_point, quantize_query
from cakes_core.search.ranks import limit_holding
from cakes_core.search.results import UNLIMITED
from cakes_core.search.tiles import PANEL, TILE, FloatFactors, Floats, Tiles, new_tiles, score_tiles, sort_leasts
from cakes_core.simd import (
    LANES,
    aligned_empty,
    convert,
    keep_rolled,
    lanes_at_most,
    load,
    load_first,
    lowest_bit,
    multiply_add,
    splat,
    store,
    total,
)
from cakes_core.spaces.vectors import Rows

_LONGEST_RUN, _RUN_BYTES = 80 * TILE, 1 << 18
_SPARE_CANDIDATES = 16
_ROUNDING = 2.0**-23
_LARGEST_SQUARE, _UNDERFLOW = 2.0**100, 2.0**-100
# Where bytes repay their making, and how many queries may pass a typical tile of them.
_BYTE_DIMENSIONS, _FEWEST_QUERIES_IN_BYTES, _POINTS_PER_NEIGHBOR, _MOST_PASSING = range(20, 4097), 48, 16, 6


class Batch(NamedTuple):
    """Vectors here are centred and scaled. One that is NaN or too long for float32 is *odd*, and passes all tests."""

    center: NDArray[np.float64]
    scale: float
    rounding: float  # Of a score, as a share of the two squared norms.
    relative_error: float  # The space's.
    floats: FloatFactors  # Its points' squared norms are shrunk. An odd one's is minus infinity.
    codes: ByteFactors
    tiles: Tiles
    lowest: Floats
    seen: NDArray[np.int64]  # Of length 1: how many points.
    bytes_from: NDArray[np.int64]  # By panel: after how many points to take the product in bytes.
    # By query:
    queries: Floats
    squares: NDArray[np.float64]
    slacks: NDArray[np.float64]
    radii: NDArray[np.float64]  # No hit is farther.
    limits: Floats
    counts: NDArray[np.int64]
    positions: NDArray[np.int32]  # Its candidates,
    scores: Floats  # and their scores.


def takes_bytes(query_count: int, dimensions: int) -> bool:
    return dimensions in _BYTE_DIMENSIONS and query_count >= _FEWEST_QUERIES_IN_BYTES


def new_batch(count: int, dimensions: int, frame: tuple[Rows, float], relative_error: float, k: int) -> Batch:
    """For this many queries, which `place_query` fills in."""
    padded, width, (center, scale) = count + -count % PANEL, dimensions + -dimensions % LANES, frame
    run = min(max(_RUN_BYTES // (4 * width * TILE), 1) * TILE, _LONGEST_RUN)
    panels = aligned_empty((padded // PANEL, dimensions * PANEL), np.float32)
    panels[-1] = 0
    floats = FloatFactors(aligned_empty((run, width), np.float32), panels, np.empty(run, np.float32))
    room = 2 * k + _SPARE_CANDIDATES + run + LANES
    return Batch(
        center=center,
        scale=scale,
        rounding=(dimensions + 16) * _ROUNDING,
        relative_error=relative_error,
        floats=floats,
        codes=new_byte_factors(floats),
        tiles=new_tiles(run),
        lowest=aligned_empty((run // TILE * LANES,), np.float32),
        seen=np.zeros(1, np.int64),
        bytes_from=np.full(len(panels), _POINTS_PER_NEIGHBOR * k if takes_bytes(count, dimensions) else UNLIMITED),
        queries=aligned_empty((count, width), np.float32),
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
    placed, panel = batch.queries[number], batch.floats.panels[number // PANEL]
    square = _place(batch, vector, placed)
    for axis in range(len(vector)):
        panel[np.uint64(axis * PANEL + number % PANEL)] = -2 * placed[axis]
        keep_rolled()
    if batch.bytes_from[0] < UNLIMITED:
        quantize_query(batch.codes, number, placed)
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
        stop = min(start + len(batch.floats.run), len(positions))
        has_odd = _fill_run(batch, vectors[start:stop])
        for panel in range(len(batch.bytes_from)):
            is_full |= _sift_run(batch, panel, positions[start:stop], k, has_odd)
        batch.seen[0] += stop - start
        start = stop
    for number in range(len(batch.counts) if is_last or is_full else 0):
        _narrow(batch, number, k)
    return start if is_full else -1


@inlined
def _fill_run(batch: Batch, vectors: Rows) -> bool:
    """Returns whether any is odd."""
    run, in_bytes, has_odd = batch.floats.run, False, False
    for start in batch.bytes_from:
        in_bytes |= start <= batch.seen[0]
        keep_rolled()
    for row in range(len(run)):
        square = _place(batch, vectors[row], run[row]) if row < len(vectors) else math.nan
        batch.floats.squares[row] = -square if square == math.inf else square * (1 - batch.rounding)
        has_odd |= square == math.inf
        if in_bytes and row < len(vectors):
            quantize_point(batch.codes, row, run[row])
    return has_odd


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
def _sift_run(batch: Batch, panel: int, positions: NDArray[np.int32], k: int, has_odd: bool) -> bool:
    """Returns whether a list is too full for another run."""
    tiles, query_count, is_full = batch.tiles, len(batch.counts), False
    in_bytes = batch.bytes_from[panel] <= batch.seen[0]
    if in_bytes:
        passed = score_tiles(batch.codes, panel, len(positions), batch.limits, query_count, tiles)
        if passed * TILE > _MOST_PASSING * len(positions) * (PANEL // LANES):
            batch.bytes_from[panel], in_bytes = 2 * batch.seen[0] + 1, False
    if not in_bytes:
        score_tiles(batch.floats, panel, len(positions), batch.limits, query_count, tiles)
    for half in range(PANEL // LANES):
        first = panel * PANEL + half * LANES
        # Listing is slow while nearly all points pass, as at the start. So first let the tiles lower the limits.
        if 0 < k < tiles.counts[half] and batch.seen[0] == 0 and not has_odd:
            sort_leasts(tiles, half, k, batch.lowest)
            for lane in range(min(LANES, query_count - first)):
                _bound_by(batch, first + lane, batch.lowest[(k - 1) * LANES + lane])
                keep_rolled()
        for tile in range(tiles.counts[half]):
            if lanes_at_most(load(tiles.leasts[half], tile * LANES), load(batch.limits, first)):
                scores = tiles.scores[half, tile * TILE * LANES :]
                is_full |= _list(batch, scores, positions, tiles.rows[half, tile], first, k, in_bytes)
    return is_full


@inlined
def _list(batch: Batch, scores: Floats, positions: Any, start: int, first: int, k: int, in_bytes: bool) -> bool:
    """Add the passing points of the tile at `start` to the lists, and narrow those that have grown long."""
    enough, is_full, due = 2 * k + _SPARE_CANDIDATES, False, 0
    low, high, limits = 0, 0, load(batch.limits, first)
    for place in range(TILE // 2):
        low |= lanes_at_most(load(scores, place * LANES), limits) << place * LANES
        high |= lanes_at_most(load(scores, (place + TILE // 2) * LANES), limits) << place * LANES
    while low | high:
        bit = lowest_bit(low) if low else lowest_bit(high) + TILE // 2 * LANES
        low, high = low & (low - 1), high if low else high & (high - 1)
        number, row = np.uint64(first + bit % LANES), np.uint64(start + bit // LANES)
        count, score = batch.counts[number], _score(batch, row, number) if in_bytes else scores[np.uint64(bit)]
        batch.positions[number, np.uint64(count)], batch.scores[number, np.uint64(count)] = positions[row], score
        batch.counts[number] += score <= batch.limits[number]
        due |= (batch.counts[number] == enough) << bit % LANES
    while due:
        crowded, due = first + lowest_bit(due), due & (due - 1)
        _narrow(batch, crowded, k)
        is_full |= batch.counts[crowded] >= enough
    return is_full


@inlined
def _score(batch: Batch, row: Any, number: Any) -> np.float32:
    point, query = batch.floats.run[row], batch.queries[number]
    sums = others = splat(0, np.float32)
    for start in range(0, len(point), LANES):
        sums, others = others, multiply_add(load(point, start), load(query, start), sums)
        keep_rolled()
    return np.float32(batch.floats.squares[row] - np.float32(2) * total(sums + others))


@called
def _narrow(batch: Batch, number: int, k: int) -> None:
    """The k lowest scores bound the radius from above, and that rules out others."""
    scores, positions, count = batch.scores[number], batch.positions[number], batch.counts[number]
    odd = 0
    for place in range(count):
        odd += scores[place] == -math.inf
    if k == 0 or odd or count <= k:
        return
    _bound_by(batch, number, np.float64(limit_holding(scores, count, k)))
    kept, limit = np.uint64(0), batch.limits[number]
    for place in range(count):
        score = scores[place]
        positions[kept], scores[kept] = positions[place], score
        kept += np.uint64(score <= limit)
    batch.counts[number] = kept


@inlined
def _bound_by(batch: Batch, number: int, score: float) -> None:
    """Lower a query's radius and limit, given a score that k points do not exceed."""
    # The point is no farther from the centre than the query is, plus their distance. That bounds its own error.
    square = (score + batch.squares[number] * (1 + 6 * batch.rounding) + _UNDERFLOW) / (1 - 4 * batch.rounding)
    batch.radii[number] = min(batch.radii[number], _widened(batch, number, math.sqrt(max(square, 0.0))))
    _set_limit(batch, number)


@inlined
def _set_limit(batch: Batch, number: int) -> None:
    radius, square = _widened(batch, number, batch.radii[number]), batch.squares[number]
    limit = radius * radius * (1 + batch.rounding) + _UNDERFLOW - square * (1 - batch.rounding)
    batch.limits[number] = limit if square < math.inf else math.inf


@inlined
def _widened(batch: Batch, number: int, length: float) -> float:
    return float(length + 2 * (length * batch.relative_error + batch.slacks[number]))
