"""The edit-distance matrices of 512 stored strings at once, with a bit of each vector for each string.

Bit slicing needs no shift and no carry, so a cell takes 8 operations where Myers's step takes 18. The terms are those
of `band`. The strings are aligned at their ends, so they share the last cell's diagonal. A shorter one is led by rows
that match nothing and start at 0, which just repeat its matrix's top edge. Diagonals are numbered downwards from the
last cell's, and the band is a range of them, which only narrows.

Columns that match every row pad the query to a multiple of 8. They leave the last diagonal's value as it is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined, method
from cakes_core.simd import LANES, Vector, keep_rolled, lanes_at_most, load, prefetch, splat, store
from cakes_core.simd.edits import next_cell
from cakes_core.simd.words import WORD, add_bits, places_of, shift_up
from cakes_core.spaces.levenshtein.band import Words
from cakes_core.spaces.ragged import Ragged
from cakes_core.spaces.strings import Letters

Bits = NDArray[np.uint32]

_LANE_BITS = 32
SLICED = LANES * _LANE_BITS
_COLUMNS_PER_STEP = 64  # The band is found anew after so many.
_ROWS_PER_TILE = 32  # Their vectors stay in the first-level cache.
_ROWS_PER_SUM, _LOW_DIGITS, _MOST_DIGITS = 8, 4, 32
_MOST_VECTORS = 1 << 18
_ROWS_PER_PLANE = 14  # Filling a row of a plane takes about what slicing saves on so many rows of a column.
_OTHER_PLANES = 3  # Rises, falls, and the matches of a padding column.


class Slices(NamedTuple):
    """One thread's memory."""

    planes: Bits  # Each has a vector for each row. The first two are the column's rises and falls.
    edges: Bits  # For each column of a step, the stalls and drops below the last tile.
    outlooks: Bits  # Twice: the binary digits of a cell's outlook less `limit + 1`. The sign shows if it is live.


class _Matrices(NamedTuple):
    slices: Slices
    query: Letters
    alphabet: Letters
    keys: Words  # By letter of the query: where its plane of matches starts.
    stride: int  # From one plane to the next.
    digits: int

    @method
    def plane_of(self, column: int) -> int:
        return int(self.keys[self.query[column]]) if column < len(self.query) else 2 * self.stride


