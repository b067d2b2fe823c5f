"""Checking the names that a caller gives to points, and looking them up."""

import bisect
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cakes_core.parts.part import Names
from cakes_core.parts.snapshot import Snapshot

_Naming = tuple[int, NDArray[np.int64] | None, Names]  # A part's first id, offsets and names.


class NamesById:
    """The names of the points present. Unlike `Index.names`, it reads only those that are asked for."""

    def __init__(self, parts: Sequence[_Naming]) -> None:
        self._parts, self._first_ids = parts, [first_id for first_id, _, _ in parts]

    @classmethod
    def of(cls, parts: Sequence[_Naming]) -> Self | None:
        return cls(parts) if any(names for _, _, names in parts) else None

    def __getitem__(self, id_: int) -> str:
        first_id, offsets, names = self._parts[bisect.bisect_right(self._first_ids, id_) - 1]
        if names is None:
            return ""
        return names[
            int(offsets.searchsorted(id_ - first_id)) if offsets is not None and len(offsets) else id_ - first_id
        ]


def check_names(names: Iterable[str], count: int, or_count: int | None = None) -> tuple[str, ...]:
    if isinstance(names, str | Set | Mapping) or not isinstance(names, Iterable):
        raise TypeError(f"names must be a list of strings, got {type(names).__name__}")
    listed = tuple(names)
    if len(listed) not in (count, or_count):
        others = "" if or_count in (None, count) else f", and for {or_count:,} ids with the removed ones"
        raise ValueError(f"there are {len(listed):,} names for {count:,} points{others}")
    for row, name in enumerate(listed):
        if not isinstance(name, str):
            raise TypeError(f"names must be strings, got {type(name).__name__} in row {row}")
    return listed


def names_by_part(snapshot: Snapshot, names: Iterable[str] | None) -> list[Names]:
    """Each part's by own id, from names by id or for the points present. Without any, those that the parts have."""
    if names is None:
        return [part.names for part, _ in snapshot.shares]
    listed = np.array(check_names(names, snapshot.size, snapshot.next_id), object)
    by_id = np.full(snapshot.next_id, "", object)
    by_id[snapshot.ids] = listed if len(listed) == snapshot.size else listed[snapshot.ids]
    return [tuple(by_id[part.ids_of(np.arange(part.size))]) for part, _ in snapshot.shares]
