"""flashlib on a GPU: its fused product and top-k, and its CAGRA graph. Both know only Euclidean distance."""

from importlib.util import find_spec
from typing import Any, ClassVar, Literal

from pydantic import PositiveInt

from cakes_bench.algorithms.base import Grid, GridStyle, Mode, Params, Problem
from cakes_bench.algorithms.pytorch import TorchAdapter

# A list and not a bisection, since each value compiles a kernel.
_WINDOWS = (16, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256)
_WIDE_WINDOW = 128  # from which its authors expand two nodes at a time


class _Flashlib(TorchAdapter):
    metrics = frozenset({"euclidean", "cosine"})
    packages = ("flashlib", "torch", "triton")

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        missing = None if find_spec("flashlib") else 'needs flashlib: in the clone, pip install ".[gpu-peers]"'
        return super().obstacle(problem) or missing

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        """Run by default even if flashlib is missing, so that a skipped row says how to install it."""
        return super().obstacle(problem) is None


class FlashKnn(_Flashlib):
    def search_batch(self, queries: Any, k: int) -> Any:
        from flashlib import flash_knn

        return flash_knn(self.upload(queries), self.points, k, return_distances=False)


class Cagra(_Flashlib):
    approximate = True
    build_parameters: ClassVar = {"graph_degree": Literal[8, 16, 32, 64, 128]}
    search_parameters: ClassVar = {"itopk_size": PositiveInt, "search_width": PositiveInt}
    check_points = 0  # its kernels are compiled for the number of points, so a small index would prepare nothing

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        return {"graph_degree": [32, 64], "itopk_size": list(_WINDOWS)}

    def build(self, points: Any) -> None:
        from flashlib import CAGRA

        self._index = CAGRA(**self.params).fit(self.upload(points))

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        window = max(params["itopk_size"], k)
        self._search = {"search_width": 2 if window >= _WIDE_WINDOW else 1, **params, "itopk_size": window}
        return self._search

    def search_batch(self, queries: Any, k: int) -> Any:
        return self._index.kneighbors(self.upload(queries), k, return_distance=False, **self._search)

    def index_bytes(self) -> int:
        index = self._index.index_
        return int(sum(part.nbytes for part in (index.data, index.data_exact, index.graph, index.router_pts)))
