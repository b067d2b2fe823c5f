"""Strings of one length under Hamming distance."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.layouts import stored
from cakes_core.jit import method
from cakes_core.simd.words import WORD, count_ones, places_that_differ, shift_up
from cakes_core.spaces.base import NEGLIGIBLE_ERROR, Space
from cakes_core.spaces.bits import bit_space
from cakes_core.spaces.hamming.integers import integer_space
from cakes_core.spaces.ragged import Ragged, list_of, pack_rows
from cakes_core.spaces.strings import Letters, StringSpace, store_strings
from cakes_core.spaces.vectors import point_rows


class HammingProbe(NamedTuple):
    letters: Letters  # From the query's start to the end of the padding.
    slack: float


class _Fields(NamedTuple):
    rows: Ragged
    letter_numbers: Letters  # By code point.
    length: int
    relative_error: float


@stored("hamming-space", 2)
class HammingSpace(_Fields, StringSpace):
    def check_queries(self, queries: Any, what: str = "queries") -> list[Letters]:
        strings = super().check_queries(queries, what)
        _check_lengths(np.array([len(string) for string in strings]), self.length, what)
        return strings

    def probes(self, queries: list[Letters]) -> Ragged:
        return pack_rows(queries, self.letter_numbers.dtype)

    @method
    def probe_at(self, probes: Ragged, number: int) -> HammingProbe:
        return HammingProbe(probes.values[probes.starts[number] :], 0.0)

    @method
    def estimate(self, probe: HammingProbe, position: int, cutoff: float) -> float:
        distance = 0
        for start in range(0, self.length, WORD):
            places = places_that_differ(self.rows.values, position * self.length + start, probe.letters, start)
            distance += count_ones(places & ~shift_up(-1, min(self.length - start, WORD)))
            if distance > cutoff:
                break
        return float(distance)


def hamming_space(points: Any, threads: int = 1, integers: str | None = None) -> Space:
    """Make the space for strings, bits or integers, whichever the points are.

    `integers` is the type of the index's other points, if those are integers. These keep it even if all are 0 or 1.
    """
    if len(getattr(points, "shape", ())) < 2:
        points = list_of(points, "points")
        if isinstance(points[0], str | bytes):
            strings, numbers = store_strings(points)
            _check_lengths(strings.row_lengths(), len(points[0]), "points")
            return HammingSpace(strings, numbers, len(points[0]), NEGLIGIBLE_ERROR)
    rows = point_rows(points, "length")
    if not integers:
        with contextlib.suppress(ValueError):
            return bit_space(rows, is_jaccard=False, threads=threads)
    return integer_space(rows, (integers or rows.dtype.name) == "uint64")


def _check_lengths(lengths: NDArray[np.int64], wanted: int, what: str) -> None:
    if (wrong := np.flatnonzero(lengths != wanted)).size:
        raise ValueError(
            f"Hamming distance needs strings of one length, {wanted}, but row {wrong[0]} of the {what} "
            f"has {lengths[wrong[0]]} letters: use levenshtein"
        )
