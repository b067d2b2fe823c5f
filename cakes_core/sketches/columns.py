"""Rows of bits stored by column, to find the rows that lack few of a query's bits.

A *column* is a bitmap of the points that have one bit, so a query reads only the columns of its own bits. A *miss* is
one of those that a point lacks. The points are sorted by a *size* of the caller's choosing, and cut into *blocks* of
512, a vector's worth. A block's sizes are alike, so it has one *budget* of misses. Each point counts down from that,
in a counter whose binary digits lie in separate bitmaps, and a block is dropped once all its counters have run out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import filled, taken
from cakes_core.common.layouts import stored
from cakes_core.common.parallel import map_pieces
from cakes_core.jit import called, inlined, kernel, method
from cakes_core.simd import LANES, Vector, aligned_empty, lanes_at_most, load, lowest_bit, splat, store
from cakes_core.simd.words import WORD, add_bits, count_ones

Words = NDArray[np.int64]

_LANE_BITS = 32
BLOCK = LANES * _LANE_BITS
# A *tile* is the blocks that are sifted together. Their counters stay in the first-level cache.
TILE = 32
_COLUMNS_PER_STEP = 16
_LOW_DIGITS = 4
_WORDS_PER_PIECE = 1 << 16


@stored("bit-columns", 1)
class Columns(NamedTuple):
    bitmaps: NDArray[np.uint32]  # By column, then *slot*: a place in the order of size. The last column is all ones.
    stride: int  # From one column to the next.
    rarest_first: NDArray[np.int32]  # The columns, in the order that drops blocks soonest.
    sizes: NDArray[np.int32]  # By slot.
    smallest: NDArray[np.int32]  # By block.
    largest: NDArray[np.int32]

    def new_list(self, *leading_shape: int) -> Words:
        """Room for `list_columns`."""
        return np.empty((*leading_shape, len(self.rarest_first) + _COLUMNS_PER_STEP), np.int64)

    def new_sieve(self) -> "Sieve":
        digits = max(len(self.rarest_first).bit_length(), _LOW_DIGITS)
        counters = aligned_empty((TILE, (digits + 1) * LANES), np.uint32)
        found = np.empty((2, TILE * BLOCK), np.int32)
        return Sieve(np.empty(TILE, np.int64), np.empty(TILE, np.int64), counters, found[0], found[1])

    @method
    def size_at(self, slot: int) -> int:
        """Return the size of the point in a slot. Most blocks have only one size, which saves a trip to memory."""
        block = slot // BLOCK
        return int(self.smallest[block] if self.smallest[block] == self.largest[block] else self.sizes[slot])


class Sieve(NamedTuple):
    """One thread's memory for `sift`. The first three go by a block's place in the tile."""

    budgets: Words  # The caller's. A block with a negative one is skipped.
    live: Words  # The places that have not been dropped.
    counters: NDArray[np.uint32]  # A vector of the points that have not run out, and then one for each digit.
    slots: NDArray[np.int32]  # What was found.
    misses: NDArray[np.int32]


def build_columns(
    sizes: NDArray[np.integer], words: int, rows_at: Callable[[NDArray[np.int32]], Words], threads: int
) -> tuple[NDArray[np.int32], Columns]:
    """Returns the position in each slot, and the columns. `rows_at` makes the rows of bits for some positions."""
    count, blocks = len(sizes), -(-len(sizes) // BLOCK)
    # NumPy sorts short integers by radix, in linear time.
    positions = np.argsort(sizes.astype(np.min_scalar_type(sizes.max())), kind="stable").astype(np.int32)
    # With an even number of cache lines each, the columns would compete for the same few sets of the cache.
    bitmaps = aligned_empty((words * WORD + 1, (blocks | 1) * BLOCK // WORD), np.int64)
    bitmaps[:, count // WORD :] = 0
    bitmaps[-1, : count // WORD] = -1
    bitmaps[-1, count // WORD :][:1] = (1 << count % WORD) - 1

    def fill(piece: slice) -> None:
        rows = rows_at(positions[piece.start * BLOCK : piece.stop * BLOCK])
        _transpose(rows, bitmaps, piece.start * BLOCK // WORD, np.empty(WORD, np.int64))

    map_pieces(fill, blocks, max(_WORDS_PER_PIECE // (words * BLOCK), 1), threads)
    ones = filled(np.empty(words * WORD, np.int32), lambda run: ones_by_row(bitmaps[run]), threads, bitmaps.shape[1])
    rarest_first = np.argsort(ones, kind="stable").astype(np.int32)
    by_slot, firsts, lanes = (
        taken(sizes.astype(np.int32, copy=False), positions, threads),
        np.arange(0, count, BLOCK),
        bitmaps.view(np.uint32),
    )
    smallest, largest = by_slot[firsts], by_slot[np.minimum(firsts + BLOCK, count) - 1]
    return positions, Columns(lanes.reshape(-1), lanes.shape[1], rarest_first, by_slot, smallest, largest)


def ones_by_row(rows: Words) -> NDArray[np.int32]:
    counts = np.zeros(len(rows), np.int32)
    _add_ones(rows, counts)
    return counts


@kernel
def _add_ones(rows: Words, counts: NDArray[np.int32]) -> None:
    for row in range(len(rows)):
        for word in rows[row]:
            counts[row] += count_ones(word)


@kernel
def _transpose(rows: Words, bitmaps: Words, first_word: int, square: Words) -> None:
    for top in range(0, len(rows), WORD):
        for word in range(rows.shape[1]):
            for row in range(WORD):
                square[row] = rows[top + row, word] if top + row < len(rows) else 0
            # Swap two opposite quarters of the square, then of each of its quarters, and so on.
            side, lower_halves = WORD // 2, (1 << WORD // 2) - 1
            while side:
                for pair in range(WORD // 2):
                    row = pair + (pair & -side)
                    changes = ((square[row] >> side) ^ square[row + side]) & lower_halves
                    square[row] ^= changes << side
                    square[row + side] ^= changes
                side //= 2
                lower_halves ^= lower_halves << side
            for bit in range(WORD):
                bitmaps[word * WORD + bit, first_word + top // WORD] = square[bit]


@called
def list_columns(columns: Columns, row: Words, listed: Words) -> int:
    """List where the columns of a query's bits start, and return their number. The column of ones pads the list."""
    count = 0
    for column in columns.rarest_first:
        listed[count] = column * columns.stride
        count += (row[column // WORD] >> (column % WORD)) & 1
    for place in range(count, count + _COLUMNS_PER_STEP):
        listed[place] = len(columns.rarest_first) * columns.stride
    return count


@called
def sift(columns: Columns, listed: Words, bits: int, first_block: int, blocks: int, sieve: Sieve) -> int:
    """Find the points of up to a tile that miss no more of a query's `bits` than allowed, and return their number."""
    bitmaps, live = columns.bitmaps, 0
    for place in range(blocks):
        if sieve.budgets[place] >= 0:
            sieve.budgets[place] = min(sieve.budgets[place], bits)
            points = load(bitmaps, len(columns.rarest_first) * columns.stride + (first_block + place) * LANES)
            _start_counters(sieve.counters[place], points, sieve.budgets[place])
            sieve.live[live] = place
            live += 1
    for step in range(0, bits, _COLUMNS_PER_STEP):
        kept = 0
        for place in sieve.live[:live]:
            start = (first_block + place) * LANES
            left = _count_down(sieve.counters[place], sieve.budgets[place], bitmaps, listed[step:], start)
            sieve.live[kept] = place
            kept += _filled_lanes(left) != 0
        live = kept
        if not live:
            break
    found = 0
    for place in sieve.live[:live]:
        found = _gather(sieve, place, (first_block + place) * BLOCK, found)
    return found


@inlined
def _has_digit(budget: int, digit: int) -> bool:
    return digit < _LOW_DIGITS or budget >> digit != 0


@inlined
def _start_counters(counters: NDArray[np.uint32], points: Vector, budget: int) -> None:
    store(counters, 0, points)
    digit = 0
    while _has_digit(budget, digit):
        store(counters, (digit + 1) * LANES, splat(-(budget >> digit & 1), np.uint32))
        digit += 1


@inlined
def _count_down(
    counters: NDArray[np.uint32], budget: int, bitmaps: NDArray[np.uint32], listed: Words, start: int
) -> Vector:
    """Take away the misses in 16 columns, by adding the columns and taking away 16. Returns the points left."""
    ones, twos = load(counters, LANES), load(counters, 2 * LANES)
    ones, twos, fours_a = _add_four(ones, twos, bitmaps, listed, 0, start)
    ones, twos, fours_b = _add_four(ones, twos, bitmaps, listed, 4, start)
    fours, eights_a = add_bits(load(counters, 3 * LANES), fours_a, fours_b)
    ones, twos, fours_a = _add_four(ones, twos, bitmaps, listed, 8, start)
    ones, twos, fours_b = _add_four(ones, twos, bitmaps, listed, 12, start)
    fours, eights_b = add_bits(fours, fours_a, fours_b)
    eights, sixteens = add_bits(load(counters, 4 * LANES), eights_a, eights_b)
    store(counters, LANES, ones)
    store(counters, 2 * LANES, twos)
    store(counters, 3 * LANES, fours)
    store(counters, 4 * LANES, eights)
    borrows, digit = ~sixteens, _LOW_DIGITS
    while _has_digit(budget, digit):
        digits = load(counters, (digit + 1) * LANES)
        store(counters, (digit + 1) * LANES, digits ^ borrows)
        borrows, digit = borrows & ~digits, digit + 1
    left = load(counters, 0) & ~borrows
    store(counters, 0, left)
    return left


@inlined
def _add_four(
    ones: Vector, twos: Vector, bitmaps: NDArray[np.uint32], listed: Words, first: int, start: int
) -> tuple[Vector, Vector, Vector]:
    ones, twos_a = add_bits(ones, load(bitmaps, listed[first] + start), load(bitmaps, listed[first + 1] + start))
    ones, twos_b = add_bits(ones, load(bitmaps, listed[first + 2] + start), load(bitmaps, listed[first + 3] + start))
    twos, fours = add_bits(twos, twos_a, twos_b)
    return ones, twos, fours


@inlined
def _filled_lanes(points: Vector) -> int:
    return int(lanes_at_most(splat(1, np.uint32), points))


@inlined
def _gather(sieve: Sieve, place: int, first_slot: int, found: int) -> int:
    counters, budget = sieve.counters[place], sieve.budgets[place]
    lanes = _filled_lanes(load(counters, 0))
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        points = np.int64(counters[lane])
        while points:
            bit = lowest_bit(points)
            points &= points - 1
            spare = digit = 0
            while _has_digit(budget, digit):
                spare |= (counters[(digit + 1) * LANES + lane] >> bit & 1) << digit
                digit += 1
            sieve.slots[found], sieve.misses[found] = first_slot + lane * _LANE_BITS + bit, budget - spare
            found += 1
    return found
