"""Correlation is the cosine of centred rows. They are kept as they came, and centred whenever they are measured."""

import math
from typing import Any, NamedTuple

import numpy as np

from cakes_core.common.arrays import map_runs
from cakes_core.common.layouts import stored
from cakes_core.jit import inlined, kernel, method
from cakes_core.simd.narrow import as_compiled, as_real
from cakes_core.spaces.cosine.space import CosineProbe, CosineSpace, cosine_space, exact_distance
from cakes_core.spaces.forms import Positions
from cakes_core.spaces.sums import dot
from cakes_core.spaces.vectors import Rows


class CorrelationProbes(NamedTuple):
    rows: Rows
    vector: Rows
    chord_between_zeros: float
    centered: Rows  # Two rows: the query, and the point being measured.


class CorrelationProbe(NamedTuple):
    cosine: CosineProbe  # Of the centred query.
    vector: Rows
    point: Rows
    slack: float


@stored("correlation-space", 2)
class CorrelationSpace(CosineSpace):
    """A cosine space of centred rows. A row's `placings` are its `_total`, and its inverse norm once centred."""

    def probes(self, queries: Rows) -> Any:
        return CorrelationProbes(*super().probes(queries), np.empty((2, self.rows.shape[1])))

    def embedded(self, positions: Positions) -> Rows:
        rows, (totals, inverse_norms) = self.rows[positions].astype(np.float64), self.placings[positions].T[..., None]
        centered = (rows - rows[:, :1]) * rows.shape[1] - totals
        return np.asarray(centered * np.where(inverse_norms > 0, inverse_norms, math.nan))

    @method
    def probe_at(self, probes: Any, number: int) -> Any:
        _center(probes.rows[number], _total(probes.rows[number]), probes.centered[0])
        cosine = self.probe_of(probes, probes.centered[0])
        return CorrelationProbe(cosine, cosine.vector, probes.centered[1], cosine.slack)

    @method
    def estimate(self, probe: Any, position: int, cutoff: float) -> float:
        _center(self.rows[position], self.placings[position, 0], probe.point)
        return self.chord(probe.cosine, probe.point, self.placings[position, 1])

    @method
    def exact(self, probe: Any, position: int, estimate: float) -> float:
        _center(self.rows[position], self.placings[position, 0], probe.point)
        return exact_distance(probe.point, probe.cosine.row, probe.cosine.squared_norm)


def correlation_space(points: Any, threads: int = 1) -> CorrelationSpace:
    rows, *_ = cosine = cosine_space(points, threads)
    placings = np.empty((len(rows), 2))
    map_runs(
        lambda run: _place(as_compiled(rows[run]), placings[run], np.empty(rows.shape[1])),
        len(rows),
        rows.shape[1],
        threads,
    )
    return CorrelationSpace(rows, placings, *cosine[2:])


@inlined
def _total(row: Rows) -> float:
    """Sum a row's offsets from its first value, so that a large mean rounds none of them away."""
    first, total = np.float64(as_real(row[0])), 0.0
    for axis in range(len(row)):
        total += as_real(row[axis]) - first
    return total


@inlined
def _center(row: Rows, total: float, centered: Rows) -> None:
    """Centre a row, and multiply it by its length. Whole numbers then stay whole, so equal correlations tie exactly."""
    first = np.float64(as_real(row[0]))
    for axis in range(len(row)):
        centered[axis] = (as_real(row[axis]) - first) * len(row) - total


@kernel
def _place(rows: Rows, placings: Rows, centered: Rows) -> None:
    for position in range(len(rows)):
        placings[position, 0] = _total(rows[position])
        _center(rows[position], placings[position, 0], centered)
        squared_norm = dot(centered, centered)
        placings[position, 1] = 1 / math.sqrt(squared_norm) if squared_norm else 0.0
