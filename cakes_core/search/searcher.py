"""Running a search's kernel from Python."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.parallel import map_pieces
from cakes_core.search.results import UNLIMITED, Neighbors, Results, new_results
from cakes_core.spaces.protocol import Space

# A radius search reserves room for every point, for each query of a call.
_MOST_RESERVED_HITS = 1 << 25


@dataclass(frozen=True, slots=True)
class Searcher:
    kernel: Callable[[Any, Any, Any, Results, Any], None]
    space: Space
    structure: Any
    new_scratch: Callable[[], Any]
    queries_per_call: int
    _idle_scratch: list[Any] = field(default_factory=list)

    def run(self, queries: Any, capacity: int, radius: float = math.inf, allowance: int = UNLIMITED) -> Results:
        """Answer up to `queries_per_call` checked queries on this thread."""
        results = new_results(len(queries), capacity, radius, allowance)
        try:
            scratch = self._idle_scratch.pop()
        except IndexError:
            scratch = self.new_scratch()
        self.kernel(self.space, self.structure, self.space.probes(queries), results, scratch)
        self._idle_scratch.append(scratch)
        return results

    def nearest(self, queries: Any, k: int, threads: int) -> Neighbors:
        if len(queries) <= 1:
            results = self.run(queries, k)
            return Neighbors(results.distances, results.ids)
        parts = self._run_all(queries, k, threads)
        return Neighbors(np.concatenate([p.distances for p in parts]), np.concatenate([p.ids for p in parts]))

    def count_distances(self, queries: Any, k: int, threads: int) -> NDArray[np.int64]:
        counts = [part.progress["measured"] for part in self._run_all(queries, k, threads)]
        return np.concatenate([np.empty(0, np.int64), *counts])

    def within(self, queries: Any, radius: float, threads: int) -> list[Neighbors]:
        capacity = self.space.cardinality()

        def search(piece: slice) -> list[Neighbors]:
            results = self.run(queries[piece], capacity, radius)
            rows = zip(results.distances, results.ids, results.progress["found"], strict=True)
            return [Neighbors(distances[:found].copy(), ids[:found].copy()) for distances, ids, found in rows]

        per_call = min(self.queries_per_call, max(_MOST_RESERVED_HITS // capacity, 1))
        return [ball for part in map_pieces(search, len(queries), per_call, threads) for ball in part]

    def _run_all(self, queries: Any, k: int, threads: int) -> list[Results]:
        return map_pieces(lambda piece: self.run(queries[piece], k), len(queries), self.queries_per_call, threads)
