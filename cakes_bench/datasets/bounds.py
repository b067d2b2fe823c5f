"""Matrix products that rule most points out of the ground truth, so that few are measured one by one.

A product is off by at most about (d + 3) × 2⁻⁵² × (|q|² + |x|²), in whatever order BLAS adds. The margin is several
times that, which also covers the rounding of the centring and of the distances already found.

The dense bounds take NumPy's arrays or, on a GPU, PyTorch's tensors. They share no code with the library's.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cakes_bench.common.devices import CPU
from cakes_bench.datasets.distances import Floats
from cakes_bench.datasets.rows import AnyPoints
from cakes_bench.formats import PointFile
from cakes_bench.formats.sparse import as_matrix, columns_of


class Bounds(NamedTuple):
    """Lower bounds on a distance, called floors.

    `between` returns a floor for each query and point, and for each query the most by which a true value can exceed its
    floor.
    """

    between: Callable[[Any, Any], tuple[Any, Any]]
    from_distance: Callable[[Any], Any] = np.positive  # to the floors' units

    def passing(self, queries: Any, points: Any, limits: Floats, depth: float) -> tuple[Any, Any]:
        """Return the query and point numbers of the pairs that the floors cannot rule out, sorted by query.

        Those are the pairs that may be within their query's limit, and among its `depth` nearest.
        """
        floors, widths = self.between(queries, points)
        arrays = _library(floors)
        highest = arrays.asarray(self.from_distance(limits), device=floors.device)
        if np.isinf(limits).any() and depth < len(points):
            kth = np.partition(floors, int(depth) - 1)[:, int(depth) - 1] if arrays is np else floors.kthvalue(depth)[0]
            highest = arrays.fmin(highest, kth + widths)
        places = arrays.where(~(floors > highest[:, None]).ravel())[0]  # keeps a floor that overflowed to NaN
        return np.divmod(places if arrays is np else places.numpy(force=True), len(points))


def as_float64(rows: Any, device: str) -> Any:
    if isinstance(rows, list):  # sparse
        return rows
    if device == CPU:
        return np.asarray(rows, np.float64)
    import torch

    return torch.tensor(np.ascontiguousarray(rows), device=device).double()


def _library(array: Any) -> Any:
    return sys.modules[type(array).__module__]


def bounds_for(metric: str, points: AnyPoints) -> Bounds | None:
    if not isinstance(points, list):
        return None if metric == "hamming" and points.dtype != bool else _BOUNDS.get(metric)
    if metric not in ("euclidean", "cosine", "inner-product") or PointFile(points).kind != "sparse":
        return None
    return _BOUNDS[metric]._replace(between=partial(_sparse, metric))


def _sparse(metric: str, queries: Any, points: Any) -> tuple[Floats, Floats]:
    rows, columns = (as_matrix(each, columns_of(queries)) for each in (queries, points))
    products, margin = (rows @ columns.T).toarray(), 8 * (max(map(len, [*queries, *points])) + 8) * 2.0**-52
    row_squares, column_squares = ((each**2).sum(axis=1) for each in (rows, columns))
    if metric == "cosine":
        norms = np.sqrt(row_squares[:, None]) * np.sqrt(column_squares)
        return 1 - products / np.where(norms > 0, norms, 1) - margin, np.full(len(queries), 2 * margin)
    errors = margin * (row_squares + column_squares.max())
    floors = -products if metric == "inner-product" else row_squares[:, None] + column_squares - 2 * products
    return floors - errors[:, None], 2 * errors


def _margin(rows: Floats) -> float:
    return 8 * (int(rows.shape[1]) + 8) * 2.0**-52


def _squared_norms(rows: Any) -> Any:
    return _library(rows).einsum("ij,ij->i", rows, rows)


def _squared_distances(rows: Any, columns: Any) -> tuple[Any, Any]:
    margin, row_norms, column_norms = _margin(rows), _squared_norms(rows), _squared_norms(columns)
    floors = (-2 * rows) @ columns.T
    floors += (1 - margin) * column_norms
    floors += (1 - margin) * row_norms[:, None]
    return floors, 2 * margin * (row_norms + column_norms.max())


def _euclidean(queries: Any, points: Any) -> tuple[Any, Any]:
    centre = queries.mean(0)
    return _squared_distances(queries - centre, points - centre)


def _scaled(rows: Any) -> Any:
    """Divide each row by its largest magnitude, so that no square overflows or underflows."""
    return rows / _library(rows).amax(abs(rows), 1).clip(np.finfo(float).tiny)[:, None]


def _cosine(queries: Any, points: Any) -> tuple[Any, Any]:
    """Floors for cosine distance. A zero vector stays zero, so it is at distance 1 from everything."""
    rows, columns = (
        each / (_squared_norms(each) ** 0.5).clip(1e-300)[:, None] for each in map(_scaled, (queries, points))
    )
    floors = -rows @ columns.T
    floors += 1 - _margin(rows)
    return floors, _library(rows).full_like(rows[:, 0], 2 * _margin(rows))


def _correlation(queries: Any, points: Any) -> tuple[Any, Any]:
    """Floors for correlation distance, which is cosine on centred rows.

    Each row's first value is subtracted before it is centred. That leaves it at most √d + 1 times as long as the
    centred row, so the margin is wider by that factor.
    """
    rows, columns = (
        offsets - offsets.mean(1)[:, None] for offsets in (_scaled(each - each[:, :1]) for each in (queries, points))
    )
    floors, widths = _cosine(rows, columns)
    margin = _margin(rows) * (rows.shape[1] ** 0.5 + 1)
    return floors - margin, widths + 2 * margin


def _inner_product(queries: Any, points: Any) -> tuple[Any, Any]:
    errors = _margin(queries) * abs(queries).sum(1) * abs(points).max()
    return -queries @ points.T - errors[:, None], 2 * errors


def _bit_counts(queries: Any, points: Any) -> tuple[Floats, Floats]:
    """The bits set in both, and in either. Sums of ones are exact."""
    shared = queries @ points.T
    return shared, queries.sum(axis=1)[:, None] + points.sum(axis=1) - shared


def _hamming(queries: Any, points: Any) -> tuple[Floats, Floats]:
    shared, either = _bit_counts(queries, points)
    return either - shared, 0 * shared[:, 0]


def _jaccard(queries: Any, points: Any) -> tuple[Floats, Floats]:
    shared, either = _bit_counts(queries, points)
    return (either - shared) / either.clip(1), 0 * shared[:, 0]


_BOUNDS = {
    "euclidean": Bounds(_euclidean, np.square),
    "sqeuclidean": Bounds(_euclidean),
    "cosine": Bounds(_cosine),
    "correlation": Bounds(_correlation),
    "inner-product": Bounds(_inner_product),
    "hamming": Bounds(_hamming),
    "jaccard": Bounds(_jaccard),
}
