"""SciPy's k-d tree."""

import math
from typing import Any, ClassVar

import numpy as np
from scipy.spatial import cKDTree

from cakes_bench.algorithms.abilities import Radius
from cakes_bench.algorithms.base import Grid, GridStyle, Mode, unit_rows
from cakes_bench.algorithms.kdtree import KdTree

_NORMS = {"euclidean": 2, "cosine": 2, "manhattan": 1, "chebyshev": math.inf}
_NODE_BYTES = 72


class Tree(KdTree, Radius):
    """Uses `cKDTree`, which is `KDTree` without its Python wrapper."""

    metrics = frozenset(_NORMS)
    packages = ("scipy",)
    build_parameters: ClassVar = {**KdTree.build_parameters, "balanced_tree": bool}

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        return {**super().grid(style, cardinality, dimension), "balanced_tree": [False, True]}

    def make_tree(self, points: Any) -> Any:
        self._norm = _NORMS[self.context.metric]
        return cKDTree(points, **self.params)

    def prepare(self, queries: Any, mode: Mode) -> Any:
        return np.ascontiguousarray(queries, np.float64)

    def search_one(self, query: Any, k: int, workers: int = 1) -> Any:
        return self.tree.query(unit_rows(query) if self.on_sphere else query, k, p=self._norm, workers=workers)[1]

    def search_batch(self, queries: Any, k: int) -> Any:
        return self.search_one(queries, k, self.context.threads)

    def within_one(self, query: Any, radius: float, workers: int = 1) -> Any:
        if self.on_sphere:
            query, radius = unit_rows(query), math.sqrt(2 * radius)
        return self.tree.query_ball_point(query, radius, self._norm, workers=workers, return_sorted=False)

    def within_batch(self, queries: Any, radius: float) -> Any:
        return self.within_one(queries, radius, self.context.threads)

    def join(self, points: Any, queries: Any, radius: float) -> Any:
        self.build(points)
        pairs = self.tree.query_pairs(
            math.sqrt(2 * radius) if self.on_sphere else radius, self._norm, output_type="ndarray"
        )
        return lambda: pairs.T

    def index_bytes(self) -> int:
        return int(self.tree.data.nbytes + self.tree.indices.nbytes + _NODE_BYTES * self.tree.size)
