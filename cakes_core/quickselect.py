"""QuickSelect over values with multiplicities."""

import math

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined

_SCRAMBLE = 2654435761


@called
def weighted_select(values: NDArray[np.float64], weights: NDArray[np.int32], rank: int) -> float:
    """The least value such that those no larger weigh `rank` or more; infinity if none. Reorders both arrays."""
    low, high = 0, len(values)
    while low < high:
        # A scrambled pick has no trouble with sorted input; three groups have none with ties.
        pivot = values[low + (high + low) * _SCRAMBLE % 2147483647 % (high - low)]
        equal_from, equal_to, smaller_weight, equal_weight = low, high, 0, 0
        item = low
        while item < equal_to:
            if values[item] < pivot:
                smaller_weight += weights[item]
                _swap(values, weights, item, equal_from)
                equal_from += 1
                item += 1
            elif values[item] > pivot:
                equal_to -= 1
                _swap(values, weights, item, equal_to)
            else:
                equal_weight += weights[item]
                item += 1
        if rank <= smaller_weight:
            high = equal_from
        elif rank <= smaller_weight + equal_weight:
            return float(pivot)
        else:
            rank -= smaller_weight + equal_weight
            low = equal_to
    return math.inf


@inlined
def _swap(values: NDArray[np.float64], weights: NDArray[np.int32], a: int, b: int) -> None:
    values[a], values[b] = values[b], values[a]
    weights[a], weights[b] = weights[b], weights[a]
