"""Where a batch's answers are gathered."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import method

UNLIMITED = 2**62

PROGRESS = np.dtype(
    [
        ("found", np.int64),
        ("measured", np.int64),  # Distances computed so far.
        ("limit", np.int64),  # The query is abandoned once it has computed more. A masked point lowers it.
        ("worst", np.float64),  # No point beyond this distance can be part of the answer.
        ("pruning_radius", np.float64),  # `worst`, in the tree's metric.
    ]
)


class Neighbors(NamedTuple):
    """Points found, nearest first, ties broken by the lower id. Ids count the points in the order that they came."""

    distances: NDArray[np.float64]
    ids: NDArray[np.int64]


def padded(found: Neighbors, k: int) -> Neighbors:
    widths = (0, 0), (0, k - found.ids.shape[1])
    return Neighbors(
        np.pad(found.distances, widths, constant_values=np.inf), np.pad(found.ids, widths, constant_values=-1)
    )


class Pairs(NamedTuple):
    """Pairs of ids, each once and with `first` below `second`, sorted by `first` and then by `second`."""

    first: NDArray[np.int64]
    second: NDArray[np.int64]
    distances: NDArray[np.float64]


# `Neighbors` of a pair, in half the time, since it runs no Python code.
as_neighbors: Any = functools.partial(tuple.__new__, Neighbors)


class Results(NamedTuple):
    """For each query, the nearest points within `radius`, as many as fit in a row.

    That serves both kinds of search: k-NN has k columns and no radius; a radius search empties each row that fills,
    and leaves its hits in no order. One set of rows is carried over an index's segments, in order.
    """

    distances: NDArray[np.float64]
    ids: NDArray[np.int64]
    progress: NDArray[Any]
    radius: float
    visit_budget: int  # A query is abandoned once it has measured or passed over this many of a segment's points.
    spill: int  # The `id` of a Python function that takes away a full row, given its number; or 0.
    # The rest concern the segment being searched.
    allowed: NDArray[np.bool_] = np.empty(0, np.bool_)  # By local id. Empty if every point is.
    listed: NDArray[np.int32] = np.empty(0, np.int32)  # If any, the only positions that the linear scan visits.
    is_first_segment: bool = True
    is_last_segment: bool = True
    # Threads may divide one query. Each takes a *stripe* of every segment, and has its own row.
    stripe: int = 0
    worsts: NDArray[np.float64] = np.empty(0)  # By stripe, for the others to see. Empty if it is not divided.
    # In a join the queries are stored points, one after another in some order, and each sees only those after it.
    ranks: NDArray[np.int32] = np.empty(0, np.int32)  # By local id. Empty if this is no join.
    first_rank: int = 0
    first_slot: int = 0  # A search may skip what comes before this in its own order.

    @method
    def stripe_count(self) -> int:
        return max(len(self.worsts), 1)

    def rows(self, piece: slice) -> "Results":
        return Results(self.distances[piece], self.ids[piece], self.progress[piece], *self[3:])


_ONLY_SEGMENT = tuple(Results._field_defaults.values())


def new_results(queries: int, capacity: int, radius: float, visit_budget: int = UNLIMITED, spill: int = 0) -> Results:
    shape = (queries, capacity)
    rows = np.empty(shape), np.empty(shape, np.int64), np.empty(queries, PROGRESS)
    return tuple.__new__(Results, (*rows, radius, visit_budget, spill, *_ONLY_SEGMENT))
