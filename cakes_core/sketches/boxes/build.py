"""Building the leaves, and the levels of boxes above them."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.layouts import stored
from cakes_core.search.probed import robust_frame, vectors_by_axis
from cakes_core.search.query import Points
from cakes_core.search.searcher import Searcher
from cakes_core.simd import LANES
from cakes_core.sketches.boxes.bounds import BoxFrame, Floats, images_of
from cakes_core.sketches.boxes.search import box_search, new_box_scratch
from cakes_core.sketches.duplicates import equal_rows
from cakes_core.sketches.family import Family
from cakes_core.sketches.levels import levels_over
from cakes_core.sketches.order import order_by_leaf
from cakes_core.spaces.base import Space

_MOST_DIMENSIONS = 7
_FEWEST_WORTHWHILE_POINTS = 64
_SAMPLED_VECTORS = 512
_QUERIES_PER_CALL = 512


@stored("box-sketch", 1)
class BoxSketch(NamedTuple):
    """Its `Levels` are over the points' images."""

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
        if len(sizes):  # The search wants each group in the order of its ids.
            keys = np.repeat(np.arange(len(sizes)) << 32, sizes) | points.ids[positions]
            positions = positions if (keys[:-1] < keys[1:]).all() else positions[keys.argsort()]
        new_scratch = functools.partial(new_box_scratch, len(self.frame.center), len(self.level_starts))
        return Searcher(box_search, points, self._replace(positions=positions), new_scratch, _QUERIES_PER_CALL)


def _suits(space: Any) -> bool:
    return bool(space.is_euclidean() and space.rows.shape[1] <= _MOST_DIMENSIONS)


def _seconds_to_build(space: Any) -> float:
    count, dimensions = map(int, space.rows.shape)
    return 1e-3 + count * (1e-7 + 2e-8 * dimensions) if count >= _FEWEST_WORTHWHILE_POINTS else math.inf


def build_box_sketch(space: Any, threads: int) -> BoxSketch:
    groups = equal_rows(space.rows)
    frame, images = _images(space, groups.leaders)
    order = order_by_leaf(images, LANES, threads)
    return BoxSketch(frame, *levels_over(images.take(order, axis=1)), *groups.in_order(order).listed(False))


def _images(space: Space, positions: NDArray[np.int32]) -> tuple[BoxFrame, Floats]:
    vectors = vectors_by_axis(space, space.own_probes(), positions)
    frame = BoxFrame(*robust_frame(vectors[:, :: len(positions) // _SAMPLED_VECTORS + 1]))
    return frame, images_of(frame, vectors)


BOXES = Family(_suits, build_box_sketch, _seconds_to_build, box_search, 4.0)
