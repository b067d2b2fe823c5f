"""The edit-distance matrix, a column at a time, written once for one stored string and for 16 in lanes.

Rows are a stored string's letters and columns the query's. Neighbouring cells differ by at most 1, so 64 rows of a
column are two words: where the values rise, and where they fall (Myers, 1999). The first row is the lowest bit.

A cell's *outlook* is its value plus its distance from the diagonal that ends in the last cell: no alignment through it
costs less. A cell is *live* if its outlook is within the limit. An outlook never falls along a diagonal (Ukkonen,
1985), so one column's live cells show which words the next few columns need. The *band* is those words. Values outside
it are taken to rise all the way, which is the cost of a real alignment, so none comes out too low.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined, method
from cakes_core.simd import LANES, Vector, keep_rolled, largest, load, prefetch, store
from cakes_core.simd.edits import next_column, next_column_in_lanes
from cakes_core.simd.words import WORD, any_at_most, count_ones, greater, lesser, places_of, shift_up, spread
from cakes_core.spaces.strings import Letters

Words = NDArray[np.int64]

_COLUMNS_PER_STEP = 32  # The band is found anew after so many.


class OneString(NamedTuple):
    letters: Letters
    start: int
    stop: int
    column: Words

    @method
    def string_lengths(self) -> tuple[int, int]:
        """Each string's length, and the longest."""
        return self.stop - self.start, self.stop - self.start

    @method
    def enter_word(self, word: int) -> None:
        """Nothing to prepare: one comparison finds a letter's rows."""

    @method
    def key_of(self, letter: int) -> Any:
        return letter

    @method
    def advance_word(self, key: int, word: int, stalls: Any, drops: Any) -> Any:
        matches, (rises, falls) = places_of(key, self.letters, self.start + word * WORD), self.read_word(word)
        rises, falls, stalls, drops = next_column(matches, rises, falls, stalls, drops)
        self.write_word(word, rises, falls)
        return stalls, drops

    @method
    def read_word(self, word: int) -> tuple[Any, Any]:
        return self.column[np.uint64(2 * word)], self.column[np.uint64(2 * word + 1)]

    @method
    def write_word(self, word: int, rises: Any, falls: Any) -> None:
        self.column[np.uint64(2 * word)], self.column[np.uint64(2 * word + 1)] = rises, falls


class StringLanes(NamedTuple):
    letters: Letters
    starts: Words
    stops: Words
    column: Words
    query_alphabet: Letters
    keys: Words  # By letter of the query: where its vectors start in `matches`.
    matches: Words  # For each such letter and each word, the rows that hold it.

    @method
    def string_lengths(self) -> tuple[Vector, int]:
        lengths = load(self.stops, 0) - load(self.starts, 0)
        return lengths, largest(lengths)

    @method
    def enter_word(self, word: int) -> None:
        for lane in range(LANES):
            start = min(self.starts[lane] + word * WORD, self.stops[lane])
            prefetch(self.letters, (start + 2 * WORD) * self.letters.itemsize)
            for letter in self.query_alphabet:
                place = np.uint64(self.keys[letter] + word * LANES + lane)
                self.matches[place] = places_of(letter, self.letters, start)

    @method
    def key_of(self, letter: int) -> Any:
        return self.keys[letter]

    @method
    def advance_word(self, key: int, word: int, stalls: Any, drops: Any) -> Any:
        return next_column_in_lanes(self.matches, key + word * LANES, self.column, 2 * word * LANES, stalls, drops)

    @method
    def read_word(self, word: int) -> tuple[Any, Any]:
        return load(self.column, 2 * word * LANES), load(self.column, (2 * word + 1) * LANES)

    @method
    def write_word(self, word: int, rises: Any, falls: Any) -> None:
        store(self.column, 2 * word * LANES, rises)
        store(self.column, (2 * word + 1) * LANES, falls)


@inlined
def words_for(length: int) -> int:
    return max(-(-length // WORD), 1)


@inlined
def short_distance(letters: Letters, start: int, length: int, other: Letters) -> int:
    """The distance from a string of at most 64 letters, which needs no band, to any other."""
    rises, falls = -1, 0
    for letter in other:
        rises, falls, _, _ = next_column(places_of(letter, letters, start), rises, falls, 0, 0)
    return len(other) + int(_climb(rises, falls, ~shift_up(-1, length)))


@called
def banded_distances(strings: Any, query: Letters, limit: int) -> Any:
    """The distance from a non-empty query to each string, or ``limit + 1`` where it is more than `limit`."""
    lengths, longest = strings.string_lengths()
    none, every, beyond = spread(0, lengths), spread(-1, lengths), spread(limit + 1, lengths)
    # The band is the words from `first` to `stop - 1`, and `origin` is the value above it. Those to `known - 1` were in
    # the last band, and those to `entered - 1` in any.
    first, known, entered, origin, best = 0, 0, 0, none, beyond
    stop = words_for((limit + longest - len(query)) // 2 + _COLUMNS_PER_STEP)
    for left in range(0, len(query), _COLUMNS_PER_STEP):
        stop = min(stop, words_for(longest))
        for word in range(known, stop):
            strings.write_word(word, every, none)
            if word == entered:
                strings.enter_word(word)
                entered += 1
        columns = query[left : left + _COLUMNS_PER_STEP]
        for letter in columns:
            key = strings.key_of(letter)
            stalls, drops = strings.advance_word(key, first, none, none)
            for word in range(first + 1, stop):
                keep_rolled()
                stalls, drops = strings.advance_word(key, word, stalls, drops)

        band, above, best, known, stop = range(first, stop), origin + spread(len(columns), lengths), beyond, 0, 0
        for word in band:
            rises, falls = strings.read_word(word)
            # Where the last cell's diagonal crosses this column, in rows from the word's top.
            crossing = lengths + spread(left + len(columns) - len(query) - word * WORD, lengths)
            outlook = _best_outlook(above, rises, falls, crossing, 0)
            if any_at_most(outlook, limit):
                if known == 0:
                    first, origin = word, above
                near_bottom = _best_outlook(above, rises, falls, crossing, WORD + 1 - _COLUMNS_PER_STEP)
                best, known, stop = lesser(best, outlook), word + 1, word + 1 + any_at_most(near_bottom, limit)
            above = above + _climb(rises, falls, every)
        if known == 0:
            break
    return best


@inlined
def _climb(rises: Any, falls: Any, part: Any) -> Any:
    """How much the value grows along a part of a word."""
    return count_ones(rises & part) - count_ones(falls & part)


@inlined
def _best_outlook(above: Any, rises: Any, falls: Any, crossing: Any, first_row: int) -> Any:
    """Return the least outlook in a word's rows from `first_row` on: that of the cell nearest the last diagonal."""
    rows = lesser(greater(crossing, first_row), WORD)
    return above + _climb(rises, falls, ~shift_up(-1, rows)) + greater(crossing - rows, rows - crossing)
