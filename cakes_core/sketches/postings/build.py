"""Building the posting lists."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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


def build_postings(space: Any, _threads: int) -> PostingSketch:
    count, order = space.cardinality(), np.argsort(space.rows.columns, kind="stable")
    slots, values, columns = (
        space.rows.owners().astype(np.int32)[order],
        space.rows.values[order],
        space.rows.columns[order],
    )
    if space.kind == COSINE:
        values /= np.sqrt(space.sizes)[slots]
    firsts = np.flatnonzero(np.diff(columns, prepend=-1))
    return PostingSketch(
        positions=np.arange(count, dtype=np.int32),
        sizes=np.append(space.sizes, np.full(-count % LANES, math.nan)),
        least_size=float(space.sizes.min()),
        columns=columns[firsts],
        starts=np.append(firsts, len(columns)),
        lowest=np.minimum.reduceat(values, firsts),
        highest=np.maximum.reduceat(values, firsts),
        slots=slots,
        values=values,
    )


POSTINGS = Family(lambda space: isinstance(space, SparseSpace), build_postings, _seconds_to_build, posting_search, 4.0)
