"""pykdtree: a k-d tree in C, with little overhead on a call. It has no radius search."""

from typing import Any

import numpy as np
from pykdtree.kdtree import KDTree

from cakes_bench.algorithms.base import Mode, UnsuitedError, unit_rows
from cakes_bench.algorithms.kdtree import KdTree

_MOST_DIMENSIONS = 127
_NODE_BYTES = 48


class Tree(KdTree):
    """pykdtree's tree. It uses OpenMP, whose number of threads is set in each job's environment."""

    metrics = frozenset({"euclidean", "cosine"})
    packages = ("pykdtree",)

    def make_tree(self, points: Any) -> Any:
        if points.shape[1] > _MOST_DIMENSIONS:
            raise UnsuitedError(f"takes at most {_MOST_DIMENSIONS} dimensions")
        return KDTree(points, self.params["leafsize"])

    def prepare(self, queries: Any, mode: Mode) -> Any:
        queries = np.ascontiguousarray(queries, self.tree.data.dtype)
        return queries[:, None] if mode == "single" else queries

    def search_one(self, query: Any, k: int) -> Any:
        return self.tree.query(unit_rows(query) if self.on_sphere else query, k, sqr_dists=True)[1]

    def search_batch(self, queries: Any, k: int) -> Any:
        return self.search_one(queries, k)

    def index_bytes(self) -> int:
        """Estimate the size. pykdtree does not expose its nodes, so this assumes that leaves are two thirds full."""
        return int(self.tree.data.nbytes + 4 * self.tree.n + _NODE_BYTES * 3 * self.tree.n // self.params["leafsize"])
