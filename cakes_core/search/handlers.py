"""Collecting the hits. As in FAISS, one handler keeps a heap for each query, and another all hits within a radius.

A handler's `fill` gives a kernel somewhere to put its hits, and its `take` accepts a block that was found in any other
way, as on a GPU. Queries are numbered as in the whole call.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import even_pieces, stop_if_cancelled
from cakes_core.jit import kernel, with_fixed_types
from cakes_core.search.collector import keep
from cakes_core.search.grouping import Grouping, sort_heap
from cakes_core.search.results import Neighbors, by_query
from cakes_core.search.tile import PROGRESS, Hits

Ids = NDArray[np.int64]
Distances = NDArray[np.float64]
Fill = Callable[[slice, Hits], None]  # Searches these queries.

_HITS_PER_BLOCK, _GROWTH, _SHRINKING = 1 << 18, 8, 4


class NearestHandler:
    """Keeps a heap of the k nearest for each query. A query belongs to one thread at a time."""

    def __init__(self, count: int, k: int, first: int = 0) -> None:
        self.k, self._first = k, first
        self.distances, self.ids = np.empty((count, k)), np.empty((count, k), np.int64)
        self.progress = np.zeros(count, PROGRESS)

    def hits(self, queries: slice) -> Hits:
        rows = slice(queries.start - self._first, queries.stop - self._first)
        return Hits(self.distances[rows], self.ids[rows], self.progress[rows], queries.start)

    def fill(self, queries: slice, longest: int, search: Fill) -> None:
        """Call `search` on all these queries, at most `longest` at a time."""
        for piece in _pieces(queries, longest):
            search(piece, self.hits(piece))

    def take(self, askers: Ids, ids: Ids, distances: Distances) -> None:
        _push(self.distances, self.ids, self.progress, askers - self._first, ids, distances)

    @contextmanager
    def divided(self, queries: slice, parts: int) -> Iterator[Sequence["Handler"]]:
        """Yield a handler for each part of the points, so that each has its own thread. Their hits are then merged."""
        count = queries.stop - queries.start
        others = NearestHandler((parts - 1) * count, self.k)
        yield [self, *(others._part(part * count, queries) for part in range(parts - 1))]
        rows, columns = (np.arange(self.k) < others.progress["found"][:, None]).nonzero()
        self.take(rows % count + queries.start, others.ids[rows, columns], others.distances[rows, columns])
        self.hits(queries).progress["measured"] += others.progress["measured"].reshape(-1, count).sum(axis=0)

    def finish(self, queries: slice) -> None:
        """Sort these queries' heaps."""
        rows = slice(queries.start - self._first, queries.stop - self._first)
        spare = np.empty(self.k), np.empty(self.k, np.int64)
        _sort_heaps(self.distances[rows], self.ids[rows], self.progress[rows], spare)

    def _part(self, row: int, queries: slice) -> "NearestHandler":
        part = NearestHandler.__new__(NearestHandler)
        part.__dict__.update(vars(self), _first=queries.start - row)
        return part


