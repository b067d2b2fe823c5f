"""Matrix products that rule most points out of the ground truth, so that few are measured one by one.

A product is off by at most about (d + 3) × 2⁻⁵² × (|q|² + |x|²), in whatever order BLAS adds. The margin is several
times that, which also covers the rounding of the centring and of the distances already found.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cakes_bench.datasets.dataset import AnyPoints
from cakes_bench.datasets.distances import Floats
from cakes_bench.formats import PointFile
from cakes_bench.formats.sparse import as_matrix, columns_of


class Bounds(NamedTuple):
    """`between` gives a floor for each query and point, and for each query how far above it the truth can be."""

    between: Callable[[Any, Any], tuple[Floats, Floats]]
    from_distance: Callable[[Any], Any] = np.positive  # to the floors' units, and back
    to_distance: Callable[[Any], Any] = np.positive


def bounds_for(metric: str, points: AnyPoints) -> Bounds | None:
    if not isinstance(points, list):
        return _BOUNDS.get(metric)
    if metric not in ("euclidean", "cosine", "inner-product") or PointFile(points).kind != "sparse":
        return None
    return _BOUNDS[metric]._replace(between=partial(_sparse, metric))


def _sparse(metric: str, queries: Any, points: Any) -> tuple[Floats, Floats]:
    rows, columns = (as_matrix(each, columns_of(queries)) for each in (queries, points))
    products, margin = (rows @ columns.T).toarray(), 8 * (max(map(len, [*queries, *points])) + 8) * 2.0**-52
    row_squares, column_squares = ((each**2).sum(axis=1) for each in (rows, columns))
    if metric == "cosine":
        norms = np.sqrt(row_squares[:, None]) * np.sqrt(column_squares)
        return 2 - 2 * products / np.where(norms > 0, norms, 1) - margin, np.full(len(queries), 2 * margin)
    errors = margin * (row_squares + column_squares.max())
    floors = -products if metric == "inner-product" else row_squares[:, None] + column_squares - 2 * products
    return floors - errors[:, None], 2 * errors


def _margin(rows: Floats) -> float:
    return 8 * (int(rows.shape[1]) + 8) * 2.0**-52


def _squared_norms(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _squared_distances(rows: Floats, columns: Floats) -> tuple[Floats, Floats]:
    margin, row_norms, column_norms = _margin(rows), _squared_norms(rows), _squared_norms(columns)
    floors = (-2 * rows) @ columns.T
    floors += (1 - margin) * column_norms
    floors += (1 - margin) * row_norms[:, None]
    return floors, 2 * margin * (row_norms + column_norms.max())


def _euclidean(queries: Any, points: Any) -> tuple[Floats, Floats]:
    centre = queries.mean(axis=0, dtype=np.float64)
    return _squared_distances(queries - centre, points - centre)


def _cosine(queries: Any, points: Any) -> tuple[Floats, Floats]:
    """Two more axes hold the zero queries and the zero points, a right angle from everything else."""

    def on_sphere(vectors: Any, axis_for_zero: int) -> Floats:
        extra = np.zeros((len(vectors), 2))
        extra[:, axis_for_zero] = ~vectors.any(axis=1)
        rows = vectors / np.abs(vectors, dtype=np.float64).max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
        return np.hstack([rows / np.sqrt(_squared_norms(rows) + extra[:, axis_for_zero])[:, None], extra])

    return _squared_distances(on_sphere(queries, 0), on_sphere(points, 1))


def _inner_product(queries: Any, points: Any) -> tuple[Floats, Floats]:
    rows, columns = np.asarray(queries, np.float64), np.asarray(points, np.float64)
    errors = _margin(rows) * np.abs(rows).sum(axis=1) * np.abs(columns).max()
    return -rows @ columns.T - errors[:, None], 2 * errors


def _bit_counts(queries: Any, points: Any) -> tuple[Floats, Floats]:
    """The bits set in both, and in either. Sums of ones are exact."""
    rows, columns = np.asarray(queries, np.float64), np.asarray(points, np.float64)
    shared = rows @ columns.T
    return shared, rows.sum(axis=1)[:, None] + columns.sum(axis=1) - shared


def _hamming(queries: Any, points: Any) -> tuple[Floats, Floats]:
    shared, either = _bit_counts(queries, points)
    return either - shared, np.zeros(len(queries))


def _jaccard(queries: Any, points: Any) -> tuple[Floats, Floats]:
    shared, either = _bit_counts(queries, points)
    return (either - shared) / np.maximum(either, 1), np.zeros(len(queries))


_BOUNDS = {
    "euclidean": Bounds(_euclidean, np.square, np.sqrt),
    "sqeuclidean": Bounds(_euclidean),
    "cosine": Bounds(_cosine, lambda distance: 2 * distance, lambda squared_chord: squared_chord / 2),
    "inner-product": Bounds(_inner_product),
    "hamming": Bounds(_hamming),
    "jaccard": Bounds(_jaccard),
}
