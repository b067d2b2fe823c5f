"""The warping matrix by anti-diagonals, whose cells do not depend on each other and so fill the lanes of a vector.

Rows are the stored series' samples and columns the query's. Every array goes by row, after a vector of padding.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cakes_core.jit import called, inlined
from cakes_core.simd import LANES, Vector, aligned_empty, load, minimum, multiply_add, splat, store
from cakes_core.simd.arithmetic import absolute, square_root
from cakes_core.spaces.vectors import Rows

_DIAGONALS_PER_TRIM = 8
# A distance between these has lost nothing to its squares' range. The factor brings any other within it.
_LEAST_SAFE, _GREATEST_SAFE, _RESCALING = 1e-140, 1e140, 2.0**600


class Series(NamedTuple):
    """One series, as planes end to end. A *plane* is one channel's real or imaginary parts. The real ones are first."""

    values: Rows
    length: int
    planes: int


class Workspace(NamedTuple):
    """Scratch memory in one precision. Planes that a series lacks stay zero."""

    stored: NDArray[Any]  # By plane.
    query: NDArray[Any]  # By plane, and backwards: the column falls as the row rises.
    diagonals: NDArray[Any]  # The last three.
    is_squared: bool


def new_workspace(planes: int, longest: int, longest_query: int, dtype: DTypeLike, is_squared: bool) -> Workspace:
    def zeros(count: int, length: int) -> NDArray[Any]:
        rows = aligned_empty((count, (length // LANES + 3) * LANES), dtype)
        rows[...] = 0
        return rows

    return Workspace(zeros(planes, longest), zeros(planes, longest_query), zeros(3, longest), is_squared)


@inlined
def lay_out(series: Series, scale: float, planes: NDArray[Any]) -> None:
    for plane in range(series.planes):
        source, target = series.values[plane * series.length :], planes[plane][LANES:]
        for place in range(series.length):
            target[place] = source[place] * scale


@called
def lay_out_backwards(series: Series, scale: float, planes: NDArray[Any]) -> None:
    for plane in range(series.planes):
        for place in range(series.length):
            planes[plane, LANES + series.length - 1 - place] = series.values[plane * series.length + place] * scale


@inlined
def band(rows: int, columns: int, window: int) -> tuple[int, int]:
    """How far the row may lag behind the column, and lead it. The window widens by the difference in length."""
    return window + max(columns - rows, 0), window + max(rows - columns, 0)


@called
def warp(work: Workspace, rows: int, columns: int, window: int, cutoff: float) -> float:
    """The distance between the series laid out in `work`, or infinity if that is more than `cutoff`."""
    if work.is_squared:
        if len(work.stored) == 1:
            return math.sqrt(_warp(work, 1, True, rows, columns, window, cutoff * cutoff, 1.0))
        return math.sqrt(_warp(work, len(work.stored), True, rows, columns, window, cutoff * cutoff, 1.0))
    # The usual numbers of planes get loops of their own, which are a fifth faster.
    if len(work.stored) == 1:
        return _warp(work, 1, False, rows, columns, window, cutoff, 1.0)
    if len(work.stored) == 2:
        return _warp(work, 2, False, rows, columns, window, cutoff, 1.0)
    return _warp(work, len(work.stored), False, rows, columns, window, cutoff, 1.0)


@called
def warp_at_any_scale(work: Workspace, rows: int, columns: int, window: int, cutoff: float) -> float:
    """Like `warp`, in float64 and for values of any size. The distance must not be more than `cutoff`.

    Only the differences are scaled, since two series may share huge values and differ in tiny ones.
    """
    distance = warp(work, rows, columns, window, max(cutoff, 2 * _LEAST_SAFE))
    if _LEAST_SAFE <= distance <= _GREATEST_SAFE or (len(work.stored) == 1 and not work.is_squared):
        return distance
    factor = _RESCALING if distance < _LEAST_SAFE else 1 / _RESCALING
    cutoff = (cutoff * factor) ** 2 if work.is_squared else cutoff * factor
    distance = _warp(work, len(work.stored), work.is_squared, rows, columns, window, cutoff, factor)
    return (math.sqrt(distance) if work.is_squared else distance) / factor


@inlined
def _warp(
    work: Workspace, planes: int, is_squared: bool, rows: int, columns: int, window: int, cutoff: float, factor: float
) -> float:
    lag, lead = band(rows, columns, window)
    newest, last, older = work.diagonals[0], work.diagonals[1], work.diagonals[2]
    older[LANES - 1], last[LANES - 1], last[LANES] = 0.0, math.inf, math.inf
    low = high = LANES
    for diagonal in range(rows + columns - 1):
        low = max(low, LANES + diagonal - columns + 1, LANES + (diagonal - lag + 1) // 2)
        high = min(high, LANES + rows - 1, LANES + (diagonal + lead) // 2)
        to_query = columns - 1 - diagonal
        for row in range(low & -LANES, high + 1, LANES):
            cost = _costs(work, planes, is_squared, row, row + to_query, factor)
            store(newest, row, cost + minimum(minimum(load(older, row - 1), load(last, row)), load(last, row - 1)))
        high += 1
        newest[low - 1] = newest[high] = math.inf
        if diagonal % _DIAGONALS_PER_TRIM == 0:
            low, high = _trim(newest, last, low, high, cutoff)
        if low > high:
            return math.inf
        newest, last, older = older, newest, last
    distance = np.float64(last[LANES + rows - 1])
    return distance if high == LANES + rows and distance <= cutoff else math.inf


@inlined
def _costs(work: Workspace, planes: int, is_squared: bool, row: int, column: int, factor: float) -> Vector:
    factors = splat(factor, work.stored.dtype)
    first = (load(work.stored[0], row) - load(work.query[0], column)) * factors
    if planes == 1:
        return first * first if is_squared else absolute(first)
    second = (load(work.stored[1], row) - load(work.query[1], column)) * factors
    squares = multiply_add(first, first, second * second)
    for plane in range(2, planes):
        gap = (load(work.stored[plane], row) - load(work.query[plane], column)) * factors
        squares = multiply_add(gap, gap, squares)
    return squares if is_squared else square_root(squares)


@inlined
def _trim(newest: Rows, last: Rows, low: int, high: int, cutoff: float) -> tuple[int, int]:
    """Narrow the next diagonal's rows to those that a path within the cut-off can reach."""
    while low <= high and min(newest[low], last[low - 1]) > cutoff:
        low += 1
    while low < high and min(newest[high - 1], last[high - 1]) > cutoff:
        high -= 1
    return low, high
