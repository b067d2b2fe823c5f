"""Choosing the codes and the size of a cell, by what each would prune on a sample and what it would cost."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cakes_core.common.forking import cached_property
from cakes_core.simd import LANES
from cakes_core.simd.bytes import QUAD, has_fast_nibbles
from cakes_core.sketches.vectors.axes import MOST_AXES, Matrix, shortened
from cakes_core.sketches.vectors.blocks import BLOCK_ROWS, MOST_STAGES, words_for
from cakes_core.sketches.vectors.frame import most_frame_bytes, round_up

_STAGE_ENDS = (8, 12, 16, 20, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 256, MOST_AXES)
_LONGEST_WHOLE_CODE = 1 << 12  # The scan's sums would leave a longer one too few levels.

# A code's typical error, as a share of its vector's norm, where the largest coordinate is this many typical ones.
BYTE_ERROR, NIBBLE_ERROR = 0.01, 0.1
_TYPICAL_PEAK = 3.5
_SHARE_OF_LARGE_K = 0.15  # Of the queries, which ask for 100 neighbours and not 10.
# A search starts with a pruning radius that is somewhat too long.
_EARLY_RADIUS = 1.02

_MASKING = 1.55  # What a masked nibble costs, in bytes: fitted to the faster plan on real data, with AVX2.
_FETCHES_PER_POINT = 4  # Its position and its page, unlike a code's, lie nowhere near the last.
_HEADER_BYTES, _CELL_BYTES = 12, 3 * 16 * 4


class Work(NamedTuple):
    """What a query does, for each row of the sketch."""

    cells: float  # Tested.
    visits: float  # To a block, in the first stage.
    later_visits: float  # These share nothing with other queries, and lie scattered.
    coordinates: float  # Multiplied for a block. A nibble that must be masked counts for more.
    block_bytes: float
    candidates: float
    fetches: float  # From a random place in memory.
    fetched_bytes: float
    axis_values: float  # Multiplied, to rotate the query.


# For one of each, where three queries in ten come singly. `make bench ARGS=unit-costs` fits them.
NANOSECONDS = Work(12.0, 2.1, 11.0, 0.12, 0.012, 12.0, 16.0, 0.025, 0.06)


class Plan(NamedTuple):
    stage_ends: tuple[int, ...]
    in_nibbles: bool
    has_table: bool
    blocks_per_cell: int

    @property
    def code_length(self) -> int:
        return self.stage_ends[-1]


class Sizes(NamedTuple):
    rows: int
    points: int
    bytes_per_point: int
    spare_bytes: float  # For the codes, the cells and the axes.


@dataclass(frozen=True)
class Sample:
    """Some rows and queries, centred and scaled, and each query's pruning radius for a few neighbours, or many."""

    rows: Matrix
    queries: Matrix
    pruning_radii: Matrix
    far_radii: Matrix
    axes: Matrix

    @cached_property
    def _principal(self) -> list[tuple[Matrix, Matrix]]:
        return [(vectors @ self.axes, (vectors**2).sum(axis=1)) for vectors in (self.rows, self.queries)]

    def shortened_rows(self, length: int) -> Matrix:
        return shortened(*self._principal[0], length)

    def shortened_queries(self, length: int) -> Matrix:
        return shortened(*self._principal[1], length) if length < self.axes.shape[0] else self._principal[1][0]

    def row_share(self, length: int, code_error: float, is_mixed: bool) -> float:
        """The share of rows that a code of this length would not rule out. Only a whole one can be unmixed."""
        if length == self.rows.shape[1]:
            return self._passing_share(self.rows, self.queries, code_error, 1, is_mixed)
        rows, queries = (shortened(*side, length) for side in self._principal)
        rest = np.eye(1, length, length - 1) * np.median(rows[:, -1])
        return self._passing_share(rows - rest, queries - rest, code_error, 1)

    def block_share(self, blocks: Matrix, length: int, code_error: float) -> float:
        """Likewise of whole blocks, in principal coordinates, for an early stage."""
        return self._passing_share(blocks[:, :length], self._principal[1][0][:, :length], code_error, BLOCK_ROWS)

    def _passing_share(
        self, rows: Matrix, queries: Matrix, code_error: float, run: int, is_mixed: bool = True
    ) -> float:
        row_squares, query_squares = (np.einsum("ij,ij->i", vectors, vectors) for vectors in (rows, queries))
        bounds = np.sqrt(np.maximum(row_squares + query_squares[:, None] - 2 * queries @ rows.T, 0))
        if not is_mixed:
            row_squares = np.maximum(row_squares, _squares_by_peak(rows))
            query_squares = np.maximum(query_squares, _squares_by_peak(queries))
        bounds -= code_error * np.sqrt(row_squares) + BYTE_ERROR * np.sqrt(query_squares)[:, None]
        least = bounds.reshape(len(queries), -1, run).min(axis=2) / _EARLY_RADIUS
        few, many = (np.mean(least <= pruning_radii[:, None]) for pruning_radii in (self.pruning_radii, self.far_radii))
        return float(few + _SHARE_OF_LARGE_K * (many - few))


