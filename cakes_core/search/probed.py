"""Points or queries as the vectors that a Euclidean space measures from."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import kernel, pin
from cakes_core.spaces.base import Space
from cakes_core.spaces.vectors import Rows


class StoredQueries:
    """A space's own points as checked queries. Each piece is copied only when it is asked for."""

    def __init__(self, space: Space, positions: NDArray[np.int32], searched: Space | None = None) -> None:
        """If `searched` is given, the points are checked as queries for that space instead of their own."""
        self._space, self._positions, self._searched = space, positions, searched

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, piece: slice) -> Any:
        if self._searched is None:
            return self._space.queries_at(self._positions[piece])
        return self._searched.check_queries(self._space.points_at(self._positions[piece]))


def vectors_at(space: Space, probes: Any, numbers: NDArray[np.integer]) -> Rows:
    """Return the vectors of these probes, a row for each."""
    vectors = np.empty((len(numbers), len(probes.vector)), probes.vector.dtype)
    _copy_vectors(pin(space), probes, numbers.astype(np.int32), vectors)
    return vectors


def robust_frame(sample: Rows) -> tuple[NDArray[np.float64], float]:
    """Return a centre and a power-of-two scale that give these vectors a typical size of 1, despite outliers.

    `sample` has a column for each vector.
    """
    center = np.sort(sample, axis=1)[:, sample.shape[1] // 2].astype(np.float64)
    offsets = np.sort(np.abs(sample - center[:, None]).max(axis=0))
    typical = offsets[(offsets.searchsorted(0, "right") + len(offsets) - 1) // 2] or offsets[-1] or 1.0
    return center, math.ldexp(1, min(-math.frexp(typical)[1], 1000))


@kernel
def _copy_vectors(space: Space, probes: Any, numbers: NDArray[np.int32], vectors: Rows) -> None:
    for place in range(len(numbers)):
        vector = space.probe_at(probes, numbers[place]).vector
        for axis in range(len(vector)):
            vectors[place, axis] = vector[axis]
