"""The tree as flat arrays. A *position* numbers a point in depth-first order; an *id* is its segment's local id."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.layouts import stored

ROOT = 0
NO_CHILD = 0
MOST_POINTS = 2**30

CLUSTER = np.dtype(
    [
        ("radius", np.float64),
        ("center", np.int32),
        ("offset", np.int32),  # The cluster holds positions offset to offset + cardinality - 1.
        ("cardinality", np.int32),
        ("left", np.int32),  # The left child, always odd; the right one follows it.
        ("lfd", np.float32),
    ]
)
SPLIT = np.dtype(
    [
        ("span", np.float64),  # The distance between the poles.
        ("left_pole", np.int32),
        ("right_pole", np.int32),
        ("cut", np.float32),  # Where the children part, in spans from midway between the poles; 0 unless balanced.
    ]
)


@stored("tree", 1)
class Tree(NamedTuple):
    clusters: NDArray[Any]
    splits: NDArray[Any]  # The split that made children `left` and `left + 1` is at `left // 2`.
    ids: NDArray[np.int32]  # By position.
    balanced: bool
