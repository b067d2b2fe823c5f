"""hnswlib: a hierarchical navigable small-world graph."""

from typing import Annotated, Any, ClassVar

import hnswlib
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeInt, PositiveInt

from cakes_bench.algorithms.abilities import Changes, Selects, scan_grid
from cakes_bench.algorithms.base import VECTOR_METRICS, Effort, Grid, GridStyle, Mode, Params, Problem, as_float32

_SPACES = {"euclidean": "l2", "cosine": "cosine", "inner-product": "ip"}
_LIBRARY_DEFAULT_EF = 10
_GRIDS: dict[GridStyle, Grid] = {
    "default": {"M": [16], "ef_construction": [200]},
    "wide": {"M": [8, 16, 32, 48, 96], "ef_construction": [200, 500]},
    "paper": {"M": [8, 16, 32], "ef_construction": [100, 200, 500], "ef": [_LIBRARY_DEFAULT_EF]},
}


class Hnsw(Selects, Changes):
    metrics = VECTOR_METRICS
    packages = ("hnswlib",)
    build_parameters: ClassVar = {"M": Annotated[int, Field(ge=2)], "ef_construction": PositiveInt}
    search_parameters: ClassVar = {"ef": PositiveInt, "scan_below": NonNegativeInt}
    defaults: ClassVar = {"M": 16, "ef_construction": 200, "ef": _LIBRARY_DEFAULT_EF}

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        return _GRIDS[style]

    @classmethod
    def grid_for(cls, problem: Problem, style: GridStyle, cardinality: int) -> Grid:
        return _GRIDS[style] | scan_grid(problem, cardinality)

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return data_bytes + 300 * cardinality  # links, a lock and a label for each point

    def build(self, points: Any) -> None:
        self._index = hnswlib.Index(_SPACES[self.context.metric], points.shape[1])
        room, will_change = self.context.most_points or len(points), bool(self.context.most_points)
        self._index.init_index(room, random_seed=self.context.seed, allow_replace_deleted=will_change, **self.params)
        self._index.add_items(as_float32(points), num_threads=self.context.threads_to_build)

    def add(self, points: Any, ids: NDArray[np.int64]) -> None:
        self._index.add_items(as_float32(points), ids, self.context.threads_to_build, replace_deleted=True)

    def remove(self, ids: NDArray[np.int64]) -> None:
        for id_ in ids.tolist():
            self._index.mark_deleted(id_)

    def effort(self, k: int) -> Effort:
        return Effort("ef", k, max(k, self._index.element_count))  # hnswlib raises a lower ef to k

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        self._index.set_ef(params["ef"])
        return params

    def prepare(self, queries: Any, mode: Mode) -> Any:
        return as_float32(queries)

    def search_one(self, query: Any, k: int, passes: Any = None) -> Any:
        try:
            return self._index.knn_query(query, k, 1, passes)[0]
        except RuntimeError:
            return self._all_reachable(query, k, passes)

    def select_one(self, query: Any, k: int, bitmap: NDArray[np.uint8]) -> Any:
        """hnswlib takes a filter only as a Python function of the id, and `bytes.__getitem__` is the quickest one."""
        return self.search_one(query, k, np.unpackbits(bitmap, bitorder="little").tobytes().__getitem__)

    def search_batch(self, queries: Any, k: int) -> Any:
        try:
            return self._index.knn_query(queries, k, self.context.threads)[0]
        except RuntimeError:
            return super().search_batch(queries, k)

    def _all_reachable(self, query: Any, k: int, passes: Any) -> Any:
        """hnswlib raises when its graph leads to fewer than k points. Credit it with as many as it can reach."""
        found: Any = []
        low, high = 0, k
        while high - low > 1:
            middle = (low + high) // 2
            try:
                found, low = self._index.knn_query(query, middle, 1, passes)[0], middle
            except RuntimeError:
                high = middle
        return found

    def index_bytes(self) -> int:
        return int(self._index.index_file_size())
