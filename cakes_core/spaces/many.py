"""Measuring from one probe to many points."""

from typing import Any

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from cakes_core.jit import _INLINED

_PREFETCH_AHEAD = 4


def estimate_many(
    space: Any, probe: Any, positions: NDArray[np.int32], cutoff: float, distances: NDArray[np.float64]
) -> None:
    """Estimate one distance after another, unless the space has a faster `estimate_many` of its own."""
    for place in range(len(positions)):
        space.prefetch(positions[min(place + _PREFETCH_AHEAD, len(positions) - 1)])
        distances[place] = space.estimate(probe, positions[place], cutoff)


@overload(estimate_many, jit_options=_INLINED, strict=False)
def _pick_by_class(space: Any, probe: Any, positions: Any, cutoff: Any, distances: Any) -> Any:
    return getattr(space.instance_class, "estimate_many", estimate_many)
