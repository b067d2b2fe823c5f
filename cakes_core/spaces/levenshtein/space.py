"""Strings under Levenshtein distance."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.layouts import stored
from cakes_core.jit import called, inlined, method
from cakes_core.simd import LANES, aligned_empty, largest, prefetch, store
from cakes_core.simd.memory import CACHE_LINE
from cakes_core.simd.words import WORD
from cakes_core.spaces.base import LARGE_GROUP, NEGLIGIBLE_ERROR, Queue, new_queue
from cakes_core.spaces.levenshtein.band import (
    OneString,
    StringLanes,
    Words,
    banded_distances,
    short_distance,
    words_for,
)
from cakes_core.spaces.levenshtein.short import SHORT, ShortLanes, new_short_lanes, short_distances
from cakes_core.spaces.levenshtein.sliced import SLICED, Slices, sliced_distances, slices_in, slices_size
from cakes_core.spaces.pacing import Pacer, new_pacer
from cakes_core.spaces.ragged import Ragged, pack_rows, row_at
from cakes_core.spaces.strings import Letters, StringSpace, store_strings

_NO_LIMIT = 2.0**40
_FEWEST_IN_LANES, _FEWEST_IN_SHORT_LANES = 3, 6
_MOST_MATCH_VECTORS = 1 << 17  # Strings whose letters and words need more are measured one at a time.
_SECONDS_PER_WORD = 1e-9


class LaneScratch(NamedTuple):
    column: Words
    keys: Words
    matches: Words
    lanes: Words  # Three rows: starts, stops and distances.
    is_listed: NDArray[np.bool_]
    query_alphabet: Letters
    slices: Slices
    queue: Queue


class LevenshteinScratch(NamedTuple):
    column: Words
    pacer: Pacer
    for_lanes: LaneScratch
    short_lanes: ShortLanes


class LevenshteinProbes(NamedTuple):
    strings: Ragged
    scratch: LevenshteinScratch


class LevenshteinProbe(NamedTuple):
    letters: Letters
    scratch: LevenshteinScratch
    slack: float


class _Fields(NamedTuple):
    rows: Ragged
    letter_numbers: Letters  # By code point.
    alphabet_size: int
    longest: int
    relative_error: float


@stored("levenshtein-space", 2)
class LevenshteinSpace(_Fields, StringSpace):
    is_costly = True

    def seconds_per_distance(self) -> float:
        return _seconds(self.mean_length(), self.mean_length())

    def probes(self, queries: list[Letters]) -> LevenshteinProbes:
        longest = max(map(len, queries), default=0)
        return LevenshteinProbes(pack_rows(queries, self.letter_numbers.dtype), self._new_scratch(longest))

    def own_probes(self) -> LevenshteinProbes:
        return LevenshteinProbes(self.rows, self._new_scratch(self.longest))

    def with_rows(self, rows: Ragged) -> "LevenshteinSpace":
        return self._replace(rows=rows, longest=int(rows.row_lengths().max()))

    def _new_scratch(self, longest_query: int) -> LevenshteinScratch:
        numbers, words, dtype = self.alphabet_size + 1, words_for(self.longest), self.letter_numbers.dtype
        for_lanes = _new_lanes(numbers, longest_query, words, dtype) if longest_query > WORD else _unused_lanes(dtype)
        return LevenshteinScratch(np.empty(2 * words, np.int64), new_pacer(), for_lanes, new_short_lanes(dtype))

    @method
    def probe_at(self, probes: LevenshteinProbes, number: int) -> LevenshteinProbe:
        return LevenshteinProbe(row_at(probes.strings, number), probes.scratch, 0.0)

    @method
    def estimate(self, probe: LevenshteinProbe, position: int, cutoff: float) -> float:
        start, stop = self.rows.starts[np.uint64(position)], self.rows.starts[np.uint64(position + 1)]
        difference = abs(stop - start - len(probe.letters))
        if difference > cutoff or len(probe.letters) == 0:
            return float(difference)
        if stop - start <= WORD:
            return float(short_distance(self.rows.values, start, stop - start, probe.letters))
        probe.scratch.pacer.spend(_seconds(stop - start, len(probe.letters)))
        string = OneString(self.rows.values, start, stop, probe.scratch.column)
        return float(_long_distance(string, probe.letters, difference, cutoff))

    @method
    def estimate_many(
        self, probe: LevenshteinProbe, positions: NDArray[np.int32], cutoff: float, distances: NDArray[np.float64]
    ) -> None:
        done = 0
        if self.prefers_many(probe):
            done = _in_lanes(self.rows, probe, positions, cutoff, distances)
        elif len(probe.letters) <= SHORT and len(positions) >= _FEWEST_IN_SHORT_LANES:
            done = _in_short_lanes(self.rows, probe, positions, distances)
        for place in range(len(positions)):
            if place >= done or distances[place] < 0:
                distances[place] = self.estimate(probe, positions[place], cutoff)

    @method
    def prefetch(self, position: int) -> None:
        """Start fetching a string. 64 letters are read however short it is, and they may end in one more cache line."""
        letters = self.rows.values
        for byte in range(0, WORD * letters.itemsize + 1, CACHE_LINE):
            prefetch(letters, self.rows.starts[np.uint64(position)] * letters.itemsize + byte)

    @method
    def queue_of(self, probe: LevenshteinProbe) -> Queue:
        return probe.scratch.for_lanes.queue

    @method
    def prefers_many(self, probe: LevenshteinProbe) -> bool:
        return len(probe.letters) > WORD


def levenshtein_space(points: Any) -> LevenshteinSpace:
    strings, numbers = store_strings(points)
    return LevenshteinSpace(strings, numbers, int(numbers.max()), int(strings.row_lengths().max()), NEGLIGIBLE_ERROR)


def _new_lanes(numbers: int, longest_query: int, words: int, dtype: np.dtype[Any]) -> LaneScratch:
    vectors = min(min(numbers, longest_query) * (words | 1), _MOST_MATCH_VECTORS)
    column_stop = 2 * LANES * min(words, vectors)
    matches_stop = column_stop + vectors * LANES
    memory = aligned_empty((matches_stop + slices_size(numbers, longest_query) // 2,), np.int64)
    return LaneScratch(
        column=memory[:column_stop],
        keys=np.empty(numbers, np.int64),
        matches=memory[column_stop:matches_stop],
        lanes=np.empty((3, LANES), np.int64),
        is_listed=np.zeros(numbers, np.bool_),
        query_alphabet=np.empty(numbers, dtype),
        slices=slices_in(memory[matches_stop:].view(np.uint32)),
        queue=new_queue(SLICED),
    )


@functools.cache
def _unused_lanes(dtype: np.dtype[Any]) -> LaneScratch:
    """Return the empty scratch that all short queries share, since making one takes a good part of their time."""
    return _new_lanes(0, 0, 0, dtype)


@inlined
def _seconds(rows: float, columns: float) -> float:
    return (rows / WORD + 1) * columns * _SECONDS_PER_WORD


@called
def _long_distance(string: OneString, query: Letters, difference: int, cutoff: float) -> int:
    """Measure one long string.

    Without a cut-off, the band doubles until it holds the distance, so near strings cost little.
    """
    most = int(min(cutoff, _NO_LIMIT))
    limit = most if cutoff < math.inf else difference + WORD
    while True:
        distance: int = banded_distances(string, query, limit)
        if distance <= limit or limit == most:
            return distance
        limit *= 2


@called
def _in_lanes(
    strings: Ragged, probe: LevenshteinProbe, positions: NDArray[np.int32], cutoff: float, out: NDArray[np.float64]
) -> int:
    """Measure groups of strings, and return how many that was. Too few to be worth a group may be left."""
    scratch = probe.scratch.for_lanes
    starts, stops, distances = scratch.lanes[0], scratch.lanes[1], scratch.lanes[2]
    alphabet = scratch.query_alphabet[: _list_alphabet(probe.letters, scratch)]
    lanes = StringLanes(strings.values, starts, stops, scratch.column, alphabet, scratch.keys, scratch.matches)
    most = int(min(cutoff, _NO_LIMIT))
    done, farthest = 0, 0
    while len(positions) - done >= LARGE_GROUP and cutoff < math.inf:
        some = positions[done : done + SLICED]
        if not sliced_distances(strings, some, probe.letters, alphabet, scratch.keys, scratch.slices, most, out[done:]):
            break
        probe.scratch.pacer.spend(len(some) * _seconds(len(probe.letters), len(probe.letters)))
        done += len(some)
    while len(positions) - done >= _FEWEST_IN_LANES:
        count = min(len(positions) - done, LANES)
        for lane in range(LANES):
            position = positions[done + min(lane, count - 1)]
            starts[lane], stops[lane] = strings.starts[position], strings.starts[position + 1]
            strings.prefetch(positions[min(done + LANES + lane, len(positions) - 1)])
        words = words_for(lanes.string_lengths()[1]) | 1  # An even number would crowd a few sets of the cache.
        if len(alphabet) * words * LANES > len(scratch.matches):
            break
        for place, letter in enumerate(alphabet):
            scratch.keys[letter] = place * words * LANES
        # One group's distances are a good guess at the next one's.
        limit = most if cutoff < math.inf else farthest + farthest // 4 + WORD
        while True:
            found = banded_distances(lanes, probe.letters, limit)
            farthest = largest(found)
            if farthest <= limit or limit == most:
                break
            limit *= 2
        probe.scratch.pacer.spend(count * _seconds(stops[0] - starts[0], len(probe.letters)))
        store(distances, 0, found)
        for lane in range(count):
            out[done + lane] = distances[lane]
        done += count
    return done


@called
def _in_short_lanes(
    strings: Ragged, probe: LevenshteinProbe, positions: NDArray[np.int32], out: NDArray[np.float64]
) -> int:
    """Like `_in_lanes`, for a short query. The distance to a string that is not short is left negative."""
    done, lanes = 0, probe.scratch.short_lanes
    while len(positions) - done >= _FEWEST_IN_SHORT_LANES:
        some = positions[done : done + LANES]
        short_distances(strings, some, probe.letters, lanes)
        for lane in range(len(some)):
            out[np.uint64(done + lane)] = lanes.lengths[lane]
        done += len(some)
    return done


@inlined
def _list_alphabet(letters: Letters, scratch: LaneScratch) -> int:
    count = 0
    for letter in letters:
        if not scratch.is_listed[letter]:
            scratch.is_listed[letter], scratch.query_alphabet[count] = True, letter
            count += 1
    for letter in scratch.query_alphabet[:count]:
        scratch.is_listed[letter] = False
    return count
