"""Searching where each query may have a filter of its own. Queries that want the same values are searched together.

On a GPU, each distinct value costs a pass over all the points.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cakes_core.attributes.conditions import Wanted, wanted_by_query
from cakes_core.common.parallel import map_tasks
from cakes_core.planner.snapshot import K_FOR_RADIUS, NOTICEABLE_SECONDS, Snapshot
from cakes_core.planner.string_join import strings_within
from cakes_core.search import small
from cakes_core.search.results import Neighbors
from cakes_core.segments.recipe import check_queries

# Takes the points that some queries may find, those queries as each segment checked them, and their numbers.
_Search = Callable[[Snapshot | None, list[Any], list[int]], None]


def nearest(snapshot: Snapshot, queries: Any, match: Any, k: int, algorithm: str, threads: int, pad: bool) -> Neighbors:
    checked = check_queries(snapshot.spaces(), queries, threads)
    wanted = wanted_by_query(match, snapshot.recipe.schema, len(checked[0]))
    planned_k = min(k, snapshot.size)  # The same for every value, so that one tuning serves.
    # A shortcut, since grouping would slow a small search.
    if len(wanted) == 1 and wanted[0] and not snapshot.recipe.device:
        snapshot, wanted = snapshot.filtered(wanted[0]), [()]
        if snapshot.size >= k:
            return small.nearest(snapshot.plan_checked(checked, algorithm, k, threads), k, threads)
    shape = len(wanted), k
    found = Neighbors(np.empty(shape), np.empty(shape, np.int64))

    def search(among: Snapshot | None, asked: list[Any], numbers: list[int]) -> None:
        rows, most = numbers[0] if len(numbers) == 1 else numbers, min(k, among.size) if among else 0
        if most < k:
            if not pad:
                raise too_few(numbers[0], most, k)
            found.distances[rows], found.ids[rows] = np.inf, -1
        if among and most:
            if among.recipe.device:
                own = among.nearest(asked[0], most, algorithm, threads)
            else:
                own = small.nearest(among.plan_checked(asked, algorithm, planned_k, threads), most, threads)
            found.distances[rows, :most], found.ids[rows, :most] = own

    _by_value(snapshot, checked, wanted, search, threads)
    return found


def within(
    snapshot: Snapshot, queries: Any, match: Any, radius: float, algorithm: str, threads: int
) -> list[Neighbors]:
    queries = list(queries) if isinstance(queries, Iterator) else queries
    checked = check_queries(snapshot.spaces(), queries, threads)
    found: list[Any] = [None] * len(checked[0])
    strings = list(queries) if len(found) > 1 and snapshot.has_strings else None

    def search(among: Snapshot | None, asked: list[Any], numbers: list[int]) -> None:
        balls = None
        if not among or not among.size:
            balls = [Neighbors(np.empty(0), np.empty(0, np.int64)) for _ in numbers]
        elif among.recipe.device:
            balls = among.within(asked[0], radius, algorithm, threads)
        elif strings and algorithm == "auto":
            balls = strings_within(among, _taken(strings, numbers), radius, threads)
        if among and balls is None:
            balls = small.within(among.plan_checked(asked, algorithm, K_FOR_RADIUS, threads, True), radius, threads)
        for number, ball in zip(numbers, balls or (), strict=True):
            found[number] = ball

    wanted = wanted_by_query(match, snapshot.recipe.schema, len(found))
    _by_value(snapshot, checked, wanted, search, threads)
    return found


def too_few(number: int, count: int, k: int) -> ValueError:
    return ValueError(
        f"k must be at most the number of points that match, {count} for query {number}, got {k}: "
        "pass pad=True to get those there are"
    )


def _by_value(snapshot: Snapshot, checked: list[Any], by_query: list[Wanted], search: _Search, threads: int) -> None:
    count, groups = len(checked[0]), dict[Wanted, list[int]]()
    for number, wanted in enumerate(by_query):
        groups.setdefault(wanted, []).append(number)

    def search_group(wanted: Wanted) -> None:
        numbers, asked = groups[wanted], checked
        if len(numbers) < count:
            first = _taken(checked[0], numbers)
            asked = [first if each is checked[0] else _taken(each, numbers) for each in checked]
        search(None if wanted is None else snapshot.filtered(wanted), asked, numbers)

    if len(groups) == 1 and count * snapshot.scan_seconds < NOTICEABLE_SECONDS:
        search_group(*groups)
        return
    snapshot.make_postings({has.title for wanted in groups for has in wanted or ()})  # Once, and not in every thread.
    with snapshot.searching(count):
        # The largest first, so that the threads end together.
        map_tasks(search_group, sorted(groups, key=lambda wanted: -len(groups[wanted])), threads)


def _taken(queries: Any, numbers: list[int]) -> Any:
    if len(numbers) == 1:
        return queries[numbers[0] : numbers[0] + 1]
    return queries.take(numbers, 0) if isinstance(queries, np.ndarray) else [queries[number] for number in numbers]
