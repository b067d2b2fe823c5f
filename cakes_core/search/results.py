"""The answers that users get."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Neighbors(NamedTuple):
    """The points that a search found: nearest first, with ties broken by the lower id.

    An id numbers a point in the order in which the index was given them.
    """

    distances: NDArray[np.float64]
    ids: NDArray[np.int64]


class Pairs(NamedTuple):
    """Pairs of ids, each once and with `first` below `second`, sorted by `first` and then by `second`."""

    first: NDArray[np.int64]
    second: NDArray[np.int64]
    distances: NDArray[np.float64]


# Makes `Neighbors` from a pair in half the usual time, since it runs no Python code.
as_neighbors: Any = functools.partial(tuple.__new__, Neighbors)


def by_query(starts: NDArray[np.int64], distances: NDArray[np.float64], ids: NDArray[np.int64]) -> list[Neighbors]:
    """Split all the hits into a `Neighbors` for each query. `starts` has where each begins, and then the end."""
    edges = starts.tolist()
    if len(edges) == 2:
        return [as_neighbors((distances, ids))]
    spans = list(map(slice, edges, edges[1:]))
    return list(map(as_neighbors, zip(map(distances.__getitem__, spans), map(ids.__getitem__, spans), strict=True)))


def merged(answers: Sequence[Neighbors], k: int | None) -> Neighbors:
    """Merge answers from different sets of points, with ties to the lower id.

    The answers are rows of the k nearest, or with k of None, one query's hits within a radius.
    """
    distances, ids = (np.concatenate(values, axis=-1) for values in zip(*answers, strict=True))
    order = np.lexsort((ids.view(np.uint64), distances))[..., :k]  # Padding comes last.
    if order.ndim == 1:
        return Neighbors(distances[order], ids[order])
    return Neighbors(np.take_along_axis(distances, order, -1), np.take_along_axis(ids, order, -1))
