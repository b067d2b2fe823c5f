"""Sparse vectors, under the distances whose `kinds` include them. Nothing here is ever as long as a dense row."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.spaces.distance import Floats

# A sparse row on its own: its stored values, by ascending column.
SPARSE_ROW = np.dtype([("column", np.int64), ("value", np.float64)])


def is_sparse(points: Any) -> bool:
    """Whether the points are a SciPy sparse matrix, or a list of rows of type `SPARSE_ROW`."""
    if isinstance(points, list):
        return bool(points) and isinstance(points[0], np.ndarray) and points[0].dtype == SPARSE_ROW
    return hasattr(points, "tocsr")


def end_to_end(rows: list[NDArray[Any]]) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """The rows' entries, and where each row starts, with one more."""
    entries = np.frombuffer(bytearray().join(row.tobytes() for row in rows), SPARSE_ROW)
    return entries, np.append(0, np.cumsum([len(row) for row in rows], dtype=np.int64))


def split_entries(columns: Any, values: Any, starts: Any) -> list[NDArray[Any]]:
    entries, edges = np.empty(len(columns), SPARSE_ROW), starts.tolist()
    entries["column"], entries["value"] = columns, values
    return list(map(entries.__getitem__, map(slice, edges, edges[1:])))


def also_sparse(reference: Callable[..., Floats], power: int = 2) -> Callable[..., Floats]:
    """Extend a reference to sparse rows. Outside the query's columns, all that counts is a row's norm of this power."""

    def measure(query: Any, points: Any, cutoff: float) -> Floats:
        if not is_sparse(points):
            return reference(query, points, cutoff)
        entries, starts = end_to_end(points)
        owners, is_shared = (
            np.repeat(np.arange(len(points)), np.diff(starts)),
            np.isin(entries["column"], query["column"]),
        )
        shared, rows = entries[is_shared], np.zeros((len(points), len(query) + 1))
        rows[owners[is_shared], query["column"].searchsorted(shared["column"])] = shared["value"]
        rests = np.bincount(owners[~is_shared], np.abs(entries["value"][~is_shared]) ** power, len(points))
        rows[:, -1] = rests ** (1 / power)
        return reference(np.append(query["value"], 0), rows, cutoff)

    return measure
