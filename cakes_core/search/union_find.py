"""Groups of ids as a forest, in which a group's root is its lowest id. Any number of threads may unite at once."""

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import inlined, kernel
from cakes_core.simd.atomics import atomic_load, compare_and_swap

Ids = NDArray[np.int64]


@kernel
def unite(parents: Ids, firsts: Ids, seconds: Ids) -> None:
    for pair in range(len(firsts)):
        one, other = _root(parents, firsts[pair]), _root(parents, seconds[pair])
        while one != other and not compare_and_swap(parents, max(one, other), max(one, other), min(one, other)):
            one, other = _root(parents, one), _root(parents, other)


@kernel
def flatten(parents: Ids) -> None:
    """Make every id's parent its root."""
    for id_ in range(len(parents)):
        parents[id_] = parents[parents[id_]]


@inlined
def _root(parents: Ids, id_: int) -> int:
    """Find an id's root, and halve the path to it.

    That is safe among threads: `unite` changes only a root's parent, and any ancestor will do as another id's parent.
    """
    parent = atomic_load(parents, id_)
    while parent != id_:
        grandparent = atomic_load(parents, parent)
        if grandparent != parent:
            parents[id_] = grandparent
        id_, parent = grandparent, atomic_load(parents, grandparent)
    return id_
