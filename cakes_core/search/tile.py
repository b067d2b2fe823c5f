"""A tile: some queries against a segment's points, or against a part of them. One call of a kernel searches it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import brief_kernel, inlined, method, releasing_gil
from cakes_core.simd.atomics import atomic_load, compare_and_swap, pause

UNLIMITED = 2**62
NO_NUMBERS = np.empty(0, np.int64)

PROGRESS = np.dtype(
    [
        ("found", np.int64),  # How many are in the query's heap.
        ("measured", np.int64),  # Distances computed so far.
        ("limit", np.int64),  # The query is abandoned once it has computed more. A masked point lowers it.
        ("worst", np.float64),  # No point beyond this distance can be part of the answer.
        ("pruning_radius", np.float64),  # `worst`, in the tree's metric.
    ]
)

# A client that has had its turn for about 10 µs has gone on to other work.
_PAUSES_PER_TURN, _MOST_PAUSES = 300, 10_000


class Hits(NamedTuple):
    """Where a kernel puts its hits. Under k-NN each query's row is a heap. Within a radius, all share one row."""

    distances: NDArray[np.float64]
    ids: NDArray[np.int64]
    progress: NDArray[Any]  # By query.
    first: int  # The first query's number in the whole call.
    radius: float = np.inf
    askers: NDArray[np.int64] = NO_NUMBERS  # Beside the shared row: the number of each hit's query.
    filled: NDArray[np.int64] = NO_NUMBERS  # One number: how much of the shared row is in use.


class Scope(NamedTuple):
    """Which of a segment's points the queries may find."""

    allowed: NDArray[np.bool_] = np.empty(0, np.bool_)  # By local id. Empty if every point is.
    listed: NDArray[np.int32] = np.empty(0, np.int32)  # If any, the only positions that the linear scan visits.
    visit_budget: int = UNLIMITED  # A query is abandoned once it has measured or passed over this many points.
    # In a join the queries are stored points, and each sees only those that are later queries.
    ranks: NDArray[np.int32] = np.empty(0, np.int32)  # By local id: its number as a query. Empty if this is no join.
    slots: NDArray[np.int64] = NO_NUMBERS  # By query, if known: a search may skip what is earlier in its own order.


WHOLE = Scope()


class Tile(NamedTuple):
    hits: Hits
    scope: Scope = WHOLE
    part: int = 0  # The parts are interleaved, since near points often lie together.
    parts: int = 1
    worsts: NDArray[np.float64] = np.empty(0)  # By query, if there are several parts: the least that any has reached.
    keeps_gil: bool = False  # For a search that takes less time than handing the GIL to another thread.
    turn: NDArray[np.int64] = NO_NUMBERS  # One number that a process's single queries share: see `_await_turn`.

    @method
    def query_count(self) -> int:
        return len(self.hits.progress)

    @method
    def first_slot(self) -> int:
        return int(self.scope.slots[self.hits.first]) if len(self.scope.slots) else 0


Kernel = Callable[[Any, Any, Any, Tile, Any], None]


def search_kernel(search: Kernel) -> Kernel:
    """Compile a search. It takes the points, what is built over them, the probes, a tile and scratch."""
    body = inlined(search)

    def take_turns(points: Any, structure: Any, probes: Any, tile: Tile, scratch: Any) -> None:
        _end_turn(tile.turn)
        body(points, structure, probes, tile, scratch)
        _await_turn(tile.turn)

    call = releasing_gil(take_turns)

    def run(points: Any, structure: Any, probes: Any, tile: Tile, scratch: Any) -> None:
        call(not tile.keeps_gil, (points, structure, probes, tile, scratch))

    # The cache goes by these names, and so do the symbols of the kernels that meet in one process.
    run.__module__, run.__name__, run.__qualname__ = search.__module__, search.__name__, f"{search.__name__}_kernel"
    take_turns.__qualname__ = f"{search.__name__}_in_turn"
    return brief_kernel(run)


@inlined
def _end_turn(turn: NDArray[np.int64]) -> None:
    if len(turn):
        turn[0] = (atomic_load(turn, 0) | 1) + 1


@inlined
def _await_turn(turn: NDArray[np.int64]) -> None:
    """Spin while another client runs Python, which an odd `turn` shows. Waiting for the GIL would mean sleeping."""
    last = waited = 0
    for _ in range(_MOST_PAUSES if len(turn) else 0):
        now = atomic_load(turn, 0)
        last, waited = now, waited + 1 if now == last else 0
        if waited > _PAUSES_PER_TURN or (now % 2 == 0 and compare_and_swap(turn, 0, now, now + 1)):
            return
        pause()
