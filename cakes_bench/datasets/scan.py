"""Exact answers by scanning every point, in float64."""

import itertools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from cakes_bench.common.devices import CPU
from cakes_bench.common.errors import InputError
from cakes_bench.datasets.bounds import Bounds, as_float64, bounds_for
from cakes_bench.datasets.distances import Floats, Measure
from cakes_bench.datasets.rows import AnyPoints, Chosen, take
from cakes_bench.formats import Points
from cakes_core.advanced import available_threads

Numbers = NDArray[np.int64]

_POINTS_PER_PRODUCT = 4096
_POINTS_PER_CHUNK = 1024
_VALUES_PER_CHUNK = 1 << 22
# A thread takes several chunks at a time. Threads that meet after each short one end up sharing a core.
_CHUNKS_PER_TASK, _VALUES_PER_TASK = 16, 1 << 23
_QUERIES_PER_TASK = 512
_VALUES_PER_MEASURE = 1 << 16
_GPU_CHUNK_GROWTH, _MOST_THREADS_ON_A_GPU = 16, 4
_MOST_PAIRS_INSIDE = 20_000_000
_libraries = cache(ThreadpoolController)  # finding them takes longer than a narrow filter's scan


class Nearest(NamedTuple):
    """The nearest points found so far: a row for each query, nearest first, with ties going to the lower id.

    Places that are not yet filled hold infinity and -1.
    """

    distances: Floats
    ids: Numbers

    @classmethod
    def empty(cls, queries: int, depth: int) -> "Nearest":
        return cls(np.full((queries, depth), np.inf), np.full((queries, depth), -1, np.int64))

    @property
    def depth(self) -> int:
        return int(self.ids.shape[1])

    def limits(self, queries: slice) -> Floats:
        """How far off a point may be and still count."""
        return self.distances[queries, -1]

    def offer(self, askers: Numbers, distances: Floats, ids: Numbers) -> None:
        """Merge in pairs that are sorted by query and then by id. The ids are higher than any offered before."""
        queries, starts, rows = np.unique(askers, return_index=True, return_inverse=True)
        columns = self.depth + np.arange(len(askers)) - starts[rows]
        merged = Nearest.empty(len(queries), columns.max(initial=self.depth) + 1)
        for table, old, new in zip(merged, self, (distances, ids), strict=True):
            table[:, : self.depth], table[rows, columns] = old[queries], new
        kept = np.argsort(merged.distances, kind="stable")[:, : self.depth]
        self.distances[queries], self.ids[queries] = (np.take_along_axis(table, kept, 1) for table in merged)

    def blank_for(self, queries: Numbers) -> "Nearest":
        return Nearest.empty(len(queries), self.depth)

    def take_in(self, other: "Nearest", queries: Numbers, ids: Numbers) -> None:
        """Merge in a scan of a subset. `queries` and `ids` map its query and point numbers to ours."""
        rows, places = np.nonzero(other.ids >= 0)
        self.offer(queries[rows], other.distances[rows, places], ids[other.ids[rows, places]])

    def stored(self) -> dict[str, Any]:
        return self._asdict()

    def restore(self, stored: Any) -> None:
        distances, ids = stored["distances"], stored["ids"]
        if not distances.shape == ids.shape == self.ids.shape:
            raise ValueError("of another shape")
        self.distances[:], self.ids[:] = distances, ids


class Inside:
    """For each query, all the points within its radius, by id."""

    depth = math.inf

    def __init__(self, radii: Floats) -> None:
        self._radii = radii
        self.distances: list[Floats] = [np.empty(0)] * len(radii)
        self.ids: list[Numbers] = [np.empty(0, np.int64)] * len(radii)
        self._pairs = 0

    def limits(self, queries: slice) -> Floats:
        return self._radii[queries]

    def offer(self, askers: Numbers, distances: Floats, ids: Numbers) -> None:
        for query, own in _by_query(askers):
            self.distances[query] = np.append(self.distances[query], distances[own])
            self.ids[query] = np.append(self.ids[query], ids[own])
        self._pairs += len(askers)
        if self._pairs > _MOST_PAIRS_INSIDE:
            raise InputError(f"the answers hold over {_MOST_PAIRS_INSIDE:,} points; lower `radius` or `queries`")

    def blank_for(self, queries: Numbers) -> "Inside":
        return Inside(self._radii[queries])

    def take_in(self, other: "Inside", queries: Numbers, ids: Numbers) -> None:
        askers = queries.repeat([len(own) for own in other.ids])
        self.offer(askers, np.concatenate(other.distances), ids[np.concatenate(other.ids)])

    def stored(self) -> dict[str, Any]:
        counts = [len(ids) for ids in self.ids]
        return {"distances": np.concatenate(self.distances), "ids": np.concatenate(self.ids), "counts": counts}

    def restore(self, stored: Any) -> None:
        distances, ids, ends = stored["distances"], stored["ids"], np.cumsum(stored["counts"])
        if len(ends) != len(self.ids) or not len(distances) == len(ids) == ends[-1]:
            raise ValueError("of another shape")
        self.distances, self.ids, self._pairs = np.split(distances, ends[:-1]), np.split(ids, ends[:-1]), len(ids)


