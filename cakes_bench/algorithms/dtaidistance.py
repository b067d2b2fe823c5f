"""dtaidistance: a scan with its C kernel for DTW, which abandons a series once it passes the k-th best so far."""

import heapq
from typing import Any

import numpy as np
from dtaidistance import dtw_cc, innerdistance
from numpy.typing import NDArray

from cakes_bench.algorithms.abilities import Radius
from cakes_bench.algorithms.base import Mode

# Keeps a series that only rounding puts past the cut-off.
_CUTOFF_SLACK = 1 + 1e-9
_INNER = {"dtw": innerdistance.to_c("euclidean"), "dtw-squared": innerdistance.to_c("squared euclidean")}


class Scan(Radius):
    """A scan on one thread, whatever the experiment allows, since the kernel holds the GIL."""

    metrics = frozenset(_INNER)
    packages = ("dtaidistance",)

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return 2 * data_bytes

    @classmethod
    def is_exact(cls, metric: str) -> bool:
        return True

    def build(self, points: Any) -> None:
        self._complex = any(np.iscomplexobj(series) for series in points)
        self._inner = _INNER[self.context.metric]
        self._series = self.prepare(points, "batch")
        self._window = 0 if self.context.window is None else self.context.window + 1  # it counts the diagonal

    def prepare(self, queries: Any, mode: Mode) -> Any:
        return [self._as_doubles(query) for query in queries]

    def search_one(self, query: Any, k: int) -> list[int]:
        best: list[tuple[float, int]] = []  # negated, so that the worst is on top
        for row, series in enumerate(self._series):
            distance = self._distance(query, series, -best[0][0] if len(best) == k else 0)
            (heapq.heappushpop if len(best) == k else heapq.heappush)(best, (-distance, -row))
        return [-row for _, row in sorted(best, reverse=True)]

    def within_one(self, query: Any, radius: float) -> list[int]:
        return [row for row, series in enumerate(self._series) if self._distance(query, series, radius) <= radius]

    def index_bytes(self) -> int:
        return sum(series.nbytes for series in self._series)

    def _distance(self, query: Any, series: Any, cutoff: float) -> Any:
        """Call the C kernel directly, to skip the wrapper's checks. A `cutoff` of 0 means no cut-off."""
        kernel = dtw_cc.distance_ndim if series.ndim > 1 else dtw_cc.distance
        return kernel(query, series, window=self._window, max_dist=cutoff * _CUTOFF_SLACK, inner_dist=self._inner)

    def _as_doubles(self, series: Any) -> NDArray[np.float64]:
        """A complex sample becomes a point in the plane, where Euclidean distance is the modulus."""
        if self._complex:
            return np.array(series, np.complex128, order="C").view(np.float64).reshape(len(series), -1)
        return np.array(series, np.float64, order="C")
