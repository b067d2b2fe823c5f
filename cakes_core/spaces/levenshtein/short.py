"""The distances between a short query and 16 short stored strings at once. A lane of 32 bits holds a whole column."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import inlined
from cakes_core.simd import LANES, convert, load, splat, store
from cakes_core.simd.edits import next_column
from cakes_core.simd.words import WORD, count_ones, places_of, shift_up
from cakes_core.spaces.ragged import Ragged
from cakes_core.spaces.strings import Letters

SHORT = 32  # Letters.


class ShortLanes(NamedTuple):
    """One thread's memory."""

    letters: Letters  # `SHORT` from each string's start.
    lengths: NDArray[np.int64]
    matches: NDArray[np.uint32]  # For each letter of the query, a vector of the rows that hold it.


def new_short_lanes(dtype: np.dtype[Any]) -> ShortLanes:
    return ShortLanes(np.empty(SHORT * LANES, dtype), np.empty(LANES, np.int64), np.empty(SHORT * LANES, np.uint32))


@inlined
def short_distances(strings: Ragged, positions: NDArray[np.int32], query: Letters, lanes: ShortLanes) -> None:
    """Measure up to 16 strings. Their distances replace `lanes.lengths`, with -1 for a string that is not short."""
    for lane in range(LANES):
        position = np.uint64(positions[min(lane, len(positions) - 1)])
        start = strings.starts[position]
        lanes.lengths[lane] = strings.starts[position + np.uint64(1)] - start
        for first in range(0, SHORT, LANES):
            store(lanes.letters, lane * SHORT + first, load(strings.values, start + first))
    for column, letter in enumerate(query):
        for lane in range(0, LANES, WORD // SHORT):
            rows, place = places_of(letter, lanes.letters, lane * SHORT), column * LANES + lane
            lanes.matches[np.uint64(place)], lanes.matches[np.uint64(place + 1)] = rows, rows >> SHORT
    none = splat(0, np.uint32)
    rises, falls = ~none, none
    for column in range(len(query)):
        rises, falls, _, _ = next_column(load(lanes.matches, column * LANES), rises, falls, none, none)
    lengths = load(lanes.lengths, 0)
    own = ~shift_up(-1, lengths)
    climbs = count_ones(convert(rises, np.int64) & own) - count_ones(convert(falls, np.int64) & own)
    too_long = (splat(SHORT, np.int64) - lengths) >> splat(WORD - 1, np.int64)
    store(lanes.lengths, 0, (splat(len(query), np.int64) + climbs) | too_long)
