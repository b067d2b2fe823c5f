"""Finding every pair of points within a radius.

Each segment's points become queries in the order of its sketch, and each searches only the points after it. The pairs
are handed on as they are found, so that they need not be held. A user's function may be asymmetric, so under one the
point with the lower id is always the query. Strings may be joined by `string_join` instead.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_pieces
from cakes_core.planner.filter import Entry, plan_search
from cakes_core.planner.snapshot import K_FOR_RADIUS, Snapshot
from cakes_core.planner.string_join import join_strings
from cakes_core.search.handlers import Distances, Ids, RangeHandler
from cakes_core.search.probed import StoredQueries
from cakes_core.segments.segment import Segment

_QUERIES_PER_PIECE, _PIECES_PER_THREAD = 8192, 8


class Join(NamedTuple):
    radius: float
    algorithm: str
    threads: int
    advance: Callable[[int], None] = lambda _: None  # Is called with how many more points are done.


def join(snapshot: Snapshot, asked: Join, handler: RangeHandler) -> None:
    """Hand `handler` every pair within the radius. Pairs come from any thread, with their ids in either order."""
    entries = [entry for entry in snapshot.entries if entry.view.size]
    by_id = callable(snapshot.recipe.metric)
    with snapshot.searching(snapshot.size):
        if device := snapshot.recipe.device:
            device.join(snapshot.views(), handler, asked.advance)
        elif asked.algorithm != "auto" or not join_strings(snapshot, handler, asked.threads, asked.advance):
            for place, later in enumerate(entries):
                for earlier in entries[: place + 1]:
                    asking, searched = (earlier, later) if by_id else (later, earlier)  # The later is the smaller.
                    _join_two(asking, searched, asked, handler, by_id)


def _join_two(asking: Entry, searched: Entry, asked: Join, handler: RangeHandler, by_id: bool) -> None:
    is_self, planner, (_, algorithm, threads, advance) = asking is searched, searched.planner, asked
    expected, planned = range(asking.view.size // (2 if is_self else 1) + 2), None
    while planned is not planner.segment:  # A build may have put the points in another order meanwhile.
        planned = planner.segment
        searcher, _, scope, *_ = plan_search(searched, expected, algorithm, K_FOR_RADIUS, threads, for_radius=True)
    segment = planned if is_self else asking.planner.segment
    segment.check()
    positions, slots = _in_search_order(segment, is_self and searcher is segment.searchers.get("sketch"))
    if by_id and not np.array_equal(in_id_order := segment.positions_of(np.arange(segment.size)), positions):
        positions, slots = in_id_order.astype(np.int32), np.zeros_like(slots)
    if asking.mask:
        is_allowed = asking.mask.allowed[segment.points.ids[positions]]
        positions, slots = positions[is_allowed], slots[is_allowed]
    local_ids = segment.points.ids.take(positions)
    if is_self:
        ranks = np.zeros(segment.size, np.int32)
        ranks[local_ids] = np.arange(len(local_ids), dtype=np.int32)
        scope = scope._replace(
            ranks=ranks, slots=scope.slots if len(scope.listed) else slots.astype(np.int64, copy=False)
        )
    queries = StoredQueries(segment.space, positions, None if is_self else planner.segment.space)
    by_ids = _ByIds(handler, segment.ids_of(local_ids))

    def ask(piece: slice) -> None:
        searcher.search(queries, piece, scope, by_ids, 1)
        advance(piece.stop - piece.start if is_self else 0)

    even = min(len(positions) // (_PIECES_PER_THREAD * threads), _QUERIES_PER_PIECE)
    map_pieces(ask, len(positions), max(even, searcher.queries_per_call), threads)


def _in_search_order(segment: Segment, by_sketch: bool) -> tuple[NDArray[np.int32], NDArray[Any]]:
    """Return the positions in the order that the search keeps them, and each one's *slot* in that order.

    A query need not look at the slots before its own.
    """
    positions, slots = np.arange(segment.size, dtype=np.int32), np.arange(segment.size)
    if by_sketch:
        sketch = segment.sketch
        positions, slots = sketch.by_slot() if hasattr(sketch, "by_slot") else (sketch.positions, slots)
    return positions, slots


class _ByIds(RangeHandler):
    """Hands hits on with the id of each query in place of its number."""

    def __init__(self, handler: RangeHandler, ids: Ids) -> None:
        super().__init__(handler.radius)
        self._handler, self._ids = handler, ids

    def take(self, askers: Ids, ids: Ids, distances: Distances) -> None:
        self._handler.take(self._ids.take(askers), ids, distances)
