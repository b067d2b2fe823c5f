"""Checking sparse rows, in whatever form they come."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.layouts import stored
from cakes_core.spaces.ragged import Ragged
from cakes_core.spaces.sparse import SPARSE_ROW, end_to_end, is_sparse, split_entries
from cakes_core.spaces.vectors import as_real_array

# Within these, no square and no square of a product leaves float64's range.
_SMALLEST, _LARGEST = 1e-70, 1e70


@stored("sparse-rows", 1)
class SparseRows(NamedTuple):
    """Sparse rows as in CSR, with ascending columns and no zeros."""

    columns: NDArray[np.int64]
    values: NDArray[np.float64]
    starts: NDArray[np.int64]

    def listed(self) -> list[NDArray[Any]]:
        return split_entries(*self)

    def owners(self) -> NDArray[np.int64]:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def sums(self, terms: NDArray[np.float64]) -> NDArray[np.float64]:
        """Sum the terms of each row, in the order of its columns."""
        return np.bincount(self.owners(), terms, len(self.starts) - 1).astype(np.float64)

    def reordered(self, order: NDArray[np.int32], threads: int = 1) -> "SparseRows":
        (columns, starts), (values, _) = (Ragged(each, self.starts).reordered(order, threads) for each in self[:2])
        return SparseRows(columns[: starts[-1]], values[: starts[-1]], starts)


def packed(rows: list[NDArray[Any]]) -> SparseRows:
    entries, starts = end_to_end(rows)
    return SparseRows(entries["column"].copy(), entries["value"].copy(), starts)


def checked_rows(given: Any, what: str, as_sets: bool) -> tuple[SparseRows, int]:
    """Check and copy sparse rows. A single vector is one row.

    Also returns the number of columns, or 0 for a list of rows, which does not say.
    """
    if isinstance(given, list) and (is_sparse(given) or not given):
        if any(getattr(row, "dtype", None) != SPARSE_ROW or row.ndim != 1 for row in given):
            raise TypeError(f"{what} must all be sparse rows, or none")
        rows, dimensions = packed(given), 0
    elif is_sparse(given):
        matrix = (given.reshape(1, -1) if given.ndim == 1 else given).tocsr(copy=True)
        if matrix.dtype.kind not in "fiub":
            raise TypeError(f"{what} must be real numbers for this metric, got dtype {matrix.dtype}")
        matrix.check_format()
        matrix.sum_duplicates()
        columns, starts = (matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64))
        rows, dimensions = (SparseRows(columns, matrix.data.astype(np.float64, copy=False), starts), matrix.shape[1])
    else:
        dense = np.atleast_2d(as_real_array(given, what))
        if dense.ndim != 2:
            raise ValueError(f"{what} must have shape (count, dimensions), got {dense.shape}")
        starts, places = (np.append(0, np.count_nonzero(dense, axis=1).cumsum()), dense.nonzero())
        rows, dimensions = (SparseRows(places[1].copy(), dense[places].astype(np.float64), starts), dense.shape[1])
    return _usable(rows, what, as_sets), int(dimensions)


def _usable(rows: SparseRows, what: str, as_sets: bool) -> SparseRows:
    columns, values, starts = rows
    sizes, owners = np.abs(values), rows.owners()
    if len(
        odd := np.flatnonzero(
            (columns < 0) | np.append(False, (np.diff(columns) <= 0) & (np.diff(owners) == 0))[: len(columns)]
        )
    ):
        raise ValueError(f"{what} must have ascending columns from 0, but row {owners[odd[0]]} does not")
    if len(odd := np.flatnonzero(~((sizes == 0) | ((sizes >= _SMALLEST) & (sizes <= _LARGEST))))):
        value = values[odd[0]]
        problem = f"{value:g}, outside {_SMALLEST:g} to {_LARGEST:g} in size," if np.isfinite(value) else "infinity"
        raise ValueError(f"{what} have {'NaN' if np.isnan(value) else problem} in row {owners[odd[0]]}")
    if not (is_kept := sizes > 0).all():
        columns, values, starts = (columns[is_kept], values[is_kept], np.append(0, is_kept.cumsum())[starts])
    return SparseRows(columns, np.ones_like(values) if as_sets else values, starts)
