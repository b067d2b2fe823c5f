"""Putting *images*, short vectors of float32, in the order of a k-d tree whose nodes are runs of 2 ** i of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import run_spawning
from cakes_core.jit import inlined, kernel
from cakes_core.simd import LANES

Floats = NDArray[np.float32]

# An *entry* is an image's number, below the bits of the coordinate by which it is being ordered. No two are equal.
Entries = NDArray[np.int64]

_NUMBER_BITS = 32
_NUMBER = (1 << _NUMBER_BITS) - 1
_IMAGES_PER_PIECE = 1 << 15
_SAMPLED_IMAGES, _SAMPLED_IMAGES_PER_AXIS = 32, 8
_MOST_DEPTH = 64
_SCRAMBLE = 2654435761


def order_by_leaf(images: Floats, leaf_size: int, threads: int) -> NDArray[np.int64]:
    """`images` has a row for each axis."""
    entries = np.arange(images.shape[1])

    def arrange(piece: Entries) -> list[Entries]:
        is_large = len(piece) > _IMAGES_PER_PIECE
        smallest_cut = len(piece) if is_large else leaf_size + 1
        middle = _cut_down(images, images.view(np.int32), piece, smallest_cut, np.empty(_MOST_DEPTH, np.int64))
        return [piece[:middle], piece[middle:]] if is_large else []

    run_spawning(arrange, entries, threads)
    return entries & _NUMBER


@kernel
def _cut_down(images: Floats, bits: NDArray[np.int32], entries: Entries, smallest_cut: int, stops: Entries) -> int:
    """Cut the entries in two, and so each part of `smallest_cut` or more. Returns where the first cut fell."""
    start, depth, stops[0] = 0, 0, len(entries)
    while depth >= 0:
        stop = stops[depth]
        if stop - start < smallest_cut:
            start, depth = stop, depth - 1
            continue
        axis = _widest_axis(images, entries, start, stop)
        for place in range(start, stop):
            number = entries[place] & _NUMBER
            key = np.int64(bits[axis, number])
            entries[place] = (key ^ (key >> 63 & 0x7FFFFFFF)) << _NUMBER_BITS | number  # Ordered as the floats are.
        depth += 1
        stops[depth] = start + _first_part(stop - start)
        _select(entries, start, stop, stops[depth])
    return _first_part(len(entries))


@inlined
def _first_part(count: int) -> int:
    """Half of the children of the node that holds this many images."""
    child = LANES
    while child * LANES < count:
        child *= LANES
    return (count + child - 1) // child // 2 * child


@inlined
def _widest_axis(images: Floats, entries: Entries, start: int, stop: int) -> int:
    widest, widest_spread = 0, 0.0
    step = max((stop - start) // max(_SAMPLED_IMAGES, _SAMPLED_IMAGES_PER_AXIS * len(images)), 1)
    for axis in range(len(images)):
        origin = images[axis, entries[start] & _NUMBER]
        count = total = squares = 0.0
        for place in range(start, stop, step):
            offset = np.float64(images[axis, entries[place] & _NUMBER] - origin)
            count, total, squares = count + 1, total + offset, squares + offset * offset
        spread = squares * count - total * total
        if spread > widest_spread:
            widest, widest_spread = axis, spread
    return widest


@inlined
def _select(entries: Entries, start: int, stop: int, middle: int) -> None:
    """Move the smaller entries before `middle`, by QuickSelect with no branch in its loop."""
    while start < middle < stop:
        chosen = start + (((start + stop) * _SCRAMBLE & _NUMBER) * (stop - start) >> _NUMBER_BITS)
        pivot, entries[chosen] = entries[chosen], entries[stop - 1]
        smaller = np.uint64(start)  # Unsigned, or each use would check for an index from the end.
        for place in range(np.uint64(start), np.uint64(stop - 1)):
            entry = entries[place]
            entries[place], entries[smaller] = entries[smaller], entry
            smaller += np.uint64(entry < pivot)
        entries[stop - 1], entries[smaller] = entries[smaller], pivot
        settled: Any = np.int64(smaller)
        start, stop = (settled + 1, stop) if settled < middle else (start, settled)
