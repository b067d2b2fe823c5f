"""Searching a saved index on Dask workers. Each is dealt a *hand* of its parts, and keeps that open between calls."""

import functools
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from cakes_bench.machine import in_gigabytes
from cakes_bench.runner.scheduler import Workers, own_threads
from cakes_bench.terminal import say
from cakes_core import Index, Neighbors
from cakes_core.dividing import Overview, merge, open_parts
from cakes_core.parts.graph import GraphPiece, graph_in_pieces
from cakes_core.parts.names import NamesById

_MOST_OPEN_HANDS = 8
_PAUSING_SHARE = 0.8  # of its limit on memory, at which a Dask worker stops taking work

# In each worker's process: a search uses all of its threads.
_one_at_a_time = threading.Lock()


class _Hand(NamedTuple):
    path: Path
    identity: bytes
    numbers: range
    full_check: bool | None


class ClusterIndex:
    """What `search` asks of an `Index`. A call returns only when every hand has answered."""

    _is_large = True

    def __init__(self, path: Path, workers: Workers, threads: int | None, full_check: bool | None) -> None:
        self._overview, self._workers, self._threads = Overview(path), workers, threads
        self.metric: str = self._overview.recipe.metric
        self.window: int | None = self._overview.recipe.options["window"]
        self.columns = self._overview.columns
        parts = range(len(self._overview.part_bytes))
        holders = workers.present()[: len(parts)]
        self._holders = {
            _Hand(path.resolve(), self._overview.identity, parts[place :: len(holders)], full_check): worker
            for place, worker in enumerate(holders)
        }
        self._warn_of_limits()

    def __len__(self) -> int:
        return self._overview.size

    def knn(self, queries: Any, k: int) -> Neighbors:
        return merge(self._ask(queries, k, None), k)

    def within(self, queries: Any, radius: float) -> list[Neighbors]:
        return [merge(balls) for balls in zip(*self._ask(queries, None, radius), strict=True)]

    def _names_by_id(self) -> NamesById | None:
        return self._overview.names()

    def _graph_in_pieces(self, k: int, include_self: bool) -> Iterator[GraphPiece]:
        return graph_in_pieces(self._overview.shares(), self.knn, k, include_self)

    def _ask(self, queries: Any, k: int | None, radius: float | None) -> list[Any]:
        # In a partial, since Dask would look through a list of queries for tasks.
        search = functools.partial(_search, queries, k, radius, self._threads)
        sent = {hand: self._workers.send(worker, search, hand) for hand, worker in self._holders.items()}
        answers = []
        for hand, future in sent.items():
            worker, answer = self._workers.result(future)
            if worker != self._holders[hand]:
                say(f"The worker at {worker} took over the parts of the one at {self._holders[hand]}")
                self._holders[hand] = worker
            answers.append(answer)
        return answers

    def _warn_of_limits(self) -> None:
        limits = self._workers.memory_limits()
        for hand, worker in self._holders.items():
            size = sum(self._overview.part_bytes[number] for number in hand.numbers)
            if 0 < _PAUSING_SHARE * limits.get(worker, 0) < size:
                say(
                    f"Warning: the worker at {worker} maps {in_gigabytes(size)}, which Dask counts against its limit "
                    "on memory, and may pause or restart it for; start workers with --memory-limit 0"
                )
                return


@functools.lru_cache(_MOST_OPEN_HANDS)
def _opened(hand: _Hand) -> Index:
    return open_parts(*hand)


def _search(queries: Any, k: int | None, radius: float | None, threads: int | None, hand: _Hand) -> Any:
    with _one_at_a_time:
        index, threads = _opened(hand), threads or own_threads()
        if k is not None:
            return index.knn(queries, min(k, len(index)), threads=threads)
        assert radius is not None
        return index.within(queries, radius, threads=threads)
