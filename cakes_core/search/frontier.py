"""Scratch memory for the tree searches."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import inlined, method
from cakes_core.search.query import Query
from cakes_core.simd.memory import prefetch
from cakes_core.tree.layout import NO_CHILD, Tree

_REMEMBERED = np.dtype([("estimate", np.float64), ("query", np.int64)])


class ClusterList(NamedTuple):
    """Clusters, each with the paper's delta minus: no point of it is nearer to the query."""

    numbers: NDArray[np.int32]
    bounds: NDArray[np.float64]

    @method
    def put(self, place: int, number: int, bound: float) -> int:
        """Write an entry, and return the next place."""
        self.numbers[place], self.bounds[place] = number, bound
        return place + 1


class Memo(NamedTuple):
    """The estimates that one query has made. One point is often the centre or a pole of several clusters."""

    entries: NDArray[Any]  # By position. Those of earlier queries stay, and are told apart by number.
    query: NDArray[np.int64]  # Of length 1: the current number.

    @method
    def forget(self) -> None:
        self.query[0] += 1

    @method
    def knows(self, position: int) -> bool:
        return bool(self.entries[position].query == self.query[0])

    @method
    def measure_once(self, query: Query, position: int, cutoff: float) -> float:
        entry = self.entries[position]
        if not self.knows(position):
            entry.estimate, entry.query = query.measure(position, cutoff), self.query[0]
        return float(entry.estimate)


class Frontier(NamedTuple):
    """A tree search's lists, sized for the worst query. Pages that no query reaches cost no memory."""

    first: ClusterList
    second: ClusterList
    stack: NDArray[np.int32]
    values: NDArray[np.float64]
    weights: NDArray[np.int32]
    memo: Memo


def new_frontier(tree: Tree) -> Frontier:
    size = len(tree.ids) + 1
    first, second = (ClusterList(np.empty(size, np.int32), np.empty(size)) for _ in range(2))
    memo = Memo(np.zeros(size, _REMEMBERED), np.zeros(1, np.int64))
    return Frontier(first, second, np.empty(size, np.int32), np.empty(2 * size), np.empty(2 * size, np.int32), memo)


@inlined
def prefetch_children(tree: Tree, left: int) -> None:
    """Start fetching a cluster's two children, given the number of the left one."""
    prefetch(tree.clusters, left * tree.clusters.strides[0])
    prefetch(tree.clusters, (left + 2) * tree.clusters.strides[0])  # where the right child ends


@inlined
def prefetch_centers(query: Query, tree: Tree, left: int) -> None:
    """Start fetching the centres of a cluster's two children, if it has any."""
    if left > NO_CHILD:
        query.space.prefetch(tree.clusters[left].center)
        query.space.prefetch(tree.clusters[left + 1].center)
