"""Euclidean distance: estimated in float32 unless the rows need float64, and reported in float64."""

import math
from typing import Any, NamedTuple

import numpy as np

from cakes_core.jit import called, method
from cakes_core.simd.narrow import real_at
from cakes_core.spaces.sums import squared_distance, sum_error
from cakes_core.spaces.vectors import Rows, VectorSpace, precision_of, store_rows

# Below these, a sum of squares may have lost terms to underflow.
_SMALLEST_SAFE_SQUARE = {4: 1e-25, 8: 1e-280}
_SMALLEST_SAFE_FLOAT64_SQUARE = _SMALLEST_SAFE_SQUARE[8]
_SUBNORMAL_ERROR = 1e-320


class EuclideanProbes(NamedTuple):
    rows: Rows
    vector: Rows


class EuclideanProbe(NamedTuple):
    row: Rows
    vector: Rows  # The row in the estimate's precision.
    slack: float


class _Fields(NamedTuple):
    rows: Rows
    relative_error: float
    smallest_safe_square: float


class EuclideanSpace(_Fields, VectorSpace):
    def probes(self, queries: Rows) -> EuclideanProbes:
        return EuclideanProbes(queries, np.empty(self.rows.shape[1], precision_of(self.rows)))

    @method
    def probe_at(self, probes: EuclideanProbes, number: int) -> EuclideanProbe:
        row, rounded = probes.rows[number], probes.vector
        is_unchanged = True
        for axis in range(len(row)):
            rounded[axis] = real_at(row, axis)
            is_unchanged &= rounded[axis] == real_at(row, axis)
        moved = 0.0 if is_unchanged else _exact_distance(rounded, row)
        # A row that overflowed makes every estimate overflow, and so fall back on the exact distance.
        return EuclideanProbe(row, rounded, (2 * moved if moved < math.inf else 0.0) + _SUBNORMAL_ERROR)

    @method
    def estimate(self, probe: EuclideanProbe, position: int, cutoff: float) -> float:
        square = squared_distance(self.rows[position], 1, probe.vector, probe.vector.dtype)
        if self.smallest_safe_square <= square < math.inf:
            return math.sqrt(square)
        return _exact_distance(self.rows[position], probe.row)

    @method
    def exact(self, probe: EuclideanProbe, position: int, estimate: float) -> float:
        return _exact_distance(self.rows[position], probe.row)

    @method
    def is_euclidean(self) -> bool:
        return True


def euclidean_space(points: Any) -> EuclideanSpace:
    rows = store_rows(points)
    precision = precision_of(rows)
    return EuclideanSpace(rows, sum_error(rows.shape[1], precision), _SMALLEST_SAFE_SQUARE[precision.itemsize])


@called
def _exact_distance(a: Rows, b: Rows) -> float:
    square = squared_distance(a, 1, b, np.float64)
    if _SMALLEST_SAFE_FLOAT64_SQUARE <= square < math.inf:
        return math.sqrt(square)
    is_equal = True  # Far likelier than underflow, and far quicker to show.
    for axis in range(len(a)):
        is_equal &= real_at(a, axis) == real_at(b, axis)
    if is_equal:
        return 0.0
    # Scaling by a power of two brings the squares into range, and rounds nothing.
    scale = 2.0**600 if square < 1 else 2.0**-600
    sum_of_squares = lost = 0.0
    for axis in range(len(a)):
        difference = (np.float64(real_at(a, axis)) - np.float64(real_at(b, axis))) * scale
        term = difference * difference - lost  # Kahan's sum keeps the error within `sum_error`.
        previous, sum_of_squares = sum_of_squares, sum_of_squares + term
        lost = sum_of_squares - previous - term if sum_of_squares < math.inf else 0.0
    return math.sqrt(sum_of_squares) / scale
