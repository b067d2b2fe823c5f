"""Scratch memory for the tree searches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import method
from cakes_core.tree.layout import Tree


class ClusterList(NamedTuple):
    """Clusters, each with the estimate from the query to its centre."""

    numbers: NDArray[np.int32]
    to_centers: NDArray[np.float64]

    @method
    def put(self, place: int, number: int, to_center: float) -> int:
        """Write an entry, and return the next place."""
        self.numbers[place], self.to_centers[place] = number, to_center
        return place + 1


class Frontier(NamedTuple):
    """Sized for the worst query. Pages that no query reaches are never touched, and so cost no memory."""

    first: ClusterList
    second: ClusterList
    values: NDArray[np.float64]
    weights: NDArray[np.int32]


def new_frontier(tree: Tree) -> Frontier:
    size = len(tree.ids) + 1
    first, second = (ClusterList(np.empty(size, np.int32), np.empty(size)) for _ in range(2))
    return Frontier(first, second, np.empty(2 * size), np.empty(2 * size, np.int32))
