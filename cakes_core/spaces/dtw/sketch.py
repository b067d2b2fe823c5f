"""The sketch search for series: bound every distance by the query's envelope, and measure in the order of the bounds.

A warping path visits every sample of the stored series, and pairs it with a sample of the query inside the window. That
costs at least the distance to the box around those samples (Keogh's bound), and the ends are paired with each other.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined, kernel
from cakes_core.search import heap
from cakes_core.search.query import start_query
from cakes_core.search.results import Results
from cakes_core.search.searcher import Searcher
from cakes_core.simd import LANES, Vector, convert, load_first, maximum, multiply_add, splat, total
from cakes_core.simd.functions import square_root
from cakes_core.spaces.dtw.diagonals import Series, band
from cakes_core.spaces.traits import affordable_queries
from cakes_core.spaces.vectors import Rows

_QUERIES_PER_CALL = 16


class EnvelopeSketch(NamedTuple):
    ids: NDArray[np.int32]
    by_length: NDArray[np.int32]  # The positions, so that the envelope is drawn once for each length.

    def searcher(self, space: Any) -> Searcher:
        new_scratch = functools.partial(_new_scratch, len(self.ids), space.longest)
        return Searcher(envelope_search, space, self, new_scratch, affordable_queries(space, _QUERIES_PER_CALL))


class EnvelopeScratch(NamedTuple):
    envelope: NDArray[np.float64]  # The highest real part and minus the lowest; likewise the imaginary parts.
    keys: NDArray[np.float64]
    queued: NDArray[np.int32]


def _new_scratch(count: int, longest: int) -> EnvelopeScratch:
    return EnvelopeScratch(np.empty((4, longest)), np.empty(count), np.empty(count, np.int32))


@kernel
def envelope_search(
    space: Any, sketch: EnvelopeSketch, probes: Any, results: Results, scratch: EnvelopeScratch
) -> None:
    # The heap gives its largest key first, so a series' key is minus its bound.
    envelope, keys, queued = scratch
    for number in range(len(results.progress)):
        query = start_query(space, sketch.ids, probes, results, number)
        probe: Any = query.probe
        size, drawn_for = 0, 0
        for position in sketch.by_length:
            series = space.series_at(position)
            if len(series.real) != drawn_for:
                drawn_for = len(series.real)
                _draw_envelope(probe.fine.query, drawn_for, len(probe.series.real), space.window, envelope)
            bound = _lower_bound(series, probe.series, envelope, probe.scale)
            heap.push(keys, queued, size, -bound, position)
            size += 1
        while size > 0 and query.nearest_possible(-keys[0], 0.0) <= query.reach():
            position = queued[0]
            size -= 1
            heap.replace_top(keys, queued, size, keys[size], queued[size])
            space.prefetch(queued[0])
            query.scan(position, position + 1)
        query.sort_hits()


@called
def _draw_envelope(backwards: NDArray[np.float64], rows: int, columns: int, window: int, envelope: Rows) -> None:
    lag, lead = band(rows, columns, window)
    for side in range(4):
        samples, sign = backwards[side // 2, LANES : LANES + columns][::-1], 1 - 2 * (side % 2)
        # The peak is looked for anew only when the window has slid past it.
        peak, seen = 0, 0
        for row in range(rows):
            if peak < row - lead:
                peak = seen = row - lead
            while seen < min(row + lag + 1, columns):
                if sign * samples[seen] >= sign * samples[peak]:
                    peak = seen
                seen += 1
            envelope[side, row] = sign * samples[peak]


@called
def _lower_bound(series: Series, query: Series, envelope: Rows, scale: float) -> float:
    last = len(series.real) - 1
    sums = splat(0, np.float64)
    for start in range(1, last, LANES):
        count = min(LANES, last - start)
        outside = _outside(series.real, scale, envelope[0], envelope[1], start, count)
        if len(series.imaginary):
            sideways = _outside(series.imaginary, scale, envelope[2], envelope[3], start, count)
            outside = square_root(multiply_add(outside, outside, sideways * sideways))
        sums += outside
    first_step, last_step = _step(series, 0, query, 0), _step(series, last, query, len(query.real) - 1)
    return float(total(sums) / scale + first_step + (last_step if last else 0.0))


@inlined
def _outside(samples: Rows, scale: float, highest: Rows, minus_lowest: Rows, start: int, count: int) -> Vector:
    values, zeros = (
        convert(load_first(samples, start, count), np.float64) * splat(scale, np.float64),
        splat(0, np.float64),
    )
    above, below = values - load_first(highest, start, count), zeros - values - load_first(minus_lowest, start, count)
    return maximum(maximum(above, below), zeros)


@inlined
def _step(a: Series, row: int, b: Series, column: int) -> float:
    sideways = (a.imaginary[row] if len(a.imaginary) else 0.0) - (b.imaginary[column] if len(b.imaginary) else 0.0)
    return math.hypot(np.float64(a.real[row]) - b.real[column], sideways)
