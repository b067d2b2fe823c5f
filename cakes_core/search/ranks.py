"""Telling the least values from the rest, without sorting."""

import math

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called
from cakes_core.simd import LANES, keep_rolled, lanes_at_most, largest, load, maximum, minimum, splat, store
from cakes_core.simd.sorting import smallest
from cakes_core.simd.words import count_ones

_MOST_HALVINGS = 40
_EXCESS = 1.125


@called
def limit_holding(values: NDArray[np.float32], count: int, wanted: int) -> np.float32:
    """Return a limit that at least `wanted` of the first `count` values do not exceed, and not many more.

    `values` needs room for `LANES` more after those.
    """
    if wanted >= count:
        return np.float32(math.inf)
    store(values, count, splat(math.nan, np.float32))
    lows, highs = splat(math.inf, np.float32), splat(-math.inf, np.float32)
    for start in range(0, count, LANES):
        keep_rolled()
        lows, highs = minimum(load(values, start), lows), maximum(load(values, start), highs)
    low, high = np.float32(smallest(lows)), np.float32(largest(highs))
    for _ in range(_MOST_HALVINGS):
        middle, held = np.float32(low / 2 + high / 2), 0
        for start in range(0, count, LANES):
            keep_rolled()
            held += count_ones(lanes_at_most(load(values, start), splat(middle, np.float32)))
        low, high = (middle, high) if held < wanted else (low, middle)
        if wanted <= held <= wanted * _EXCESS + 1:
            break
    return high
