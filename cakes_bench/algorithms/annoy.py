"""Annoy: a forest of random-projection trees."""

from typing import Annotated, Any, ClassVar

from annoy import AnnoyIndex
from pydantic import Field, PositiveInt

from cakes_bench.algorithms.base import VECTOR_METRICS, Adapter, Effort, Grid, GridStyle, Mode, Params, saved_size

_METRICS = {"euclidean": "euclidean", "cosine": "angular", "inner-product": "dot"}
_LIBRARY_DEFAULT_SEARCH_K = -1  # stands for k × n_trees
_LARGEST_SEARCH_K = 2**31 - 1
_GRIDS: dict[GridStyle, Grid] = {
    "default": {"n_trees": [50]},
    "wide": {"n_trees": [25, 50, 100, 200, 400]},
    "paper": {"n_trees": [10, 20, 50, 100], "search_k": [_LIBRARY_DEFAULT_SEARCH_K]},
}


class Annoy(Adapter):
    metrics = VECTOR_METRICS
    packages = ("annoy",)
    _releases_gil = True
    # This cure is untested.
    cure = (
        "Apple clang 17 and later miscompile Annoy under -ffast-math; build it without that: "
        "ANNOY_COMPILER_ARGS=-O3,-std=c++14,-DANNOYLIB_MULTITHREADED_BUILD "
        "pip install --force-reinstall --no-cache-dir --no-binary annoy annoy"
    )
    build_parameters: ClassVar = {"n_trees": PositiveInt}
    search_parameters: ClassVar = {"search_k": Annotated[int, Field(ge=-1, le=_LARGEST_SEARCH_K)]}
    defaults: ClassVar = {"search_k": _LIBRARY_DEFAULT_SEARCH_K}

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        return _GRIDS[style]

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return 4 * data_bytes // 3 + 900 * cardinality  # about 18 bytes a point in each of 50 trees

    def build(self, points: Any) -> None:
        self._index = AnnoyIndex(points.shape[1], _METRICS[self.context.metric])
        self._index.set_seed(self.context.seed + 1)  # Annoy's generator must not start from 0
        for row, point in enumerate(points):
            self._index.add_item(row, point.tolist())
        self._index.build(self.params["n_trees"], n_jobs=self.context.threads_to_build)

    def effort(self, k: int) -> Effort:
        return Effort("search_k", k, min(self._index.get_n_items() * self.params["n_trees"], _LARGEST_SEARCH_K))

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        self._search_k = params["search_k"]
        return params

    def prepare(self, queries: Any, mode: Mode) -> Any:
        return queries.tolist()  # Annoy reads a vector item by item, which is several times faster from a list

    def search_one(self, query: Any, k: int) -> Any:
        return self._index.get_nns_by_vector(query, k, self._search_k)

    def index_bytes(self) -> int | None:
        return saved_size(self._index.save)