class Candidate(NamedTuple):
    plan: Plan
    work: Work
    excess_bytes: float  # By which it does not fit.


def cheapest(candidates: Iterable[Candidate]) -> Plan:
    plans, works, excesses = zip(*candidates, strict=True)
    plan: Plan = plans[np.lexsort((np.array(works) @ NANOSECONDS, excesses))[0]]
    return plan


def candidates(sample: Sample, blocks: Matrix, open_shares: dict[int, float], sizes: Sizes) -> Iterator[Candidate]:
    """`open_shares` gives, for each number of blocks in a cell, the share of the cells that a query cannot prune."""
    (dimensions, axes), row_share = sample.axes.shape, functools.cache(sample.row_share)
    block_share = functools.cache(functools.partial(sample.block_share, blocks @ sample.axes))
    for in_nibbles, error in ((False, BYTE_ERROR), (True, NIBBLE_ERROR)):
        per_word = QUAD * (1 + in_nibbles) * (_MASKING if in_nibbles and not has_fast_nibbles() else 1)
        for ends in _stagings(dimensions, axes, in_nibbles):
            turned, later = 0 if ends == (dimensions,) else ends[-1], list(itertools.pairwise(ends))
            later_visits = sum(block_share(start, error) for start, _ in later) / BLOCK_ROWS
            later_words = sum(block_share(start, error) * words_for(end - start, in_nibbles) for start, end in later)
            passing, rotating = row_share(ends[-1], error, turned > 0), (dimensions + turned) * turned / sizes.rows
            code_bytes = QUAD * (words_for(ends[-1], in_nibbles) + len(ends))
            for has_table in (False, True):
                points = min(passing, row_share(dimensions, BYTE_ERROR, True)) if has_table else passing
                points, looked_up = points * sizes.points / sizes.rows, passing * has_table
                fetching = (
                    looked_up + _FETCHES_PER_POINT * points,
                    looked_up * dimensions + points * sizes.bytes_per_point,
                )
                spare = sizes.spare_bytes - most_frame_bytes(dimensions, turned)
                spare -= has_table * sizes.rows * (round_up(dimensions, LANES) + _HEADER_BYTES)
                for size, share in open_shares.items():
                    words = (share * words_for(ends[0], in_nibbles) + later_words) / BLOCK_ROWS
                    block_bytes = (words + share / BLOCK_ROWS + later_visits) * QUAD * BLOCK_ROWS
                    scanning = 1 / size / BLOCK_ROWS, share / BLOCK_ROWS, later_visits, words * per_word, block_bytes
                    cells = -(-sizes.rows // (size * BLOCK_ROWS))
                    excess = cells * size * BLOCK_ROWS * code_bytes + round_up(cells, LANES) * _CELL_BYTES - spare
                    work = Work(*scanning, passing, *fetching, rotating)
                    yield Candidate(Plan(ends, in_nibbles, has_table, size), work, max(excess, 0))


def _squares_by_peak(vectors: Matrix) -> Matrix:
    """The squared norm of a typical vector whose code has the same step."""
    return np.asarray((np.abs(vectors).max(axis=1) / _TYPICAL_PEAK) ** 2 * vectors.shape[1])


def _stagings(dimensions: int, axes: int, in_nibbles: bool) -> Iterator[tuple[int, ...]]:
    """Every stage but the last is of whole words. Only a code of one stage can do without principal axes."""
    ends = [end for end in _STAGE_ENDS if end < dimensions and end <= axes and not (in_nibbles and end % (2 * QUAD))]
    for count in range(1, MOST_STAGES + 1):
        yield from itertools.combinations(ends + [dimensions] * (dimensions == axes), count)
    if axes < dimensions <= _LONGEST_WHOLE_CODE:
        yield (dimensions,)
