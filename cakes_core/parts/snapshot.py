"""The points of an index at one moment, or those of them that a filter allows."""

import functools
from collections.abc import Iterable, Iterator, Sequence, Set
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.waiting import waiting
from cakes_core.parts.mask import mask_without
from cakes_core.parts.merging import tidied
from cakes_core.parts.part import Names
from cakes_core.parts.recipe import Recipe, check_queries
from cakes_core.parts.share import Share
from cakes_core.search.relay import Leg
from cakes_core.spaces.base import Space

NOTICEABLE_SECONDS = 0.3
# Ids that are more than this share of all are quicker to mark than to sort.
_DENSE_SHARE = 1 / 32


class Snapshot:
    """It always has a share. Only a lone share may be empty."""

    def __init__(self, shares: Sequence[Share], next_id: int) -> None:
        self.shares, self.next_id = shares, next_id
        self.size = sum(share.size for share in shares)
        self.scan_seconds = sum(share.part.scan_seconds * share.size / share.part.size for share in shares)
        # The only part, if no point of it is masked. A small search has no time to spare for the general case.
        self.whole = (
            shares[0].part if len(shares) == 1 and shares[0].mask is None and not shares[0].part.unread else None
        )

    @functools.cached_property
    def ids(self) -> NDArray[np.int64]:
        ids = np.concatenate([share.ids() for share in self.shares])
        ids.flags.writeable = False
        return ids

    @functools.cached_property
    def names(self) -> tuple[str, ...] | None:
        if not any(share.part.names for share in self.shares):
            return None
        names = np.full(self.next_id, "", object)
        for share in self.shares:
            names[share.ids()] = np.array(share.names(), object)
        return tuple(names)

    def spaces(self) -> list[Space]:
        return [part.catalogue.points.space for part, _ in self.shares]

    def legs(self, queries: Any, algorithm: str, k: int, threads: int, for_radius: bool = False) -> list[Leg]:
        """Check the queries, and choose how each part is searched."""
        pairs = zip(self.shares, check_queries(self.spaces(), queries), strict=True)
        return [share.leg(checked, algorithm, k, threads, for_radius) for share, checked in pairs]

    def searching(self, query_count: int) -> AbstractContextManager[None]:
        """Says so in the log, if it takes long."""
        if query_count * self.scan_seconds < NOTICEABLE_SECONDS:
            return nullcontext()
        return waiting(
            f"searching {self.size:,} points for {query_count:,} {'query' if query_count == 1 else 'queries'}"
        )

    def expect(self, query_count: int, k: int, threads: int) -> None:
        for part, _ in self.shares:
            part.expect(k, query_count, threads)

    def with_added(self, space: Space, names: Names, recipe: Recipe) -> "Snapshot":
        added = Share(recipe.part(space, self.next_id, names=names), None)
        return Snapshot(tidied([*self.shares, added], recipe), self.next_id + added.size)

    def without(self, ids: Any, recipe: Recipe) -> "Snapshot":
        chosen = self._checked(as_ids(ids, "ids"), "ids")
        chosen = np.flatnonzero(chosen) if chosen.dtype == np.bool_ else chosen
        found = [share.own_ids_among(chosen) for share in self.shares]
        if sum(map(len, found)) < len(chosen):
            raise ValueError(f"id {np.setdiff1d(chosen, self.ids)[0]} was removed before")
        shares = [
            Share(part, mask_without(part.size, own_ids, mask) if len(own_ids) else mask)
            for (part, mask), own_ids in zip(self.shares, found, strict=True)
        ]
        return Snapshot(tidied(shares, recipe), self.next_id)

    def among(self, given: NDArray[Any]) -> "Snapshot":
        """Its masks may be views of `given`, which is from `as_ids`."""
        chosen = self._checked(given, "among")
        shares = [share.among(chosen) for share in self.shares]
        return Snapshot([share for share in shares if share.size] or shares[:1], self.next_id)

    def _checked(self, given: NDArray[Any], name: str) -> NDArray[Any]:
        """A mask by id, or distinct ids in ascending order."""
        if given.dtype == np.bool_:
            if len(given) != self.next_id:
                raise ValueError(
                    f"a mask needs an entry for each of the {self.next_id:,} ids given out, removed ones included, "
                    f"but {name} has {len(given):,}"
                )
            return given
        if len(given) and not 0 <= int(given.min()) <= int(given.max()) < self.next_id:
            unknown = given.min() if given.min() < 0 else given.max()
            raise ValueError(f"id {unknown} is unknown: the ids given out are 0 to {self.next_id - 1}")
        if len(given) > _DENSE_SHARE * self.next_id:
            mask = np.zeros(self.next_id, np.bool_)
            mask[given] = True
            return mask
        ids = np.sort(given).astype(np.int64, copy=False)
        is_repeat = ids[1:] == ids[:-1]
        return np.delete(ids, np.flatnonzero(is_repeat)) if is_repeat.any() else ids


def as_ids(ids: Any, name: str) -> NDArray[Any]:
    """A flat array of integers, or a mask."""
    if type(ids) is np.ndarray and ids.ndim == 1 and ids.dtype.kind in "biu":
        return ids
    if np.ma.is_masked(ids):
        raise ValueError(f"{name} has masked values: fill or drop them")
    array = np.asarray(list(ids) if isinstance(ids, Set | Iterator) else ids)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a flat list of ids or a mask, got shape {array.shape}")
    if array.dtype == object:  # A column of pandas, or integers too large for any id.
        array = np.array(array.tolist())
    if array.dtype.kind not in "biu" and array.size:
        kind = f"dtype {array.dtype}" if isinstance(ids, Iterable) and array.ndim else type(ids).__name__
        raise TypeError(f"{name} must be integer ids or a boolean mask, got {kind}")
    return array.reshape(-1) if array.size else np.empty(0, np.bool_ if array.dtype == np.bool_ else np.int64)
