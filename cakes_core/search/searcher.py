"""Running a search's kernel over one segment."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_tasks
from cakes_core.jit import pin, with_fixed_types
from cakes_core.search.handlers import Handler, NearestHandler
from cakes_core.search.query import Points
from cakes_core.search.tile import UNLIMITED, Hits, Kernel, Scope, Tile

# Waking a second thread can take 0.2 ms in a virtual machine, and half of the work must be worth more than that.
SECONDS_WORTH_DIVIDING = 5e-4


class Searcher:
    def __init__(
        self,
        kernel: Kernel,
        points: Points,
        structure: Any,
        new_scratch: Callable[[], Any],
        queries_per_call: int,
        is_divisible: bool = False,
        queries_per_pass: float = 0,
    ) -> None:
        """Bind a search's kernel to a segment's points, and to the structure that is built over them.

        `is_divisible` says whether the kernel can search just a part of the points, as the scan and the sketches of
        vector codes and of sums can. `queries_per_pass` is the fixed cost of a tile's pass over the points, counted in
        queries.
        """
        self.is_divisible, self.queries_per_pass = is_divisible, queries_per_pass
        self.queries_per_call, self.first_id, self._size = queries_per_call, points.first_id, len(points.ids)
        self.seconds_per_query = 0.0  # For a single query, or 0 if that is not known.
        self.queries_per_tile = queries_per_call  # Up to this many, `search` on one thread is one `fill`.
        self.last_hit_count = 0  # The last small radius search's hits, as a guess at the next one's.
        self._kernel = with_fixed_types(kernel)
        self._probes = points.space.probes
        self.structure, self._points, self._structure = structure, pin(points), pin(structure)
        self._new_scratch = new_scratch
        self._idle_scratch: list[Any] = []

    def search(self, queries: Any, piece: slice, scope: Scope, handler: Handler, threads: int) -> None:
        """Search for this piece of the checked queries. The threads divide the points, if that is worth it."""
        count = piece.stop - piece.start
        if threads == 1 or (parts := min(threads, self.most_parts(count, scope))) == 1:
            handler.fill(piece, self.queries_per_call, lambda own, hits: self.fill(queries[own], Tile(hits, scope)))
            return
        worsts = np.full(count, math.inf)

        def search_part(part: int) -> None:
            def fill(own: slice, hits: Hits) -> None:
                shared = worsts[own.start - piece.start : own.stop - piece.start]
                self.fill(queries[own], Tile(hits, scope, part, parts, shared))

            handlers[part].fill(piece, self.queries_per_call, fill)

        with handler.divided(piece, parts) as handlers:
            map_tasks(search_part, range(parts), threads)

    def most_parts(self, query_count: int, scope: Scope) -> int:
        """Return the most threads that are worth dividing the points among, given that each takes a while to start.

        That is one, unless the search would take at least `SECONDS_WORTH_DIVIDING`.
        """
        if not self.is_divisible or scope.visit_budget < UNLIMITED:
            return 1
        share = len(scope.listed) / self._size if len(scope.listed) else 1
        return int(math.sqrt(4 * share * query_count * self.seconds_per_query / SECONDS_WORTH_DIVIDING)) or 1

    def count_distances(self, queries: Any, k: int, visit_budget: int = UNLIMITED) -> NDArray[np.int64]:
        """Search on this thread, and return only how many distances each query took."""
        handler, everything = NearestHandler(len(queries), k), slice(0, len(queries))
        self.search(queries, everything, Scope(visit_budget=visit_budget), handler, 1)
        handler.finish(everything)
        return handler.progress["measured"]

    def fill(self, queries: Any, tile: Tile) -> None:
        try:
            scratch = self._idle_scratch.pop()
        except IndexError:
            scratch = pin(self._new_scratch())
        self._kernel(self._points, self._structure, self._probes(queries), tile, scratch)
        self._idle_scratch.append(scratch)

    def free_scratch(self) -> None:
        self._idle_scratch.clear()
