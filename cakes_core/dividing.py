"""A saved index divided among processes: each opens some of its parts, and their answers merge. Private."""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from cakes_core.index import Index
from cakes_core.parts.names import NamesById
from cakes_core.parts.share import Share
from cakes_core.search.results import Neighbors
from cakes_core.storage.blocks import unpack
from cakes_core.storage.contents import read_document, recipe_in, restore_contents
from cakes_core.storage.file import SavedFile
from cakes_core.storage.names import restore_names
from cakes_core.storage.unread import holding

_NAMING = ("names", "name_starts", "offsets")


class Overview:
    """What a file's listing says, for a process that searches none of it."""

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, SavedFile(path, memory_map=True)
        if self._file.version == 1:
            raise ValueError(f"{path} is of the first format, whose one part cannot be divided: search it here")
        self.identity, listing = self._file.identity(), unpack(self._file.listing())
        self.recipe, self._entries = recipe_in(listing, None), listing["parts"]
        self.columns: tuple[str, ...] | None = tuple(listing["columns"]) if listing["columns"] else None
        self.part_bytes: list[int] = [entry["record"]["size"] for entry in self._entries]
        self.size: int = sum(
            entry["count"] - (0 if entry["removed"] is None else len(entry["removed"])) for entry in self._entries
        )

    def names(self) -> NamesById | None:
        parts = []
        for entry in self._entries:
            packed, sections = self._file.record(entry["record"])
            record = unpack(packed)
            if record["names"] is not None:
                self._file.check(filter(holding([record.get(key) for key in _NAMING]), sections))
            parts.append((entry["first_id"], record["offsets"], restore_names(record)))
        return NamesById.of(parts)

    def shares(self) -> Iterator[Share]:
        """One at a time."""
        for number in range(len(self._entries)):
            document = read_document(self._file, number.__eq__)
            yield from restore_contents(document, self.recipe, str(self._path)).snapshot.shares


def open_parts(path: Path, identity: bytes, numbers: Collection[int], full_check: bool | None) -> Index:
    """An index of just these parts, with the ids that they have in the whole."""
    with contextlib.ExitStack() as on_failure:
        file = SavedFile(path, memory_map=True)
        on_failure.callback(file.close)
        if file.identity() != identity:
            raise ValueError(f"{path} is not the index that the search began with")
        document = read_document(file, numbers.__contains__, full_check)
        index = Index._of(restore_contents(document, recipe_in(document, None), str(path)), file)
        on_failure.pop_all()
    return index


def merge(answers: Sequence[Neighbors], k: int | None = None) -> Neighbors:
    """The answers from different parts as one, with ties to the lower id: rows of the k nearest, or a whole ball."""
    distances, ids = (np.concatenate(values, axis=-1) for values in zip(*answers, strict=True))
    order = np.lexsort((ids, distances))[..., :k]
    return Neighbors(np.take_along_axis(distances, order, -1), np.take_along_axis(ids, order, -1))
