"""Exact answers by scanning every point, in float64."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_bench.datasets.bounds import Bounds, bounds_for
from cakes_bench.datasets.dataset import AnyPoints, take
from cakes_bench.datasets.distances import Floats, Measure
from cakes_bench.errors import InputError
from cakes_bench.formats import Points
from cakes_core.advanced import available_threads

_POINTS_PER_PRODUCT = 4096
_POINTS_PER_CHUNK = 1024
_VALUES_PER_CHUNK = 1 << 22
_QUERIES_PER_TASK = 512
_MOST_PAIRS_INSIDE = 20_000_000


class Nearest(NamedTuple):
    """A row for each query, nearest first, ties by the lower id. Places not yet filled hold infinity and -1."""

    distances: Floats
    ids: NDArray[np.int64]

    @classmethod
    def empty(cls, queries: int, depth: int) -> "Nearest":
        return cls(np.full((queries, depth), np.inf), np.full((queries, depth), -1, np.int64))

    def limit(self, query: int, ceilings: Floats | None = None) -> float:
        """How far off a point may be and still count, given what some points' distances cannot exceed."""
        worst, depth = float(self.distances[query, -1]), self.ids.shape[1]
        if np.isinf(worst) and ceilings is not None and len(ceilings) > depth:
            return float(np.partition(ceilings, depth - 1)[depth - 1])
        return worst

    def offer(self, query: int, distances: Floats, ids: NDArray[np.int64]) -> None:
        """Merge in points whose ids are ascending, and higher than any offered before."""
        distances, ids = np.append(self.distances[query], distances), np.append(self.ids[query], ids)
        kept = np.argsort(distances, kind="stable")[: self.ids.shape[1]]
        self.distances[query], self.ids[query] = distances[kept], ids[kept]

    def stored(self) -> dict[str, Any]:
        return self._asdict()

    def restore(self, stored: Any) -> None:
        distances, ids = stored["distances"], stored["ids"]
        if not distances.shape == ids.shape == self.ids.shape:
            raise ValueError("of another shape")
        self.distances[:], self.ids[:] = distances, ids


class Inside:
    """For each query, all the points within its radius, by id."""

    def __init__(self, radii: Floats) -> None:
        self._radii = radii
        self.distances: list[Floats] = [np.empty(0)] * len(radii)
        self.ids: list[NDArray[np.int64]] = [np.empty(0, np.int64)] * len(radii)
        self._pairs = 0

    def limit(self, query: int, ceilings: Floats | None = None) -> float:
        return float(self._radii[query])

    def offer(self, query: int, distances: Floats, ids: NDArray[np.int64]) -> None:
        kept = distances <= self._radii[query]
        self.distances[query] = np.append(self.distances[query], distances[kept])
        self.ids[query] = np.append(self.ids[query], ids[kept])
        self._pairs += int(kept.sum())
        if self._pairs > _MOST_PAIRS_INSIDE:
            raise InputError(f"the answers hold over {_MOST_PAIRS_INSIDE:,} points; lower `radius` or `queries`")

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
    points: AnyPoints,
    queries: Points,
    first: int = 0,
    report: Callable[[int], None] = lambda count: None,
) -> None:
    """Bring `found`, which already accounts for the points before `first`, up to date. `report` hears of each few."""
    width = 1 if isinstance(points, list) else math.prod(points.shape[1:])
    bounds = bounds_for(metric, points)
    step = max(1, min(_POINTS_PER_PRODUCT if bounds else _POINTS_PER_CHUNK, _VALUES_PER_CHUNK // width))
    tasks = max(available_threads(), -(-len(queries) // _QUERIES_PER_TASK))
    groups = [group for group in np.array_split(np.arange(len(queries)), tasks) if len(group)]
    with ThreadPoolExecutor(available_threads()) as pool:
        for start in range(first, len(points), step):
            chunk = _Chunk(points[start : start + step], start, measure, bounds)
            for task in [pool.submit(_visit, found, chunk, queries, group) for group in groups]:
                task.result()
            report(len(chunk.points))


class _Chunk(NamedTuple):
    points: Any
    start: int
    measure: Measure
    bounds: Bounds | None


def _visit(found: Nearest | Inside, chunk: _Chunk, queries: Any, group: NDArray[np.int64]) -> None:
    if chunk.bounds is None:
        for query in group:
            _measure(found, chunk, queries, query, chunk.points, np.arange(len(chunk.points)))
        return
    floors, widths = chunk.bounds.between(take(queries, group), chunk.points)
    for query, floor, width in zip(group, floors, widths, strict=True):
        limit = found.limit(query)
        if np.isinf(limit):
            limit = found.limit(query, chunk.bounds.to_distance(floor + width))
        rows = np.flatnonzero(~(floor > chunk.bounds.from_distance(limit)))  # keeps a floor that overflowed to NaN
        if len(rows):
            _measure(found, chunk, queries, query, take(chunk.points, rows), rows)


def _measure(found: Nearest | Inside, chunk: _Chunk, queries: Any, query: int, points: Any, rows: Any) -> None:
    distances, ids = chunk.measure(queries[query], points, found.limit(query)), chunk.start + rows
    if not np.isfinite(distances).all():
        raise ValueError(f"the distance from query {query} to point {ids[~np.isfinite(distances)][0]} is not finite")
    found.offer(query, distances, ids)
