"""Real or complex series under dynamic time warping."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.checks import check_integer
from cakes_core.jit import inlined, method
from cakes_core.spaces.dtw.diagonals import Series, Workspace, lay_out, lay_out_backwards, new_workspace, warp
from cakes_core.spaces.dtw.sketch import EnvelopeSketch
from cakes_core.spaces.pacing import Pacer, new_pacer
from cakes_core.spaces.plain import PlainDistance
from cakes_core.spaces.ragged import Ragged, pack_rows, row_at
from cakes_core.spaces.series import point_series, query_series, store_series
from cakes_core.tree.layout import Tree

_KINDS = "fiubc"
_NO_WINDOW = 2**40
_EPSILON = 2.0**-23
_SUBNORMAL_ERROR = 1e-320
_SECONDS_PER_CELL = 1e-10
_CELLS_OF_OVERHEAD = 100  # For each diagonal.


class WarpProbes(NamedTuple):
    series: Ragged
    is_complex: bool
    coarse: Workspace
    fine: Workspace
    pacer: Pacer


class WarpProbe(NamedTuple):
    series: Series
    coarse: Workspace
    fine: Workspace
    pacer: Pacer
    is_complex: bool  # Whether the query or the stored series are.
    scale: float  # A power of two that brings all values to about 1, so that their squares stay in range.
    slack: float


class _Fields(NamedTuple):
    series: Ragged  # A complex row is its real parts, then its imaginary parts.
    is_complex: bool
    window: int
    longest: int
    largest: float
    relative_error: float


class WarpSpace(_Fields, PlainDistance):
    def cardinality(self) -> int:
        return self.series.row_count()

    def flaw(self) -> str:
        return "DTW is not a metric"

    def seconds_per_distance(self) -> float:
        length = len(self.series.values) / self.cardinality() / (1 + self.is_complex)
        return _seconds(length, length, self.window)

    def check_queries(self, queries: Any) -> list[NDArray[Any]]:
        return query_series(queries, _KINDS)

    def queries_at(self, positions: NDArray[np.int32]) -> list[NDArray[Any]]:
        rows = self.series.rows_at(positions)
        return [row[: len(row) // 2] + 1j * row[len(row) // 2 :] for row in rows] if self.is_complex else rows

    def probes(self, queries: list[NDArray[Any]]) -> WarpProbes:
        rows, is_complex = _as_real_rows(queries)
        return self._new_probes(pack_rows(rows, np.float64), is_complex, max(map(len, queries), default=0))

    def own_probes(self) -> WarpProbes:
        return self._new_probes(self.series, self.is_complex, self.longest)

    def reordered(self, order: NDArray[np.int32]) -> "WarpSpace":
        return self._replace(series=self.series.reordered(order))

    def build_sketch(self, tree: Tree, threads: int) -> EnvelopeSketch:
        return EnvelopeSketch(tree.ids, np.argsort(self.series.row_lengths(), kind="stable").astype(np.int32))

    def _new_probes(self, series: Ragged, is_complex: bool, longest_query: int) -> WarpProbes:
        coarse, fine = (new_workspace(self.longest, longest_query, dtype) for dtype in (np.float32, np.float64))
        return WarpProbes(series, is_complex, coarse, fine, new_pacer())

    @method
    def series_at(self, position: int) -> Series:
        return _split(row_at(self.series, position), self.is_complex)

    @method
    def probe_at(self, probes: WarpProbes, number: int) -> WarpProbe:
        row, largest = row_at(probes.series, number), self.largest
        for value in row:
            largest = max(largest, abs(value))
        series, scale = _split(row, probes.is_complex), math.ldexp(1.0, min(-math.frexp(largest)[1], 1000))
        lay_out_backwards(series, scale, probes.coarse.query)
        lay_out_backwards(series, scale, probes.fine.query)
        # Each step's cost is off by the rounding of its samples to float32. `relative_error` covers the sum of two
        # stored series' steps; a longer query's further steps each round a sum of at most 3 * largest a step.
        steps, further_steps = self.longest + len(series.real), max(len(series.real) - self.longest, 0)
        slack = steps * (_EPSILON * largest * (4 + 3 * further_steps) + _SUBNORMAL_ERROR)
        is_complex = self.is_complex or probes.is_complex
        return WarpProbe(series, probes.coarse, probes.fine, probes.pacer, is_complex, scale, slack)

    @method
    def estimate(self, probe: WarpProbe, position: int, cutoff: float) -> float:
        distance = _measure(self, probe, probe.coarse, position, cutoff)
        return distance if distance < math.inf else cutoff

    @method
    def exact(self, probe: WarpProbe, position: int, estimate: float) -> float:
        return _measure(self, probe, probe.fine, position, estimate + estimate * self.relative_error + probe.slack)

    @method
    def prefetch(self, position: int) -> None:
        self.series.prefetch(position)


def warp_space(points: Any, window: int | None = None) -> WarpSpace:
    window = _NO_WINDOW if window is None else min(check_integer("window", window, 0), _NO_WINDOW)
    checked = point_series(points, _KINDS)
    rows, is_complex = _as_real_rows(checked)
    series, longest = store_series(rows), max(map(len, checked))
    largest = max(float(series.values.max()), -float(series.values.min()))
    return WarpSpace(series, is_complex, window, longest, largest, (2 * longest + 8) * _EPSILON)


def _as_real_rows(series: list[NDArray[Any]]) -> tuple[list[NDArray[Any]], bool]:
    is_complex = any(row.dtype.kind == "c" for row in series)
    return [np.concatenate([row.real, row.imag]) for row in series] if is_complex else series, is_complex


@inlined
def _seconds(rows: float, columns: float, window: int) -> float:
    diagonal = min(rows, columns, window + abs(rows - columns) / 2)
    return (rows + columns) * (diagonal + _CELLS_OF_OVERHEAD) * _SECONDS_PER_CELL


@inlined
def _split(row: NDArray[Any], is_complex: bool) -> Series:
    length = len(row) // 2 if is_complex else len(row)
    return Series(row[:length], row[length:])


@inlined
def _measure(space: WarpSpace, probe: WarpProbe, work: Workspace, position: int, cutoff: float) -> float:
    series = space.series_at(position)
    lay_out(series, probe.scale, work.stored)
    rows, columns = len(series.real), len(probe.series.real)
    probe.pacer.spend(_seconds(rows, columns, space.window))
    return warp(work, rows, columns, space.window, probe.is_complex, cutoff * probe.scale) / probe.scale
