"""The sketch search for strings: bound every distance by q-grams, then measure the most promising strings first.

A string's *signature* holds one bit for each of its q-grams (runs of q letters): the bit that the gram hashes to or, if
that is taken, the next free one in the same word. Which bits end up set does not depend on the order of the grams, and
taking a gram away clears at most one bit. An edit takes away at most q of the query's grams, and an insertion one
fewer. So a string's *gap*, the query's bits that it misses plus the letters by which it is longer, is at most q for
each edit.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.layouts import stored
from cakes_core.jit import called, inlined, kernel, pin
from cakes_core.search.query import Points, Query, query_at
from cakes_core.search.searcher import Searcher
from cakes_core.search.tile import Tile, search_kernel
from cakes_core.simd import LANES, prefetch
from cakes_core.simd.words import WORD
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
from cakes_core.spaces.levenshtein.short import SHORT
from cakes_core.spaces.levenshtein.sliced import SLICED
from cakes_core.spaces.levenshtein.space import LevenshteinSpace
from cakes_core.spaces.ragged import Ragged, row_at
from cakes_core.spaces.strings import Letters

_BITS_PER_LETTER = 3
_MOST_WORDS = 512
_LONGEST_OVER_MEDIAN = 16
_LONGEST_GRAM = 12
_SAMPLED_LETTERS, _SAMPLED_STRINGS = 1 << 18, 256
_QUERIES_PER_CALL = 64
_LARGEST_GAP = 2**31 - 1
# Each round finds the strings of the earlier ones again. Past this share of them all, that costs more than it saves.
_LARGE_SHARE = 1 / 8
_GOLDEN_RATIO = 0x9E3779B97F4A7C15


@stored("gram-sketch", 3)
class GramSketch(NamedTuple):
    positions: NDArray[np.int32]  # By slot.
    columns: Columns  # Of the signatures. A string's size is its length.
    gram_length: int

    def searcher(self, points: Points) -> Searcher:
        return Searcher(
            gram_search, points, self, self._new_scratch, points.space.affordable_queries(_QUERIES_PER_CALL)
        )

    def _new_scratch(self) -> "GramScratch":
        columns = self.columns
        signature = np.empty(len(columns.rarest_first) // WORD, np.int64)
        kept, gaps = np.empty((2, TILE * BLOCK + SLICED), np.int32)
        waiting, distances = np.empty(SLICED, np.int32), np.empty(SLICED)
        return GramScratch(columns.new_sieve(), signature, columns.new_list(), kept, gaps, waiting, distances)


class GramScratch(NamedTuple):
    sieve: Sieve
    signature: Words
    listed: Words
    kept: NDArray[np.int32]  # The slots of a round, and then their positions.
    gaps: NDArray[np.int32]
    waiting: NDArray[np.int32]
    distances: NDArray[np.float64]


def _seconds_to_build(space: LevenshteinSpace) -> float:
    return 0.01 + space.cardinality() * (1e-7 + 1e-8 * space.mean_length())


def sketch_grams(space: LevenshteinSpace, threads: int) -> GramSketch:
    lengths, strings = space.lengths(), pin(space.rows)
    words, gram_length = _choose_shape(space.rows, lengths)

    def signatures_at(positions: NDArray[np.int32]) -> Words:
        signatures = np.empty((len(positions), words), np.int64)
        _sign_all(strings, positions, gram_length, signatures)
        return signatures

    return GramSketch(*build_columns(lengths, words, signatures_at, threads), gram_length)


def share_measured(space: LevenshteinSpace, positions: NDArray[np.int32], radius: int) -> float:
    """About what share of the pairs of these strings a sketch would leave to be measured."""
    sample = np.random.default_rng(0).choice(positions, min(len(positions), _SAMPLED_STRINGS), replace=False)
    lengths = space.rows.starts[sample + 1] - space.rows.starts[sample]
    words, q = _choose_shape(space.rows, lengths)
    signatures = np.empty((len(sample), words), np.int64)
    _sign_all(pin(space.rows), sample, q, signatures)
    misses = np.array([ones_by_row(one & ~signatures) for one in signatures])
    longer_by = lengths - lengths[:, None]
    gaps = np.maximum(misses + np.maximum(longer_by, 0), abs(longer_by) * q)
    return float(np.count_nonzero(gaps <= radius * q) - len(sample)) / max(gaps.size - len(sample), 1)


def _choose_shape(strings: Ragged, lengths: NDArray[np.int64]) -> tuple[int, int]:
    """Choose how many words a signature has, and how many letters a gram has."""
    # A few huge strings must not size everyone's signature.
    mean_length = max(np.minimum(lengths, _LONGEST_OVER_MEDIAN * np.median(lengths) + WORD).mean(), 1)
    return min(math.ceil(mean_length * _BITS_PER_LETTER / WORD), _MOST_WORDS), _choose_gram_length(strings, mean_length)


def _choose_gram_length(strings: Ragged, mean_length: float) -> int:
    """The shortest grams that an unrelated string is unlikely to hold by chance."""
    letters = strings.values[: strings.starts[-1]]
    counts = np.bincount(letters[:: len(letters) // _SAMPLED_LETTERS + 1])
    chance_of_match = float(np.square(counts / max(counts.sum(), 1)).sum())
    return next((q for q in range(1, _LONGEST_GRAM) if mean_length * chance_of_match**q < 0.75), _LONGEST_GRAM)


@kernel
def _sign_all(strings: Ragged, positions: NDArray[np.int32], gram_length: int, signatures: Words) -> None:
    for place in range(len(positions)):
        _sign(row_at(strings, positions[place]), gram_length, signatures[place])


@called
def _sign(letters: Letters, gram_length: int, signature: Words) -> None:
    for word in range(len(signature)):
        signature[word] = 0
    for start in range(len(letters) - gram_length + 1):
        hashed = np.uint64(0)
        for letter in letters[start : start + gram_length]:
            hashed = ((hashed ^ (hashed >> np.uint64(29))) + np.uint64(letter)) * np.uint64(_GOLDEN_RATIO)
        bit = np.int64(hashed >> np.uint64(32)) * len(signature) * WORD >> 32
        free = ~signature[bit // WORD]
        onwards = free & (-1 << bit % WORD)
        choices = onwards if onwards else free
        signature[bit // WORD] |= choices & -choices


@search_kernel
def gram_search(points: Points, sketch: GramSketch, probes: Any, tile: Tile, scratch: GramScratch) -> None:
    for number in range(tile.query_count()):
        query = query_at(points, probes, tile, number)
        query.start(tile)
        probe: Any = query.probe
        _sign(probe.letters, sketch.gram_length, scratch.signature)
        bits = list_columns(sketch.columns, scratch.signature, scratch.listed)
        farthest = max(len(probe.letters), sketch.columns.largest[-1])
        # Each round takes the strings whose bound is from `least` to `most`. A radius never shrinks, so it needs one.
        least, is_last = 0, tile.hits.radius < math.inf
        while least <= min(query.pruning_radius(), farthest):
            most = int(min(query.pruning_radius(), farthest if is_last else least + least // 3))
            sifted = _run_round(query, sketch, scratch, bits, least, most)
            is_last = sifted > _LARGE_SHARE * len(sketch.positions) and query.pruning_radius() < math.inf
            least = most + 1


@inlined
def _run_round(query: Query, sketch: GramSketch, scratch: GramScratch, bits: int, least: int, most: int) -> int:
    """Measure the strings whose bounds are from `least` to `most`. Returns how many the sieve let through."""
    probe: Any = query.probe
    columns, sieve, q, length = sketch.columns, scratch.sieve, sketch.gram_length, len(probe.letters)
    kept = sifted = 0
    for first in range(0, len(columns.smallest), TILE):
        count = min(TILE, len(columns.smallest) - first)
        if columns.smallest[first] - most <= length <= columns.largest[first + count - 1] + most:
            for place in range(count):
                shortest, longest = columns.smallest[first + place], columns.largest[first + place]
                is_near = shortest - most <= length <= longest + most
                sieve.budgets[place] = most * q - max(shortest - length, 0) if is_near else -1
            found = sift(columns, scratch.listed, bits, first, count, sieve)
            sifted += found
            for place in range(found):
                slot = int(np.int64(np.uint32(sieve.slots[place])))
                prefetch(sketch.positions, slot * sketch.positions.itemsize)
                longer_by = columns.size_at(slot) - length
                gap = max(sieve.misses[place] + max(longer_by, 0), abs(longer_by) * q)
                scratch.kept[np.uint64(kept)], scratch.gaps[np.uint64(kept)] = slot, min(gap, _LARGEST_GAP)
                kept += ((least - 1) * q < gap) & (gap <= most * q)
        if kept >= SLICED or first + count == len(columns.smallest):
            _visit_kept(query, sketch, scratch, kept)
            kept = 0
    return sifted


@inlined
def _visit_kept(query: Query, sketch: GramSketch, scratch: GramScratch, count: int) -> None:
    """Measure the strings that a round kept.

    Reaching a string takes three trips to memory, so each trip is made for many strings before the next is begun.
    """
    space: Any = query.space
    probe: Any = query.probe
    letters, starts, ids, kept, waiting = space.rows.values, space.rows.starts, query.points.ids, scratch.kept, 0
    read = SHORT if len(probe.letters) <= SHORT else WORD
    # Short strings are cheap to measure, so they wait only in small groups while the radius may shrink.
    group = SLICED if query.hits.wants_all() or space.prefers_many(probe) else LANES
    for first in range(0, count, SLICED):
        places = range(np.uint64(first), np.uint64(min(first + SLICED, count)))
        for place in places:
            kept[place] = position = sketch.positions[np.uint64(kept[place])]
            prefetch(starts, position * starts.itemsize)
            prefetch(starts, (position + 1) * starts.itemsize)
            if query.hits.is_full() or query.is_masked():
                prefetch(ids, position * ids.itemsize)
        for place in places:
            if _may_be_hit(query, kept[place], scratch.gaps[place], sketch.gram_length):
                for letter in (0, read - 1):
                    prefetch(letters, (starts[np.uint64(kept[place])] + letter) * letters.itemsize)
                scratch.waiting[np.uint64(waiting)] = kept[place]
                waiting += 1
                if waiting == group:
                    query.visit_many(scratch.waiting[:waiting], scratch.distances)
                    waiting = 0
    query.visit_many(scratch.waiting[:waiting], scratch.distances)


@inlined
def _may_be_hit(query: Query, position: int, gap: int, gram_length: int) -> bool:
    """Whether a string's gap lets it be a hit. Ties are common, and a string that can only tie needs a lower id."""
    loses_ties = query.hits.is_full() and query.id_at(position) > query.hits.ids[0]
    return bool(gap <= (query.pruning_radius() - loses_ties) * gram_length) and query.allows(position)


GRAMS = Family(lambda space: isinstance(space, LevenshteinSpace), sketch_grams, _seconds_to_build, gram_search, 5.0)
