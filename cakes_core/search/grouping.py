"""Turning blocks of hits, which are in no order, into a sorted run for each query."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_tasks
from cakes_core.jit import brief_kernel, called, inlined, kernel, with_fixed_types
from cakes_core.search.heap import is_before
from cakes_core.simd.atomics import fetch_add

_HITS_PER_RUN, _HITS_PER_TASK = 32, 1 << 15
_MOST_SORTED_BRIEFLY = 128

Numbers = NDArray[np.int64]
_Columns = tuple[NDArray[Any], NDArray[Any]]  # Keys, and the items that break their ties.
_Sorted = tuple[Numbers, NDArray[Any], NDArray[Any]]  # Where each group starts, with one more; the keys; the items.


class Grouping:
    """A counting sort, into which any thread may put a block."""

    def __init__(self, group_count: int, key_type: Any, item_type: Any) -> None:
        self._sizes, self._types = np.zeros(group_count + 1, np.int64), (key_type, item_type)
        self._blocks: list[tuple[Numbers, _Columns]] = []

    def put(self, groups: Numbers, keys: NDArray[Any], items: NDArray[Any]) -> None:
        """Add a block of hits. The arrays are kept, not copied."""
        _count(groups, self._sizes[1:])
        self._blocks.append((groups, (keys, items)))

    def clear(self) -> None:
        self._blocks.clear()

    def sorted(self, threads: int) -> _Sorted:
        """Sort the hits by group, and then by key and item. Each block is freed as it is used."""
        starts = self._sizes.cumsum()
        ends, total = starts.copy(), int(starts[-1])
        columns = np.empty(total, self._types[0]), np.empty(total, self._types[1])
        threads = min(threads, total // _HITS_PER_TASK + 1)
        map_tasks(lambda _: _scatter(*self._blocks.pop(), ends, columns), range(len(self._blocks)), threads)
        cuts = [*np.unique(starts.searchsorted(range(0, total, _HITS_PER_TASK), "right") - 1).tolist(), len(starts)]

        def sort(place: int) -> None:
            own = starts[cuts[place] : cuts[place + 1] + 1]
            _sort_groups(own, columns, _spare_like(columns, int(np.diff(own).max())))

        map_tasks(sort, range(len(cuts) - 1), threads)
        return starts, *columns


def sorted_block(group_count: int, groups: Numbers, distances: NDArray[np.float64], ids: Numbers) -> _Sorted:
    """Sort a single block as `Grouping` would, in one call of a kernel. The block is overwritten."""
    found = np.empty(group_count + 1, np.int64), np.empty(len(ids)), np.empty(len(ids), np.int64)
    (_sort_few if len(ids) <= _MOST_SORTED_BRIEFLY else _sort_many)(groups, (distances, ids), found[0], found[1:])
    return found


def _spare_like(columns: _Columns, length: int) -> _Columns:
    return np.empty(length, columns[0].dtype), np.empty(length, columns[1].dtype)


@kernel
def _count(groups: Numbers, sizes: Numbers) -> None:
    _add_sizes(groups, sizes)


@kernel
def _scatter(groups: Numbers, source: _Columns, ends: Numbers, target: _Columns) -> None:
    _append(groups, source, ends, target)


@kernel
def _sort_groups(starts: Numbers, columns: _Columns, spare: _Columns) -> None:
    _sort_each(starts, columns, spare)


@with_fixed_types
@kernel
def _sort_many(groups: Numbers, source: _Columns, starts: Numbers, target: _Columns) -> None:
    _sort_block(groups, source, starts, target)


@with_fixed_types
@brief_kernel
def _sort_few(groups: Numbers, source: _Columns, starts: Numbers, target: _Columns) -> None:
    _sort_block(groups, source, starts, target)


@inlined
def _sort_block(groups: Numbers, source: _Columns, starts: Numbers, target: _Columns) -> None:
    for group in range(len(starts)):
        starts[group] = 0
    ends, total = starts[1:], 0
    _add_sizes(groups, ends)
    for group in range(len(ends)):
        ends[group], total = total, total + ends[group]
    _append(groups, source, ends, target)
    _sort_each(starts, target, source)


@inlined
def _add_sizes(groups: Numbers, sizes: Numbers) -> None:
    start = 0
    while start < len(groups):
        stop = _end_of_stretch(groups, start)
        fetch_add(sizes, groups[start], stop - start)
        start = stop


@inlined
def _append(groups: Numbers, source: _Columns, ends: Numbers, target: _Columns) -> None:
    start = 0
    while start < len(groups):
        stop = _end_of_stretch(groups, start)
        _copy(source, start, target, fetch_add(ends, groups[start], stop - start), stop - start)
        start = stop


@inlined
def _end_of_stretch(groups: Numbers, start: int) -> int:
    stop = start + 1
    while stop < len(groups) and groups[stop] == groups[start]:
        stop += 1
    return stop


@inlined
def _copy(source: _Columns, start: int, target: _Columns, to: int, count: int) -> None:
    for place in range(count):
        here, there = np.uint64(start + place), np.uint64(to + place)
        target[0][there], target[1][there] = source[0][here], source[1][here]


@inlined
def _sort_each(starts: Numbers, columns: _Columns, spare: _Columns) -> None:
    for group in range(len(starts) - 1):
        count = starts[group + 1] - starts[group]
        if count > 1:
            _copy(columns, starts[group], spare, 0, count)
            _sort_into(spare, count, columns, starts[group])


@called
def sort_heap(heap: _Columns, count: int, target: _Columns) -> None:
    """Sort a heap into `target`, and overwrite the heap. One that is in descending order need only be reversed."""
    (keys, items), is_descending = heap, True
    for place in range(count):
        is_descending &= place == 0 or is_before(keys[place], items[place], keys[place - 1], items[place - 1])
        target[0][count - 1 - place], target[1][count - 1 - place] = keys[place], items[place]
    if not is_descending:
        _sort_into(heap, count, target, 0)


@inlined
def _sort_into(source: _Columns, count: int, target: _Columns, start: int) -> None:
    """Sort the first `count` pairs of `source` into `target`, from `start` on. `source` is overwritten."""
    keys, items = source
    for first in range(0, count, _HITS_PER_RUN):
        places = range(np.uint64(first), np.uint64(min(first + _HITS_PER_RUN, count)))
        for hit in places:  # Its place in its run is the number that come before it, which takes no branch to count.
            place = start + first
            for other in places:
                place += is_before(keys[other], items[other], keys[hit], items[hit])
            target[0][place], target[1][place] = keys[hit], items[hit]
    run, stop = _HITS_PER_RUN, start + count
    while run < count:
        for first in range(start, stop - run, 2 * run):
            _merge(target, first, first + run, min(first + 2 * run, stop), source)
        run *= 2


@inlined
def _merge(columns: _Columns, start: int, middle: int, stop: int, spare: _Columns) -> None:
    """Merge two neighbouring runs, from their ends. `spare` has room for the second."""
    (keys, items), (spare_keys, spare_items) = columns, spare
    _copy(columns, middle, spare, 0, stop - middle)
    left, right = middle - 1, stop - middle - 1
    while right >= 0:
        key, item = spare_keys[right], spare_items[right]
        other = max(left, start)
        takes_left = (left >= start) & is_before(key, item, keys[other], items[other])
        keys[left + right + 1] = keys[other] if takes_left else key
        items[left + right + 1] = items[other] if takes_left else item
        left, right = left - takes_left, right - (not takes_left)
