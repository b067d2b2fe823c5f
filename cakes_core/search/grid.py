"""Running a call as a grid of tiles. Threads divide the queries and, if those are too few, the points as well.

Each piece of the queries searches the segments in turn, with one heap of k hits for each query. So each segment starts
from the *pruning radius* that the last one left: the distance of the k-th best hit so far. Threads that divide a
segment's points share that radius too.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from cakes_core.common.parallel import even_pieces, map_tasks
from cakes_core.jit import kernel
from cakes_core.search import heap
from cakes_core.search.handlers import Handler, NearestHandler, RadiusHandler
from cakes_core.search.results import Neighbors
from cakes_core.search.searcher import Searcher
from cakes_core.search.tile import WHOLE, Scope

# Making scratch takes as long as a single query in a small segment, but it grows with the segments and their points.
_MOST_SEGMENTS_WITH_SCRATCH, _MOST_POINTS_WITH_SCRATCH = 256, 1 << 25
_SPEED_IN_PARTS = 0.85  # A part starts with no pruning radius, and its hits must be merged.

keep_below = kernel(heap.keep_below)


class SegmentSearch(NamedTuple):
    searcher: Searcher
    queries: Any  # As the segment's space checked them.
    scope: Scope = WHOLE
    fallback: Callable[[Any], "SegmentSearch"] | None = None  # The scan that answers a query that was abandoned.
    large_size: int = 0  # The segment's size, if its index may be larger than memory.


def within(searches: Sequence[SegmentSearch], radius: float, threads: int) -> list[Neighbors]:
    _run(searches, handler := RadiusHandler(len(searches[0].queries), radius), threads)
    return handler.sorted(threads)


def nearest(searches: Sequence[SegmentSearch], k: int, threads: int) -> Neighbors:
    handler = run_nearest(searches, k, threads)
    return Neighbors(handler.distances, handler.ids)


def run_nearest(searches: Sequence[SegmentSearch], k: int, threads: int) -> NearestHandler:
    _run(searches, handler := NearestHandler(len(searches[0].queries), k), threads)
    if searches[0].large_size and (handler.progress["found"] < k).any():
        raise ValueError("the index's file is damaged: some of its points are not numbers")
    return handler


def _run(searches: Sequence[SegmentSearch], handler: Handler, threads: int) -> None:
    count = len(searches[0].queries)
    pieces = even_pieces(count, _piece_count(searches[0], count, threads))  # The first segment is the largest.
    threads_each = threads // max(len(pieces), 1) or 1

    def answer(places: range, piece: slice) -> None:
        for search in searches[places.start : places.stop]:
            search.searcher.search(search.queries, piece, search.scope, handler, threads_each)
            answer_abandoned(search, piece, handler)
        if places.stop == len(searches):
            handler.finish(piece)

    for places in _passes(searches):
        map_tasks(functools.partial(answer, places), pieces, threads)


def _piece_count(search: SegmentSearch, count: int, threads: int) -> int:
    """Choose how many pieces to cut the queries into. Any threads left over divide each piece's points."""
    searcher = search.searcher
    if (fewest := -(-count // searcher.queries_per_call)) >= threads or count <= 1:
        return -(-fewest // threads) * threads

    def speed(pieces: int) -> float:
        length = -(-count // pieces)
        parts = min(threads // pieces, searcher.most_parts(length, search.scope))
        return max(_SPEED_IN_PARTS * parts, 1) / (length + searcher.queries_per_pass)

    most = min(threads, count)
    if not searcher.is_divisible:
        return most
    return max(sorted({min(threads // parts, most) for parts in range(1, threads // fewest + 1)})[::-1], key=speed)


def _passes(searches: Sequence[SegmentSearch]) -> Iterator[range]:
    """Yield ranges of segments. All the queries finish one range before any starts the next.

    In a large index each range is one segment, so a call reads a segment from disk once, however many its queries.
    """
    if not searches[0].large_size:
        yield range(len(searches))
        return
    for place, (search, total) in enumerate(
        zip(searches, itertools.accumulate(search.large_size for search in searches), strict=True)
    ):
        yield range(place, place + 1)
        if len(search.queries) > 1 or place >= _MOST_SEGMENTS_WITH_SCRATCH or total > _MOST_POINTS_WITH_SCRATCH:
            search.searcher.free_scratch()


def answer_abandoned(search: SegmentSearch, piece: slice, handler: Handler | None) -> None:
    if not (fallback := search.fallback) or not isinstance(handler, NearestHandler):
        return
    progress = handler.progress[piece]
    for row in (progress["measured"] > progress["limit"]).nonzero()[0].tolist():
        number = piece.start + row
        own, first_id = handler.progress[number], search.searcher.first_id
        own["found"] = keep_below(handler.distances[number], handler.ids[number], own["found"], first_id)
        scan = fallback(search.queries)
        scan.searcher.search(scan.queries, slice(number, number + 1), scan.scope, handler, 1)
