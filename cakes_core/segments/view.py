"""What a segment gives to an index, or to one filtered search: its points, less any that are masked."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.attributes.columns import Piece
from cakes_core.common.forking import cached_property
from cakes_core.segments.segment import Segment
from cakes_core.sketches.groups import Followers

# Fewer points than this share of a segment are held as a list.
_SPARSE_SHARE = 1 / 16
_MARKS_PER_SEARCH = 16  # Marking this many ids takes as long as searching a list for one.


class Mask:
    """A set of a segment's points, made from a boolean array or from ascending local ids.

    The other form is derived only when it is needed, since a few ids should not cost a pass over the segment.
    """

    def __init__(self, size: int, chosen: NDArray[Any]) -> None:
        self.size, self._allowed = size, chosen if chosen.dtype == np.bool_ else None
        if chosen.dtype == np.bool_:
            self.count = int(np.count_nonzero(chosen))
        else:
            self.local_ids, self.count = chosen.astype(np.int32, copy=not chosen.flags.writeable), len(chosen)

    @property
    def allowed(self) -> NDArray[np.bool_]:
        if (allowed := self._allowed) is None:
            (allowed := np.zeros(self.size, np.bool_))[self.local_ids] = True
            self._allowed = None if self._is_sparse() else allowed
        return allowed

    @cached_property
    def local_ids(self) -> NDArray[np.int32]:
        """The points' local ids, ascending."""
        return np.flatnonzero(self.allowed).astype(np.int32)

    def __and__(self, other: "Mask") -> "Mask":
        """Intersect two masks. If the smaller is sparse, the time is in proportion to its count."""
        few, many = (self, other) if self.count <= other.count else (other, self)
        if not few._is_sparse():
            return Mask(self.size, few.allowed & many.allowed).compact()
        ids = few.local_ids
        if (
            many._allowed is not None
            or not many._is_sparse()
            or _MARKS_PER_SEARCH * few.count > max(many.count, self.size >> 6)
        ):
            return Mask(self.size, ids[many.allowed[ids]])
        return Mask(self.size, ids[many.local_ids.take(many.local_ids.searchsorted(ids), mode="clip") == ids])

    def compact(self) -> "Mask":
        return Mask(self.size, self.local_ids) if self._allowed is not None and self._is_sparse() else self

    def most_bytes(self) -> int:
        """Return the most bytes that this mask can come to hold, once it is `compact`."""
        return 4 * self.count + (0 if self._is_sparse() else self.size)

    def _is_sparse(self) -> bool:
        return self.count < _SPARSE_SHARE * self.size


class SegmentView(NamedTuple):
    segment: Segment
    mask: Mask | None = None  # None: all of its points.

    @property
    def size(self) -> int:
        return self.segment.size if self.mask is None else self.mask.count

    def local_ids(self) -> NDArray[np.int32]:
        return np.arange(self.segment.size, dtype=np.int32) if self.mask is None else self.mask.local_ids

    def ids(self) -> NDArray[np.int64]:
        return self.segment.ids_of(self.local_ids())

    def names(self) -> tuple[str, ...]:
        if (names := self.segment.names) is None:
            return ("",) * self.size
        return tuple(names if self.mask is None else itertools.compress(names, self.mask.allowed))

    def points(self) -> Any:
        """Return the view's points, in the order of their ids."""
        segment, mask = self
        segment.check()
        return segment.space.points_at(segment.positions_of(slice(None) if mask is None else mask.local_ids))

    def repeats(self, threads: int) -> Followers:
        """Return the segment's repeats among the view's points. A masked leader's first follower takes its place."""
        leaders, followers = every = self.segment.repeats(threads)
        if self.mask is None or not len(followers):
            return every
        leaders, followers = leaders[is_left := self.mask.allowed[followers]], followers[is_left]
        firsts = np.maximum.accumulate(np.arange(len(leaders)) * (np.diff(leaders, prepend=-1) != 0))
        leaders = np.where(self.mask.allowed[leaders], leaders, followers[firsts])
        return Followers(leaders[leaders != followers], followers[leaders != followers])

    def local_ids_among(self, ids: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the local ids of those of these ascending ids that are in the view."""
        points = self.segment.points
        start, stop = ids.searchsorted((points.first_id, self.segment.last_id + 1))
        local_ids = offsets = ids[start:stop] - points.first_id
        if len(points.offsets):
            places = points.offsets.searchsorted(offsets)
            local_ids = places[points.offsets[places] == offsets]
        return local_ids if self.mask is None else local_ids[self.mask.allowed[local_ids]]

    def piece(self, titles: Iterable[str]) -> Piece:
        """Return these columns of the attributes, for the view's points."""
        assert self.segment.attributes
        return self.segment.attributes.only(titles), self.mask.local_ids if self.mask else None

    def chosen_by(self, chosen: NDArray[Any]) -> NDArray[Any]:
        """Convert a mask by id, or ascending ids, to the same by local id. The result shares no memory with it."""
        if chosen.dtype != np.bool_:
            return self.local_ids_among(chosen)
        points, size = self.segment.points, self.segment.size
        onwards = chosen[points.first_id :]
        allowed: NDArray[Any] = onwards.take(points.offsets) if len(points.offsets) else onwards[:size]
        return allowed.copy() if self.mask is None else allowed & self.mask.allowed

    def mask_among(self, chosen: NDArray[Any]) -> Mask | None:
        mask = Mask(self.segment.size, self.chosen_by(chosen))
        return None if mask.count == mask.size else mask

    def mask_without(self, local_ids: NDArray[Any] | None) -> Mask | None:
        if local_ids is None or not len(local_ids):
            return self.mask
        allowed = np.ones(self.segment.size, np.bool_) if self.mask is None else self.mask.allowed.copy()
        allowed[local_ids] = False
        return Mask(self.segment.size, allowed)
