"""Distances in float64, with the same operations in the same order as the CPU's spaces, and so with the same bits."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from cakes_core import simd
from cakes_core.spaces.cosine import space as cosine
from cakes_core.spaces.euclidean import space as euclidean

PAIRS_AT_ONCE = 16
_ROWS_AT_ONCE = 32

_LANES = tl.constexpr(simd.LANES)
_SMALLEST_SAFE_SQUARE = tl.constexpr(euclidean.SMALLEST_SAFE_FLOAT64_SQUARE)
_RESCALING = tl.constexpr(euclidean.RESCALING)
_SMALL_DISTANCE, _ROUNDING_NOISE = tl.constexpr(cosine.SMALL_DISTANCE), tl.constexpr(cosine.ROUNDING_NOISE)


def measure(metric: str, queries: Tensor, points: Tensor, askers: Tensor, rows: Tensor) -> Tensor:
    """The distance of each ``queries[askers[i]]`` from ``points[rows[i]]``."""
    count = len(rows)
    distances = rows.new_empty(count, dtype=torch.float64)
    distance_kernel[(triton.cdiv(count, PAIRS_AT_ONCE),)](
        queries, points, askers, rows, distances, count, metric, points.shape[1], PAIRS_AT_ONCE, enable_fp_fusion=False
    )
    return distances


def centered(rows: Tensor) -> Tensor:
    """Each row less its mean, as correlation's space does it."""
    offsets, totals = rows.double() - rows[:, :1].double(), rows.new_empty(len(rows), dtype=torch.float64)
    total_kernel[(triton.cdiv(len(rows), _ROWS_AT_ONCE),)](offsets, totals, len(rows), rows.shape[1], _ROWS_AT_ONCE)
    return offsets.mul_(rows.shape[1]).sub_(totals[:, None])


@triton.jit(do_not_specialize=["count"])
def total_kernel(
    values: tl.tensor, totals: tl.tensor, count: tl.tensor, length: tl.constexpr, at_once: tl.constexpr
) -> None:
    """Sum each row from left to right."""
    rows = tl.program_id(0).to(tl.int64) * at_once + tl.arange(0, at_once)
    sums = tl.zeros((at_once,), tl.float64)
    for axis in range(length):
        sums += tl.load(values + rows * length + axis, rows < count, 0.0)
    tl.store(totals + rows, sums, rows < count)


@triton.jit(do_not_specialize=["count"], do_not_specialize_on_alignment=["askers", "rows"])
def distance_kernel(
    queries: tl.tensor,
    points: tl.tensor,
    askers: tl.tensor,
    rows: tl.tensor,
    distances: tl.tensor,
    count: tl.tensor,
    metric: tl.constexpr,
    length: tl.constexpr,
    at_once: tl.constexpr,
) -> None:
    pairs = tl.program_id(0) * at_once + tl.arange(0, at_once)
    point = points + tl.load(rows + pairs, pairs < count, 0).to(tl.int64) * length
    query = queries + tl.load(askers + pairs, pairs < count, 0).to(tl.int64) * length
    if metric == "inner-product":
        distance = 0.0 - _dot(point, query, length)
    elif metric == "euclidean":
        distance = _euclidean(point, query, length)
    elif metric == "sqeuclidean":
        distance = _squared_distance(point, None, query, None, length)
    else:
        distance = _cosine(point, query, length)
    tl.store(distances + pairs, distance, pairs < count)


@triton.jit
def _euclidean(point: tl.tensor, query: tl.tensor, length: tl.constexpr) -> tl.tensor:
    square = _squared_distance(point, None, query, None, length)
    distance = tl.sqrt(square)
    # No squares of narrower numbers leave float64's range.
    if point.dtype.element_ty == tl.float64 or query.dtype.element_ty == tl.float64:
        is_huge, is_tiny = square == float("inf"), square < _double(_SMALLEST_SAFE_SQUARE)
        if tl.max((is_huge | is_tiny).to(tl.int32)) > 0:
            factor = tl.where(is_huge, _double(1 / _RESCALING), _double(_RESCALING))
            rescaled = tl.sqrt(_squared_distance(point, None, query, factor, length)) / factor
            distance = tl.where(is_huge | is_tiny, rescaled, distance)
    return distance


@triton.jit
def _cosine(point: tl.tensor, query: tl.tensor, length: tl.constexpr) -> tl.tensor:
    point_square, query_square = _dot(point, point, length), _dot(query, query, length)
    has_zero, product = (point_square == 0) | (query_square == 0), _dot(point, query, length)
    size = tl.sqrt(product * product / (point_square * query_square))
    cosine = tl.where(has_zero, 0.0, tl.where(product < 0, 0.0 - size, size))
    distance = tl.minimum(1 - cosine, 2.0)
    is_small = distance <= _double(_SMALL_DISTANCE)
    if tl.max(is_small.to(tl.int32)) > 0:
        squared_sine = tl.minimum(
            _squared_distance(point, product / point_square, query, None, length) / query_square,
            _squared_distance(query, product / query_square, point, None, length) / point_square,
        )
        small = squared_sine / (1 + cosine)
        distance = tl.where(is_small, tl.where(small > _double(_ROUNDING_NOISE), small, 0.0), distance)
    return distance


@triton.jit
def _dot(a: tl.tensor, b: tl.tensor, length: tl.constexpr) -> tl.tensor:
    sums = tl.zeros((a.shape[0], _LANES), tl.float64)
    for start in tl.range(0, length, _LANES, loop_unroll_factor=4):
        sums += _load(a, start, length) * _load(b, start, length)
    return _total(sums)


@triton.jit
def _squared_distance(
    a: tl.tensor, scale: tl.tensor, b: tl.tensor, factor: tl.tensor, length: tl.constexpr
) -> tl.tensor:
    """The sum of ``((a * scale - b) * factor) ** 2``. None stands for 1."""
    even = tl.zeros((a.shape[0], _LANES), tl.float64)
    odd = tl.zeros((a.shape[0], _LANES), tl.float64)
    paired: tl.constexpr = length // (2 * _LANES) * (2 * _LANES)
    for start in tl.range(0, paired, 2 * _LANES, loop_unroll_factor=2):
        even += _squares(a, scale, b, factor, start, length)
        odd += _squares(a, scale, b, factor, start + _LANES, length)
    for start in tl.static_range(paired, length, _LANES):
        even += _squares(a, scale, b, factor, start, length)
    return _total(even + odd)


@triton.jit
def _squares(
    a: tl.tensor, scale: tl.tensor, b: tl.tensor, factor: tl.tensor, start: tl.tensor, length: tl.constexpr
) -> tl.tensor:
    values = _load(a, start, length)
    if scale is not None:
        values *= scale[:, None]
    differences = values - _load(b, start, length)
    if factor is not None:
        differences *= factor[:, None]
    return differences * differences


@triton.jit
def _load(rows: tl.tensor, start: tl.tensor, length: tl.constexpr) -> tl.tensor:
    axis = start + tl.arange(0, _LANES)[None, :]
    return tl.load(rows[:, None] + axis, axis < length, 0).to(tl.float64)


@triton.jit
def _total(lanes: tl.tensor) -> tl.tensor:
    """Add the upper half to the lower, and so on. A sum of two has only one order."""
    halves = tl.reshape(lanes, (lanes.shape[0], 2, 2, 2, 2))
    return tl.sum(tl.sum(tl.sum(tl.sum(halves, 1), 1), 1), 1)


@triton.jit
def _double(value: tl.constexpr) -> tl.tensor:
    """Make a float64 constant. A bare number would be rounded to float32."""
    return tl.full((), value, tl.float64)
