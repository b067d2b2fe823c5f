"""Putting *images*, short vectors of float32, in the order of a k-d tree whose nodes are runs of 2 ** i of them."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import map_runs
from cakes_core.common.parallel import run_spawning
from cakes_core.jit import inlined, kernel
from cakes_core.simd import LANES

Floats = NDArray[np.float32]

# An *entry* is an image's number, below the bits of the coordinate by which it is being ordered. No two are equal.
Entries = NDArray[np.int64]

_NUMBER_BITS = 32
_NUMBER = (1 << _NUMBER_BITS) - 1
_FEWEST_PER_PIECE, _MOST_CUT_ALONE, _PIECES_PER_THREAD = 1 << 11, 1 << 17, 4
_SAMPLED_ENTRIES, _BRACKET = 4096, 96  # Three standard deviations of a rank in the sample.
_SAMPLED_IMAGES, _SAMPLED_IMAGES_PER_AXIS = 32, 8
_MOST_DEPTH = 64
_SCRAMBLE = 2654435761


def order_by_leaf(images: Floats, leaf_size: int, threads: int) -> NDArray[np.int32]:
    """Return the order that puts near images in the same leaf. `images` has a row for each axis."""
    count, bits = images.shape[1], images.view(np.int32)
    entries, order = np.arange(count), np.empty(count, np.int32)
    longest_piece = min(max(count // (_PIECES_PER_THREAD * threads), _FEWEST_PER_PIECE), _MOST_CUT_ALONE)

    def arrange(run: slice) -> list[slice]:
        start, stop, length = run.start, run.stop, run.stop - run.start
        if length > _MOST_CUT_ALONE:
            _cut_together(images, entries[run], threads)
        else:
            smallest_cut = length if length > longest_piece else leaf_size + 1
            _cut_down(images, bits, entries, start, stop, smallest_cut, np.empty(_MOST_DEPTH, np.int64))
        if length > longest_piece:
            return [slice(start, middle := start + _first_part(length)), slice(middle, stop)]
        order[run] = entries[run]  # Which drops the keys.
        return []

    run_spawning(arrange, slice(0, count), threads if count > longest_piece else 1)
    return order


def compile_long_cuts() -> None:
    images = np.zeros((2, _SAMPLED_ENTRIES), np.float32)
    for layout in images, np.asfortranarray(images):
        _cut_together(layout, np.arange(_SAMPLED_ENTRIES), 1)


def _cut_together(images: Floats, entries: Entries, threads: int) -> None:
    """Cut a long run of entries in two, on several threads.

    As in Floyd and Rivest's selection, two entries of a sample bracket the cut, and each thread sifts by those.
    """
    axis, middle, bits = _widest(images, entries, 0, len(entries)), _first_part(len(entries)), images.view(np.int32)
    _sift(bits, axis, sample := entries[:: len(entries) // _SAMPLED_ENTRIES].copy(), 0, 0)
    rank = middle * len(sample) // len(entries)
    low, high = np.sort(sample).take([rank - _BRACKET, rank + _BRACKET], mode="clip")

    def sift(run: slice) -> tuple[Entries, Entries, Entries]:
        below, within = _sift(bits, axis, own := entries[run], low, high)
        return own[:below], own[below:within], own[within:]

    bands = list(zip(*map_runs(sift, len(entries), 2, threads), strict=True))
    entries[:] = np.concatenate(list(itertools.chain(*bands)))
    for start, stop in itertools.pairwise([0, *itertools.accumulate(sum(map(len, band)) for band in bands)]):
        _select_alone(entries, start, stop, middle)


@kernel
def _sift(bits: NDArray[np.int32], axis: int, entries: Entries, low: int, high: int) -> tuple[int, int]:
    """Put those below `low` first, and then those below `high`. Returns where each kind ends."""
    _set_keys(bits, axis, entries, 0, len(entries))
    within = _move_smaller(entries, 0, len(entries), high)
    return _move_smaller(entries, 0, within, low), within


@kernel
def _cut_down(
    images: Floats, bits: NDArray[np.int32], entries: Entries, start: int, stop: int, smallest_cut: int, stops: Entries
) -> None:
    """Cut a run of the entries in two, and so each part of `smallest_cut` or more."""
    depth, stops[0] = 0, stop
    while depth >= 0:
        stop = stops[depth]
        if stop - start < smallest_cut:
            start, depth = stop, depth - 1
            continue
        _set_keys(bits, _widest_axis(images, entries, start, stop), entries, start, stop)
        depth += 1
        stops[depth] = start + _first_part(stop - start)
        _select(entries, start, stop, stops[depth])


@inlined
def _set_keys(bits: NDArray[np.int32], axis: int, entries: Entries, start: int, stop: int) -> None:
    for place in range(start, stop):
        number = entries[place] & _NUMBER
        key = np.int64(bits[axis, number])
        entries[place] = (key ^ (key >> 63 & 0x7FFFFFFF)) << _NUMBER_BITS | number  # Ordered as the floats are.


@inlined
def _first_part(count: int) -> int:
    """Return where to cut a run of this many images: after half of the children of the node that holds them."""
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
        settled = _move_smaller(entries, start, stop - 1, pivot)
        entries[stop - 1], entries[settled] = entries[settled], pivot
        start, stop = (settled + 1, stop) if settled < middle else (start, settled)


@inlined
def _move_smaller(entries: Entries, start: int, stop: int, pivot: int) -> Any:
    """Move the entries below `pivot` to the front of the run, and return where they end."""
    smaller = np.uint64(start)  # Unsigned, or each use would check for an index from the end.
    for place in range(np.uint64(start), np.uint64(stop)):
        entry = entries[place]
        entries[place], entries[smaller] = entries[smaller], entry
        smaller += np.uint64(entry < pivot)
    return np.int64(smaller)


_widest, _select_alone = kernel(_widest_axis), kernel(_select)
