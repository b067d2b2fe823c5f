"""Rounding rows and queries to quantized codes, and what that costs a bound.

A row whose code is within `e` of its coordinates can be within `t` of the query only if the codes are within ``t + e``.
For any balance ``b > 0``, ``(t + e)**2 <= t**2 * (1 + b) + e**2 * (1 + 1 / b)``. The last term is folded into the
row's stored offset, so each row has its own error at no cost in the scan. The bound is tight where ``b = e / t``.

Each stage stores what it adds to that offset in a float32 whose lowest 12 bits are the step, first lowered by the most
that those bits can raise it. Both squared norms are shrunk by 24 eps, for the float32 steps of three stages. The
products themselves are exact integers:

- AVX2 and the portable path sum them in two 16-bit halves. By Cauchy and Schwarz, a half's sum is at most the product
  of the two codes' norms over its coordinates, and the steps keep that under 2**15. Against bytes a query's code stops
  at 64, so that no pair of products saturates.
- VNNI reads a nibble unmasked, as 16 times itself plus its neighbour. The query's code is chosen to cancel the
  neighbour, and its error is measured on the weights that result.
- The constant that cancels the rows' zero code is rounded in the direction that lowers a score.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined
from cakes_core.simd import keep_rolled
from cakes_core.simd.bytes import (
    LARGEST_CODE,
    LARGEST_CODE_FOR_HALVES,
    QUAD,
    ZERO_BYTE,
    byte_origin,
    has_halves,
    masks_nibbles,
    starting_lane,
    step_within,
)
from cakes_core.sketches.vectors.blocks import (
    BLOCK_ROWS,
    MOST_STAGES,
    STEP_BITS,
    Blocks,
    Stage,
    first_word,
    scoring_at,
    stage_at,
    stage_count,
)
from cakes_core.sketches.vectors.frame import ROUNDING, UNDERFLOW_ERROR, Floats

_ZERO_NIBBLE = 7.5  # It lies between two codes, so that the levels are symmetric.
# Some processors sum in two halves of 16 bits. The bias's rounding may add one.
_LARGEST_HALF = 2**15 - 2
_LONGEST_HALF_OF_BYTES = 256
# In standard deviations. With only 16 levels, clipping the rare large values costs less than spanning them.
_NIBBLE_STEP = 0.325
_LARGEST_NIBBLE = 8.3
_STEP_BITS_SHARE = 1.01 * 2.0 ** (STEP_BITS - 23)  # The most that they can change a header by.
# Float32 rounds a score by less than this share of the two squared norms.
_SHRINK = 1 - 8 * MOST_STAGES * ROUNDING


@called
def encode_quantized(blocks: Blocks, row: int, coordinates: Floats, error: float, codes: NDArray[np.int32]) -> None:
    """Code a row whose `coordinates` already have this error. `codes` is room for them, and zero past them."""
    zero, largest, bits = (_ZERO_NIBBLE, 15, 4) if blocks.in_nibbles else (float(ZERO_BYTE), 255, 8)
    squared_norm = squared_error = earlier_headers = 0.0
    for number in range(stage_count(blocks)):
        stage = stage_at(blocks, number)
        values, words = (
            coordinates[_axes(stage)],
            stage.words[first_word(stage, row // BLOCK_ROWS) + row % BLOCK_ROWS :],
        )
        step_bits = (_bits(_row_step(values, blocks.in_nibbles)) >> 32 - STEP_BITS) + 1
        squares = _round(values, _value(step_bits << 32 - STEP_BITS), zero, largest, codes[_axes(stage)])
        for word in range(stage.word_count):
            words[word * BLOCK_ROWS] = _packed(codes[_axes(stage)], word, bits)
        squared_norm, squared_error = squared_norm + squares[0], squared_error + squares[1]
        error_term = (error + math.sqrt(squared_error) + UNDERFLOW_ERROR) ** 2 * (1 + 1 / blocks.balance)
        rise = squared_norm * _SHRINK - error_term / _SHRINK - earlier_headers
        header = _bits(rise - abs(rise) * _STEP_BITS_SHARE - UNDERFLOW_ERROR**2) & -1 << STEP_BITS | step_bits
        words[stage.word_count * BLOCK_ROWS] = header
        earlier_headers += _value(header)


@called
def encode_query(blocks: Blocks, queries: Any, number: int, coordinates: Floats, error: float) -> None:
    """Fill in a query's quads, and its record for each stage but for the limit."""
    squared_norm = squared_error = 0.0
    for stage_number in range(stage_count(blocks)):
        scoring = scoring_at(blocks, stage_number, queries)
        stage, record = scoring.stage, scoring.records[number]
        codes = queries.codes[_axes(stage)]
        step = np.float64(np.float32(_query_step(coordinates[_axes(stage)], blocks.in_nibbles)))
        squares, record.bias = _round_query(coordinates[_axes(stage)], step, blocks.in_nibbles, codes)
        for quad in range(stage.quad_count):
            scoring.quads[number * stage.quad_count + quad] = _packed(codes, quad, 8)
        squared_norm, squared_error = squared_norm + squares[0], squared_error + squares[1]
        record.unit = -2 * step
        record.squared_norm, record.error = squared_norm * _SHRINK, error + math.sqrt(squared_error)


