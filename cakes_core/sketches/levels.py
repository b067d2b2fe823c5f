"""A tree of boxes over short vectors, with `LANES` children to a node so that a query tests them all at once."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import map_runs
from cakes_core.simd import LANES, aligned_empty

Floats = NDArray[np.float32]


class Levels(NamedTuple):
    """The tree's arrays. Lane j of node i is child ``i * LANES + j`` of the level below, or a leaf below level 0."""

    leaves: Floats  # A vector of coordinates for each axis.
    nodes: Floats  # A vector of lower edges and one of upper edges for each axis.
    level_starts: NDArray[np.int64]  # In `nodes`. The last level is the root alone.


def levels_over(images: Floats, order: NDArray[np.int32], threads: int) -> Levels:
    """Build the tree. `images` has a row for each axis, and `order` is from `order_by_leaf`."""
    leaves = aligned_empty((-(-len(order) // LANES), len(images) * LANES), np.float32)
    lows, highs = np.empty((2, len(images), len(leaves)), np.float32)

    def fill(run: slice) -> None:
        own = images.take(order[run.start * LANES : run.stop * LANES], axis=1)
        leaves[run], (lows[:, run], highs[:, run]) = _in_lanes(own), _edges(own, own)

    map_runs(fill, len(leaves), leaves.shape[1], threads)
    levels: list[Floats] = []
    while not levels or len(levels[-1]) > 1:
        levels.append(_in_lanes(np.stack([lows, highs], axis=1).reshape(-1, lows.shape[1])))
        lows, highs = _edges(lows, highs)
    starts = np.cumsum([0, *map(len, levels)])
    nodes = np.concatenate(levels, out=aligned_empty((int(starts[-1]), levels[0].shape[1]), np.float32))
    return Levels(leaves, nodes, starts[:-1])


def _edges(lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
    """Return the lower and upper edges of the box around every `LANES` columns."""
    firsts = np.arange(0, lows.shape[1], LANES)
    return np.minimum.reduceat(lows, firsts, axis=1), np.maximum.reduceat(highs, firsts, axis=1)


def _in_lanes(values: Floats) -> Floats:
    """Make a row of every `LANES` columns: a vector from each row of `values`. Spare lanes are infinitely far."""
    whole, spare = divmod(values.shape[1], LANES)
    packed = aligned_empty((whole + (spare > 0), len(values), LANES), np.float32)
    packed[:whole] = values[:, : whole * LANES].reshape(len(values), whole, LANES).transpose(1, 0, 2)
    packed[whole:] = math.inf
    packed[whole:, :, :spare] = values[:, whole * LANES :]
    return packed.reshape(len(packed), -1)
