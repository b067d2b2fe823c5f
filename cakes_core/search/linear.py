"""The linear scan. A batch visits each run of points while it is in the processor's cache."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.footprint import array_bytes
from cakes_core.jit import kernel
from cakes_core.search.query import resume_query, start_query
from cakes_core.search.results import Results
from cakes_core.search.searcher import Searcher
from cakes_core.spaces.protocol import Space
from cakes_core.spaces.traits import affordable_queries

_QUERIES_PER_CALL = 64
_RUN_BYTES = 1 << 18
_PREFETCH_DISTANCES_PER_RUN = 64
_SHORTEST_RUN, _LONGEST_RUN = 16, 4096


class Runs(NamedTuple):
    ids: NDArray[np.int32]
    length: int


def linear_searcher(space: Space, ids: NDArray[np.int32]) -> Searcher:
    length = min(max(_RUN_BYTES * len(ids) // max(array_bytes(space), 1), _SHORTEST_RUN), _LONGEST_RUN)
    return Searcher(linear, space, Runs(ids, length), lambda: None, affordable_queries(space, _QUERIES_PER_CALL))


@kernel
def linear(space: Space, runs: Runs, probes: Any, results: Results, _scratch: None) -> None:
    count = len(runs.ids)
    for number in range(len(results.progress)):
        start_query(space, runs.ids, probes, results, number)
    for start in range(0, count, runs.length):
        stop = min(start + runs.length, count)
        for number in range(len(results.progress)):
            query = resume_query(space, runs.ids, probes, results, number)
            if query.is_abandoned():
                return
            if number == 0:
                query.scan_from_memory(start, stop, runs.length // _PREFETCH_DISTANCES_PER_RUN + 1)
            else:
                query.scan(start, stop)
            if stop == count:
                query.sort_hits()
