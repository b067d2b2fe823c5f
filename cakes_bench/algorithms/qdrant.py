"""Qdrant Edge: the server's engine, embedded. Its HNSW graph has extra links within each value of a filtered field."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import qdrant_edge as edge
from numpy.typing import NDArray
from pydantic import PositiveInt

from cakes_bench.algorithms import guardian
from cakes_bench.algorithms.abilities import Wanted, tags_of
from cakes_bench.algorithms.base import Effort, Grid, GridStyle, Mode, Problem
from cakes_bench.algorithms.database import Database

_DISTANCES = {"euclidean": "Euclid", "cosine": "Cosine", "inner-product": "Dot", "manhattan": "Manhattan"}
_POINTS_PER_UPSERT = 1024


class Qdrant(Database):
    metrics = frozenset(_DISTANCES)
    packages = ("qdrant-edge-py",)
    build_parameters: ClassVar = {"m": PositiveInt, "ef_construct": PositiveInt, "full_scan_threshold": PositiveInt}
    search_parameters: ClassVar = {"hnsw_ef": PositiveInt | None, "acorn": bool}
    defaults: ClassVar = {"m": 16, "ef_construct": 100, "full_scan_threshold": 10_000, "hnsw_ef": None}

    @classmethod
    def grid_for(cls, problem: Problem, style: GridStyle, cardinality: int) -> Grid:
        """A filter that passes fewer kilobytes of points than `full_scan_threshold` is scanned."""
        is_wide, is_filtered = style == "wide", bool(problem.filter)
        return {
            "m": [16, 32] if is_wide else [16],
            "ef_construct": [100, 256] if is_wide else [100],
            "full_scan_threshold": [1000, 10_000] if is_filtered else [10_000],
            **({"acorn": [False, True]} if problem.filter == "lists" else {}),
        }

    def before_build(self, points: Any) -> Any:
        self._folder = self.guardian.hold(guardian.folder)
        return points

    def _config(self) -> Any:
        return edge.EdgeConfig(
            vectors=edge.EdgeVectorParams(self._dimension, getattr(edge.Distance, _DISTANCES[self.context.metric])),
            hnsw_config=edge.HnswIndexConfig(**self.params, max_indexing_threads=self.context.threads_to_build),
            # A segment for each thread, as Qdrant advises for latency; and an index however few the points.
            optimizers=edge.EdgeOptimizersConfig(default_segment_number=self.context.threads, indexing_threshold=1),
            max_search_threads=self.context.threads,
            wal_enabled=False,  # it would lock other clients out. Each change is flushed instead.
        )

    def create(self, dimension: int) -> None:
        self._count, self._dimension = 0, dimension
        self.handle = edge.EdgeShard.create(self._folder, self._config())
        for place, is_list in enumerate(self.is_list):  # first, or the graph gets no links for them
            field = edge.KeywordIndexParams(is_tenant=not is_list)
            self.handle.update(edge.UpdateOperation.create_field_index(f"c{place}", field))

    def connect(self) -> None:
        self.handle = edge.EdgeShard.load(self._folder, self._config())

    def add(self, points: Any, ids: NDArray[np.int64]) -> None:
        for start in range(0, len(ids), _POINTS_PER_UPSERT):
            rows = slice(start, start + _POINTS_PER_UPSERT)
            payloads = [_payload(row) for row in self.columns[rows].rows()] or [{}] * len(ids[rows])
            batch = list(map(edge.Point, ids[rows].tolist(), points[rows].tolist(), payloads))
            self.handle.update(edge.UpdateOperation.upsert_points(batch))
        self._count += len(ids)

    def remove(self, ids: NDArray[np.int64]) -> None:
        self.handle.update(edge.UpdateOperation.delete_points(ids.tolist()))

    def index(self) -> None:
        self.handle.optimize()
        self.handle.flush()

    def settle(self) -> None:
        self.index()

    def effort(self, k: int) -> Effort:
        return Effort("hnsw_ef", k, max(k, self._count))

    def prepare(self, queries: Any, mode: Mode) -> Any:
        return queries.tolist()

    def match_one(self, query: Any, k: int, wanted: Wanted) -> Any:
        found = self.handle.query(self._request(query, k, wanted))
        return lambda: [point.id for point in found]

    def search_batch(self, queries: Any, k: int) -> Any:
        return self.match_batch(queries, k, [()] * len(queries))

    def match_batch(self, queries: Any, k: int, wanted: Sequence[Wanted]) -> Any:
        requests = [self._request(query, k, own) for query, own in zip(queries, wanted, strict=True)]
        found = self.handle.query_batch(edge.QueryBatchRequest(requests))
        return lambda: [[point.id for point in points] for points in found]

    def _request(self, query: Any, k: int, wanted: Wanted) -> Any:
        must: list[Any] = [
            edge.FieldCondition(f"c{place}", match=edge.MatchValue(str(value))) for place, value in tags_of(wanted)
        ]
        acorn = edge.AcornSearchParams(True) if self.settings.get("acorn") else None
        params = edge.SearchParams(self.settings["hnsw_ef"], acorn=acorn)
        return edge.QueryRequest(
            k, query=edge.Query.Nearest(query), filter=edge.Filter(must) if must else None, params=params
        )

    def index_bytes(self) -> int:
        """The disk blocks that the segments use. Their files are sparse, so their lengths would overstate it."""
        return sum(512 * path.stat().st_blocks for path in Path(self._folder, "segments").rglob("*"))

    def close(self) -> None:
        if self.handle:
            self.handle.close()
        super().close()


def _payload(row: tuple[Any, ...]) -> dict[str, Any]:
    """A point's columns as a payload. Values become keywords (strings), since only those can mark a tenant."""
    return {f"c{place}": list(map(str, own)) if type(own) is list else str(own) for place, own in enumerate(row)}
