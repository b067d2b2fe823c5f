"""Building the leaves, and the levels of boxes above them."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import filled, taken
from cakes_core.common.layouts import stored
from cakes_core.search.probed import robust_frame, vectors_at
from cakes_core.search.query import Points
from cakes_core.search.searcher import Searcher
from cakes_core.simd import LANES
from cakes_core.sketches.boxes.bounds import BoxFrame, Floats, images_of
from cakes_core.sketches.boxes.search import box_search, new_box_scratch
from cakes_core.sketches.family import Family
from cakes_core.sketches.groups import NO_FOLLOWERS, Followers
from cakes_core.sketches.levels import levels_over
from cakes_core.sketches.order import order_by_leaf
from cakes_core.spaces.base import Space

_MOST_DIMENSIONS = 7
_FEWEST_WORTHWHILE_POINTS = 64
_SAMPLED_VECTORS = 512
_QUERIES_PER_CALL = 512


@stored("box-sketch", 1)
class BoxSketch(NamedTuple):
    """A tree of boxes over the points' images. It has the fields of `Levels`."""

    frame: BoxFrame
    leaves: Floats
    nodes: Floats
    level_starts: NDArray[np.int64]
    positions: NDArray[np.int32]
    # Equal points share an image, whose positions start here. Ties go to the lower id, so none could be pruned.
    group_starts: NDArray[np.int32]

    def by_slot(self) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
        """The positions image by image, and the image of each."""
        sizes = np.diff(self.group_starts)
        return self.positions, np.arange(len(sizes)).repeat(sizes) if len(sizes) else np.arange(len(self.positions))

    def searcher(self, points: Points) -> Searcher:
        positions, sizes = self.positions, np.diff(self.group_starts)
        if len(sizes):  # The search wants each group in the order of its ids, as an older file's may not be.
            keys = np.repeat(np.arange(len(sizes)) << 32, sizes) | points.ids[positions]
            positions = positions if (keys[:-1] < keys[1:]).all() else positions[keys.argsort()]
        new_scratch = functools.partial(new_box_scratch, len(self.frame.center), len(self.level_starts))
        return Searcher(box_search, points, self._replace(positions=positions), new_scratch, _QUERIES_PER_CALL)


def _suits(space: Any) -> bool:
    return bool(space.is_euclidean() and space.rows.shape[1] <= _MOST_DIMENSIONS)


def _seconds_to_build(space: Any) -> float:
    count, dimensions = map(int, space.rows.shape)
    return 1e-3 + count * (1e-7 + 2e-8 * dimensions) if count >= _FEWEST_WORTHWHILE_POINTS else math.inf


def build_box_sketch(space: Any, threads: int, repeats: Callable[[], Followers] = lambda: NO_FOLLOWERS) -> BoxSketch:
    equal, count = repeats(), len(space.rows)
    frame, images = _images(space, leaders := equal.others(count), threads)
    order = order_by_leaf(images, LANES, threads)
    levels, leaders = levels_over(images, order, threads), taken(leaders, order, threads)
    if len(leaders) == count:
        return BoxSketch(frame, *levels, leaders, np.empty(0, np.int32))
    members = Followers(*(np.concatenate([leaders, rest]) for rest in equal))  # Each leader heads its own list.
    return BoxSketch(frame, *levels, *members.by_group(leaders, count, threads))


def _images(space: Space, positions: NDArray[np.int32], threads: int) -> tuple[BoxFrame, Floats]:
    sample = vectors_at(space, space.own_probes(), positions[:: len(positions) // _SAMPLED_VECTORS + 1])
    frame, images = BoxFrame(*robust_frame(sample.T)), np.empty((sample.shape[1], len(positions)), np.float32)
    filled(images.T, lambda run: images_of(frame, vectors_at(space, space.own_probes(), positions[run]).T).T, threads)
    return frame, images


BOXES = Family(_suits, build_box_sketch, _seconds_to_build, box_search, 4.0, takes_repeats=True)
