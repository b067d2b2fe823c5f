"""Real or complex series, of one channel or several, under dynamic time warping."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.checks import check_integer
from cakes_core.common.layouts import stored
from cakes_core.jit import inlined, method
from cakes_core.spaces.base import NEW
from cakes_core.spaces.dtw.diagonals import (
    Series,
    Workspace,
    lay_out,
    lay_out_backwards,
    new_workspace,
    warp,
    warp_at_any_scale,
)
from cakes_core.spaces.dtw.shapes import FLAT, LAST, point_channels, query_channels
from cakes_core.spaces.forms import Document, ragged_form
from cakes_core.spaces.pacing import Pacer, new_pacer
from cakes_core.spaces.ragged import Ragged, RaggedSpace, pack_rows, row_at
from cakes_core.spaces.series import store_series

_NO_WINDOW = 2**40
_EPSILON = 2.0**-23
_SUBNORMAL_ERROR = 1e-320
_SECONDS_PER_CELL = 1e-10
_CELLS_OF_OVERHEAD = 100  # For each diagonal.


class WarpProbes(NamedTuple):
    rows: Ragged
    planes: int
    coarse: Workspace
    fine: Workspace
    pacer: Pacer


class WarpProbe(NamedTuple):
    series: Series
    coarse: Workspace  # For estimates: in float32, and times `scale`.
    fine: Workspace  # For distances, which must not depend on the other points: in float64, as they are.
    pacer: Pacer
    scale: float  # A power of two that brings all values to at most 1, so that their squares stay in range.
    slack: float


class _Fields(NamedTuple):
    rows: Ragged  # Each is the values of a `Series`.
    channels: int
    channel_place: int  # How the points came: see `shapes`.
    is_complex: bool
    window: int
    longest: int
    largest: float
    relative_error: float


@stored("dtw-space", 2)
class WarpSpace(_Fields, RaggedSpace):
    is_costly, is_squared = True, False

    def metric_violation(self) -> str:
        return "DTW is not a metric"

    def seconds_per_distance(self) -> float:
        length = self.mean_length() / self.planes(self.is_complex)
        return _seconds(length, length, self.window, self.channels)

    def check_queries(self, queries: Any, what: str = "queries") -> list[NDArray[Any]]:
        return query_channels(queries, self.channels, self.channel_place, what)

    def check_new_points(self, points: Any) -> list[NDArray[Any]]:
        place = self.channel_place
        return [one[0] if place == FLAT else one.T if place == LAST else one for one in self.check_queries(points, NEW)]

    def form(self) -> Document:
        if self.channel_place == FLAT:
            return ragged_form("complex-series" if self.is_complex else "series", self.rows)
        where = "last" if self.channel_place == LAST else "first"
        return ragged_form("channels", self.rows, channels=self.channels, channels_are=where, complex=self.is_complex)

    def queries_at(self, positions: NDArray[np.int32]) -> list[NDArray[Any]]:
        return self.check_queries(self.points_at(positions))

    def probes(self, queries: list[NDArray[Any]]) -> WarpProbes:
        rows, is_complex = _as_real_rows(queries)
        longest = max((query.shape[1] for query in queries), default=0)
        return self._new_probes(pack_rows(rows, np.float64), is_complex, longest)

    def own_probes(self) -> WarpProbes:
        return self._new_probes(self.rows, self.is_complex, self.longest)

    def _new_probes(self, rows: Ragged, is_complex: bool, longest_query: int) -> WarpProbes:
        planes = self.planes(is_complex or self.is_complex)
        coarse, fine = (
            new_workspace(planes, self.longest, longest_query, kind, self.is_squared)
            for kind in (np.float32, np.float64)
        )
        return WarpProbes(rows, self.planes(is_complex), coarse, fine, new_pacer())

    @method
    def planes(self, is_complex: bool) -> int:
        return self.channels * (2 if is_complex else 1)

    @method
    def series_at(self, position: int) -> Series:
        row, planes = row_at(self.rows, position), self.planes(self.is_complex)
        return Series(row, len(row) // planes, planes)

    @method
    def probe_at(self, probes: WarpProbes, number: int) -> WarpProbe:
        row, largest = row_at(probes.rows, number), self.largest
        for value in row:
            largest = max(largest, abs(value))
        series = Series(row, len(row) // probes.planes, probes.planes)
        scale = math.ldexp(1.0, min(-math.frexp(largest)[1], 1000))
        lay_out_backwards(series, scale, probes.coarse.query)
        lay_out_backwards(series, 1.0, probes.fine.query)
        # Each step's cost is off by the rounding of its samples to float32. `relative_error` covers the sum of two
        # stored series' steps; a longer query's further steps each round a sum of at most 3 * size a step.
        steps, further_steps = self.longest + series.length, max(series.length - self.longest, 0)
        size = largest * math.sqrt(self.channels)
        slack = steps * (_EPSILON * size * (4 + 3 * further_steps) + _SUBNORMAL_ERROR)
        return WarpProbe(series, probes.coarse, probes.fine, probes.pacer, scale, slack)

    @method
    def estimate(self, probe: WarpProbe, position: int, cutoff: float) -> float:
        length = _prepare(self, probe, position, probe.scale, probe.coarse)
        distance = warp(probe.coarse, length, probe.series.length, self.window, cutoff * probe.scale) / probe.scale
        return distance if distance < math.inf else cutoff

    @method
    def exact(self, probe: WarpProbe, position: int, estimate: float) -> float:
        length = _prepare(self, probe, position, 1.0, probe.fine)
        cutoff = estimate + estimate * self.relative_error + probe.slack
        return warp_at_any_scale(probe.fine, length, probe.series.length, self.window, cutoff)


@stored("dtw-squared-space", 1)
class SquaredWarpSpace(WarpSpace):
    """DTW as the root of a sum of squares. Rounding moves that no more than a plain sum, so the same errors hold."""

    is_squared = True


def dtw_squared_space(points: Any, window: int | None = None, channels: str | None = None) -> WarpSpace:
    return SquaredWarpSpace(*dtw_space(points, window, channels))


def dtw_space(points: Any, window: int | None = None, channels: str | None = None) -> WarpSpace:
    window = _NO_WINDOW if window is None else min(check_integer("window", window, 0), _NO_WINDOW)
    checked, channel_place = point_channels(points, channels)
    rows, is_complex = _as_real_rows(checked)
    stored, count, longest = store_series(rows), len(checked[0]), max(series.shape[1] for series in checked)
    largest = max(float(stored.values.max()), -float(stored.values.min()))
    error = (2 * longest + 2 * count + 6) * _EPSILON
    return WarpSpace(stored, count, channel_place, is_complex, window, longest, largest, error)


def _as_real_rows(series: list[NDArray[Any]]) -> tuple[list[NDArray[Any]], bool]:
    is_complex = any(one.dtype.kind == "c" for one in series)
    return [np.concatenate([one.real, one.imag]).ravel() if is_complex else one.ravel() for one in series], is_complex


@inlined
def _seconds(rows: float, columns: float, window: int, channels: int) -> float:
    diagonal = min(rows, columns, window + abs(rows - columns) / 2)
    return (rows + columns) * (diagonal * channels + _CELLS_OF_OVERHEAD) * _SECONDS_PER_CELL


@inlined
def _prepare(space: WarpSpace, probe: WarpProbe, position: int, scale: float, work: Workspace) -> int:
    """Lay out a stored series, and return its length."""
    series = space.series_at(position)
    lay_out(series, scale, work.stored)
    probe.pacer.spend(_seconds(series.length, probe.series.length, space.window, space.channels))
    return series.length
