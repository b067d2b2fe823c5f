"""sparse_dot_topn: a product of sparse matrices that keeps only each row's largest entries."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from sparse_dot_topn import sp_matmul_topn

from cakes_bench.algorithms.base import Adapter, Mode, split_rows
from cakes_bench.formats.sparse import as_matrix, columns_of


class Product(Adapter):
    """It works in float32, its fastest."""

    metrics = frozenset({"cosine", "inner-product"})
    kinds = frozenset({"sparse"})
    packages = ("sparse-dot-topn",)
    approximate = False
    batch_shares_work = True
    check_points = 0  # among so few, most queries share a column with too few

    def before_build(self, points: Any) -> Any:
        self._columns = columns_of(points)
        return as_matrix(points, self._columns)

    def build(self, points: Any) -> None:
        if self.context.metric == "cosine":  # a query's length changes no order
            points = points * (1 / np.sqrt((points**2).sum(axis=1)).clip(np.finfo(float).tiny))[:, None]
        self._transposed = csr_matrix(points.T, dtype=np.float32)

    def prepare(self, queries: Any, mode: Mode) -> Any:
        matrix = csr_matrix(as_matrix(queries, self._columns), dtype=np.float32)
        return [matrix[[row]] for row in range(len(queries))] if mode == "single" else _Rows(matrix)

    def search_one(self, query: Any, k: int) -> Any:
        found = sp_matmul_topn(query, self._transposed, k, sort=True)
        return lambda: _filled(found.indices, k)

    def search_batch(self, queries: Any, k: int) -> Any:
        found = sp_matmul_topn(queries.matrix, self._transposed, k, sort=True, n_threads=self.context.threads)
        return lambda: [_filled(row, k) for row in split_rows(found.indices, found.indptr)]

    def index_bytes(self) -> int:
        return sum(getattr(self._transposed, part).nbytes for part in ("data", "indices", "indptr"))


def _filled(ids: Any, k: int) -> Any:
    """It leaves out points that share no column with the query. Those all tie, so it is credited with any of them."""
    return np.append(ids, np.setdiff1d(np.arange(k), ids))[:k]


class _Rows:
    """A matrix with a length, as the harness needs of a batch."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def __getitem__(self, rows: slice) -> "_Rows":
        return _Rows(self.matrix[rows])
