"""What can be read from the tree: its clusters by depth."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.tree.layout import NO_CHILD, ROOT, Tree


class Clusters(NamedTuple):
    """The clusters of an index's tree, as arrays with an entry for each. The root is first.

    `lfd` is the local fractal dimension. Under cosine distance, a radius is a chord between unit vectors.
    """

    depth: NDArray[np.int64]
    cardinality: NDArray[np.int64]
    radius: NDArray[np.float64]
    lfd: NDArray[np.float64]
    is_leaf: NDArray[np.bool_]


def describe_clusters(tree: Tree) -> Clusters:
    clusters = tree.clusters
    depths = np.empty(len(clusters), np.int64)
    for depth, level in enumerate(_levels(tree)):
        depths[level] = depth
    return Clusters(
        depth=depths,
        cardinality=clusters["cardinality"].astype(np.int64),
        radius=clusters["radius"].copy(),
        lfd=clusters["lfd"].astype(np.float64),
        is_leaf=clusters["left"] == NO_CHILD,
    )


def centers_at_depth(tree: Tree, depth: int) -> NDArray[np.int32]:
    """The centres of the clusters at a depth, and of the leaves above it."""
    centers = []
    for level_depth, level in zip(range(depth + 1), _levels(tree), strict=False):
        clusters = tree.clusters[level]
        centers.append(clusters["center"][(clusters["left"] == NO_CHILD) | (level_depth == depth)])
    return np.concatenate(centers)


def _levels(tree: Tree) -> Iterator[NDArray[np.int32]]:
    level = np.array([ROOT], np.int32)
    while len(level):
        yield level
        lefts = tree.clusters["left"][level]
        lefts = lefts[lefts != NO_CHILD]
        level = np.concatenate([lefts, lefts + 1])
