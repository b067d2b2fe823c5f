"""Remembering which points of a segment passed recent filters, within a share of the segment's memory.

The results of a `match`, a `where` and an `among` are all kept alike. Any of them gets a sketch of its own points, if
it is used enough.
"""

import itertools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from cakes_core.attributes.conditions import Has
from cakes_core.common.footprint import array_bytes
from cakes_core.common.forking import Lock
from cakes_core.search.searcher import Searcher
from cakes_core.segments.segment import Segment
from cakes_core.segments.view import Mask

# Remembered filters, their sketches and one column's posting lists may take this share of a segment's `nbytes`.
_SHARE = 0.3
FEWEST_SKETCHED = 512
_FEWEST_KEPT, _BYTES_PER_SUBSET = 4, 1024

_clock = itertools.count()


class Condition(Protocol):
    @property
    def key(self) -> Hashable:
        """A key that is equal only for conditions that pass the same points."""

    def passing(self, attributes: Any, size: int, /) -> NDArray[Any]:
        """Return the points that pass, as a mask by local id or as ascending local ids."""


class Chosen(NamedTuple):
    """A condition that needs no attributes."""

    key: Hashable
    find: Callable[[], NDArray[Any]]

    def passing(self, _attributes: Any, _size: int) -> NDArray[Any]:
        return self.find()


class Subset:
    """The points of a segment that pass one filter. Removed points are included, so that it outlasts a `remove`."""

    def __init__(self, key: Hashable, mask: Mask) -> None:
        self.key, self.mask = key, mask
        self.first_use = self.last_use = next(_clock)
        self.searcher: Searcher | None = None  # Searches its own sketch, if it has one.
        self.sketch_bytes = self._refusals = 0
        self.seconds_lost = 0.0  # The time that such a sketch would have saved so far.
        self._left: tuple[Mask | None, Mask] = None, mask

    def among(self, present: Mask | None) -> Mask:
        if (left := self._left)[0] is not present:
            left = self._left = present, self.mask if present is None else self.mask & present
        return left[1]

    def start_paying_again(self) -> None:
        """Restart the count of lost time, after the subset was refused a sketch.

        Each refusal makes the next wait longer, since trying takes a while.
        """
        self._refusals += 1
        self.first_use, self.seconds_lost = next(_clock), -self.seconds_lost * self._refusals

    def most_mask_bytes(self) -> int:
        return _BYTES_PER_SUBSET + 2 * self.mask.most_bytes() - self._borrowed_bytes()

    def nbytes(self) -> int:
        masks = array_bytes((*vars(self.mask).values(), *vars(self._left[1]).values()))
        return self.sketch_bytes + masks - self._borrowed_bytes()

    def _borrowed_bytes(self) -> int:
        """Return the bytes of the mask that are only a view of a posting list."""
        listed = vars(self.mask).get("local_ids")
        return 0 if listed is None or listed.base is None else int(listed.nbytes)


class Subsets:
    """One segment's cache of subsets. The least recently used are evicted first."""

    def __init__(self) -> None:
        self._by_key: dict[Hashable, Subset] = {}
        self._lock, self._mask_bytes, self._room = Lock(), 0, 0.0

    def narrowed(self, segment: Segment, subset: Subset | None, condition: Condition) -> Subset:
        """Return the points that meet the condition, among those of `subset` or else of the whole segment."""
        key = condition.key if subset is None else (subset.key, condition.key)
        if found := self._by_key.get(key):
            found.last_use = next(_clock)
            return found
        if subset is None:
            mask = Mask(segment.size, condition.passing(segment.attributes, segment.size))
        else:
            mask = subset.mask & self.narrowed(segment, None, condition).mask
        if mask.count < FEWEST_SKETCHED and isinstance(condition, Has):  # It is as quick to find again.
            return Subset(key, mask.compact())
        with self._lock:
            if (found := self._by_key.setdefault(key, new := Subset(key, mask.compact()))) is new:
                self._mask_bytes += new.most_mask_bytes()
                if self._mask_bytes > self._room:
                    self._forget_masks(segment)
        return found

    def give_sketch(self, segment: Segment, subset: Subset, threads: int) -> bool:
        """Build a sketch of the subset's points if there is room, and return whether it got one.

        To make room, it evicts only the sketches that have not been used since the subset's `first_use`.
        """
        expected = array_bytes(segment.sketch) * subset.mask.count / segment.size
        searcher = self._make_room(segment, subset, expected / 2) and segment.sketch_of(subset.mask.local_ids, threads)
        if not searcher:
            return False
        size = array_bytes((searcher.structure, segment.sketch)) - array_bytes(segment.sketch)
        with self._lock:
            if not self._make_room(segment, subset, size):
                return False
            subset.searcher, subset.sketch_bytes = searcher, size
            self._by_key[subset.key] = subset
            self._forget_masks(segment)
        return True

    def nbytes(self) -> int:
        return sum(subset.nbytes() for subset in list(self._by_key.values()))

    def _make_room(self, segment: Segment, subset: Subset, size: float) -> bool:
        with self._lock:
            holders = sorted((one for one in self._by_key.values() if one.searcher), key=lambda one: one.last_use)
            stale = [one for one in holders if one.last_use < subset.first_use]
            room = _room(segment) - _FEWEST_KEPT * segment.size - size - subset.nbytes()
            room -= sum(one.nbytes() for one in holders)
            if room + sum(one.nbytes() for one in stale) < 0:
                return False
            while room < 0:
                room += self._by_key.pop(stale.pop(0).key).nbytes()
            return True

    def _forget_masks(self, segment: Segment) -> None:
        """Evict masks if they outgrow their room. It frees half of that room, so that this is seldom needed."""
        every = sorted(self._by_key.values(), key=lambda one: -one.last_use)
        self._room = _room(segment) - sum(one.nbytes() for one in every if one.searcher)
        masks = [one for one in every if not one.searcher]
        totals = list(itertools.accumulate(one.most_mask_bytes() for one in masks))
        fitting = len(masks) if not totals or totals[-1] <= self._room else sum(t <= self._room / 2 for t in totals)
        kept = min(max(fitting, 2 if segment.is_large else _FEWEST_KEPT), len(masks))
        for subset in masks[kept:]:
            del self._by_key[subset.key]
        self._mask_bytes = totals[kept - 1] if kept else 0


def _room(segment: Segment) -> float:
    if segment.is_large:  # Its points may be on disk, so allow a byte for each instead of a share.
        return segment.size
    postings = segment.attributes.postings.values() if segment.attributes else ()
    return _SHARE * segment.nbytes() - min(map(array_bytes, postings), default=0)
