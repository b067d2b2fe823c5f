"""Large groups of equal points. They tie, and ties go to the lower id, so a query need measure only the first few."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.search.query import Points

_SMALLEST_GROUP = 64
_SAMPLED_FOLLOWERS, _VALUES_PER_PIECE = 15, 1 << 20


def with_equals_last(sketch: Any, points: Points) -> tuple[Any, NDArray[np.int32]]:
    """Move each large group's commonest point to its end, in the order of ids. Returns, by row, where those start."""
    starts, space = sketch.follower_starts, points.space
    if not len(large := np.flatnonzero(np.diff(starts) >= _SMALLEST_GROUP)):
        return sketch, starts[1:].copy()
    positions, equal_starts = sketch.positions.copy(), starts[1:].copy()
    for row in large.tolist():
        followers = positions[starts[row] : starts[row + 1]]
        sample = space.points_at(followers[:: len(followers) // _SAMPLED_FOLLOWERS])
        commonest = sample[(sample[:, None] == sample).all(axis=2).sum(axis=1).argmax()]
        pieces = np.array_split(followers, len(followers) * len(commonest) // _VALUES_PER_PIECE + 1)
        is_equal = np.concatenate([(space.points_at(piece) == commonest).all(axis=1) for piece in pieces])
        followers[:] = followers[np.lexsort((points.ids[followers], is_equal))]
        equal_starts[row] -= np.count_nonzero(is_equal)
    return sketch._replace(positions=positions), equal_starts
