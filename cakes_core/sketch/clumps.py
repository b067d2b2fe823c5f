"""Rows of a sketch: each stands for one point, or for a whole cluster that is too tight to be worth resolving."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.tree.layout import NO_CHILD, ROOT, Tree


class Clumps(NamedTuple):
    centers: NDArray[np.int32]
    radii: NDArray[np.float64]
    spans: NDArray[np.int32]  # (rows, 2): the first position, and one past the last.


def find_clumps(tree: Tree, largest_radius: float) -> Clumps:
    """Cover the points with the largest clusters of at most this radius, and single points where there is none."""
    clusters = tree.clusters
    level, tight = np.array([ROOT], np.int32), []
    while len(level):
        level = level[clusters["cardinality"][level] > 1]
        is_tight = clusters["radius"][level] <= largest_radius
        tight.append(level[is_tight])
        lefts = clusters["left"][level[~is_tight]]
        lefts = lefts[lefts != NO_CHILD]
        level = np.concatenate([lefts, lefts + 1])
    clumps = clusters[np.concatenate(tight)]
    starts, stops = clumps["offset"], clumps["offset"] + clumps["cardinality"]
    edges = np.zeros(len(tree.ids) + 1, np.int8)
    edges[starts] += 1
    edges[stops] -= 1
    alone = np.flatnonzero(np.cumsum(edges[:-1], dtype=np.int8) == 0).astype(np.int32)
    return Clumps(
        centers=np.concatenate([alone, clumps["center"]]),
        radii=np.concatenate([np.zeros(len(alone)), clumps["radius"]]),
        spans=np.column_stack([np.concatenate([alone, starts]), np.concatenate([alone + 1, stops])]),
    )
