"""Running a search's kernel from Python."""

import math
from collections.abc import Callable
from typing import Any

from cakes_core.jit import pin, with_fixed_types
from cakes_core.search import multi_segment
from cakes_core.search.query import Points
from cakes_core.search.radius_results import RadiusResults
from cakes_core.search.results import UNLIMITED, Neighbors, Results, as_neighbors, new_results


class Searcher:
    def __init__(
        self,
        kernel: Callable[[Any, Any, Any, Results, Any], None],
        points: Points,
        structure: Any,
        new_scratch: Callable[[], Any],
        queries_per_call: int,
        is_divisible: bool = False,
    ) -> None:
        """`is_divisible`: whether the kernel can search a stripe."""
        self.is_divisible, self.seconds_per_query = is_divisible, 0.0
        self.queries_per_call, self.first_id = queries_per_call, points.first_id
        self._kernel = with_fixed_types(kernel)
        self._probes = points.space.probes
        self._points, self._structure = pin(points), pin(structure)
        self._new_scratch = new_scratch
        self._idle_scratch: list[Any] = []
        self._idle_row: dict[int, Results] = {}  # By k, for one k. Copying from it is quicker than making it.

    def run(self, queries: Any, k: int, visit_budget: int = UNLIMITED) -> Results:
        """Answer up to `queries_per_call` checked queries on this thread."""
        return self.fill(queries, new_results(len(queries), k, math.inf, visit_budget))

    def nearest(self, queries: Any, k: int, threads: int) -> Neighbors:
        """Search these points alone, and all of them."""
        if len(queries) != 1 or (threads > 1 and self.seconds_per_query > multi_segment.SECONDS_WORTH_DIVIDING):
            return multi_segment.nearest([multi_segment.SegmentSearch(self, queries)], k, threads)
        idle = self._idle_row.pop(k, None)
        row = self.fill(queries, idle or new_results(1, k, math.inf))
        found: Neighbors = as_neighbors((row.distances.copy(), row.ids.copy()))
        self._idle_row = {k: row}
        return found

    def within(self, queries: Any, radius: float, threads: int) -> list[Neighbors]:
        """Likewise."""
        if len(queries) != 1 or (threads > 1 and self.seconds_per_query > multi_segment.SECONDS_WORTH_DIVIDING):
            return multi_segment.within([multi_segment.SegmentSearch(self, queries)], radius, threads)
        found = RadiusResults(1, radius)
        self.fill(queries, found.results)
        return found.sorted()

    def free_scratch(self) -> None:
        self._idle_scratch.clear()

    def fill(self, queries: Any, results: Results) -> Results:
        try:
            scratch = self._idle_scratch.pop()
        except IndexError:
            scratch = pin(self._new_scratch())
        self._kernel(self._points, self._structure, self._probes(queries), results, scratch)
        self._idle_scratch.append(scratch)
        return results
