"""A saved index divided among processes: each opens a *shard* of its segments, and their answers merge."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.attributes.conditions import check_where
from cakes_core.attributes.forked import with_polars
from cakes_core.planner import matching
from cakes_core.planner.graph import GraphPiece, graph_pieces
from cakes_core.planner.snapshot import Snapshot
from cakes_core.search.results import Neighbors, merged
from cakes_core.segments.names import NamesById
from cakes_core.storage.blocks import unpack
from cakes_core.storage.contents import read_document, recipe_in, restore_snapshot
from cakes_core.storage.file import SavedFile
from cakes_core.storage.names import restore_names
from cakes_core.storage.paging import holding
from cakes_core.storage.streaming import Task

_NAMING = ("names", "name_starts", "offsets")
_MOST_OPEN_SHARDS = 8


class _Shard(NamedTuple):
    path: Path
    identity: bytes
    numbers: range
    threads: int | None
    full_check: bool | None


class ShardedIndex:
    """A saved index whose segments are searched by other processes.

    Its methods are like those of `AdvancedIndex`, but take queries only as arrays and lists.

    Args:
        path: The index's file, which must have this path in every process.
        shards: How many processes there are.
        run: A function that runs a list of tasks, one for each shard, and returns their results. A task can be pickled,
            and is called with the number of threads that it may use. A process keeps its shard open, so it should be
            given the same shard's task each time.
        threads: The threads for each task, in place of that number.
        full_check: As in `Index.load`.
    """

    is_large = True

    def __init__(
        self,
        path: Path,
        shards: int,
        run: Callable[[list[Task]], list[Any]],
        threads: int | None = None,
        full_check: bool | None = None,
    ) -> None:
        self._path, self._file, self._run = path, SavedFile(path, memory_map=True), run
        if self._file.version == 1:
            raise ValueError(f"{path} is of the first format, whose one segment cannot be divided: search it here")
        listing = unpack(self._file.listing())
        self._recipe, self._entries = recipe_in(listing, None), listing["parts"]
        self.metric: str = self._recipe.metric
        self.window: int | None = self._recipe.options["window"]
        self.columns = self._recipe.columns
        dealt = [range(first, len(self._entries), shards) for first in range(min(shards, len(self._entries)))]
        self._shards = [_Shard(path.resolve(), self._file.identity(), few, threads, full_check) for few in dealt]
        self.shard_bytes: list[int] = [sum(self._entries[at]["record"]["size"] for at in few) for few in dealt]

    def __len__(self) -> int:
        return sum(one["count"] - (0 if one["removed"] is None else len(one["removed"])) for one in self._entries)

    @property
    def ids(self) -> NDArray[np.int64]:
        return np.concatenate([one.ids for one in self._snapshots()])

    @property
    def attributes(self) -> Any:
        return self.attributes_titled(list(self._recipe.schema)) if self._recipe.schema else None

    def attributes_titled(self, titles: Sequence[str] | None = None) -> Any:
        schema = {title: self._recipe.schema[title] for title in titles or self._recipe.schema}
        pieces = [piece for one in self._snapshots() for piece in one.pieces(schema)] if titles else []
        return with_polars("frame", pieces, schema)

    def knn(self, queries: Any, k: int, *, where: Any = None, match: Any = None, pad: bool = False) -> Neighbors:
        found = merged(self._ask(queries, k, None, where, match), k)
        if not pad and (found.ids < 0).any():
            number = int((found.ids[:, -1] < 0).argmax())
            raise matching.too_few(number, int((found.ids[number] >= 0).sum()), k)
        return found

    def within(self, queries: Any, radius: float, *, where: Any = None, match: Any = None) -> list[Neighbors]:
        return [merged(hits, None) for hits in zip(*self._ask(queries, 0, radius, where, match), strict=True)]

    def _ask(self, queries: Any, k: int, radius: float | None, where: Any, match: Any) -> list[Any]:
        return self._run([functools.partial(_search, one, queries, k, radius, where, match) for one in self._shards])

    def _snapshots(self) -> Iterator[Snapshot]:
        """Yield a snapshot of each segment in turn."""
        documents = (read_document(self._file, number.__eq__) for number in range(len(self._entries)))
        return (restore_snapshot(one, self._recipe, str(self._path)) for one in documents)

    def names_by_id(self) -> NamesById | None:
        namings = []
        for entry in self._entries:
            packed, sections = self._file.record(entry["record"])
            record = unpack(packed)
            if record["names"] is not None:
                self._file.check(filter(holding([record.get(key) for key in _NAMING]), sections))
            namings.append((entry["first_id"], record["offsets"], restore_names(record)))
        return NamesById.of(namings)

    def graph_in_pieces(self, k: int, include_self: bool) -> Iterator[GraphPiece]:
        return graph_pieces((one.views()[0] for one in self._snapshots()), self.knn, k, include_self)


@functools.lru_cache(_MOST_OPEN_SHARDS)
def _opened(shard: _Shard) -> tuple[Snapshot, SavedFile]:
    """Open a shard, once in each process. Its points keep the ids that they have in the whole index."""
    with contextlib.ExitStack() as on_failure:
        file = SavedFile(shard.path, memory_map=True)
        on_failure.callback(file.close)
        if file.identity() != shard.identity:
            raise ValueError(f"{shard.path} is not the index that the search began with")
        document = read_document(file, shard.numbers.__contains__, shard.full_check)
        snapshot = restore_snapshot(document, recipe_in(document, None), str(shard.path))
        on_failure.pop_all()
    return snapshot, file


def _search(shard: _Shard, queries: Any, k: int, radius: float | None, where: Any, match: Any, threads: int) -> Any:
    (snapshot, file), threads = _opened(shard), shard.threads or threads
    file.check_unchanged()
    snapshot = snapshot if where is None else snapshot.filtered([check_where(where, snapshot.recipe.schema)])
    if radius is None:
        return matching.nearest(snapshot, queries, match, k, "auto", threads, pad=True)
    return matching.within(snapshot, queries, match, radius, "auto", threads)
