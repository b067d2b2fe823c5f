"""The sketch search for bits. A point's size, the number of its bits, and its misses give its distance exactly.

A query has a bits, a point has w, and the point misses m of the query's. Hamming distance is then 2m + w - a, and
Jaccard distance is that over w + m. Both grow with m and with w, and w >= a - m. So in a block whose smallest w is s, a
point within r has

    Hamming: m <= min(r, (r + a - s) / 2)        Jaccard: m <= min(r a, (a - (1 - r) s) / (2 - r))

The limit is raised by far more than its float64 error before it is rounded down. A distance comes from the same
integers and the same one division as the scan's, so ties are the same.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import filled
from cakes_core.common.layouts import stored
from cakes_core.jit import inlined
from cakes_core.search.query import Points, Query, query_at
from cakes_core.search.searcher import Searcher
from cakes_core.search.tile import Tile, search_kernel
from cakes_core.sketches.columns import (
    BLOCK,
    TILE,
    Columns,
    Sieve,
    Words,
    build_columns,
    list_columns,
    ones_by_row,
    sift,
)
from cakes_core.sketches.family import Family
from cakes_core.spaces.bits import BitSpace, jaccard_distance

_QUERIES_PER_CALL = 512
_LISTED_PER_CALL = 1 << 20
_SAMPLED_WORDS, _FEWEST_SAMPLED = 1 << 14, 32
# Far more than the rounding error of a budget, for any number of bits that an int32 holds.
_ROUNDING = 2.0**-10


@stored("bit-sketch", 1)
class BitSketch(NamedTuple):
    positions: NDArray[np.int32]  # By slot.
    columns: Columns
    flips: Words  # The bits that are inverted in points and queries alike.

    def searcher(self, points: Points) -> Searcher:
        per_call = min(max(_LISTED_PER_CALL // len(self.columns.rarest_first), 1), _QUERIES_PER_CALL)

        def new_scratch() -> BitScratch:
            listed, (sizes, homes) = self.columns.new_list(per_call), np.empty((2, per_call), np.int64)
            return BitScratch(self.columns.new_sieve(), np.empty_like(self.flips), listed, sizes, homes)

        return Searcher(bit_search, points, self, new_scratch, per_call)


class BitScratch(NamedTuple):
    sieve: Sieve
    flipped: Words
    listed: Words  # By query, like the rest.
    sizes: Words
    homes: Words  # The block whose points are nearest in size.


def _seconds_to_build(space: BitSpace) -> float:
    """Estimate the build's time. It is infinite for fewer points than a block, which would take a block's memory."""
    return 0.002 + 3e-8 * space.cardinality() + 1e-8 * space.rows.size if space.cardinality() >= BLOCK else math.inf


def sketch_bits(space: BitSpace, threads: int) -> BitSketch:
    rows, flips = space.rows, np.zeros(space.rows.shape[1], np.int64)
    if not space.is_jaccard:
        # Inverting a column changes no Hamming distance, and the fewer bits a query has, the less it reads.
        sample = np.ascontiguousarray(rows[:: min(rows.size // _SAMPLED_WORDS, len(rows) // _FEWEST_SAMPLED) + 1])
        flips = np.packbits(np.unpackbits(sample.view(np.uint8), axis=1).mean(axis=0) > 0.5).view(np.int64)
    sizes = filled(np.empty(len(rows), np.int32), lambda run: ones_by_row(rows[run] ^ flips), threads, len(flips))
    positions, columns = build_columns(sizes, len(flips), lambda some: rows.take(some, axis=0) ^ flips, threads)
    return BitSketch(positions, columns, flips)


@search_kernel
def bit_search(points: Points, sketch: BitSketch, probes: Any, tile: Tile, scratch: BitScratch) -> None:
    """Search each query's home block first, to get a pruning radius, and then the other blocks.

    The whole batch visits each tile while it is in cache.
    """
    columns, blocks = sketch.columns, len(sketch.columns.smallest)
    for number in range(tile.query_count()):
        query_at(points, probes, tile, number).start(tile)
        for word in range(len(sketch.flips)):
            scratch.flipped[word] = probes[number, word] ^ sketch.flips[word]
        scratch.sizes[number] = list_columns(columns, scratch.flipped, scratch.listed[number])
        scratch.homes[number] = _home(columns, scratch.sizes[number])
    for turn in range(-2, -(-blocks // TILE)):
        for number in range(tile.query_count()):
            home = scratch.homes[number]
            if turn == home // TILE:
                continue
            # The home block, then the rest of its tile, and then the other tiles.
            first = home if turn == -2 else (home // TILE if turn == -1 else turn) * TILE
            count, done = (1, -1) if turn == -2 else (min(TILE, blocks - first), home)
            _search_blocks(query_at(points, probes, tile, number), sketch, scratch, first, count, done)


@inlined
def _home(columns: Columns, size: int) -> int:
    """Return the block whose points are nearest to this size. It is a full block, if there is one."""
    low, high = 0, len(columns.sizes) // BLOCK - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if columns.largest[middle] < size else (low, middle)
    return low


@inlined
def _search_blocks(query: Query, sketch: BitSketch, scratch: BitScratch, first: int, count: int, done: int) -> None:
    space: Any = query.space
    columns, sieve, bits = sketch.columns, scratch.sieve, scratch.sizes[query.hits.number]
    if query.is_abandoned():
        return
    for place in range(count):
        smallest, largest = columns.smallest[first + place], columns.largest[first + place]
        sieve.budgets[place] = allowed_misses(space.is_jaccard, query.progress.pruning_radius, bits, smallest, largest)
    if first <= done < first + count:
        sieve.budgets[done - first] = -1
    found = sift(columns, scratch.listed[query.hits.number], bits, first, count, sieve)
    query.progress.measured += found
    for place in range(found):
        misses, size = sieve.misses[place], columns.size_at(sieve.slots[place])
        in_one = 2 * misses + size - bits
        distance = jaccard_distance(in_one, size + misses) if space.is_jaccard else float(in_one)
        if distance <= query.progress.pruning_radius:
            query.offer(sketch.positions[sieve.slots[place]], distance)


@inlined
def allowed_misses(is_jaccard: bool, pruning_radius: float, bits: int, smallest: int, largest: int) -> int:
    """The most of a query's `bits` that a hit can miss. Negative if no point of these sizes can be one."""
    if is_jaccard:
        pruning_radius = min(pruning_radius, 1.0)
        most = min(pruning_radius * bits, (bits - (1 - pruning_radius) * smallest) / (2 - pruning_radius))
    else:
        most = min(pruning_radius, float(bits), (pruning_radius + bits - smallest) / 2)
    budget = math.floor(most + _ROUNDING)
    return budget if budget >= bits - largest else -1


BIT_COLUMNS = Family(lambda space: isinstance(space, BitSpace), sketch_bits, _seconds_to_build, bit_search, 4.0)
