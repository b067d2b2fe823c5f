"""Reranking the candidates. Most wait for the end, when the shortest pruning radius rules them out for nothing.

For a large k, most points that are measured early are later pushed out. So the rows that pass the table are *held*
until the end, and meanwhile the search *guesses* its radius from their bounds. No answer rests on that: if the true
radius turns out longer, the query scans.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined
from cakes_core.search.query import Points, Query, query_at
from cakes_core.search.ranks import limit_holding
from cakes_core.search.tile import Tile
from cakes_core.simd import prefetch
from cakes_core.sketches.vectors.codes import set_score_limits
from cakes_core.sketches.vectors.frame import ROUNDING
from cakes_core.sketches.vectors.scratch import MOST_CANDIDATES, MOST_HELD, Scratch
from cakes_core.sketches.vectors.tables import error_of, keep_near

# The quantized code ranks rows only roughly, so a few more than k are refined first.
_SPARE_BEST_ROWS = 4
_GROWTH = 8
_PREFETCH_AHEAD = 8
_FEWEST_GUESSED = 24
_GUESSED_ERRORS = 1.25  # One error above its bound is a row's likeliest distance.
_BOX_WIDENING = 1 + 32 * ROUNDING


@called
def rerank(points: Points, sketch: Any, probes: Any, tile: Tile, scratch: Scratch, number: int, is_last: bool) -> None:
    """Refine the best candidates, and drop those that this rules out, until there is room for more or none is left."""
    state = scratch.states[number]
    if state.candidates == state.reranked and not is_last and not len(tile.worsts):
        return
    query, rows, scores = query_at(points, probes, tile, number), scratch.rows[number], scratch.scores[number]
    # Rows of near-duplicates hold many points each, so fewer of them are needed.
    wanted = math.ceil((query.hits.capacity() + _SPARE_BEST_ROWS) * sketch.row_count / len(sketch.positions))
    count, may_guess = state.candidates, tile.parts == 1 and _FEWEST_GUESSED <= query.hits.capacity() <= MOST_HELD // 3
    query.share_radius(tile)
    set_limits(query, sketch, scratch, number)
    while count:
        best = limit_holding(scores, count, count if query.hits.wants_all() else wanted)
        chosen = scratch.chosen[: _choose(rows, scores, count, best, scratch.chosen)]
        _refine(query, sketch, scratch, number, chosen, may_guess)
        query.share_radius(tile)
        set_limits(query, sketch, scratch, number)
        count, wanted = _keep_between(rows, scores, count, best, scratch.stages[-1, number].limit), wanted * _GROWTH
        if count <= MOST_CANDIDATES // 2 and min(query.progress.pruning_radius, state.guess) < math.inf and not is_last:
            break
    state.candidates = state.reranked = count
    if is_last and state.held:
        _measure_rows(
            query, sketch, scratch, number, scratch.held_rows[number, : state.held], scratch.held_bounds[number], True
        )
        if _pruning_radius(query, sketch) > state.guess and not query.is_abandoned():
            query.start_again()
            query.scan_list(sketch.positions)


@inlined
def _choose(rows: NDArray[np.int32], scores: Any, count: int, limit: np.float32, chosen: NDArray[np.int32]) -> Any:
    kept = np.uint64(0)  # Unsigned, or each use would check for an index from the end.
    for place in range(count):
        chosen[kept] = rows[place]
        kept += np.uint64(scores[place] <= limit)
    return np.int64(kept)


@inlined
def _keep_between(rows: NDArray[np.int32], scores: Any, count: int, low: np.float32, high: np.float32) -> Any:
    kept = np.uint64(0)
    for place in range(count):
        score = scores[place]
        rows[kept], scores[kept] = rows[place], score
        kept += np.uint64((low < score) & (score <= high))
    return np.int64(kept)


@inlined
def _refine(query: Query, sketch: Any, scratch: Scratch, number: int, rows: NDArray[np.int32], may_guess: bool) -> None:
    """Take these rows through the table, and hold or measure those that remain."""
    state, bounds = scratch.states[number], scratch.values
    has_followers, pruning_radius = len(sketch.follower_starts) > 0, min(_pruning_radius(query, sketch), state.guess)
    may_guess = may_guess and not has_followers and not query.hits.wants_all()
    has_bounds = sketch.table.length > 0 and (pruning_radius < math.inf or may_guess)
    if query.is_masked() and not has_followers:
        rows = rows[: _keep_allowed(query, sketch, rows)]
    if has_bounds:
        reach = pruning_radius + state.table_error
        rows = rows[: keep_near(sketch.table, scratch.weighted[number], state.table_square, reach, rows, bounds)]
    if has_bounds and may_guess and state.held + len(rows) <= MOST_HELD:
        _hold(sketch, scratch, number, rows, query.hits.capacity())
    else:
        _measure_rows(query, sketch, scratch, number, rows, bounds, has_bounds)


@inlined
def _hold(sketch: Any, scratch: Scratch, number: int, rows: NDArray[np.int32], k: int) -> None:
    """Hold these rows until the end, and lower the guess at the radius. Their bounds are in `scratch.values`."""
    state, held, bounds = scratch.states[number], scratch.held_rows[number], scratch.held_bounds[number]
    guesses, count = scratch.held_guesses[number], state.held + len(rows)
    for place, row in enumerate(rows):
        to, bound = state.held + place, scratch.values[place]
        held[to], bounds[to], guesses[to] = row, bound, bound + _GUESSED_ERRORS * error_of(sketch.table, row)
    state.guess = min(state.guess, limit_holding(guesses, count, k) * _BOX_WIDENING + 2 * state.table_error)
    kept, reach = np.uint64(0), state.guess + state.table_error
    for place in range(count):
        held[kept], bounds[kept], guesses[kept] = held[place], bounds[place], guesses[place]
        kept += np.uint64(bounds[kept] <= reach)
    state.held = kept


@inlined
def _measure_rows(
    query: Query, sketch: Any, scratch: Scratch, number: int, rows: NDArray[np.int32], bounds: Any, has_bounds: bool
) -> None:
    has_followers, table_error = len(sketch.follower_starts) > 0, scratch.states[number].table_error
    for row in rows:
        prefetch(sketch.positions, row * sketch.positions.itemsize)
        if has_followers:
            prefetch(sketch.follower_starts, row * sketch.follower_starts.itemsize)
    ahead, are_likely_hits = min(_PREFETCH_AHEAD, len(rows)), len(rows) < _GROWTH * query.hits.capacity()
    for place in range(-ahead, len(rows)):
        if place + ahead < len(rows):
            position = sketch.positions[rows[place + ahead]]
            query.space.prefetch(position)
            if are_likely_hits:
                prefetch(query.points.ids, position * query.points.ids.itemsize)
        if place >= 0 and not (has_bounds and bounds[place] > _pruning_radius(query, sketch) + table_error):
            _measure_row(query, sketch, scratch, rows[place], has_followers)


@inlined
def _keep_allowed(query: Query, sketch: Any, rows: NDArray[np.int32]) -> int:
    kept = 0
    for row in rows:
        rows[kept] = row
        kept += query.allows(sketch.positions[row])
    return kept


@inlined
def _measure_row(query: Query, sketch: Any, scratch: Scratch, row: int, has_followers: bool) -> None:
    start, stop = (sketch.follower_starts[row], scratch.equal_starts[row]) if has_followers else (0, 0)
    for place in range(start, min(start + _PREFETCH_AHEAD, stop)):
        query.space.prefetch(sketch.positions[place])
    for place in range(start - 1, stop):
        if place + _PREFETCH_AHEAD < stop:
            query.space.prefetch(sketch.positions[place + _PREFETCH_AHEAD])
        query.visit(sketch.positions[row if place < start else place])
    while has_followers and stop < sketch.follower_starts[row + 1] and query.offer_unmeasured(sketch.positions[stop]):
        stop += 1


@inlined
def set_limits(query: Query, sketch: Any, scratch: Scratch, number: int) -> None:
    """Set a query's limits from its pruning radius. An abandoned query's are NaN, which nothing passes."""
    state = scratch.states[number]
    pruning_radius = math.nan if query.is_abandoned() else min(_pruning_radius(query, sketch), state.guess)
    set_score_limits(sketch.blocks, scratch, number, pruning_radius)
    state.box_limit = (pruning_radius + state.box_error) ** 2 * _BOX_WIDENING


@inlined
def _pruning_radius(query: Query, sketch: Any) -> float:
    """The query's pruning radius in the sketch's units, widened by the errors of its vector and of a row's."""
    pruning_radius = query.progress.pruning_radius
    return float((pruning_radius + 2 * query.error(pruning_radius)) * sketch.frame.scale)
