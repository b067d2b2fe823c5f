"""What can be read from the tree: its clusters by depth, and its clumps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.tree.layout import NO_CHILD, ROOT, Tree

_CLUMP_TIGHTNESS = 16
_LARGEST_CLUMP_SHARE = 1 / 64
_POINTS_CHECKED_FOR_CLUMPS = 15


class Clusters(NamedTuple):
    """The clusters of an index's tree, one entry each; the root is first. Under cosine, a radius is a chord."""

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


def typical_clump_size(tree: Tree, positions: NDArray[np.int32]) -> int:
    """How many near-duplicates one of these points typically has, itself included."""
    return int(np.median([_clump_size(tree, position) for position in positions[:_POINTS_CHECKED_FOR_CLUMPS]]))


def _clump_size(tree: Tree, position: int) -> int:
    """The size of the largest small cluster around a point that is far tighter than its parent."""
    cluster = tree.clusters[ROOT]
    while cluster["left"] != NO_CHILD:
        left, right = tree.clusters[cluster["left"] : cluster["left"] + 2]
        parent, cluster = cluster, left if position < right["offset"] else right
        is_small = cluster["cardinality"] <= len(tree.ids) * _LARGEST_CLUMP_SHARE
        if is_small and cluster["radius"] < parent["radius"] / _CLUMP_TIGHTNESS:
            return int(cluster["cardinality"])
    return 1


def _levels(tree: Tree) -> Iterator[NDArray[np.int32]]:
    level = np.array([ROOT], np.int32)
    while len(level):
        yield level
        lefts = tree.clusters["left"][level]
        lefts = lefts[lefts != NO_CHILD]
        level = np.concatenate([lefts, lefts + 1])
