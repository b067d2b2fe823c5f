"""The fast path for a call that is one tile in each segment. Any other call is passed on to the grid.

Python takes most of such a call's time, so this path runs as little of it as it can. A search of under about 10 µs
keeps the GIL, since handing it over would take longer. A longer one releases it, and afterwards spins for a moment
while another client runs Python, which is quicker than sleeping until the GIL is free.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cakes_core.jit import brief_kernel, with_fixed_types
from cakes_core.search import grid
from cakes_core.search.grid import SegmentSearch
from cakes_core.search.grouping import sort_heap, sorted_block
from cakes_core.search.handlers import Block, NearestHandler, RadiusHandler
from cakes_core.search.results import Neighbors, by_query
from cakes_core.search.searcher import SECONDS_WORTH_DIVIDING
from cakes_core.search.tile import NO_NUMBERS, PROGRESS, Hits, Tile
from cakes_core.spaces.vectors import query_rows

# A `SegmentSearch` for each segment. A lone one may be a plain tuple of its first three fields, which is quicker.
Searches = Sequence[Any]

_SECONDS_WORTH_THE_GIL, _SECONDS_PER_HIT = 1e-5, 5e-8
_SECONDS_WORTH_SHARING = 1e-4  # Sharing out a batch's queries costs less to start than dividing the points.
_MOST_NEIGHBORS = 1024  # In a whole call, since the heaps are kept for reuse and are sorted under the GIL.
_UNDIVIDED = Tile._field_defaults["worsts"]

_new_tuple = tuple.__new__  # Unlike a NamedTuple's own, it runs no Python code.
_turn = np.zeros(1, np.int64)
_idle_heaps: list[tuple[tuple[int, int], NearestHandler, Hits]] = []


def nearest(searches: Searches, k: int, threads: int) -> Neighbors:
    count = len(searches[0][1])
    shape = count, k
    if count * k > _MOST_NEIGHBORS or not _is_small(searches, count, threads):
        return grid.nearest([SegmentSearch(*search) for search in searches], k, threads)
    try:
        idle = _idle_heaps.pop()
    except IndexError:
        idle = None
    if idle is None or idle[0] != shape:
        idle = shape, (handler := NearestHandler(count, k)), handler.hits(slice(0, count))
    _, handler, hits = idle
    _search(searches, count, hits, count * k, handler)
    distances, ids = np.empty(shape), np.empty(shape, np.int64)
    _move_sorted(hits[0], hits[1], hits[2], distances, ids)
    _idle_heaps.append(idle)
    return _new_tuple(Neighbors, (distances, ids))


def within(searches: Searches, radius: float, threads: int) -> list[Neighbors]:
    first, count = searches[0][0], len(searches[0][1])
    if _is_small(searches, count, threads):
        block = Block.lend()
        _search(searches, count, block.hits(np.zeros(count, PROGRESS), 0, radius), first.last_hit_count, None)
        first.last_hit_count = len(block)
        found = None if block.has_overflowed() else sorted_block(count, *block.emptied())
        block.give_back()
        if found:
            return by_query(*found)
    return grid.within([SegmentSearch(*search) for search in searches], radius, threads)


def compile_handlers() -> None:
    """Compile the kernels that every search needs beside its own."""
    hit, one = (np.zeros(1, np.int64), np.zeros(1, np.int64), np.zeros(1)), slice(0, 1)
    for handler in (heaps := NearestHandler(1, 1)), (ball := RadiusHandler(1, 0.0)):
        handler.take(*hit)
        handler.finish(one)
    ball.sorted(1)
    query_rows(np.zeros(1), 1, "queries")
    _move_sorted(*heaps.hits(one)[:3], heaps.distances, heaps.ids)
    for count in 0, 1000:
        sorted_block(1, np.zeros(count, np.int64), np.zeros(count), np.arange(count))


def _is_small(searches: Searches, count: int, threads: int) -> bool:
    first = searches[0]
    if count == 1:
        is_quick: bool = threads == 1 or first[0].seconds_per_query < SECONDS_WORTH_DIVIDING
    else:
        is_quick = threads == 1 or 0 < count * first[0].seconds_per_query < _SECONDS_WORTH_SHARING
        is_quick = is_quick and all(0 < count <= search[0].queries_per_tile for search in searches)
    return is_quick and (len(first) == 3 or not first.large_size)


def _search(searches: Searches, count: int, hits: Hits, hit_count: int, handler: NearestHandler | None) -> None:
    longest = _SECONDS_WORTH_THE_GIL - _SECONDS_PER_HIT * hit_count
    for search in searches:
        keeps_gil = 0.0 < count * search[0].seconds_per_query < longest
        tile = hits, search[2], 0, 1, _UNDIVIDED, keeps_gil, NO_NUMBERS if keeps_gil else _turn
        search[0].fill(search[1], _new_tuple(Tile, tile))
        if len(search) > 3:
            grid.answer_abandoned(search, slice(0, count), handler)


@with_fixed_types
@brief_kernel
def _move_sorted(distances: Any, ids: Any, progress: Any, sorted_distances: Any, sorted_ids: Any) -> None:
    for row in range(len(progress)):
        sort_heap((distances[row], ids[row]), progress[row].found, (sorted_distances[row], sorted_ids[row]))
        progress[row].found = progress[row].measured = 0
