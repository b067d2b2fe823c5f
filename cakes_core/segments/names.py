"""Checking the names that a caller gives to points, and looking them up."""

import bisect
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cakes_core.segments.segment import Names

_Naming = tuple[int, NDArray[np.int64] | None, Names]  # A segment's first id, offsets and names.


class NamesById:
    """A lookup from id to name. Unlike `Index.names`, it reads only the names that are asked for."""

    def __init__(self, segments: Sequence[_Naming]) -> None:
        self._segments, self._first_ids = segments, [first_id for first_id, _, _ in segments]

    @classmethod
    def of(cls, segments: Sequence[_Naming]) -> Self | None:
        return cls(segments) if any(names for _, _, names in segments) else None

    def __getitem__(self, id_: int) -> str:
        first_id, offsets, names = self._segments[bisect.bisect_right(self._first_ids, id_) - 1]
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
