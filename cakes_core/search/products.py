"""The batched scan's filter: a matrix product bounds every distance, and lists the pairs that may be hits.

It knows no space, so it is compiled once. A thread prepares a *run* of points, and scores it for all the queries while
it is in cache. So threads that divide the points prepare each only once.

Once the limits are low, the product is taken in bytes, and only the pairs that pass are scored in float32. If too many
do, it goes back to float32 until twice as many points have been seen.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cakes_core.jit import inlined, kernel
from cakes_core.search.candidates import Candidates, Positions, add, is_full
from cakes_core.search.limits import Batch, bound_by, lowest_length, note, place
from cakes_core.search.mirroring import REACHES_LENGTH, Askers, mirror_for, mirrored, set_reaches
from cakes_core.search.panels import (
    PANEL,
    STRIP,
    FloatFactors,
    Floats,
    Mirror,
    Strips,
    new_strips,
    score_strips,
    sort_leasts,
)
from cakes_core.search.quantized import PointCodes, byte_factors, new_point_codes, quantize_point
from cakes_core.search.tile import UNLIMITED
from cakes_core.simd import (
    LANES,
    aligned_empty,
    keep_rolled,
    lanes_at_most,
    load,
    lowest_bit,
    maximum,
    multiply_add,
    splat,
    total,
)
from cakes_core.spaces.vectors import Rows

LONGEST_RUN, _RUN_BYTES = 80 * STRIP, 1 << 18
_MOST_PASSING = 6  # Queries, of a typical strip of bytes.
_NOTED_AT_ONCE, _PRODUCTS_PER_CALL = 64, 1 << 34


class Sieve(NamedTuple):
    """One thread's working memory."""

    run: Floats
    squares: Floats  # The run's squared norms, shrunk. An odd point's is minus infinity.
    codes: PointCodes
    strips: Strips
    leasts: Floats
    reaches: Floats
    spare: Floats


class Step(NamedTuple):
    """Some points to score against a range of panels. The panels are taken last to first, after skipping `turn`."""

    vectors: Rows
    positions: Positions
    first_panel: int
    panel_count: int
    turn: int = 0


