"""A matrix product of a run of points with a panel of queries, which keeps only the *strips* of points that pass.

Queries lie across the lanes, so each lane has its own limit. The *factors* are in float32, or in bytes (`quantized`).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined, method
from cakes_core.simd import (
    LANES,
    Vector,
    aligned_empty,
    keep_rolled,
    lanes_at_most,
    load,
    maximum,
    minimum,
    multiply_add,
    splat,
    store,
)
from cakes_core.simd.vector import has_wide_registers
from cakes_core.simd.words import count_ones

Floats = NDArray[np.float32]

PANEL = 2 * LANES  # Queries that are scored together, in two halves.
STRIP = 6  # Points that are scored together. Their sums fill the registers.


class FloatFactors(NamedTuple):
    run: Floats  # A row for each point.
    panels: Floats  # The queries, times -2: (panels, dimensions * PANEL).
    squares: Floats  # What each point adds to its scores. NaN where there is no point.

    @method
    def first_sums(self, first: int) -> Vector:
        return splat(0, np.float32)

    @method
    def add_product(self, sums: Vector, value: Any, queries: Vector) -> Vector:
        return multiply_add(splat(value, np.float32), queries, sums)

    @method
    def scores_of(self, sums: Vector, row: Any, first: int) -> Vector:
        return sums + splat(self.squares[row], np.float32)


class Mirror(NamedTuple):
    """The second test for points that are also queries: a pair passes if its score is at most reach plus offset."""

    reaches: Floats  # By row of the run.
    offsets: Floats  # By query.
    open_panels: int  # A bit for each panel of the step's points in which some pair may pass.
    start: int  # Where the run begins among the step's points.


class Strips(NamedTuple):
    """The strips that passed. Each array has a row for each half of the panel."""

    counts: NDArray[np.int64]
    rows: NDArray[np.int64]  # Where each starts in the run.
    scores: Floats  # A vector for each of its points.
    leasts: Floats  # A vector for each: the least of those.


def new_strips(run: int) -> Strips:
    scores, leasts = (aligned_empty((2, rows * LANES), np.float32) for rows in (run, run // STRIP))
    return Strips(np.zeros(2, np.int64), np.empty((2, run // STRIP), np.int64), scores, leasts)


@called
def score_strips(
    factors: Any, panel: int, row_count: int, limits: Floats, query_count: int, strips: Strips, mirror: Mirror | None
) -> int:
    """Score a run against a panel, and keep the strips that pass. Returns how many times a query passed a strip."""
    queries, first, passed = factors.panels[panel], panel * PANEL, 0
    strips.counts[0] = strips.counts[1] = 0
    for row in range(0, row_count, STRIP):
        if mirror is not None and not _is_open(mirror, row):
            continue
        if has_wide_registers():
            sums, other_sums = _first_sums(factors, first), _first_sums(factors, first + LANES)
            for axis in range(len(queries) // PANEL):
                values = _values(factors.run, row, axis)
                sums = _add_products(factors, sums, values, load(queries, axis * PANEL))
                other_sums = _add_products(factors, other_sums, values, load(queries, axis * PANEL + LANES))
                keep_rolled()
            passed += _keep(factors, sums, row, first, limits, strips, mirror)
            passed += _keep(factors, other_sums, row, first + LANES, limits, strips, mirror)
            continue
        for lane in range(0, min(PANEL, query_count - first), LANES):
            sums = _first_sums(factors, first + lane)
            for axis in range(len(queries) // PANEL):
                sums = _add_products(factors, sums, _values(factors.run, row, axis), load(queries, axis * PANEL + lane))
                keep_rolled()
            passed += _keep(factors, sums, row, first + lane, limits, strips, mirror)
    return passed


@inlined
def sort_leasts(strips: Strips, half: int, k: int, lowest: Floats) -> None:
    """Put each lane's k lowest `leasts` in `lowest`, in order. They are the scores of k different points."""
    for strip in range(strips.counts[half]):
        rising = load(strips.leasts[half], strip * LANES)
        for place in range(min(strip, k)):
            held = load(lowest, place * LANES)
            store(lowest, place * LANES, minimum(held, rising))
            rising = maximum(held, rising)
            keep_rolled()
        store(lowest, min(strip, k) * LANES, rising)


@inlined
def _is_open(mirror: Mirror, row: int) -> bool:
    first, last = (mirror.start + row) // PANEL, (mirror.start + row + STRIP - 1) // PANEL
    return bool((mirror.open_panels >> first | mirror.open_panels >> last) & 1)


@inlined
def _first_sums(factors: Any, first: int) -> Any:
    sums = factors.first_sums(first)
    return sums, sums, sums, sums, sums, sums


@inlined
def _values(run: NDArray[Any], row: int, axis: int) -> Any:
    at, on = np.uint64(row), np.uint64(axis)  # Unsigned, or each use would check for an index from the end.
    return (
        run[at, on],
        run[at + np.uint64(1), on],
        run[at + np.uint64(2), on],
        run[at + np.uint64(3), on],
        run[at + np.uint64(4), on],
        run[at + np.uint64(5), on],
    )


@inlined
def _add_products(factors: Any, sums: Any, values: Any, queries: Vector) -> Any:
    return (
        factors.add_product(sums[0], values[0], queries),
        factors.add_product(sums[1], values[1], queries),
        factors.add_product(sums[2], values[2], queries),
        factors.add_product(sums[3], values[3], queries),
        factors.add_product(sums[4], values[4], queries),
        factors.add_product(sums[5], values[5], queries),
    )


@inlined
def _keep(factors: Any, sums: Any, row: int, first: int, limits: Floats, strips: Strips, mirror: Mirror | None) -> int:
    """Keep a strip if any query passes. Returns how many do."""
    scores = (
        factors.scores_of(sums[0], np.uint64(row), first),
        factors.scores_of(sums[1], np.uint64(row + 1), first),
        factors.scores_of(sums[2], np.uint64(row + 2), first),
        factors.scores_of(sums[3], np.uint64(row + 3), first),
        factors.scores_of(sums[4], np.uint64(row + 4), first),
        factors.scores_of(sums[5], np.uint64(row + 5), first),
    )
    least = splat(math.inf, np.float32)
    for place in range(STRIP):
        least = minimum(scores[place], least)  # A missing row's NaN is passed over.
    passing, half = lanes_at_most(least, load(limits, first)), first // LANES & 1
    if mirror is not None:
        excess = splat(math.inf, np.float32)
        for place in range(STRIP):
            excess = minimum(scores[place] - splat(mirror.reaches[np.uint64(row + place)], np.float32), excess)
        passing |= lanes_at_most(excess, load(mirror.offsets, first))
    if passing:
        count = strips.counts[half]
        for place in range(STRIP):
            store(strips.scores[half], (count * STRIP + place) * LANES, scores[place])
        store(strips.leasts[half], count * LANES, least)
        strips.rows[half, count], strips.counts[half] = row, count + 1
    return int(count_ones(passing))
