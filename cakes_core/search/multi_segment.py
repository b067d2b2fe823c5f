"""Running queries over an index's segments in turn, with one set of results."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_pieces, run_together
from cakes_core.jit import kernel
from cakes_core.search import heap
from cakes_core.search.radius_results import RadiusResults
from cakes_core.search.results import UNLIMITED, Neighbors, Results, new_results

# Making scratch takes as long as a single query in a small segment, but it grows with the segments and their points.
_MOST_SEGMENTS_WITH_SCRATCH, _MOST_POINTS_WITH_SCRATCH = 256, 1 << 25
# Waking a second thread can take 0.2 ms in a virtual machine, and half of a query must be worth more than that.
SECONDS_WORTH_DIVIDING = 5e-4
_UNDIVIDED = Results._field_defaults["worsts"]

keep_below = kernel(heap.keep_below)


class SegmentSearch(NamedTuple):
    """The search of one segment. `allowed`, `listed` and `visit_budget` are as in `Results`."""

    searcher: Any
    queries: Any  # As its space checked them.
    allowed: NDArray[np.bool_] = Results._field_defaults["allowed"]
    listed: NDArray[np.int32] = Results._field_defaults["listed"]
    visit_budget: int = UNLIMITED
    fallback: Callable[[Any], "SegmentSearch"] | None = None  # The scan that answers a query that was abandoned.
    large_size: int = 0  # The segment's points, if it is of an index that may be larger than memory.


def within(searches: Sequence[SegmentSearch], radius: float, threads: int) -> list[Neighbors]:
    count, hits = len(searches[0].queries), dict[int, RadiusResults]()  # By a piece's start.
    if (stripes := _stripe_count(searches, threads)) > 1:
        return [_within_in_stripes(searches, number, radius, stripes) for number in range(count)]
    per_call = min(
        search.searcher.queries_per_call for search in searches
    )  # A full row is set aside by its number in the call.

    def answer(places: range, piece: slice) -> list[Neighbors]:
        if places.start == 0:
            hits[piece.start] = RadiusResults(piece.stop - piece.start, radius)
        _run(searches, places, piece, hits[piece.start].results)
        return hits.pop(piece.start).sorted() if places.stop == len(searches) else []

    found: list[list[Neighbors]] = []
    for places in _passes(searches):
        found = map_pieces(functools.partial(answer, places), count, per_call, threads)
    return list(itertools.chain.from_iterable(found))


def nearest(searches: Sequence[SegmentSearch], k: int, threads: int) -> Neighbors:
    if (stripes := _stripe_count(searches, threads)) == 1:
        return Neighbors(*run_nearest(searches, k, threads)[:2])
    shape = len(searches[0].queries), k
    found = Neighbors(np.empty(shape), np.empty(shape, np.int64))
    for number in range(shape[0]):
        rows = [new_results(1, k, math.inf) for _ in range(stripes)]
        for row in rows:
            row.distances.fill(math.inf)  # A stripe may be left with fewer than k.
            row.ids.fill(UNLIMITED)
        _run_stripes(searches, number, rows)
        found.distances[number], found.ids[number] = merged(
            [Neighbors(row.distances[0], row.ids[0]) for row in rows], k
        )
    return found


def merged(answers: Sequence[Neighbors], k: int | None) -> Neighbors:
    """Answers from different points as one, with ties to the lower id: rows of the k nearest, or one query's hits."""
    distances, ids = (np.concatenate(values, axis=-1) for values in zip(*answers, strict=True))
    order = np.lexsort((ids, distances))[..., :k]
    if order.ndim == 1:
        return Neighbors(distances[order], ids[order])
    return Neighbors(np.take_along_axis(distances, order, -1), np.take_along_axis(ids, order, -1))


def _stripe_count(searches: Sequence[SegmentSearch], threads: int) -> int:
    """Among how many threads to divide each query in turn, if that is quicker than giving each query a thread."""
    count = len(searches[0].queries)
    if count >= threads or not all(
        one.searcher.is_divisible and not (one.fallback or one.large_size) for one in searches
    ):
        return 1
    seconds = sum(0 if len(search.listed) else search.searcher.seconds_per_query for search in searches)
    stripes = min(int(math.sqrt(4 * seconds / SECONDS_WORTH_DIVIDING)), threads)  # Each takes a while to start.
    return stripes if stripes > count else 1


def _within_in_stripes(searches: Sequence[SegmentSearch], number: int, radius: float, stripes: int) -> Neighbors:
    hits = [RadiusResults(1, radius) for _ in range(stripes)]
    _run_stripes(searches, number, [one.results for one in hits])
    return merged([one.sorted()[0] for one in hits], None)


def _run_stripes(searches: Sequence[SegmentSearch], number: int, rows: Sequence[Results]) -> None:
    places, piece, worsts = range(len(searches)), slice(number, number + 1), np.full(len(rows), math.inf)
    run_together(lambda stripe: _run(searches, places, piece, rows[stripe], stripe, worsts), len(rows))


def run_nearest(searches: Sequence[SegmentSearch], k: int, threads: int) -> Results:
    count = len(searches[0].queries)
    results = new_results(count, k, math.inf)

    def answer(places: range, piece: slice) -> None:
        _run(searches, places, piece, results.rows(piece))

    for places in _passes(searches):
        if count == 1:
            _run(searches, places, slice(0, 1), results)
        else:  # The first segment is the largest.
            map_pieces(functools.partial(answer, places), count, searches[0].searcher.queries_per_call, threads)
    if any(search.large_size for search in searches) and (results.progress["found"] < k).any():
        raise ValueError("the index's file is damaged: some of its points are not numbers")
    return results


def _passes(searches: Sequence[SegmentSearch]) -> Iterator[range]:
    """The segments that each piece of the queries runs over before any goes further.

    In a large index that is one, so that a call fetches a segment from the disk once however many queries it has.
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


def _run(
    searches: Sequence[SegmentSearch],
    places: range,
    piece: slice,
    results: Results,
    stripe: int = 0,
    worsts: Any = _UNDIVIDED,
) -> None:
    distances, ids, progress, radius, _, spill = results[:6]
    count, last = len(progress), len(searches) - 1
    for place in places:
        searcher, all_queries, allowed, listed, visit_budget, fallback, _ = searches[place]
        here = Results(
            distances,
            ids,
            progress,
            radius,
            visit_budget,
            spill,
            allowed,
            listed,
            place == 0,
            place == last,
            stripe,
            worsts,
        )
        queries, step = all_queries[piece], searcher.queries_per_call
        if count <= step:
            searcher.fill(queries, here)
        else:
            for start in range(0, count, step):
                searcher.fill(queries[start : start + step], here.rows(slice(start, start + step)))
        if fallback:
            for row in (progress["measured"] > progress["limit"]).nonzero()[0].tolist():
                progress["found"][row] = keep_below(distances[row], ids[row], progress["found"][row], searcher.first_id)
                scan = fallback(queries[row : row + 1])
                again = here._replace(visit_budget=UNLIMITED, listed=scan.listed, is_first_segment=False)
                scan.searcher.fill(scan.queries, again.rows(slice(row, row + 1)))