def scan(
    found: Nearest | Inside,
    metric: str,
    measure: Measure,
    points: AnyPoints | Chosen,
    queries: Points,
    first: int = 0,
    report: Callable[[int], None] = lambda count: None,
    device: str = CPU,
) -> None:
    """Scan the points from `first` on, and merge them into `found`, which already covers the earlier ones.

    `report` is called with the number of points in each step. On a GPU, only the products that rule points out are
    taken there. The points that remain are measured on the CPU.
    """
    if first >= len(points):
        return
    width = 1 if isinstance(sample := points[:1], list) else math.prod(sample.shape[1:])
    bounds, threads = bounds_for(metric, sample), available_threads()
    step = max(1, min(_POINTS_PER_PRODUCT if bounds else _POINTS_PER_CHUNK, _VALUES_PER_CHUNK // width))
    # With no bounds one chunk may take long already, and Ctrl-C waits for it.
    stride = step * max(1, min(_CHUNKS_PER_TASK, _VALUES_PER_TASK // (step * width))) if bounds else step
    if device != CPU:
        step = stride = step * _GPU_CHUNK_GROWTH
        threads = min(threads, _MOST_THREADS_ON_A_GPU)
    tasks = min(-(-len(queries) // (_QUERIES_PER_TASK * threads)) * threads, len(queries))
    groups = [slice(len(queries) * task // tasks, len(queries) * (task + 1) // tasks) for task in range(tasks)]
    asked = as_float64(queries, device) if bounds else queries

    def new_chunk(rows: Any, start: int) -> _Chunk:
        return _Chunk(rows, start, measure, bounds, as_float64(rows, device) if bounds else None)

    def visit(chunks: list[_Chunk], group: slice) -> None:
        for chunk in chunks:
            _visit(found, chunk, queries, asked[group], group)

    with ThreadPoolExecutor(threads) as pool, _libraries().limit(limits=1, user_api="blas"):
        for start in range(first, len(points), stride):
            rows = points[start : start + stride]
            pieces = [rows[offset : offset + step] for offset in range(0, len(rows), step)]
            chunks = list(pool.map(new_chunk, pieces, itertools.count(start, step)))
            list(pool.map(partial(visit, chunks), groups))
            report(len(rows))


class _Chunk(NamedTuple):
    points: Any
    start: int
    measure: Measure
    bounds: Bounds | None
    factor: Any  # the points, as the bounds take them


def _visit(found: Nearest | Inside, chunk: _Chunk, queries: Any, asked: Any, group: slice) -> None:
    queries, limits = queries[group], found.limits(group)
    if chunk.bounds is None:
        table = np.array(
            [chunk.measure(query, chunk.points, most) for query, most in zip(queries, limits, strict=True)]
        )
        askers, rows = np.nonzero(~np.isfinite(table) | (table <= limits[:, None]))
        distances = table[askers, rows]
    else:
        askers, rows = chunk.bounds.passing(asked, chunk.factor, limits, found.depth)
        distances = _measured(chunk, queries, askers, rows)
    if len(faults := np.flatnonzero(~np.isfinite(distances))):
        query, point = group.start + askers[faults[0]], chunk.start + rows[faults[0]]
        raise ValueError(f"the distance from query {query} to point {point} is not finite")
    kept = distances <= limits[askers]
    found.offer(group.start + askers[kept], distances[kept], chunk.start + rows[kept])


def _measured(chunk: _Chunk, queries: Any, askers: Numbers, rows: Numbers) -> Floats:
    """The reference distances of these pairs. Dense pairs go many at a time, and sparse ones a query at a time."""
    if isinstance(chunk.points, list):
        calls = ((queries[query], take(chunk.points, rows[own])) for query, own in _by_query(askers))
    else:
        step = _VALUES_PER_MEASURE // chunk.points.shape[1] + 1
        pieces = (slice(start, start + step) for start in range(0, len(rows), step))
        calls = ((queries[askers[piece]], chunk.points[rows[piece]]) for piece in pieces)
    return np.concatenate([np.empty(0), *(chunk.measure(*call, np.inf) for call in calls)])


def _by_query(askers: Numbers) -> list[tuple[int, slice]]:
    queries, starts = np.unique(askers, return_index=True)
    return list(zip(queries.tolist(), map(slice, starts, [*starts[1:], len(askers)]), strict=True))
