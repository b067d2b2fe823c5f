"""Groups of ids as a forest, in which a group's root is its lowest id."""

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import inlined, kernel

Ids = NDArray[np.int64]


@kernel
def unite(parents: Ids, firsts: Ids, seconds: Ids) -> None:
    for pair in range(len(firsts)):
        one, other = _root(parents, firsts[pair]), _root(parents, seconds[pair])
        parents[max(one, other)] = min(one, other)


@kernel
def flatten(parents: Ids) -> None:
    """Make every id's parent its root."""
    for id_ in range(len(parents)):
        parents[id_] = parents[parents[id_]]


@inlined
def _root(parents: Ids, id_: int) -> int:
    while parents[id_] != id_:
        parents[id_] = parents[parents[id_]]
        id_ = parents[id_]
    return id_
