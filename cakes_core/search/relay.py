"""Running queries over an index's parts in turn, with one set of results."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_pieces
from cakes_core.search.balls import Balls
from cakes_core.search.results import UNLIMITED, Neighbors, Results, new_results

# Making scratch takes as long as a lone query in a small part, but it grows with the parts and with their points.
_MOST_PARTS_WITH_SCRATCH, _MOST_POINTS_WITH_SCRATCH = 256, 1 << 25


class Leg(NamedTuple):
    """The search of one part. `allowed`, `listed` and `allowance` are as in `Results`."""

    searcher: Any
    queries: Any  # As its space checked them.
    allowed: NDArray[np.bool_] = Results._field_defaults["allowed"]
    listed: NDArray[np.int32] = Results._field_defaults["listed"]
    allowance: int = UNLIMITED
    fallback: Callable[[Any], "Leg"] | None = None  # Given the queries that were abandoned, the scan that answers them.
    large_size: int = 0  # The part's points, if it is of an index that may be larger than memory.


def nearest(legs: Sequence[Leg], k: int, threads: int) -> Neighbors:
    results = _run_all(legs, k, threads)
    return Neighbors(results.distances, results.ids)


def count_distances(legs: Sequence[Leg], k: int, threads: int) -> NDArray[np.int64]:
    return _run_all(legs, k, threads).progress["measured"].copy()


def within(legs: Sequence[Leg], radius: float, threads: int) -> list[Neighbors]:
    count, balls = len(legs[0].queries), dict[int, Balls]()  # By a piece's start.
    per_call = min(leg.searcher.queries_per_call for leg in legs)  # A full row is set aside by its number in the call.

    def answer(places: range, piece: slice) -> list[Neighbors]:
        if places.start == 0:
            balls[piece.start] = Balls(piece.stop - piece.start, radius)
        _run(legs, places, piece, balls[piece.start].results)
        return balls.pop(piece.start).sorted() if places.stop == len(legs) else []

    found: list[list[Neighbors]] = []
    for places in _passes(legs):
        found = map_pieces(functools.partial(answer, places), count, per_call, threads)
    return list(itertools.chain.from_iterable(found))


def _run_all(legs: Sequence[Leg], k: int, threads: int) -> Results:
    count = len(legs[0].queries)
    results = new_results(count, k, math.inf)

    def answer(places: range, piece: slice) -> None:
        _run(legs, places, piece, results.rows(piece))

    for places in _passes(legs):
        if count == 1:
            _run(legs, places, slice(0, 1), results)
        else:  # The first part is the largest.
            map_pieces(functools.partial(answer, places), count, legs[0].searcher.queries_per_call, threads)
    if any(leg.large_size for leg in legs) and (results.progress["found"] < k).any():
        raise ValueError("the index's file is damaged: some of its points are not numbers")
    return results


def _passes(legs: Sequence[Leg]) -> Iterator[range]:
    """The parts that each piece of the queries runs over before any goes further.

    In a large index that is one, so that a call fetches a part from the disk once however many queries it has.
    """
    if not legs[0].large_size:
        yield range(len(legs))
        return
    for place, (leg, total) in enumerate(zip(legs, itertools.accumulate(leg.large_size for leg in legs), strict=True)):
        yield range(place, place + 1)
        if len(leg.queries) > 1 or place >= _MOST_PARTS_WITH_SCRATCH or total > _MOST_POINTS_WITH_SCRATCH:
            leg.searcher.free_scratch()


def _run(legs: Sequence[Leg], places: range, piece: slice, results: Results) -> None:
    distances, ids, progress, radius, _, spill = results[:6]
    count, last = len(progress), len(legs) - 1
    for place in places:
        searcher, all_queries, allowed, listed, allowance, fallback, _ = legs[place]
        here = Results(distances, ids, progress, radius, allowance, spill, allowed, listed, place == 0, place == last)
        queries, step = all_queries[piece], searcher.queries_per_call
        if count <= step:
            searcher.fill(queries, here)
        else:
            for start in range(0, count, step):
                searcher.fill(queries[start : start + step], here.rows(slice(start, start + step)))
        if fallback:
            for row in (progress["measured"] > progress["limit"]).nonzero()[0].tolist():
                _forget_hits(here, row, searcher.first_id)
                scan = fallback(queries[row : row + 1])
                again = here._replace(allowance=UNLIMITED, listed=scan.listed, is_first_part=False)
                scan.searcher.fill(scan.queries, again.rows(slice(row, row + 1)))


def _forget_hits(results: Results, row: int, first_id: int) -> None:
    """`Query.forget_hits`, which would slow the scan's compiling. A list in descending order is a heap."""
    distances, ids, found = results.distances[row], results.ids[row], results.progress["found"]
    kept = np.flatnonzero(ids[: found[row]] < first_id)
    kept = kept[np.lexsort((ids[kept], distances[kept]))[::-1]]
    distances[: len(kept)], ids[: len(kept)], found[row] = distances[kept], ids[kept], len(kept)
