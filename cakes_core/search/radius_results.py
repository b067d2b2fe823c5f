"""Turning a radius search's rows of hits, which are in no order, into one sorted answer for each query."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import inlined, kernel, with_fixed_types
from cakes_core.search.heap import is_before
from cakes_core.search.results import UNLIMITED, Neighbors, Results, as_neighbors, new_results

_HITS_PER_ROW = 128
_HITS_PER_RUN = 32  # Divides a row.

_Hits = tuple[NDArray[np.float64], NDArray[np.int64]]


class RadiusResults:
    """A kernel fills `results`, and each row that fills is set aside here. So memory grows with the hits alone."""

    def __init__(self, query_count: int, radius: float) -> None:
        owners: list[int] = []
        spilled_distances, spilled_ids = bytearray(), bytearray()

        def spill(number: int, _: int) -> float:
            owners.append(number)
            spilled_distances.extend(distances[number].data)
            spilled_ids.extend(ids[number].data)
            return 0.0

        self.results = new_results(query_count, _HITS_PER_ROW, radius, UNLIMITED, id(spill))
        distances, ids = self.results.distances, self.results.ids
        self._spill, self._owners, self._spilled = spill, owners, (spilled_distances, spilled_ids)

    def sorted(self) -> list[Neighbors]:
        results, owners = self.results, np.array(self._owners, np.int64)
        spilled = np.frombuffer(self._spilled[0]), np.frombuffer(self._spilled[1], np.int64)
        counts = results.progress["found"].copy()
        total = sum(counts.tolist()) + len(spilled[0])
        distances, ids = hits = np.empty(total), np.empty(total, np.int64)
        starts = np.empty(len(counts) + 1, np.int64)
        _gather_sorted((results.distances.ravel(), results.ids.ravel()), counts, spilled, owners, starts, hits)
        edges = starts.tolist()
        spans = list(map(slice, edges, edges[1:]))
        return list(map(as_neighbors, zip(map(distances.__getitem__, spans), map(ids.__getitem__, spans), strict=True)))


def as_pairs(results: Results, askers: NDArray[np.int64]) -> tuple[Any, Any, Any]:
    """Each hit in these rows as its query's id, its own, and their distance."""
    counts = results.progress["found"].copy()
    pairs = np.empty(total := counts.sum(), np.int64), np.empty(total, np.int64), np.empty(total)
    _list_pairs(results.ids, results.distances, counts, askers, *pairs)
    return pairs


@kernel
def _list_pairs(ids: Any, distances: Any, counts: Any, askers: Any, firsts: Any, seconds: Any, lengths: Any) -> None:
    pair = 0
    for number, count in enumerate(counts):
        for hit in range(count):
            firsts[pair], seconds[pair], lengths[pair] = askers[number], ids[number, hit], distances[number, hit]
            pair += 1


@with_fixed_types
@kernel
def _gather_sorted(rows: _Hits, counts: Any, spilled: _Hits, owners: Any, starts: Any, hits: _Hits) -> None:
    """Put each query's hits in `hits`, from its place in `starts`. The spilled rows are overwritten."""
    # Each query's span is filled from its end: first with its last row, so that only its last run is short.
    for number in range(len(counts)):
        starts[number] = counts[number]
    for number in owners:
        starts[number] += _HITS_PER_ROW
    total = 0
    for number in range(len(counts)):
        total += starts[number]
        starts[number] = total - counts[number]
        _sort_runs(rows, number * _HITS_PER_ROW, counts[number], hits, starts[number])
    starts[len(counts)] = total
    for row in range(len(owners)):
        starts[owners[row]] -= _HITS_PER_ROW
        _sort_runs(spilled, row * _HITS_PER_ROW, _HITS_PER_ROW, hits, starts[owners[row]])
    for number in range(len(counts)):
        start, stop, run = starts[number], starts[number + 1], _HITS_PER_RUN
        spare = rows if stop - start <= _HITS_PER_ROW else spilled
        while run < stop - start:
            for first in range(start, stop - run, 2 * run):
                _merge(hits, first, first + run, min(first + 2 * run, stop), spare)
            run *= 2


@inlined
def _sort_runs(source: _Hits, first: int, count: int, target: _Hits, start: int) -> None:
    """A hit's place in its run is the number that come before it, which takes no branch to count."""
    distances, ids = source
    for run in range(0, count, _HITS_PER_RUN):
        places = range(np.uint64(first + run), np.uint64(first + min(run + _HITS_PER_RUN, count)))
        for hit in places:
            place = start + run
            for other in places:
                place += is_before(distances[other], ids[other], distances[hit], ids[hit])
            target[0][place], target[1][place] = distances[hit], ids[hit]


@inlined
def _merge(hits: _Hits, start: int, middle: int, stop: int, spare: _Hits) -> None:
    """Merge two neighbouring runs, from their ends. `spare` has room for the second."""
    (distances, ids), (spare_distances, spare_ids) = hits, spare
    for place in range(stop - middle):
        spare_distances[place], spare_ids[place] = distances[middle + place], ids[middle + place]
    left, right = middle - 1, stop - middle - 1
    while right >= 0:
        distance, id_ = spare_distances[right], spare_ids[right]
        other = max(left, start)
        takes_left = (left >= start) & is_before(distance, id_, distances[other], ids[other])
        distances[left + right + 1] = distances[other] if takes_left else distance
        ids[left + right + 1] = ids[other] if takes_left else id_
        left, right = left - takes_left, right - (not takes_left)
