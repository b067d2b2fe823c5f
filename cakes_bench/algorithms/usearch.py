"""USearch's exact search: a scan with its SIMD distance kernels, and no graph."""

from typing import Any

import numpy as np
from usearch.index import MetricKind, search

from cakes_bench.algorithms.base import Adapter, Mode, as_float32, byte_type, unit_rows

_METRICS = {
    "euclidean": MetricKind.L2sq,
    "cosine": MetricKind.IP,  # with unit points, an inner product ranks alike and costs less
    "inner-product": MetricKind.IP,
    "hamming": MetricKind.Hamming,
    "jaccard": MetricKind.Tanimoto,
}
_BYTE_KINDS: dict[Any, str] = {np.uint8: "u8", np.int8: "i8"}
# USearch holds a whole call's queries x points distances at once.
_MOST_DISTANCES_A_CALL = 1 << 25
_BYTES_A_DISTANCE = 32


class Exact(Adapter):
    metrics = frozenset(_METRICS)
    kinds = frozenset({"vectors", "bits"})
    approximate = False
    packages = ("usearch",)
    batch_shares_work = True

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return data_bytes + _BYTES_A_DISTANCE * max(cardinality, _MOST_DISTANCES_A_CALL)

    def before_build(self, points: Any) -> Any:
        """Check whether the values fit in bytes, which USearch scans several times as fast as floats.

        Cosine always uses floats, since its points are normalised.
        """
        self._floats = points
        self._bytes = byte_type(points) if points.dtype != bool and self.context.metric != "cosine" else None
        return points

    def build(self, points: Any) -> None:
        self._metric = _METRICS[self.context.metric]
        self._kind = "b1" if points.dtype == bool else _BYTE_KINDS.get(self._bytes)
        self._points = self._converted(unit_rows(points) if self.context.metric == "cosine" else points)

    def prepare(self, queries: Any, mode: Mode) -> Any:
        if self._bytes is not None and byte_type(queries, [self._bytes]) is None:
            self._bytes, self._kind, self._points = None, None, as_float32(self._floats)
        return self._converted(queries)

    def _converted(self, rows: Any) -> Any:
        return (
            np.packbits(rows, axis=1) if rows.dtype == bool else np.ascontiguousarray(rows, self._bytes or np.float32)
        )

    def search_one(self, query: Any, k: int) -> Any:
        return search(
            self._points, query, k, self._metric, exact=True, threads=self.context.threads, dtype=self._kind
        ).keys

    def search_batch(self, queries: Any, k: int) -> Any:
        step = max(1, _MOST_DISTANCES_A_CALL // len(self._points))
        parts = (queries[start : start + step] for start in range(0, len(queries), step))
        return np.concatenate([self.search_one(part, k).reshape(len(part), -1) for part in parts])

    def index_bytes(self) -> int:
        return int(self._points.nbytes)
