"""The batched scan's factors in bytes, which the processor multiplies up to four times as fast as float32.

Each vector has its own step, and its error e is measured. For a point x and a query q with codes x' and q',
``x . q <= x' . q' + e_x |q| + (|x| + e_x) e_q``, so a score from the codes is no higher than the true one.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined, method
from cakes_core.search.panels import PANEL, Floats
from cakes_core.simd import (
    LANES,
    Vector,
    absolute,
    aligned_empty,
    convert,
    keep_rolled,
    largest,
    load,
    maximum,
    multiply_add,
    splat,
    store,
    total,
)
from cakes_core.simd.bytes import (
    LARGEST_CODE,
    LARGEST_CODE_FOR_HALVES,
    QUAD,
    ZERO_BYTE,
    add_byte_products,
    byte_origin,
    has_halves,
    starting_lane,
    step_within,
    widened,
)

_LONGEST_HALF = 181  # The product of two such norms fits in int16.
_IS_IN_FIRST_HALF = (np.arange(LANES) % QUAD < 2).astype(np.float32)
_SMALLEST_NORM = 2.0**-50
_ROUNDING = 2.0**-10  # Far more than float32 loses in any sum here.
_STEP, _ERROR, _NORM = range(3)


class PointCodes(NamedTuple):
    """The unsigned codes of a run of points."""

    words: NDArray[np.int32]
    run_bytes: NDArray[np.uint8]  # The same memory.
    terms: Floats  # (points, 3): each one's step, error and norm. The norm includes the error.


class QueryCodes(NamedTuple):
    panels: NDArray[np.int32]
    biases: NDArray[np.int32]  # What cancels the points' zero code.
    terms: Floats  # (3, queries): each one's step, error and norm, times -2.


class ByteFactors(NamedTuple):
    """Like `FloatFactors`, in bytes, with four coordinates to a word."""

    run: NDArray[np.int32]
    panels: NDArray[np.int32]
    squares: Floats
    biases: NDArray[np.int32]
    of_points: Floats
    of_queries: Floats

    @method
    def first_sums(self, first: int) -> Vector:
        return load(self.biases, first)

    @method
    def add_product(self, sums: Vector, value: Any, queries: Vector) -> Vector:
        return add_byte_products(sums, splat(value, np.int32), queries)

    @method
    def scores_of(self, sums: Vector, row: Any, first: int) -> Vector:
        point, queries, scores = self.of_points[row], self.of_queries, splat(self.squares[row], np.float32)
        scores = multiply_add(splat(point[_ERROR], np.float32), load(queries[_NORM], first), scores)
        scores = multiply_add(splat(point[_NORM], np.float32), load(queries[_ERROR], first), scores)
        steps = splat(point[_STEP], np.float32) * load(queries[_STEP], first)
        return multiply_add(convert(widened(sums), np.float32), steps, scores)


def new_point_codes(run: int, width: int) -> PointCodes:
    run_bytes = aligned_empty((run, width), np.uint8)
    return PointCodes(run_bytes.view(np.int32), run_bytes, np.zeros((run, 3), np.float32))


def new_query_codes(panel_count: int, dimensions: int) -> QueryCodes:
    panels, count = aligned_empty((panel_count, -(-dimensions // QUAD) * PANEL), np.int32), panel_count * PANEL
    return QueryCodes(panels, np.zeros(count, np.int32), np.zeros((3, count), np.float32))


@inlined
def byte_factors(points: PointCodes, squares: Floats, queries: QueryCodes) -> ByteFactors:
    return ByteFactors(points.words, queries.panels, squares, queries.biases, points.terms, queries.terms)


@inlined
def quantize_point(points: PointCodes, row: int, vector: Floats) -> None:
    step, error, norm = _quantize(vector, LARGEST_CODE, points.run_bytes[row])
    point = points.terms[row]
    point[_STEP], point[_ERROR], point[_NORM] = step, error, norm + error


@inlined
def quantize_query(queries: QueryCodes, number: int, vector: Floats, spare: PointCodes) -> None:
    codes, panel = spare.run_bytes[0], queries.panels[number // PANEL]
    terms = _quantize(vector, LARGEST_CODE_FOR_HALVES if has_halves() else LARGEST_CODE, codes)
    for place in range(len(terms)):
        queries.terms[place, number] = -2 * terms[place]
    sums = splat(0, np.float32)
    for start in range(0, len(codes), LANES):
        signed = convert(load(codes, start), np.int32) - splat(ZERO_BYTE, np.int32)
        store(codes, start, convert(signed, np.uint8))
        sums += convert(signed, np.float32)
        keep_rolled()
    (first, second), zero = _by_half(sums), ZERO_BYTE - byte_origin()
    queries.biases[number] = starting_lane(-zero * int(first), -zero * int(second))
    for word in range(len(panel) // PANEL):
        panel[np.uint64(word * PANEL + number % PANEL)] = spare.words[0, word]
        keep_rolled()


@called
def _quantize(vector: Floats, largest_code: int, codes: NDArray[np.uint8]) -> tuple[float, float, float]:
    """Write a vector's codes, and return its step, error and norm. It must be padded with zeros to whole lanes."""
    sizes, squares = splat(_SMALLEST_NORM, np.float32), splat(0, np.float32)
    for start in range(0, len(vector), LANES):
        values = load(vector, start)
        sizes, squares = maximum(absolute(values), sizes), multiply_add(values, values, squares)
        keep_rolled()
    step: float = np.float64(largest(sizes)) / largest_code
    if has_halves():
        step = max(step, step_within(max(_by_half(squares)) * (1 + _ROUNDING), len(vector), _LONGEST_HALF))
    per_step, zeros, gaps = splat(1 / step, np.float32), splat(ZERO_BYTE, np.float32), splat(0, np.float32)
    for start in range(0, len(vector), LANES):
        steps = load(vector, start) * per_step
        # Conversion truncates, so it rounds only what is positive.
        unsigned = convert(steps + splat(ZERO_BYTE + 0.5, np.float32), np.int32)
        store(codes, start, convert(unsigned, np.uint8))
        gap = convert(unsigned, np.float32) - zeros - steps
        gaps = multiply_add(gap, gap, gaps)
        keep_rolled()
    norm = math.sqrt(total(squares)) * (1 + _ROUNDING) + _SMALLEST_NORM
    return step, step * math.sqrt(total(gaps)) + _ROUNDING / 4 * norm, norm


@inlined
def _by_half(lanes: Vector) -> tuple[float, float]:
    firsts = lanes * load(_IS_IN_FIRST_HALF, 0)
    return np.float64(total(firsts)), np.float64(total(lanes - firsts))
