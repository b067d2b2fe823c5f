"""A batch of queries, made ready once for a matrix product, and the limits that every thread's scores must meet.

A point's *score* is its squared distance from the query, less the query's own square. Each query has a limit, which
falls as low scores are found.

Vectors are centred, scaled by a power of two and rounded to float32, where a product gives a squared distance to within
``c (|x|**2 + |q|**2)``, with ``c = (d + 24) 2**-23``. Both norms are shrunk by c, so a score is a lower bound. Since
``|x| <= |q| + |x - q|``, the k-th lowest also bounds the pruning radius from above. A vector too long for float32
passes every test.

Threads share the limits without a lock. Each value that one stores is a true bound, and no point's score is stored
twice, so a lost update only leaves a limit higher than it might be.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined
from cakes_core.search.panels import PANEL, Floats
from cakes_core.search.quantized import PointCodes, QueryCodes, new_query_codes, quantize_query
from cakes_core.search.ranks import limit_holding
from cakes_core.search.tile import UNLIMITED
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
from cakes_core.simd.words import count_ones
from cakes_core.spaces.vectors import Rows

_ROUNDING = 2.0**-23
_LARGEST_SQUARE, _UNDERFLOW = 2.0**100, 2.0**-100
# The product is taken in bytes only within these limits. Elsewhere, quantizing costs more than it saves.
_BYTE_DIMENSIONS, _FEWEST_QUERIES_IN_BYTES, _POINTS_PER_NEIGHBOR = range(20, 4097), 48, 16


class Batch(NamedTuple):
    """The prepared queries, with their limits.

    Vectors here are centred and scaled. One that is NaN or too long for float32 is *odd*, and passes all tests.
    """

    center: NDArray[np.float64]
    scale: float
    rounding: float  # A score's error, as a share of the two squared norms.
    relative_error: float  # The space's.
    k: int  # With 0, the radii stay as they are.
    panels: Floats
    codes: QueryCodes
    # By panel:
    seen: NDArray[np.int64]  # How many points it has been scored against.
    bytes_from: NDArray[np.int64]  # After how many points to take the product in bytes.
    # By query:
    queries: Floats
    squares: NDArray[np.float64]
    slacks: NDArray[np.float64]
    radii: NDArray[np.float64]  # No hit is farther.
    limits: Floats
    lowest: Floats  # The scores of different points, in no order. Infinite where there is none yet.
    kths: Floats  # A score that k of `lowest` do not exceed. Any that reach it may be replaced.
    cursors: NDArray[np.int32]  # No score before this place in `lowest` may be replaced.


def takes_bytes(query_count: int, dimensions: int) -> bool:
    return dimensions in _BYTE_DIMENSIONS and query_count >= _FEWEST_QUERIES_IN_BYTES


def lowest_length(k: int) -> int:
    return ((3 * k + LANES) // (2 * LANES) + 1) * LANES if k else 0


def new_batch(count: int, dimensions: int, frame: tuple[Rows, float], relative_error: float, k: int) -> Batch:
    """Allocate a batch of this many queries, which `place_query` fills in."""
    panel_count, (center, scale) = -(-count // PANEL), frame
    panels = aligned_empty((panel_count, dimensions * PANEL), np.float32)
    panels[-1] = 0
    return Batch(
        center=center,
        scale=scale,
        rounding=(dimensions + 24) * _ROUNDING,
        relative_error=relative_error,
        k=k,
        panels=panels,
        codes=new_query_codes(panel_count, dimensions),
        seen=np.zeros(panel_count, np.int64),
        bytes_from=np.full(panel_count, _POINTS_PER_NEIGHBOR * k if takes_bytes(count, dimensions) else UNLIMITED),
        queries=aligned_empty((count, len(center)), np.float32),
        squares=np.empty(count),
        slacks=np.empty(count),
        radii=np.full(count, math.inf),
        limits=np.full(panel_count * PANEL, math.nan, np.float32),
        lowest=aligned_empty((count, lowest_length(k)), np.float32),
        kths=np.full(count, math.inf, np.float32),
        cursors=np.zeros(count, np.int32),
    )


@called
def place_query(batch: Batch, number: int, vector: Rows, slack: float, spare: PointCodes) -> None:
    placed, panel = batch.queries[number], batch.panels[number // PANEL]
    square = place(batch, vector, placed)
    for axis in range(len(vector)):
        panel[np.uint64(axis * PANEL + number % PANEL)] = -2 * placed[axis]
        keep_rolled()
    if batch.bytes_from[0] < UNLIMITED:
        quantize_query(batch.codes, number, placed, spare)
    for start in range(0, batch.lowest.shape[1], LANES):
        store(batch.lowest[number], start, splat(math.inf, np.float32))
        keep_rolled()
    batch.squares[number], batch.slacks[number] = square, slack * batch.scale


@inlined
def place(batch: Batch, vector: Rows, target: Floats) -> float:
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
def note(batch: Batch, number: Any, score: np.float32, spare: Floats) -> None:
    """Keep a point's score if it is among the lowest, and narrow the limit once those have no room."""
    if -math.inf < score < batch.kths[number] and not _replace_one(batch, number, score):
        narrow(batch, int(np.int64(number)), spare)
        _replace_one(batch, number, score)


@inlined
def _replace_one(batch: Batch, number: int, score: np.float32) -> bool:
    lowest, kth = batch.lowest[number], splat(batch.kths[number], np.float32)
    for start in range(np.int64(batch.cursors[number]), len(lowest), LANES):
        free = lanes_at_most(kth, load(lowest, start))
        if free:
            lowest[np.uint64(start + lowest_bit(free))], batch.cursors[number] = score, start
            return True
        keep_rolled()
    return False


@called
def narrow(batch: Batch, number: int, spare: Floats) -> None:
    """Bound a query's radius by its k lowest scores. `spare` has room for all that it keeps, and a vector more."""
    lowest, count = batch.lowest[number], 0
    for start in range(0, len(lowest), LANES):
        scores = load(lowest, start)
        scores = scores - scores + scores  # Infinity becomes NaN, which is never counted.
        store(spare, start, scores)
        count += count_ones(lanes_at_most(scores, scores))
        keep_rolled()
    if count >= batch.k > 0:
        kth = limit_holding(spare, len(lowest), batch.k)
        batch.kths[number], batch.cursors[number] = kth, 0
        bound_by(batch, number, np.float64(kth))


@inlined
def bound_by(batch: Batch, number: int, score: float) -> None:
    """Lower a query's radius and limit, given a score that k points do not exceed."""
    # The point is no farther from the centre than the query is, plus their distance. That bounds its own error.
    square = (score + batch.squares[number] * (1 + 6 * batch.rounding) + _UNDERFLOW) / (1 - 4 * batch.rounding)
    lower_radius(batch, number, _widened(batch, number, math.sqrt(max(square, 0.0))))


@inlined
def lower_radius(batch: Batch, number: int, radius: float) -> None:
    batch.radii[number] = radius = min(batch.radii[number], radius)
    radius, square = _widened(batch, number, radius), batch.squares[number]
    limit = radius * radius * (1 + batch.rounding) + _UNDERFLOW - square * (1 - batch.rounding)
    batch.limits[number] = limit if square < math.inf else math.inf


@inlined
def _widened(batch: Batch, number: int, length: float) -> float:
    return float(length + 2 * (length * batch.relative_error + batch.slacks[number]))
