"""Building the posting lists."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import filled, map_runs, sort
from cakes_core.common.layouts import stored
from cakes_core.search.query import Points
from cakes_core.search.searcher import Searcher
from cakes_core.simd import LANES
from cakes_core.sketches.family import Family
from cakes_core.sketches.postings.search import new_posting_scratch, posting_search
from cakes_core.spaces.sparse.space import COSINE, SparseSpace

_QUERIES_PER_CALL = 64
_FEWEST_WORTHWHILE_POINTS = 64


@stored("posting-sketch", 1)
class PostingSketch(NamedTuple):
    positions: NDArray[np.int32]  # By slot.
    sizes: NDArray[np.float64]  # By slot, and NaN to fill a vector.
    least_size: float
    # By *term*, a column that some point has:
    columns: NDArray[np.int64]
    starts: NDArray[np.int64]  # With one more.
    lowest: NDArray[np.float64]
    highest: NDArray[np.float64]
    # By posting:
    slots: NDArray[np.int32]
    values: NDArray[np.float64]  # Under cosine distance, of the unit vector.

    def searcher(self, points: Points) -> Searcher:
        return Searcher(posting_search, points, self, functools.partial(new_posting_scratch, self), _QUERIES_PER_CALL)


def _seconds_to_build(space: Any) -> float:
    return 1e-3 + 1e-7 * len(space.rows.values) if space.cardinality() >= _FEWEST_WORTHWHILE_POINTS else math.inf


def build_postings(space: Any, threads: int) -> PostingSketch:
    rows, count = space.rows, space.cardinality()
    order, owners = _by_column(rows.columns, threads), np.arange(count, dtype=np.int32).repeat(np.diff(rows.starts))
    slots, values, norms = np.empty_like(owners), np.empty_like(rows.values), np.sqrt(space.sizes)

    def fill(run: slice) -> NDArray[np.int64]:
        """Fill in a run of the postings, and return where each term in it starts."""
        slots[run], values[run] = owners[order[run]], rows.values[order[run]]
        if space.kind == COSINE:
            values[run] /= norms[slots[run]]
        before = rows.columns[order[run.start - 1]] if run.start else -1
        return np.asarray(run.start + np.flatnonzero(np.diff(rows.columns[order[run]], prepend=before)))

    firsts = np.concatenate(map_runs(fill, len(order), 1, threads))
    return PostingSketch(
        positions=np.arange(count, dtype=np.int32),
        sizes=np.append(space.sizes, np.full(-count % LANES, math.nan)),
        least_size=float(space.sizes.min()),
        columns=rows.columns[order[firsts]],
        starts=np.append(firsts, len(order)),
        lowest=np.minimum.reduceat(values, firsts),
        highest=np.maximum.reduceat(values, firsts),
        slots=slots,
        values=values,
    )


def _by_column(columns: NDArray[np.int64], threads: int) -> NDArray[np.int64]:
    """A stable `argsort`. Sorting keys that hold their places is several times as fast."""
    bits = len(columns).bit_length()
    ranks = np.unique(columns, return_inverse=True)[1] if columns.max(initial=0) >> 63 - bits else columns
    keys = filled(np.empty_like(columns), lambda run: ranks[run] << bits | np.arange(run.start, run.stop), threads)
    sort(keys, threads)
    return filled(keys, lambda run: keys[run] & (1 << bits) - 1, threads)


POSTINGS = Family(lambda space: isinstance(space, SparseSpace), build_postings, _seconds_to_build, posting_search, 4.0)
