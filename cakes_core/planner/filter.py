"""Searching a segment under a mask, by Lucene's rule.

The count of points that pass tells how long a scan of just those would take. That is the time limit for the usual
search, which skips the masked points. It is not started if it is expected to take longer, and is abandoned for the scan
if it does.

A remembered filter adds up the time that a sketch of its own points would have saved. Once that equals the time to
build such a sketch, it gets one, which then replaces both searches.
"""

from typing import Any, NamedTuple

from cakes_core.planner import costs
from cakes_core.planner.planner import Planner
from cakes_core.search.grid import SegmentSearch
from cakes_core.search.tile import WHOLE, Scope
from cakes_core.segments.recipe import Recipe
from cakes_core.segments.segment import Segment
from cakes_core.segments.subsets import Condition, Subset
from cakes_core.segments.view import Mask, SegmentView
from cakes_core.tuning import Tuning

# From this share up, any search just skips the masked points as it meets them. Passing over so few costs little.
_NEARLY_ALL = 3 / 4


class Entry(NamedTuple):
    """One segment of a snapshot: its planner, which holds the segment as built so far, and its mask."""

    planner: Planner
    mask: Mask | None = None
    # Under a filter, `mask` is the intersection of the points that pass and those that were not removed:
    subset: Subset | None = None
    present: Mask | None = None

    @classmethod
    def of(cls, segment: Segment, recipe: Recipe, has_earned: bool = False) -> "Entry":
        return cls(Planner(segment, recipe.threads_for(segment.space), has_earned=has_earned))

    @property
    def view(self) -> SegmentView:
        return SegmentView(self.planner.segment, self.mask)

    def narrowed(self, condition: Condition) -> "Entry":
        planner, mask, subset, present = self
        if mask and not mask.count:
            return self
        present = present if subset else mask
        subset = planner.subsets.narrowed(planner.segment, subset, condition)
        return Entry(
            planner, present if subset.mask.count == subset.mask.size else subset.among(present), subset, present
        )


def plan_search(
    entry: Entry,
    queries: Any,
    algorithm: str,
    k: int,
    threads: int,
    for_radius: bool,
    model: Segment | None = None,
    calls: int = 1,
) -> SegmentSearch:
    """Choose how to search one segment for these queries.

    `model` is the first segment, if this call uses its sketch. This segment may then get a stopgap like that sketch.
    `calls` is as in `Planner.tuning_for`.
    """
    planner, mask, name, tuning = entry.planner, entry.mask, algorithm, None
    share = 1.0 if mask is None else mask.count / mask.size
    if algorithm == "auto":
        tuning = planner.tuning_for(k, len(queries), threads, share, calls)
        name = costs.chosen(planner.segment, tuning, len(queries))
    if mask and 0 < share < _NEARLY_ALL and name == "linear":
        search = _listed_scan(planner, mask, queries)
    elif mask and 0 < share < _NEARLY_ALL and tuning:
        search = _by_count(entry, mask, queries, name, tuning, for_radius)
    else:
        searcher = (model and planner.stopgap(model)) or planner.searcher(name, for_radius)
        search = SegmentSearch(searcher, queries, Scope(mask.allowed) if mask else WHOLE)
    segment = planner.segment
    if segment.pager:
        listed = len(search.scope.listed)
        segment.pager.expect("linear" if listed else name, len(queries), k, listed)
    return search._replace(large_size=segment.size) if segment.is_large else search


def _by_count(entry: Entry, mask: Mask, queries: Any, name: str, tuning: Tuning, for_radius: bool) -> SegmentSearch:
    (planner, _, subset, present), count = entry, len(queries)
    scanning, masked, alone = costs.seconds_among(planner.segment, tuning, count, mask.count)
    may_be_own = name == "sketch" and alone < scanning
    if subset and may_be_own and (own := subset.searcher or planner.own_sketch(subset, min(scanning, masked), alone)):
        own.seconds_per_query = own.seconds_per_query or alone / count
        return SegmentSearch(own, queries, Scope(present.allowed) if present else WHOLE)
    if scanning <= masked:
        return _listed_scan(planner, mask, queries)

    def fall_back(queries: Any) -> SegmentSearch:
        if subset:
            subset.seconds_lost += 2 * scanning / count
        return _listed_scan(planner, mask, queries)

    searcher = planner.searcher(name, for_radius)
    if for_radius:  # No mask widens a radius.
        return SegmentSearch(searcher, queries, Scope(mask.allowed))
    one_scan = scanning if count == 1 else costs.seconds_among(planner.segment, tuning, 1, mask.count)[0]
    return SegmentSearch(searcher, queries, Scope(mask.allowed, visit_budget=costs.visits_in(one_scan)), fall_back)


def _listed_scan(planner: Planner, mask: Mask, queries: Any) -> SegmentSearch:
    segment = planner.segment  # Taken once, since building the tree moves the points.
    allowed = mask.allowed if len(segment.points.outliers) else WHOLE.allowed
    return SegmentSearch(segment.scan, queries, Scope(allowed, segment.positions_of(mask.local_ids)))
