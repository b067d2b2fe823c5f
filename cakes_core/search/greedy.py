"""Keeping each point that no earlier kept point is near."""

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import kernel
from cakes_core.search.heap import is_before

Ids = NDArray[np.int64]
Floats = NDArray[np.float64]


@kernel
def drop_near(nearest: Ids, least: Floats, firsts: Ids, seconds: Ids, distances: Floats) -> None:
    """Drop the second point of each pair, if the first is earlier and is kept.

    A pair must come after any pair that could drop its first point. `nearest` and `least` go by id. `nearest` holds the
    point itself while it is kept, and then the nearest point that dropped it, whose distance is in `least`.
    """
    for pair in range(len(firsts)):
        first, second, distance = firsts[pair], seconds[pair], distances[pair]
        if first < second and nearest[first] == first and is_before(distance, first, least[second], nearest[second]):
            nearest[second], least[second] = first, distance
