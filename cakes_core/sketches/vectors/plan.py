"""Choosing the codes and the size of a cell, by what each would prune on a sample and what it would cost."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_tasks
from cakes_core.simd import LANES
from cakes_core.simd.bytes import QUAD, has_fast_nibbles
from cakes_core.sketches.vectors.axes import MOST_AXES, Matrix
from cakes_core.sketches.vectors.blocks import BLOCK_ROWS, MOST_STAGES, words_for
from cakes_core.sketches.vectors.frame import most_frame_bytes, round_up
from cakes_core.sketches.vectors.sample import Sample, Vectors

_STAGE_ENDS = (8, 12, 16, 20, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 256, MOST_AXES)
_LONGEST_WHOLE_CODE = 1 << 12  # The scan's sums would leave a longer one too few levels.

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


# The cost of one unit of each kind of work, where three queries in ten come singly. `make bench ARGS=unit-costs` fits
# them.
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


class Candidates(NamedTuple):
    """The possible plans, with their costs. The arrays go by staging, then by table or none, then by cell size."""

    stagings: list[tuple[tuple[int, ...], bool]]  # The stages' ends, and whether they are in nibbles.
    cell_sizes: list[int]
    works: Matrix  # With one more axis, for the fields of `Work`.
    excess_bytes: Matrix  # By which a plan does not fit.

    def plan_at(self, place: int) -> Plan:
        """Return the plan at this place in the flattened arrays."""
        staging, has_table, size = np.unravel_index(place, self.excess_bytes.shape)
        return Plan(*self.stagings[staging], bool(has_table), self.cell_sizes[size])


class _Passing(NamedTuple):
    """The shares of the sample that pass a code in bytes, and one in nibbles."""

    rows: Matrix  # By the code's length. At 0, for a whole code that is not mixed.
    blocks: Matrix
    table: float


def cheapest(candidates: Candidates) -> Plan:
    fits_best = candidates.excess_bytes == candidates.excess_bytes.min()
    nanoseconds = np.einsum("...i,i", candidates.works, NANOSECONDS)
    return candidates.plan_at(int(np.where(fits_best, nanoseconds, np.inf).argmin()))


def candidates(
    sample: Sample, blocks: Vectors, open_shares: dict[int, float], sizes: Sizes, threads: int
) -> Candidates:
    """List the possible plans, with the work and the memory that each would take.

    `open_shares` gives, for each number of blocks in a cell, the share of the cells that a query cannot prune.
    """
    (dimensions, axes), passing = sample.axes.shape, _passing(sample, blocks, threads)
    stagings, estimates = list[tuple[tuple[int, ...], bool]](), []
    for in_nibbles in (False, True):
        own = list(_stagings(dimensions, axes, in_nibbles))
        stagings += zip(own, itertools.repeat(in_nibbles))
        ends = np.array([(*one, *one[-1:] * MOST_STAGES)[:MOST_STAGES] for one in own], np.int64)
        ends = ends.reshape(-1, MOST_STAGES).T[..., None, None]
        estimates.append(_estimate(ends, in_nibbles, passing, open_shares, sizes, dimensions))
    works, excess_bytes = map(np.concatenate, zip(*estimates, strict=True))
    return Candidates(stagings, list(open_shares), works, excess_bytes)


def _passing(sample: Sample, blocks: Vectors, threads: int) -> _Passing:
    dimensions, axes = sample.axes.shape
    lengths = _short_ends(dimensions, axes)[::-1]  # The longest takes longest, so it starts first.
    jobs: list[Callable[[], Any]] = [functools.partial(sample.whole_shares, one) for one in (True, False)]
    for length in lengths:
        jobs += functools.partial(sample.row_shares, length), functools.partial(sample.block_shares, blocks, length)
    mixed, unmixed, *shares = map_tasks(operator.call, jobs, threads)
    rows, early = np.zeros((2, dimensions + 1, 2))
    rows[0], rows[dimensions] = unmixed, mixed
    for length, of_rows, of_blocks in zip(lengths, shares[::2], shares[1::2], strict=True):
        rows[length], early[length] = of_rows, of_blocks
    return _Passing(rows.T, early.T, mixed[0])


def _estimate(
    ends: NDArray[np.int64],
    in_nibbles: bool,
    passing: _Passing,
    open_shares: dict[int, float],
    sizes: Sizes,
    length: int,
) -> tuple[Matrix, Matrix]:
    """Estimate each plan's work, and the bytes by which it does not fit.

    `ends` goes by stage, and then as the arrays of `Candidates` do. Where there are fewer stages, the last end repeats.
    """
    has_table = np.array([[False], [True]])
    size, share = np.array(list(open_shares)), np.array(list(open_shares.values()))
    words_in: Any = functools.partial(words_for, in_nibbles=in_nibbles)
    per_word = QUAD * (1 + in_nibbles) * (_MASKING if in_nibbles and not has_fast_nibbles() else 1)
    turned, later = np.where(ends[0] == length, 0, ends[-1]), np.diff(ends, axis=0)

    reaching = passing.blocks[int(in_nibbles)][ends[:-1]] * (later > 0)
    later_visits = reaching.sum(axis=0) / BLOCK_ROWS
    words = (share * words_in(ends[0]) + (reaching * words_in(later)).sum(axis=0)) / BLOCK_ROWS
    block_bytes = (words + share / BLOCK_ROWS + later_visits) * QUAD * BLOCK_ROWS
    scanning = 1 / size / BLOCK_ROWS, share / BLOCK_ROWS, later_visits, words * per_word, block_bytes

    rows = passing.rows[int(in_nibbles)][turned]
    points = np.where(has_table, np.minimum(rows, passing.table), rows) * sizes.points / sizes.rows
    looked_up = rows * has_table
    fetching = looked_up + _FETCHES_PER_POINT * points, looked_up * length + points * sizes.bytes_per_point
    work = np.broadcast_arrays(*scanning, rows, *fetching, (length + turned) * turned / sizes.rows)

    distinct, places = np.unique(turned, return_inverse=True)
    frame_bytes = np.array([most_frame_bytes(length, int(one)) for one in distinct])[places]
    table_bytes = has_table * sizes.rows * (round_up(length, LANES) + _HEADER_BYTES)
    cells = -(-sizes.rows // (size * BLOCK_ROWS))
    code_bytes = cells * size * BLOCK_ROWS * QUAD * (words_in(ends[-1]) + 1 + (later > 0).sum(axis=0))
    held = frame_bytes + table_bytes + code_bytes + -(-cells // LANES) * LANES * _CELL_BYTES
    return np.stack(work, axis=-1), np.maximum(held - sizes.spare_bytes, 0)


def _short_ends(dimensions: int, axes: int) -> list[int]:
    return [end for end in _STAGE_ENDS if end < dimensions and end <= axes]


def _stagings(dimensions: int, axes: int, in_nibbles: bool) -> Iterator[tuple[int, ...]]:
    """Yield each way to cut a code into stages.

    Every stage but the last is of whole words. Only a code of one stage can do without principal axes.
    """
    ends = [end for end in _short_ends(dimensions, axes) if not (in_nibbles and end % (2 * QUAD))]
    for count in range(1, MOST_STAGES + 1):
        yield from itertools.combinations(ends + [dimensions] * (dimensions == axes), count)
    if axes < dimensions <= _LONGEST_WHOLE_CODE:
        yield (dimensions,)
