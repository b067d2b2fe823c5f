"""Points or queries as the vectors that a Euclidean space measures from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import kernel, pin
from cakes_core.spaces.base import Space
from cakes_core.spaces.vectors import Rows


def vectors_by_axis(space: Space, probes: Any, numbers: NDArray[np.int32]) -> Rows:
    """A column for each of these probes."""
    vectors = np.empty((len(probes.vector), len(numbers)), probes.vector.dtype)
    _copy_vectors(pin(space), probes, numbers, vectors)
    return vectors


@kernel
def _copy_vectors(space: Space, probes: Any, numbers: NDArray[np.int32], vectors: Rows) -> None:
    for place in range(len(numbers)):
        vector = space.probe_at(probes, numbers[place]).vector
        for axis in range(len(vector)):
            vectors[axis, place] = vector[axis]
