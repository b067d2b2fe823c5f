"""Some of a part's points: those that were not removed, or that a filter allows."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Mask:
    """Made from either form. The other is derived on need, since a few ids should not cost a pass over the part."""

    def __init__(self, size: int, chosen: NDArray[Any]) -> None:
        self.size = size
        if chosen.dtype == np.bool_:
            self.allowed, self.count = chosen, int(np.count_nonzero(chosen))
        else:
            self.own_ids, self.count = chosen.astype(np.int32), len(chosen)

    @functools.cached_property
    def allowed(self) -> NDArray[np.bool_]:
        allowed = np.zeros(self.size, np.bool_)
        allowed[self.own_ids] = True
        return allowed

    @functools.cached_property
    def own_ids(self) -> NDArray[np.int32]:
        """Ascending."""
        return np.flatnonzero(self.allowed).astype(np.int32)


def mask_without(size: int, own_ids: NDArray[Any], mask: Mask | None = None) -> Mask:
    allowed = np.ones(size, np.bool_) if mask is None else mask.allowed.copy()
    allowed[own_ids] = False
    return Mask(size, allowed)
