"""The points of an index at one moment, or those of them that a filter allows.

As in Lucene, each change makes a new snapshot of the list of segments, so searches need no lock. A filtered snapshot
has the same segments with narrower masks.
"""

import functools
import weakref
from collections.abc import Iterable, Iterator, Sequence, Set
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_128_digest

from cakes_core.attributes.columns import Attributes, Piece
from cakes_core.attributes.schema import Schema
from cakes_core.common.forking import cached_property
from cakes_core.common.tensors import on_host
from cakes_core.common.waiting import waiting
from cakes_core.planner.filter import Entry, plan_search
from cakes_core.planner.planner import Planner
from cakes_core.search import grid
from cakes_core.search.grid import SegmentSearch
from cakes_core.search.results import Neighbors
from cakes_core.segments.empty import stand_in_like
from cakes_core.segments.merging import matched_titles, merge_policy, merged, merged_to_keep
from cakes_core.segments.names import check_names
from cakes_core.segments.recipe import Recipe, check_queries
from cakes_core.segments.segment import Names, Segment
from cakes_core.segments.subsets import Chosen, Condition
from cakes_core.segments.view import Mask, SegmentView
from cakes_core.spaces.base import Space
from cakes_core.spaces.strings import StringSpace

NOTICEABLE_SECONDS = 0.3
# A radius search is planned, and its reads from a large file are predicted, as if it found this many points.
K_FOR_RADIUS = 10
# Ids that are more than this share of all are quicker to mark than to sort.
_DENSE_SHARE = 1 / 32
_CALLS_PER_PLAN = 16

_new_tuple = tuple.__new__  # Unlike a NamedTuple's own, it runs no Python code.


def _merged_entry(entries: Sequence[Entry], recipe: Recipe, is_first: bool = True) -> Entry:
    """Merge some entries into one.

    A merged first segment is built at its next search, if at least half of its points come from segments that were
    built. A later segment gets a stopgap instead.
    """
    segment = merged_to_keep([entry.view for entry in entries], recipe)
    earners = sum(entry.view.size for entry in entries if entry.planner.has_earned())
    new = Entry.of(segment, recipe, has_earned=is_first and 2 * earners >= segment.size)
    new.planner.inherit(entry.planner for entry in entries)
    return new


def tidied(entries: Sequence[Entry], recipe: Recipe) -> list[Entry]:
    """Return the entries after the merges that `merge_policy` asks for."""
    policy = merge_policy([entry.view for entry in entries], recipe.segment_limit)
    tidy: list[Entry] = []
    for places, is_new in policy:
        tidy.append(_merged_entry([entries[at] for at in places], recipe, not tidy) if is_new else entries[places[0]])
    return tidy or [_emptied(entries[0].planner.segment, recipe)]


def purged(entry: Entry, recipe: Recipe) -> Entry:
    """Return the entry without its removed points. A tree or a sketch describes those too, so each is built again."""
    (old, mask), tunings = entry.view, entry.planner.tunings.values()
    if mask is None:
        return entry
    if not mask.count:
        return _emptied(old, recipe)
    segment = merged_to_keep([entry.view], recipe)
    planner = Planner(segment, recipe.threads_for(segment.space), tunings, entry.planner.has_earned())
    if old.tree:
        planner.tree()
    if old.sketch and segment.family:
        planner.searcher("sketch")
    return Entry(planner)


def _emptied(old: Segment, recipe: Recipe) -> Entry:
    segment = recipe.segment(stand_in_like(recipe, old.space), old.points.first_id, names=("",) if old.names else None)
    return Entry.of(segment, recipe)._replace(mask=Mask(1, np.zeros(1, np.bool_)))


class _SinglePlan:
    """The plan for a single query, reused for the next few calls, since planning takes longer than a small search.

    Those calls are charged to the planners together, when the plan is next made.
    """

    def __init__(self, planners: Sequence[Planner], searches: Sequence[SegmentSearch]) -> None:
        # A searcher would keep its segment's points alive, after a tree has put them in another order.
        pairs = zip(planners, searches, strict=True)
        self._steps = [(planner, planner.ready, weakref.ref(one.searcher), one.scope) for planner, one in pairs]
        self.calls = 0

    def again(self, checked: Sequence[Any]) -> list[SegmentSearch] | None:
        self.calls += 1
        if self.calls >= _CALLS_PER_PLAN:
            return None
        searches = []
        for (planner, ready, reference, scope), asked in zip(self._steps, checked, strict=False):
            if (searcher := reference()) is None or planner.ready is not ready:
                return None
            searches.append(_new_tuple(SegmentSearch, (searcher, asked, scope, None, 0)))
        return searches


