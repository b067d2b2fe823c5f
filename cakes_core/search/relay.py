"""Running queries over an index's parts in turn, with one set of results."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_pieces
from cakes_core.search.balls import Balls
from cakes_core.search.results import UNLIMITED, Neighbors, Results, new_results


class Leg(NamedTuple):
    """The search of one part. `allowed`, `listed` and `allowance` are as in `Results`."""

    searcher: Any
    queries: Any  # As its space checked them.
    allowed: NDArray[np.bool_] = Results._field_defaults["allowed"]
    listed: NDArray[np.int32] = Results._field_defaults["listed"]
    allowance: int = UNLIMITED
    fallback: Callable[[Any], "Leg"] | None = None  # Given the queries that were abandoned, the scan that answers them.


def nearest(legs: Sequence[Leg], k: int, threads: int) -> Neighbors:
    results = _run_all(legs, k, threads)
    return Neighbors(results.distances, results.ids)


def count_distances(legs: Sequence[Leg], k: int, threads: int) -> NDArray[np.int64]:
    return _run_all(legs, k, threads).progress["measured"].copy()


def within(legs: Sequence[Leg], radius: float, threads: int) -> list[Neighbors]:
    def answer(piece: slice) -> list[Neighbors]:
        balls = Balls(piece.stop - piece.start, radius)
        _run(legs, piece, balls.results)
        return balls.sorted()

    count = len(legs[0].queries)
    per_call = min(leg.searcher.queries_per_call for leg in legs)  # A full row is set aside by its number in the call.
    return list(itertools.chain.from_iterable(map_pieces(answer, count, per_call, threads)))


def _run_all(legs: Sequence[Leg], k: int, threads: int) -> Results:
    count = len(legs[0].queries)
    results = new_results(count, k, math.inf)
    if count == 1:
        _run(legs, slice(0, 1), results)
    else:  # The first part is the largest.
        per_call = legs[0].searcher.queries_per_call
        map_pieces(lambda piece: _run(legs, piece, results.rows(piece)), count, per_call, threads)
    return results


def _run(legs: Sequence[Leg], piece: slice, results: Results) -> None:
    distances, ids, progress, radius, _, spill = results[:6]
    count, last = len(progress), len(legs) - 1
    for place, (searcher, all_queries, allowed, listed, allowance, fallback) in enumerate(legs):
        here = Results(distances, ids, progress, radius, allowance, spill, allowed, listed, place == 0, place == last)
        queries, step = all_queries[piece], searcher.queries_per_call
        if count <= step:
            searcher.fill(queries, here)
        else:
            for start in range(0, count, step):
                searcher.fill(queries[start : start + step], here.rows(slice(start, start + step)))
        if fallback:
            for row in (progress["measured"] > progress["limit"]).nonzero()[0].tolist():
                scan = fallback(queries[row : row + 1])
                again = here._replace(allowance=UNLIMITED, listed=scan.listed, is_first_part=False)
                scan.searcher.fill(scan.queries, again.rows(slice(row, row + 1)))
