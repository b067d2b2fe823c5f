"""sparse_dot_topn: a product of sparse matrices that keeps only each row's largest entries."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from sparse_dot_topn.lib import _sparse_dot_topn_core as kernels

from cakes_bench.algorithms.base import Adapter, Mode, split_rows
from cakes_bench.formats.sparse import as_matrix, columns_of

_LOWEST = float(np.finfo(np.float32).min)


class Product(Adapter):
    """A sparse product in float32, which is the library's fastest type.

    The kernel is called directly, since the Python wrapper copies the index on every call.
    """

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

    def after_build(self) -> None:
        self._index = self._transposed.data, self._transposed.indptr, self._transposed.indices
        self._is_signed = bool((self._transposed.data < 0).any())

    def prepare(self, queries: Any, mode: Mode) -> Any:
        matrix = csr_matrix(as_matrix(queries, self._columns), dtype=np.float32)
        self._is_signed |= bool((matrix.data < 0).any())
        return [matrix[[row]] for row in range(len(queries))] if mode == "single" else _Rows(matrix)

    def search_one(self, query: Any, k: int) -> Any:
        products, ids, _ = self._largest(query, k, 1)
        return lambda: self._with_zeros(query, products, ids, k)

    def search_batch(self, queries: Any, k: int) -> Any:
        products, ids, bounds = self._largest(queries.matrix, k, self.context.threads)
        return lambda: [
            self._with_zeros(queries.matrix[[row]], *found, k)
            for row, found in enumerate(zip(split_rows(products, bounds), split_rows(ids, bounds), strict=True))
        ]

    def index_bytes(self) -> int:
        return sum(part.nbytes for part in self._index)

    def _largest(self, queries: Any, k: int, threads: int) -> Any:
        """Call the kernel, always with a threshold.

        Without one it would make an extra pass to count the products, and would drop the negative ones.
        """
        asked = k, queries.shape[0], self._transposed.shape[1], _LOWEST if self._is_signed else 0.0
        matrices = queries.data, queries.indptr, queries.indices, *self._index
        if threads > 1 and hasattr(kernels, "sp_matmul_topn_sorted_mt"):  # it is built only with OpenMP
            return kernels.sp_matmul_topn_sorted_mt(*asked, threads, *matrices)
        return kernels.sp_matmul_topn_sorted(*asked, 1.0, *matrices)

    def _with_zeros(self, query: Any, products: Any, ids: Any, k: int) -> Any:
        """Fill out an answer with points whose product with the query is 0.

        The library never returns a point that shares no column with the query. All of those tie, so any will do.
        """
        if (positive := np.count_nonzero(products > 0)) == k:
            return ids
        unseen = np.ones(self._transposed.shape[1], bool)
        unseen[self._transposed[query.indices].indices if self._is_signed else ids] = False
        return np.insert(ids, positive, np.flatnonzero(unseen)[:k])[:k]


class _Rows:
    """A matrix with a length, as the harness needs of a batch."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def __getitem__(self, rows: slice) -> "_Rows":
        return _Rows(self.matrix[rows])