def run_length(width: int) -> int:
    return min(max(_RUN_BYTES // (4 * width * STRIP), 1) * STRIP, LONGEST_RUN)


def new_sieve(width: int, k: int) -> Sieve:
    run = run_length(width)
    sizes = run, run // STRIP * LANES, REACHES_LENGTH, lowest_length(k) + LANES
    squares, leasts, reaches, spare = (aligned_empty((size,), np.float32) for size in sizes)
    rows, codes = aligned_empty((run, width), np.float32), new_point_codes(run, width)
    return Sieve(rows, squares, codes, new_strips(run), leasts, reaches, spare)


@kernel
def sift(batch: Batch, sieve: Sieve, candidates: Candidates, part: int, step: Step, done: int) -> int:
    """List a step's candidates. Returns -1 if the step is finished, or else the `done` with which to resume it."""
    return _sift(batch, sieve, candidates, part, step, done, None)


@kernel
def sift_both_ways(
    batch: Batch, sieve: Sieve, candidates: Candidates, part: int, step: Step, done: int, askers: Askers
) -> int:
    """Like `sift`, for points that are also queries. Each score serves the searches of both."""
    return _sift(batch, sieve, candidates, part, step, done, askers)


@inlined
def _sift(
    batch: Batch, sieve: Sieve, candidates: Candidates, part: int, step: Step, done: int, askers: Askers | None
) -> int:
    run, panels = len(sieve.run), step.panel_count
    end = -(-len(step.positions) // run) * panels
    stop = min(end, done + 1 + _PRODUCTS_PER_CALL // (sieve.run.size * PANEL))
    has_odd, has_codes, listed = False, False, -1
    for now in range(done, stop):
        start = now // panels * run
        if now == done or now % panels == 0:
            has_codes = batch.bytes_from[0] < UNLIMITED if askers is not None else _wants_codes(batch, step)
            has_odd = _fill_run(batch, sieve, step.vectors[start : start + run], has_codes)
        if askers is not None and listed != candidates.counts[part, 0]:
            set_reaches(batch, askers, sieve.reaches)
            listed = candidates.counts[part, 0]
        panel = step.first_panel + panels - 1 - (now + step.turn) % panels
        positions, mirror = step.positions[start : start + run], mirror_for(batch, askers, sieve.reaches, panel, start)
        in_bytes = _score_panel(batch, sieve, panel, len(positions), has_codes, has_odd, mirror)
        for first in range(panel * PANEL, (panel + 1) * PANEL, LANES):
            _list(batch, sieve, candidates, part, positions, first, in_bytes, askers, start)
        if is_full(batch, candidates, part):
            stop = now + 1
            break
    return stop if stop < end else -1


@inlined
def _wants_codes(batch: Batch, step: Step) -> bool:
    wanted = False
    for panel in range(step.first_panel, step.first_panel + step.panel_count):
        # A thread that starts at another panel finds the rest begun by others.
        wanted |= batch.bytes_from[panel] <= batch.seen[panel] + (LONGEST_RUN if step.turn else 0)
        keep_rolled()
    return wanted


@inlined
def _fill_run(batch: Batch, sieve: Sieve, vectors: Rows, with_codes: bool) -> bool:
    """Centre and scale a run of points, and quantize them if `with_codes`. Returns whether any is odd."""
    has_odd = False
    for row in range(len(sieve.run)):
        square = place(batch, vectors[row], sieve.run[row]) if row < len(vectors) else math.nan
        sieve.squares[row] = -square if square == math.inf else square * (1 - batch.rounding)
        has_odd |= square == math.inf
        if with_codes and row < len(vectors):
            quantize_point(sieve.codes, row, sieve.run[row])
    return has_odd


@inlined
def _score_panel(
    batch: Batch, sieve: Sieve, panel: int, count: int, has_codes: bool, has_odd: bool, mirror: Mirror | None
) -> bool:
    """Score the run against one panel, in bytes if it can. Returns whether the scores are from bytes."""
    strips, query_count, seen = sieve.strips, len(batch.radii), batch.seen[panel]
    if mirror is None:  # Otherwise the points come in an order that says nothing of the next ones.
        batch.seen[panel], has_codes = seen + count, has_codes and batch.bytes_from[panel] <= seen
    if mirror is not None and not mirror.open_panels:
        strips.counts[0] = strips.counts[1] = 0
        return False
    if has_codes:
        codes = byte_factors(sieve.codes, sieve.squares, batch.codes)
        passed = score_strips(codes, panel, count, batch.limits, query_count, strips, mirror)
        if passed * STRIP <= _MOST_PASSING * count * (PANEL // LANES):
            return True
        if mirror is None:
            batch.bytes_from[panel] = 2 * seen + 1
    floats = FloatFactors(sieve.run, batch.panels, sieve.squares)
    score_strips(floats, panel, count, batch.limits, query_count, strips, mirror)
    if mirror is None:
        # Listing is slow while nearly all points pass, as at the start. So first let the strips lower the limits.
        for half in range(PANEL // LANES if seen == 0 and not has_odd else 0):
            if 0 < batch.k < strips.counts[half]:
                sort_leasts(strips, half, batch.k, sieve.leasts)
                first = panel * PANEL + half * LANES
                for lane in range(min(LANES, query_count - first)):
                    bound_by(batch, first + lane, sieve.leasts[(batch.k - 1) * LANES + lane])
                    keep_rolled()
    return False


@inlined
def _list(
    batch: Batch,
    sieve: Sieve,
    candidates: Candidates,
    part: int,
    positions: Positions,
    first: int,
    in_bytes: bool,
    askers: Askers | None,
    start: int,
) -> None:
    """List the passing pairs of the half panel that begins with the `first` query. Their scores lower the limits."""
    strips, half = sieve.strips, first // LANES & 1
    count = noted = candidates.counts[part, 0]
    for strip in range(strips.counts[half]):
        scores, top = strips.scores[half, strip * STRIP * LANES :], strips.rows[half, strip]
        low = high = 0
        for row in range(STRIP // 2):
            low |= _passing(batch, sieve, scores, start + top, row, first, askers) << row * LANES
            high |= _passing(batch, sieve, scores, start + top, row + STRIP // 2, first, askers) << row * LANES
        while low | high:
            bit = lowest_bit(low) if low else lowest_bit(high) + STRIP // 2 * LANES
            low, high = low & (low - 1), high if low else high & (high - 1)
            number, row = first + bit % LANES, top + bit // LANES
            score = _score(batch, sieve, np.uint64(row), np.uint64(number)) if in_bytes else scores[np.uint64(bit)]
            count = add(batch, candidates, part, count, number, positions[np.uint64(row)], score)
            if askers is not None:
                other = askers.first + start + row
                turned = mirrored(batch, askers, number, other, score)
                count = add(batch, candidates, part, count, other, askers.positions[number], turned)
        if count - noted >= _NOTED_AT_ONCE or strip == strips.counts[half] - 1:
            for pair in range(np.uint64(noted), np.uint64(count if batch.k else 0)):
                note(batch, np.uint64(candidates.numbers[part, pair]), candidates.scores[part, pair], sieve.spare)
            noted = count
    candidates.counts[part, 0] = count


@inlined
def _passing(batch: Batch, sieve: Sieve, scores: Floats, top: int, row: int, first: int, askers: Askers | None) -> int:
    limits = load(batch.limits, first)
    if askers is not None:
        limits = maximum(splat(sieve.reaches[np.uint64(top + row)], np.float32) + load(askers.offsets, first), limits)
    return int(lanes_at_most(load(scores, row * LANES), limits))


@inlined
def _score(batch: Batch, sieve: Sieve, row: Any, number: Any) -> np.float32:
    point, query = sieve.run[row], batch.queries[number]
    sums = others = splat(0, np.float32)
    for start in range(0, len(point), LANES):
        sums, others = others, multiply_add(load(point, start), load(query, start), sums)
        keep_rolled()
    return np.float32(sieve.squares[row] - np.float32(2) * total(sums + others))
