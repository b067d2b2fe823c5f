"""Cosine distance is no metric, so the tree works on the chord between unit vectors, which is one.

As a unit vector, a zero vector lies along an axis of its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import map_runs
from cakes_core.common.layouts import stored
from cakes_core.jit import brief_kernel, called, inlined, kernel, method, with_fixed_types
from cakes_core.simd.narrow import as_compiled, as_real
from cakes_core.spaces.forms import Document, Positions
from cakes_core.spaces.sums import dot, squared_distance, sum_error
from cakes_core.spaces.vectors import Rows, SphereSpace, precision_of, query_rows, store_rows

_RIGHT_ANGLE_CHORD = math.sqrt(2)
# Below this distance, 1 - cos cancels too many digits and the chord is used instead.
SMALL_DISTANCE = 1e-3
# Below this one, the vectors are parallel as far as float64 can tell.
ROUNDING_NOISE = 1e-30
# A row with a value this large, or with all this small, is rescaled. Then no inverse norm leaves float32's range.
HUGE, TINY = 2.0**80, 2.0**-64


class CosineProbes(NamedTuple):
    rows: Rows
    vector: Rows
    chord_between_zeros: float  # Stored zero vectors share an axis, so that they form one leaf.


class CosineProbe(NamedTuple):
    row: Rows
    vector: Rows  # The row as a unit vector, or zero.
    squared_norm: float
    chord_between_zeros: float
    slack: float


class _Fields(NamedTuple):
    rows: Rows
    placings: Rows  # Inverse norms, or zero for a zero vector.
    relative_error: float
    absolute_error: float
    originals: Rows  # All the rows as they came, if any had to be rescaled. Otherwise it is empty.


@stored("cosine-space", 3)
class CosineSpace(_Fields, SphereSpace):
    def check_queries(self, queries: Any, what: str = "queries") -> Rows:
        rows = query_rows(queries, self.rows.shape[1], what)
        (_rescale_one if len(rows) == 1 else _rescale)(rows)
        return rows

    def form(self) -> Document:
        return {"form": "vectors", "rows": self.originals if len(self.originals) else self.rows}

    def reordered(self, order: NDArray[np.int32], threads: int) -> Any:
        return super().reordered(order, threads)._replace(originals=self.originals[order[: len(self.originals)]])

    def probes(self, queries: Rows) -> CosineProbes:
        return CosineProbes(queries, np.empty(self.rows.shape[1], precision_of(self.rows)), _RIGHT_ANGLE_CHORD)

    def own_probes(self) -> Any:
        return super().own_probes()._replace(chord_between_zeros=0.0)

    def embedded(self, positions: Positions) -> Rows:
        inverse_norms = self.placings[positions]
        return np.asarray(self.rows[positions] * np.where(inverse_norms > 0, inverse_norms, math.nan)[:, None])

    @method
    def probe_at(self, probes: CosineProbes, number: int) -> CosineProbe:
        return self.probe_of(probes, probes.rows[number])

    @method
    def probe_of(self, probes: CosineProbes, row: Rows) -> CosineProbe:
        unit, squared_norm = probes.vector, dot(row, row)
        # Rounded just as a stored row's is, so that a point is at distance 0 from itself.
        inverse_norm = unit.dtype.type(1 / math.sqrt(squared_norm) if squared_norm else 0.0)
        for axis in range(len(row)):
            unit[axis] = as_real(row[axis]) * inverse_norm
        return CosineProbe(row, unit, squared_norm, probes.chord_between_zeros, 2 * self.absolute_error)

    @method
    def estimate(self, probe: CosineProbe, position: int, cutoff: float) -> float:
        return self.chord(probe, self.rows[position], self.placings[position])

    @method
    def chord(self, probe: CosineProbe, row: Rows, inverse_norm: float) -> float:
        if inverse_norm == 0 or probe.squared_norm == 0:
            return probe.chord_between_zeros if inverse_norm == probe.squared_norm else _RIGHT_ANGLE_CHORD
        return math.sqrt(squared_distance(row, inverse_norm, probe.vector, probe.vector.dtype))

    @method
    def exact(self, probe: CosineProbe, position: int, estimate: float) -> float:
        return exact_distance(self.rows[position], probe.row, probe.squared_norm)

    @method
    def to_metric(self, probe: Any, distance: float) -> float:
        return math.sqrt(2 * distance)


def cosine_space(points: Any, threads: int = 1) -> CosineSpace:
    rows = store_rows(points, threads)
    precision = precision_of(rows)
    inverse_norms = np.empty(len(rows), precision)
    map_runs(lambda run: _invert_norms(as_compiled(rows[run]), inverse_norms[run]), len(rows), rows.shape[1], threads)
    originals = np.empty((0, rows.shape[1]), precision)
    # Only a row with an extreme norm can need rescaling, and no narrow row does.
    if rows.dtype == precision and (is_odd := ~((inverse_norms > 2 / HUGE) & (inverse_norms < TINY**-0.5))).any():
        _rescale(rescaled := rows[is_odd])
        if not np.array_equal(rescaled, rows[is_odd]):
            originals, rows[is_odd] = rows.copy(), rescaled
            _invert_norms(as_compiled(rows), inverse_norms)
    dimensions = rows.shape[1]
    unit_vector_error = 4 * float(np.finfo(precision).eps)
    exact_chord_error = 4 * sum_error(dimensions, np.float64) / math.sqrt(SMALL_DISTANCE)
    errors = sum_error(dimensions, precision), unit_vector_error + exact_chord_error
    return CosineSpace(rows, inverse_norms, *errors, originals)


@kernel
def _rescale(rows: Rows) -> None:
    _rescale_each(rows)


@with_fixed_types
@brief_kernel
def _rescale_one(rows: Rows) -> None:
    _rescale_each(rows)


@inlined
def _rescale_each(rows: Rows) -> None:
    """Scale huge and tiny rows by a power of two, which keeps a direction, so that no norm overflows or underflows."""
    for row in rows:
        is_huge, is_tiny = False, True
        for axis in range(len(row)):  # Unlike a maximum, these compile to vector instructions.
            is_huge |= abs(row[axis]) >= HUGE
            is_tiny &= abs(row[axis]) < TINY
        if not (is_huge or is_tiny):  # It stays as it came.
            continue
        largest = 0.0
        for value in row:
            largest = max(largest, abs(value))
        exponent = math.frexp(largest)[1]
        first, second = math.ldexp(1.0, -(exponent // 2)), math.ldexp(1.0, exponent // 2 - exponent)
        for axis in range(len(row)):
            row[axis] = row[axis] * first * second


@kernel
def _invert_norms(rows: Rows, inverse_norms: Rows) -> None:
    for position in range(len(rows)):
        squared_norm = dot(rows[position], rows[position])
        inverse_norms[position] = 1 / math.sqrt(squared_norm) if squared_norm else 0.0


@called
def exact_distance(row: Rows, query: Rows, query_square: float) -> float:
    """Compute the cosine distance in float64. It is the same to the last bit if the two vectors change places."""
    row_square, product = dot(row, row), dot(row, query)
    if row_square == 0 or query_square == 0:
        return 1.0
    # On whole numbers the quotient is of exact values, so equal angles give equal distances.
    cosine = math.copysign(math.sqrt(product * product / (row_square * query_square)), product)
    if 1 - cosine > SMALL_DISTANCE:
        return min(1 - cosine, 2.0)
    # One's distance from the other's line is the sine; an error in that line's scale barely changes it.
    squared_sine = min(
        squared_distance(row, product / row_square, query, np.float64) / query_square,
        squared_distance(query, product / query_square, row, np.float64) / row_square,
    )
    distance = squared_sine / (1 + cosine)
    return distance if distance > ROUNDING_NOISE else 0.0