class Snapshot:
    """The segments of an index, with their masks.

    There is always at least one entry. Unless the snapshot is `filtered`, an entry is empty only if it is the only one.
    """

    is_one_of_many = False  # True for a block of a long join, whose blocks share the cost of loading the kernels.

    def __init__(self, recipe: Recipe, entries: Sequence[Entry], next_id: int) -> None:
        self.recipe, self.entries, self.next_id = recipe, entries, next_id
        self.size, self.scan_seconds, self._is_filtered = 0, 0.0, False
        self._single_plans: dict[tuple[int, int, bool], _SinglePlan] = {}  # At most one.
        for planner, mask, subset, _ in entries:
            segment, self._is_filtered = planner.segment, self._is_filtered or subset is not None
            size = segment.size if mask is None else mask.count
            self.size, self.scan_seconds = (
                self.size + size,
                self.scan_seconds + segment.scan_seconds * size / segment.size,
            )
        # The only planner, if no point is masked. A small search has no time to spare for the general case.
        is_plain = len(entries) == 1 and mask is None and not (segment.pager or recipe.device)
        self.whole = planner if is_plain else None

    @cached_property
    def ids(self) -> NDArray[np.int64]:
        ids = np.concatenate([view.ids() for view in self.views()])
        ids.flags.writeable = False
        return ids

    @cached_property
    def names(self) -> tuple[str, ...] | None:
        if not any(segment.names for segment, _ in self.views()):
            return None
        names = np.full(self.next_id, "", object)
        for view in self.views():
            names[view.ids()] = np.array(view.names(), object)
        return tuple(names)

    @property
    def has_strings(self) -> bool:
        return isinstance(self.entries[0].planner.segment.points.space, StringSpace)

    def names_by_segment(self, names: Iterable[str] | None = None) -> list[Names]:
        """Split names, given by id or for the points present, among the segments. With None, return their own."""
        if names is None or not (self.next_id or check_names(names, 0)):
            return [segment.names for segment, _ in self.views()]
        listed = np.array(check_names(names, self.size, self.next_id), object)
        by_id = np.full(self.next_id, "", object)
        by_id[self.ids] = listed if len(listed) == self.size else listed[self.ids]
        return [tuple(by_id[segment.ids_of(np.arange(segment.size))]) for segment, _ in self.views()]

    def renamed(self, names: Sequence[Names]) -> "Snapshot":
        for planner, own in zip(self.planners(), names, strict=True):
            planner.rename(own)
        return Snapshot(self.recipe, self.entries, self.next_id)

    def planners(self) -> list[Planner]:
        return [entry.planner for entry in self.entries]

    def views(self) -> list[SegmentView]:
        return [entry.view for entry in self.entries]

    def spaces(self) -> list[Space]:
        return [entry.planner.segment.points.space for entry in self.entries]

    def plan(self, queries: Any, algorithm: str, k: int, threads: int, for_radius: bool = False) -> list[SegmentSearch]:
        """Check the queries, and choose how each segment is searched."""
        checked, key = check_queries(self.spaces(), queries, threads), (k, threads, for_radius)
        is_single = algorithm == "auto" and len(checked[0]) == 1 and not self._is_filtered
        last = self._single_plans.get(key) if is_single else None
        if last and (searches := last.again(checked)):
            return searches
        searches = self.plan_checked(checked, algorithm, k, threads, for_radius, last.calls if last else 1)
        if is_single and not any(search.fallback or search.large_size for search in searches):
            self._single_plans = {key: _SinglePlan(self.planners(), searches)}
        elif last:
            self._single_plans = {}
        return searches

    def plan_checked(
        self, checked: Sequence[Any], algorithm: str, k: int, threads: int, for_radius: bool = False, calls: int = 1
    ) -> list[SegmentSearch]:
        searches, model = list[SegmentSearch](), None
        for entry, asked in zip(self.entries, checked, strict=True):
            if self._is_filtered and entry.mask and not entry.mask.count and self.size:
                continue
            searches.append(plan_search(entry, asked, algorithm, k, threads, for_radius, model, calls))
            segment = entry.planner.segment
            if algorithm == "auto" and len(searches) == 1 and searches[0].searcher is segment.searchers.get("sketch"):
                model = segment
        return searches

    def nearest(self, queries: Any, k: int, algorithm: str, threads: int) -> Neighbors:
        if device := self.recipe.device:
            return Neighbors(*device.nearest(self.views(), queries, k))
        return grid.nearest(self.plan(queries, algorithm, k, threads), k, threads)

    def within(self, queries: Any, radius: float, algorithm: str, threads: int) -> list[Neighbors]:
        if device := self.recipe.device:
            return list(device.within(self.views(), queries, radius))
        searches = self.plan(queries, algorithm, K_FOR_RADIUS, threads, for_radius=True)
        return grid.within(searches, radius, threads)

    def metric_violation(self) -> str:
        return max(space.metric_violation() for space in self.spaces())

    def without_pruning(self) -> "Snapshot":
        """Return a snapshot in which `auto` scans every segment, now and after any change."""
        recipe = self.recipe._replace(assume_metric=False)
        segments = [(replace(segment, may_prune=False), mask) for segment, mask in self.views()]
        return Snapshot(recipe, [Entry(Entry.of(one, recipe).planner, mask) for one, mask in segments], self.next_id)

    def searching(self, query_count: int) -> AbstractContextManager[None]:
        """Return a context that logs the search if it takes long."""
        if query_count * self.scan_seconds < NOTICEABLE_SECONDS:
            return nullcontext()
        noun = "query" if query_count == 1 else "queries"
        return waiting(f"searching {self.size:,} points for {query_count:,} {noun}")

    def with_added(self, space: Space, names: Names, attributes: Attributes | None, schema: Schema) -> "Snapshot":
        recipe = self.recipe._replace(schema=schema)
        added = Entry.of(recipe.segment(space, self.next_id, None, names, attributes), recipe)
        after = Snapshot(recipe, tidied([*self.entries, added], recipe), self.next_id + added.view.size)
        after.make_postings(matched_titles(self.views()))  # So that no query has to.
        return after

    def without(self, given: NDArray[Any]) -> "Snapshot":
        chosen = self._checked(given, "ids")
        chosen = np.flatnonzero(chosen) if chosen.dtype == np.bool_ else chosen
        found = [(entry, entry.view.local_ids_among(chosen)) for entry in self.entries]
        if sum(len(local_ids) for _, local_ids in found) < len(chosen):
            raise ValueError(f"id {np.setdiff1d(chosen, self.ids)[0]} was removed before")
        entries = [Entry(entry.planner, entry.view.mask_without(local_ids)) for entry, local_ids in found]
        return Snapshot(self.recipe, tidied(entries, self.recipe), self.next_id)

    def purged(self) -> "Snapshot":
        if not any(entry.mask for entry in self.entries):
            return self
        return Snapshot(self.recipe, [purged(entry, self.recipe) for entry in self.entries], self.next_id)

    def among(self, given: NDArray[Any]) -> "Snapshot":
        """Narrow the snapshot to these ids, from `as_ids`. Unlike a filter's, the masks are not remembered."""
        chosen = self._checked(given, "among")
        return self._of([Entry(entry.planner, entry.view.mask_among(chosen)) for entry in self.entries])

    def filtered(self, conditions: Iterable[Condition]) -> "Snapshot":
        """Narrow the snapshot to the points that meet all the conditions.

        Each segment remembers which of its points pass. A segment in which none does keeps its entry.
        """
        entries = self.entries
        for condition in conditions:
            entries = [entry.narrowed(condition) for entry in entries]
        return Snapshot(self.recipe, entries, self.next_id)

    def filtered_by_id(self, given: NDArray[Any]) -> "Snapshot":
        """Like `filtered`, for ids or a mask from `as_ids`. It is remembered by its hash, which is quick to take."""
        given, is_mask = np.ascontiguousarray(given), given.dtype == np.bool_
        checked = functools.cache(lambda: self._checked(given, "among"))
        if is_mask or not self.size:
            checked()
        whole = None if is_mask else (given.dtype.str, xxh3_128_digest(given.data))

        def condition(segment: Segment) -> Chosen:
            # Only a segment's own part of a mask counts, so it is still known when an `add` makes the mask longer.
            key = whole or xxh3_128_digest(given[segment.points.first_id : segment.last_id + 1].data)
            return Chosen(key, lambda: SegmentView(segment).chosen_by(checked()))

        entries = [entry.narrowed(condition(entry.planner.segment)) for entry in self.entries]
        return Snapshot(self.recipe, entries, self.next_id)

    def for_joining(self) -> "Snapshot":
        """Return the snapshot with its filters turned into plain masks, and without the segments that they empty."""
        return self._of([Entry(entry.planner, entry.mask) for entry in self.entries]) if self._is_filtered else self

    def _of(self, entries: Sequence[Entry]) -> "Snapshot":
        kept = [entry for entry in entries if entry.mask is None or entry.mask.count]
        return Snapshot(self.recipe, kept or entries[:1], self.next_id)

    def pieces(self, titles: Iterable[str]) -> list[Piece]:
        """Return these columns of the attributes, a piece for each segment, in the order of `ids`."""
        return [view.piece(titles) for view in self.views() if view.size]

    def make_postings(self, titles: Iterable[str]) -> None:
        for segment, _ in self.views():
            if segment.attributes:
                segment.attributes.prepare(titles, self.recipe.schema)

    def without_masked(self) -> "Snapshot":
        """Replace each mostly masked segment by a copy of its other points, unless they may not fit in memory."""
        if self.size > (self.recipe.segment_limit or self.size):
            return self
        recipe = self.recipe  # A copy serves one join, so it starts with no charges towards a build.
        entries = [
            Entry.of(merged([view], recipe), recipe) if 0 < 2 * (view := entry.view).size < view.segment.size else entry
            for entry in self.entries
        ]
        return Snapshot(recipe, entries, self.next_id)

    def points(self, given: NDArray[Any]) -> tuple[list[Any], NDArray[np.int64]]:
        """Return the distinct points with these ids, a piece for each segment, and each id's place among them."""
        self._checked(given, "ids", may_repeat=True)
        distinct, places = np.unique(np.flatnonzero(given) if given.dtype == np.bool_ else given, return_inverse=True)
        found = [(view.segment, view.local_ids_among(distinct.astype(np.int64))) for view in self.views()]
        if sum(len(local_ids) for _, local_ids in found) < len(distinct):
            raise ValueError(f"id {np.setdiff1d(distinct, self.ids)[0]} was removed")
        return [segment.space.points_at(segment.positions_of(local_ids)) for segment, local_ids in found], places

    @cached_property
    def ids_by_name(self) -> dict[str, int]:
        """The id of each name. A name that several points share has -1."""
        ids: dict[str, int] = {}
        for id_, name in enumerate(self.names or ()):
            ids[name] = -1 if name in ids else id_
        ids.pop("", None)
        return ids

    def _checked(self, given: NDArray[Any], name: str, may_repeat: bool = False) -> NDArray[Any]:
        """Check ids or a mask, and return a mask by id or distinct ids in ascending order."""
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
        if not may_repeat and len(given) > 2 and len(given) in (self.size, self.next_id) and given.max() <= 1:
            raise ValueError(
                f"{name} has a 0 or a 1 for each point, which as integers are the ids 0 and 1: "
                "pass a mask as booleans, with mask.astype(bool)"
            )
        if len(given) > _DENSE_SHARE * self.next_id:
            mask = np.zeros(self.next_id, np.bool_)
            mask[given] = True
            return mask
        ids = np.sort(given).astype(np.int64, copy=False)
        is_repeat = ids[1:] == ids[:-1]
        return np.delete(ids, np.flatnonzero(is_repeat)) if is_repeat.any() else ids


def as_ids(ids: Any, name: str) -> NDArray[Any]:
    """Convert a caller's ids to a flat array of integers, or to a boolean mask."""
    if type(ids) is np.ndarray and ids.ndim == 1 and ids.dtype.kind in "biu":
        return ids
    if np.ma.is_masked(ids := on_host(ids)):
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