def slices_size(letters: int, longest_query: int) -> int:
    """Return how many numbers `Slices` needs, for queries with this many different letters."""
    planes = min(letters, (longest_query + WORD) // _ROWS_PER_PLANE) + _OTHER_PLANES
    return LANES * (
        2 * _COLUMNS_PER_STEP + 2 * _MOST_DIGITS + min(planes * (2 * longest_query + 4 * WORD), _MOST_VECTORS)
    )


def slices_in(memory: Bits) -> Slices:
    edges, planes = LANES * 2 * _MOST_DIGITS, LANES * (2 * _MOST_DIGITS + 2 * _COLUMNS_PER_STEP)
    return Slices(memory[planes:], memory[edges:planes], memory[:edges])


@called
def sliced_distances(
    strings: Ragged,
    positions: NDArray[np.int32],
    query: Letters,
    alphabet: Letters,
    keys: Words,
    slices: Slices,
    limit: int,
    distances: NDArray[np.float64],
) -> bool:
    """Like `banded_distances`, for up to `SLICED` strings. Returns False at once if that would be slower or not fit."""
    if _ROWS_PER_PLANE * (len(alphabet) + 1) > min(limit, len(query)) + WORD:
        return False
    least, most = limit, -limit  # The diagonals on which the strings start.
    for position in positions:
        strings.prefetch(position)
        start = len(query) - _length(strings, position)
        if -limit <= start <= limit:
            least, most = min(least, start), max(most, start)
    top, bottom = -_rounded_up((limit - least) // 2), _rounded_up((limit + most) // 2)
    lead, columns = -top, _rounded_up(len(query))  # In column 0, the last diagonal is `lead` rows down.
    stride = LANES * ((lead + columns + bottom + WORD) | 1)
    if (len(alphabet) + _OTHER_PLANES) * stride > len(slices.planes):
        return False
    for place, letter in enumerate(alphabet):
        keys[letter] = (place + _OTHER_PLANES) * stride
    digits = _LOW_DIGITS + 1
    while 1 << digits - 1 <= 2 * (columns + lead + bottom) + limit:
        digits += 1
    matrices, entered = _Matrices(slices, query, alphabet, keys, stride, digits), 0
    for digit in range(digits):
        store(slices.outlooks, digit * LANES, splat(-(lead - limit - 1 >> digit & 1), np.uint32))

    for left in range(0, columns, _COLUMNS_PER_STEP):
        right = min(left + _COLUMNS_PER_STEP, columns)
        while entered < right + lead + bottom:
            _enter_rows(matrices, strings, positions, entered, len(query) + lead)
            entered += WORD
        _advance(matrices, left, right, left + lead + top, left + lead + bottom)
        # The outlook of the top row has grown by 2 for each column, which the rows that left the band make up.
        for row in range(left + lead + top, right + lead + top, _ROWS_PER_SUM):
            _descend(matrices, row, False)
        top = _lower_top(matrices, right + lead, top)
        if right == columns or not _is_any_live(matrices):
            break
        bottom = _raise_bottom(matrices, right + lead, bottom)
        _copy_outlooks(matrices, _MOST_DIGITS, 0)

    for number, position in enumerate(positions):
        difference = abs(len(query) - _length(strings, position))
        distances[number] = limit + 1 + (_excess(matrices, number) if difference <= limit else 0)
    return True


@inlined
def _length(strings: Ragged, position: int) -> int:
    return int(strings.starts[np.uint64(position + 1)] - strings.starts[np.uint64(position)])


@inlined
def _rounded_up(count: int) -> int:
    return count + -count % _ROWS_PER_SUM


@inlined
def _enter_rows(matrices: _Matrices, strings: Ragged, positions: NDArray[np.int32], first: int, end: int) -> None:
    """Fill a word of rows in every plane. The strings all stop before the row `end`."""
    planes, stride, at = matrices.slices.planes, matrices.stride, first * LANES
    for number in range(SLICED):
        position = np.uint64(positions[min(number, len(positions) - 1)])
        start, stop = strings.starts[position], strings.starts[position + np.uint64(1)]
        wanted = min(stop - end + first, stop)
        read, leading = max(wanted, start), min(max(start - wanted, 0), WORD)
        prefetch(strings.values, (read + 2 * WORD) * strings.values.itemsize)
        _put(planes, at + number, shift_up(-1, leading))
        for place, letter in enumerate(matrices.alphabet):
            matches = shift_up(places_of(letter, strings.values, read), leading)
            _put(planes, (place + _OTHER_PLANES) * stride + at + number, matches)
    for plane in range(len(matrices.alphabet) + _OTHER_PLANES):
        if 0 < plane < _OTHER_PLANES:
            for row in range(WORD):
                store(planes, plane * stride + at + row * LANES, splat(1 - plane, np.uint32))
        else:
            for half in range(2):
                _transpose(planes, plane * stride + at + half * SLICED)


@inlined
def _put(planes: Bits, place: int, rows: int) -> None:
    planes[np.uint64(place)], planes[np.uint64(place + SLICED)] = rows, rows >> _LANE_BITS


@inlined
def _transpose(planes: Bits, start: int) -> None:
    """In each lane of 32 vectors, swap two opposite quarters of the square of bits, then of each quarter, and so on."""
    side, lower_halves = _LANE_BITS // 2, (1 << _LANE_BITS // 2) - 1
    while side:
        shift, mask = splat(side, np.uint32), splat(lower_halves, np.uint32)
        for pair in range(_LANE_BITS // 2):
            one = start + (pair + (pair & -side)) * LANES
            upper, lower = load(planes, one), load(planes, one + side * LANES)
            changes = ((upper >> shift) ^ lower) & mask
            store(planes, one, upper ^ (changes << shift))
            store(planes, one + side * LANES, lower ^ changes)
        side //= 2
        lower_halves ^= lower_halves << side


@inlined
def _advance(matrices: _Matrices, left: int, right: int, first: int, stop: int) -> None:
    """Compute these columns, by tiles. The band starts as these rows, and moves down a row for each column."""
    planes, edges, stride = matrices.slices.planes, matrices.slices.edges, matrices.stride
    for place in range(2 * (right - left)):
        store(edges, place * LANES, splat(0, np.uint32))
    for tile in range(first, stop + right - left, _ROWS_PER_TILE):
        for column in range(max(tile - stop, 0), min(tile + _ROWS_PER_TILE - first, right - left)):
            matches, at = matrices.plane_of(left + column), 2 * column * LANES
            stalls, drops = load(edges, at), load(edges, at + LANES)
            for row in range(max(tile, first + column), min(tile + _ROWS_PER_TILE, stop + column + 1)):
                keep_rolled()
                rises, falls = load(planes, row * LANES), load(planes, stride + row * LANES)
                rises, falls, stalls, drops = next_cell(
                    load(planes, matches + row * LANES), rises, falls, stalls, drops
                )
                store(planes, row * LANES, rises)
                store(planes, stride + row * LANES, falls)
            store(edges, at, stalls)
            store(edges, at + LANES, drops)


@inlined
def _lower_top(matrices: _Matrices, crossing: int, top: int) -> int:
    """Move the outlooks from the band's top down to the last diagonal, which is in row `crossing`.

    Returns the band's new top, whose outlooks are saved.
    """
    _copy_outlooks(matrices, 0, _MOST_DIGITS)
    for diagonal in range(top, 0, _ROWS_PER_SUM):
        _descend(matrices, crossing + diagonal, True)
        if not _is_any_live(matrices):
            top = diagonal + _ROWS_PER_SUM
            _copy_outlooks(matrices, 0, _MOST_DIGITS)
    return top


@inlined
def _raise_bottom(matrices: _Matrices, crossing: int, bottom: int) -> int:
    """Move the outlooks on below the last diagonal, and return the band's new bottom.

    The rows that leave the band will enter it again, so they are made to rise.
    """
    diagonal = 0
    while diagonal < bottom and _is_any_live(matrices):
        _descend(matrices, crossing + diagonal, False)
        diagonal += _ROWS_PER_SUM
    for row in range(crossing + diagonal, crossing + bottom):
        store(matrices.slices.planes, row * LANES, splat(-1, np.uint32))
        store(matrices.slices.planes, matrices.stride + row * LANES, splat(0, np.uint32))
    return diagonal


@called
def _descend(matrices: _Matrices, row: int, is_nearing: bool) -> None:
    """Move the outlooks down 8 rows. Each adds 1 if it rises and 1 unless it falls, less 2 if `is_nearing`."""
    outlooks = matrices.slices.outlooks
    ones, twos = load(outlooks, 0), load(outlooks, LANES)
    ones, twos, fours_a = _add_two_rows(matrices, row, ones, twos)
    ones, twos, fours_b = _add_two_rows(matrices, row + 2, ones, twos)
    fours, eights_a = add_bits(load(outlooks, 2 * LANES), fours_a, fours_b)
    ones, twos, fours_a = _add_two_rows(matrices, row + 4, ones, twos)
    ones, twos, fours_b = _add_two_rows(matrices, row + 6, ones, twos)
    fours, eights_b = add_bits(fours, fours_a, fours_b)
    eights, carries = add_bits(load(outlooks, 3 * LANES), eights_a, eights_b)
    for digit, value in enumerate((ones, twos, fours, eights)):
        store(outlooks, digit * LANES, value)
    minus_sixteen = splat(-1 if is_nearing else 0, np.uint32)
    for digit in range(_LOW_DIGITS, matrices.digits):
        value, carries = add_bits(load(outlooks, digit * LANES), minus_sixteen, carries)
        store(outlooks, digit * LANES, value)


@inlined
def _add_two_rows(matrices: _Matrices, row: int, ones: Vector, twos: Vector) -> tuple[Vector, Vector, Vector]:
    planes, at = matrices.slices.planes, row * LANES
    ones, twos_a = add_bits(ones, load(planes, at), ~load(planes, matrices.stride + at))
    ones, twos_b = add_bits(ones, load(planes, at + LANES), ~load(planes, matrices.stride + at + LANES))
    twos, fours = add_bits(twos, twos_a, twos_b)
    return ones, twos, fours


@inlined
def _is_any_live(matrices: _Matrices) -> bool:
    return bool(lanes_at_most(splat(1, np.uint32), load(matrices.slices.outlooks, (matrices.digits - 1) * LANES)) != 0)


@inlined
def _copy_outlooks(matrices: _Matrices, source: int, target: int) -> None:
    outlooks = matrices.slices.outlooks
    for digit in range(matrices.digits):
        store(outlooks, (target + digit) * LANES, load(outlooks, (source + digit) * LANES))


@inlined
def _excess(matrices: _Matrices, number: int) -> int:
    """One string's outlook, less the limit and 1. Or 0, if it is not live."""
    outlooks, lane, bit, sign = matrices.slices.outlooks, number % LANES, number // LANES, matrices.digits - 1
    if not outlooks[sign * LANES + lane] >> bit & 1:
        return 0
    excess = -1 << sign
    for digit in range(sign):
        excess |= (outlooks[digit * LANES + lane] >> bit & 1) << digit
    return excess