class RangeHandler:
    """The base of the handlers that take every hit within a radius: for radius searches, joins and groups.

    Any thread may hand it the hits of any query, with no lock. Kernels gather the hits in blocks, and never call back
    into Python.
    """

    k = 0

    def __init__(self, radius: float) -> None:
        self.radius, self._hits_per_query = radius, 0.0

    def take(self, askers: Ids, ids: Ids, distances: Distances) -> None:
        """Accept a block of hits. The arrays are valid only during the call."""
        raise NotImplementedError

    def fill(self, queries: slice, longest: int, search: Fill) -> None:
        """Call `search` on all these queries, at most `longest` at a time.

        If their hits overflow the block, they are searched again in smaller pieces, or with a larger block.
        """
        block, start = Block.lend(), queries.start
        progress = np.zeros(min(longest, queries.stop - start), PROGRESS)
        while start < queries.stop:
            fitting = min(int(block.size / (2 * self._hits_per_query + 1)) or 1, longest)
            count, before = math.ceil((rest := queries.stop - start) / math.ceil(rest / fitting)), len(block)
            search(slice(start, start + count), block.hits(progress[:count], start, self.radius))
            if block.has_overflowed():
                self._hits_per_query, block.filled[0] = _SHRINKING * block.size / (2 * count), before
                self._empty(block)
                block = Block(_GROWTH * block.size) if count == 1 and not before else block
            else:
                self._hits_per_query, start = (len(block) - before) / count, start + count
                if _SHRINKING * len(block) > block.size:
                    self._empty(block)
            stop_if_cancelled()
        self._empty(block)
        block.give_back()

    @contextmanager
    def divided(self, queries: slice, parts: int) -> Iterator[Sequence["Handler"]]:
        yield [self] * parts

    def finish(self, queries: slice) -> None:
        pass

    def _empty(self, block: "Block") -> None:
        if len(block):
            askers, distances, ids = block.emptied()
            self.take(askers, ids, distances)


class RadiusHandler(RangeHandler):
    """Holds every hit."""

    def __init__(self, count: int, radius: float) -> None:
        super().__init__(radius)
        self._grouping = Grouping(count, np.float64, np.int64)

    def take(self, askers: Ids, ids: Ids, distances: Distances) -> None:
        self._grouping.put(askers.copy(), distances.copy(), ids.copy())

    def sorted(self, threads: int) -> list[Neighbors]:
        return by_query(*self._grouping.sorted(threads))


Handler = NearestHandler | RangeHandler


class Block:
    """A buffer for the radius hits of a tile's queries. Only the pages that are used take memory."""

    def __init__(self, size: int) -> None:
        self.size, self.filled, self.askers = size, np.zeros(1, np.int64), np.empty(size + 1, np.int64)
        self.distances, self.ids = np.empty((1, size + 1)), np.empty((1, size + 1), np.int64)

    def __len__(self) -> int:
        return self.filled.item()

    @staticmethod
    def lend() -> "Block":
        try:
            return _idle_blocks.pop()
        except IndexError:
            return Block(_HITS_PER_BLOCK)

    def give_back(self) -> None:
        self.filled[0] = 0
        if self.size == _HITS_PER_BLOCK:
            _idle_blocks.append(self)

    def hits(self, progress: NDArray[Any], first: int, radius: float) -> Hits:
        return Hits(self.distances, self.ids, progress, first, radius, self.askers, self.filled)

    def has_overflowed(self) -> bool:
        return self.filled.item() == self.size

    def emptied(self) -> tuple[Ids, Distances, Ids]:
        """Empty the block, and return its hits' askers, distances and ids. They are valid until it is filled again."""
        count, self.filled[0] = self.filled.item(), 0
        return self.askers[:count], self.distances[0, :count], self.ids[0, :count]


_idle_blocks: list[Block] = []


def _pieces(queries: slice, longest: int) -> list[slice]:
    if (count := queries.stop - queries.start) <= longest:
        return [queries]
    pieces = even_pieces(count, -(-count // longest))
    return [slice(queries.start + piece.start, queries.start + piece.stop) for piece in pieces]


@kernel
def _push(distances: Distances, ids: Ids, progress: Any, rows: Ids, new_ids: Ids, new_distances: Distances) -> None:
    for place, row in enumerate(rows):
        own = progress[row]
        if own.found == 0:
            own.worst = math.inf
        if keep(distances[row], ids[row], own, new_distances[place], new_ids[place]) and own.found == ids.shape[1]:
            own.worst = min(own.worst, distances[row, 0])


@with_fixed_types
@kernel
def _sort_heaps(distances: Distances, ids: Ids, progress: Any, spare: tuple[Distances, Ids]) -> None:
    for row in range(len(progress)):
        for place in range(progress[row].found):
            spare[0][place], spare[1][place] = distances[row, place], ids[row, place]
        sort_heap(spare, progress[row].found, (distances[row], ids[row]))