@inlined
def set_score_limits(blocks: Blocks, queries: Any, number: int, pruning_radius: float) -> None:
    """A row whose score is above a stage's limit is farther than `pruning_radius` from the query."""
    for stage_number in range(stage_count(blocks)):
        record = queries.stages[stage_number, number]
        record.limit = (pruning_radius + record.error) ** 2 * (1 + blocks.balance) / _SHRINK - record.squared_norm


@inlined
def _axes(stage: Stage) -> slice:
    return slice(QUAD * stage.first_quad, QUAD * (stage.first_quad + stage.quad_count))


@inlined
def _bits(value: float) -> Any:
    return np.int64(np.float32(value).view(np.int32))


@inlined
def _value(bits: int) -> float:
    return np.float64(np.int32(bits).view(np.float32))


@inlined
def _row_step(values: Floats, in_nibbles: bool) -> float:
    size, first, second = _sizes(values)
    if in_nibbles:
        spread = math.sqrt((first + second) / len(values)) + UNDERFLOW_ERROR
        return min(size / _LARGEST_NIBBLE, _NIBBLE_STEP * spread)
    return max(size / LARGEST_CODE, step_within(max(first, second), len(values), _LONGEST_HALF_OF_BYTES))


@inlined
def _query_step(values: Floats, in_nibbles: bool) -> float:
    """Return the finest step for a query's code at which the scan's sums cannot overflow.

    By Cauchy and Schwarz, no sum is larger than the product of the two codes' norms.
    """
    size, first, second = _sizes(values)
    if not has_halves():
        return size / (LARGEST_CODE * (15 if in_nibbles and not masks_nibbles() else 1))
    longest_of_rows = _ZERO_NIBBLE * math.sqrt(len(values) / 2 + 1) if in_nibbles else _LONGEST_HALF_OF_BYTES
    step = step_within(max(first, second), len(values), _LARGEST_HALF / longest_of_rows)
    return max(size / (LARGEST_CODE if in_nibbles else LARGEST_CODE_FOR_HALVES), step)


@called
def _sizes(values: Floats) -> tuple[float, float, float]:
    """The largest size of any value, and the squared norms of those that meet in each half of a lane."""
    largest, first, second = np.float64(UNDERFLOW_ERROR), 0.0, 0.0
    for axis in range(len(values)):
        value = np.float64(values[axis])
        largest = max(largest, abs(value))
        first, second = (first, second + value * value) if axis & 2 else (first + value * value, second)
    return largest, first, second


@inlined
def _round_query(
    values: Floats, step: float, in_nibbles: bool, codes: NDArray[np.int32]
) -> tuple[tuple[float, float], int]:
    """Round a query to its codes.

    Returns the squared norms that `_round` does, and the bias that cancels the rows' zero code. Rounding the bias up
    only lowers a score.

    Where each nibble is read with the one below, its *weight* in a sum is 16 times its code, plus the code above.
    """
    overlaps = in_nibbles and not masks_nibbles()
    squares, squared_error, first, second = 0.0, 0.0, 0.0, 0.0
    for word_start in range(0, len(values), 2 * QUAD):
        above = 0.0
        for nibble in range(2 * QUAD - 1, -1, -1):
            axis = word_start + nibble // 2 + nibble % 2 * QUAD
            code = 0.0
            if axis < len(values):
                steps = values[axis] * (1 / step)
                code = np.rint((steps - above) / 16 if overlaps else steps)
                codes[axis], weight = code, 16 * code + above if overlaps else code
                squares, squared_error = squares + weight**2, squared_error + (steps - weight) ** 2
                first, second = (first, second + weight) if axis & 2 else (first + weight, second)
            above = code
            keep_rolled()
    zero = _ZERO_NIBBLE if in_nibbles else ZERO_BYTE - byte_origin()
    return (squares * step**2, squared_error * step**2), starting_lane(
        math.ceil(-zero * first), math.ceil(-zero * second)
    )


@called
def _round(values: Floats, step: float, zero: float, largest: int, codes: NDArray[np.int32]) -> tuple[float, float]:
    """Round values to codes, and return the squared norms of the code and of its error. Later codes stay at 0."""
    code_squares, squared_error, per_step = 0.0, 0.0, 1 / step
    for axis in range(len(values)):
        steps = values[axis] * per_step
        code = min(max(np.rint(steps + zero), 0), largest)
        codes[axis] = code
        code_squares, squared_error = code_squares + (code - zero) ** 2, squared_error + (steps - (code - zero)) ** 2
    return code_squares * step**2, squared_error * step**2


@inlined
def _packed(codes: NDArray[np.int32], word: int, bits: int) -> int:
    """Pack one word of codes. Of nibbles, the low ones take its first four coordinates, and the high the other four."""
    count, packed = 32 // bits, 0
    for place in range(count):
        packed |= (codes[word * count + place] & 0xFF) << (place % QUAD * 8 + place // QUAD * 4)
    return packed
