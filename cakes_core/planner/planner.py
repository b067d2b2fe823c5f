"""Deciding what to build over a segment, and when: only what a search names, or what would save time."""

import functools
import math
import sys
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any

from cakes_core.attributes.conditions import Has
from cakes_core.attributes.schema import ColumnType
from cakes_core.common.footprint import array_bytes
from cakes_core.common.forking import Lock
from cakes_core.common.waiting import waiting
from cakes_core.planner import background, costs
from cakes_core.planner.autotune import autotune
from cakes_core.search.searcher import Searcher
from cakes_core.segments.segment import RADIUS_ON_TREE, STOPGAP, TREE_SEARCHES, Names, Segment
from cakes_core.segments.subsets import Subset, Subsets
from cakes_core.spaces.function.space import FunctionSpace
from cakes_core.tree.layout import Tree
from cakes_core.tuning import Tuning

Precedents = dict[tuple[Any, ...], Tuning]  # The tunings made so far, by the kind of segment.
Tuner = Callable[[Segment, tuple[str, ...], int, int], Tuning]  # Takes a segment, the searches to time, k and threads.

# A tuning also serves any k within this factor of its own.
_TUNING_RANGE = 4
# A segment with a stopgap waits this many times as long for its own sketch. The stopgap is usually as quick, but not if
# the points are unlike the first segment's.
_STOPGAP_SAVING = 4
_CALLS_PER_WAIT = 2  # A call waits for a build that takes no longer than this many such calls would without it.
_LEAST_GAIN = 1.5  # A filter's own sketch must be this many times as fast as searching without it.
_MOST_SECONDS = 1e9  # More than any finite price.
# These need checked points: they order the distances that they measure, which a NaN from a damaged point would upset.
_TRUSTING_SEARCHES = ("breadth-first", "repeated-rnn")


class Planner:
    """Decides, for one segment, when `auto` stops scanning, and builds what the searches need.

    Each scan is *charged* its estimated time. The *price* of the sketch is the estimated time to build it, compile it
    unless it is cached, and tune it. Both estimates come from `costs`. `auto` scans until the charges reach the price,
    and then builds and tunes. This is ski rental: however many queries follow, it costs at most about twice the better
    choice in hindsight. The build runs in the background, unless the current call is large enough to wait for it.

    In an index that keeps changing, small segments are merged again before their charges reach the price. So, if the
    first segment uses its sketch, a later one gets a far cheaper *stopgap*: a sketch that is not timed and, for vector
    codes, copies the first one's axes and plan. The charges of the segments that were merged into the later one count
    towards the stopgap's price.
    """

    def __init__(
        self,
        segment: Segment,
        threads: int,
        tunings: Iterable[Tuning] = (),
        has_earned: bool = False,
        tuner: Tuner = autotune,
        model: Segment | None = None,
    ) -> None:
        """Plan for a segment, starting from any saved `tunings`.

        With `has_earned`, the first search starts the build. That is for a merged segment that replaces built ones. If
        `model` has a sketch, this segment's imitates it, as a stopgap does.
        """
        self._model = model if model and model.sketch and model.family is segment.family else None
        self.segment, self._all_threads, self._tuner = segment, threads, tuner
        self.subsets = Subsets()
        # A saved tuning may name a search that `auto` cannot choose here. The segment is then tuned again.
        self.tunings = {old.k: old for old in tunings if all(map(segment.may_choose, (old.single, old.batch)))}
        self.ready: dict[int, Tuning] = {}  # By k: the tunings whose searches are built and compiled.
        self._seconds_scanned = sys.float_info.max if has_earned else 0.0
        self._prices: dict[int, float] = {}
        self._inherited_seconds, self._stopgap_price = 0.0, 0.0
        self._building = Lock()

    def tuning_for(self, k: int, query_count: int, threads: int, share: float = 1.0, calls: int = 1) -> Tuning | None:
        """Return the tuning that `auto` uses for a call, or None if it scans.

        Until there is a tuning for this k, the call is charged as a scan of this `share` of the points, which may start
        the build. It is charged `calls` times, for a caller that reuses one plan for several calls.
        """
        return self.ready.get(k) or self._build_if_paid(k, query_count, threads, share, calls)

    def choose(self, k: int, query_count: int, threads: int) -> str:
        """Return the search that `auto` uses for a call with no mask."""
        tuning = self.ready.get(k) or self._build_if_paid(k, query_count, threads, 1.0, 1)
        return tuning.single if tuning and query_count == 1 else costs.chosen(self.segment, tuning, query_count)

    def nbytes(self) -> int:
        postings = tuple(self.segment.attributes.postings.values()) if self.segment.attributes else ()
        return self.segment.nbytes() + array_bytes(postings) + self.subsets.nbytes()

    def inherit(self, sources: Iterable["Planner"]) -> None:
        """Count the charges of the segments that were merged into this one towards its stopgap.

        What those segments had themselves inherited is not passed on.
        """
        seconds = sum(math.inf if source.has_earned() else source._seconds_scanned for source in sources)
        self._inherited_seconds = min(seconds, _MOST_SECONDS)

    def stopgap(self, model: Segment) -> Searcher | None:
        """Return the stopgap, which replaces the scan until the segment is tuned.

        Its build starts once the charges reach its price. Returns None until it is built, and once a tuning is ready.
        """
        if self.ready:
            return None
        paid = self._seconds_scanned + self._inherited_seconds
        if (made := self.segment.searchers.get(STOPGAP)) or paid < self._stopgap_price:
            return made
        self._stopgap_price = price = costs.seconds_to_stopgap(self.segment, model, self._threads)
        if price <= paid:
            self._soon(STOPGAP, lambda planner: planner._make_stopgap(model), is_repaid_now=False)
        return self.segment.searchers.get(STOPGAP)

    def own_sketch(self, subset: Subset, seconds: float, seconds_with_it: float) -> Searcher | None:
        """Return the searcher of a filter's own sketch, or None until that is built.

        The filter is charged the time that the sketch would save in this call, which takes `seconds` without it. The
        build starts once those charges reach its price.
        """
        if (saving := seconds - _LEAST_GAIN * seconds_with_it) > 0:
            subset.seconds_lost += saving
        price = costs.seconds_to_own_sketch(self.segment, subset.mask.count, self._threads)
        if subset.seconds_lost >= price:
            job = functools.partial(Planner._make_own_sketch, subset=subset)
            self._soon(subset.key, job, _CALLS_PER_WAIT * saving >= price)
        return subset.searcher

    def prepare_match(self, title: str, column: ColumnType, k: int) -> None:
        """Make a column's posting lists, and a sketch for each of its commonest values while that helps and fits."""
        segment, tuning = self.segment, self.ready[k]
        assert segment.attributes
        postings = segment.attributes.postings_of(title, column)
        for value, count in postings.commonest_first() if "sketch" in (tuning.single, tuning.batch) else ():
            scanning, masked, alone = costs.seconds_among(segment, tuning, 1, count)
            if scanning <= _LEAST_GAIN * alone:
                return
            if masked > _LEAST_GAIN * alone and costs.seconds_to_own_sketch(segment, count, 1) < math.inf:
                subset = self.subsets.narrowed(segment, None, Has(title, column, value))
                subset.first_use = -1  # So that it does not take a commoner one's place.
                if not subset.searcher and not self.subsets.give_sketch(segment, subset, self._threads):
                    return

    def expect(self, k: int, query_count: int, threads: int) -> None:
        """Build now if scanning for all the queries to come would reach the price.

        If it would not, nothing is charged now: the calls are charged as they are made.
        """
        before = self._seconds_scanned
        if k not in self.ready:
            self._build_if_paid(k, query_count, threads, 1.0, 1, may_wait=True)
        self._seconds_scanned = min(self._seconds_scanned, before)

    def has_earned(self) -> bool:
        """Whether `auto` has chosen the sketch here, or is due to build it at the next search."""
        chosen = {name for tuning in self.ready.values() for name in (tuning.single, tuning.batch)}
        return self._seconds_scanned == sys.float_info.max or bool(chosen - {"linear"})

    def build(self, k: int) -> Tuning:
        """Build the searches that a tuning for about this k chose. If there is no such tuning, tune."""
        with self._building:
            tuning = self._tuning_near(k) or self.tune(k)
            self._prepare(tuning)
            self.ready, self._seconds_scanned = {**self.ready, k: tuning}, 0.0
            return tuning

    def tune(self, k: int, precedents: Precedents | None = None) -> Tuning:
        """Time the searches that could win, unless `precedents` has a segment of about this size and cost."""
        with self._building, waiting("tuning"):
            names, precedents = self._contenders(), {} if precedents is None else precedents
            kind = (k, names, self.segment.size.bit_length(), math.frexp(self.segment.scan_seconds)[1])
            tuning = precedents[kind] = precedents.get(kind) or self._time(names, k)
            self._prepare(tuning)
            self.tunings, self.ready = {**self.tunings, k: tuning}, {**self.ready, k: tuning}
            self._prices, self._seconds_scanned = {}, 0.0
            return tuning

    def searcher(self, algorithm: str, for_radius: bool = False) -> Searcher:
        name = RADIUS_ON_TREE if for_radius and algorithm in TREE_SEARCHES else algorithm
        if name in _TRUSTING_SEARCHES:
            self.segment.check()
        while (searcher := self.segment.searchers.get(name) or self.segment.searcher(name)) is None:
            self._build_for(name)
        return searcher

    def rename(self, names: Names) -> None:
        with self._building:
            self.segment = replace(self.segment, names=names)

    def tree(self) -> Tree:
        while (tree := self.segment.tree) is None:
            self._build_for(RADIUS_ON_TREE)
        return tree

    def _prepare(self, tuning: Tuning) -> None:
        for algorithm in (tuning.batch, tuning.single):
            searcher = self.searcher(algorithm)
        searcher.seconds_per_query = costs.kernel_seconds(self.segment, tuning) or searcher.seconds_per_query

    def _build_if_paid(
        self, k: int, query_count: int, threads: int, share: float, calls: int, may_wait: bool = False
    ) -> Tuning | None:
        """Charge a call as a scan, and start the build for this k if the charges have reached the price.

        Returns the ready tuning whose k is nearest, or None if there is none.
        """
        if self.segment.is_large and self.tunings:  # Scanning it, or tuning it again, costs too much.
            return self.build(k)
        seconds = share * costs.seconds_to_scan(self.segment, query_count, threads)
        self._seconds_scanned += calls * seconds
        if not self.tunings and self._seconds_scanned < costs.SECONDS_TO_TUNE:  # The price takes a while to find.
            return None
        if (price := self._prices.get(k)) is None:
            price = self._prices[k] = self._price(k)
        if self._seconds_scanned >= price * (_STOPGAP_SAVING if STOPGAP in self.segment.searchers else 1):
            self._soon(k, lambda planner: planner.build(k), may_wait or _CALLS_PER_WAIT * seconds >= price)
        ready = self.ready
        return ready[min(ready, key=lambda other: abs(other - k))] if ready else None

    def _soon(self, name: Hashable, job: Callable[["Planner"], Any], is_repaid_now: bool) -> None:
        """Run a job in the background, or at once if the current call `is_repaid_now` by waiting for it.

        Under a user's function and one thread, it always runs at once: the function may not be thread-safe.
        """
        if is_repaid_now or (self._all_threads == 1 and isinstance(self.segment.space, FunctionSpace)):
            job(self)
        else:
            background.submit(self, name, job)

    @property
    def _threads(self) -> int:
        """The threads to build with. A build in the background leaves half of them to the searches."""
        return max(self._all_threads // 2, 1) if background.is_building_here() else self._all_threads

    def _make_stopgap(self, model: Segment) -> None:
        with self._building:
            if not self.ready and STOPGAP not in (segment := self.segment).searchers:
                segment.check()
                segment.make_stopgap(model, self._threads)

    def _make_own_sketch(self, subset: Subset) -> None:
        if not subset.searcher and not self.subsets.give_sketch(self.segment, subset, self._threads):
            subset.start_paying_again()

    def _price(self, k: int) -> float:
        if tuning := self._tuning_near(k):
            if self._model and not self.segment.sketch and "sketch" in (tuning.single, tuning.batch):
                return costs.seconds_to_stopgap(self.segment, self._model, self._threads)
            return costs.seconds_to_ready(self.segment, (tuning.single, tuning.batch), self._threads)
        if len(names := costs.contenders(self.segment)) == 1:
            return math.inf
        return costs.seconds_to_ready(self.segment, names, self._threads) + costs.SECONDS_TO_TUNE

    def _tuning_near(self, k: int) -> Tuning | None:
        every = self.tunings.values()
        near = [old for old in every if self.segment.is_large or max(old.k, k) <= _TUNING_RANGE * min(old.k, k)]
        return min(near, key=lambda old: abs(old.k - k), default=None)

    def _contenders(self) -> tuple[str, ...]:
        names = costs.contenders(self.segment)
        if not self.segment.is_large or not self.tunings:
            return names
        # Whatever else was built would be held in memory, for each of the segments.
        chosen = {name for tuning in self.tunings.values() for name in (tuning.single, tuning.batch)}
        return tuple(name for name in names if name in chosen or self.segment.is_built(name))

    def _time(self, names: tuple[str, ...], k: int) -> Tuning:
        self.segment.check()
        for name in names:
            self._build_for(name)
        return self._tuner(self.segment, names, k, self._threads)

    def _build_for(self, algorithm: str) -> None:
        with self._building:
            if not (segment := self.segment).is_built(algorithm):
                segment.check()
                what, threads = "sketch" if algorithm == "sketch" else "tree", self._threads
                with waiting(f"building the {what} of {segment.size:,} points"):
                    built = (
                        segment.with_sketch(threads, self._model) if what == "sketch" else segment.with_tree(threads)
                    )
                self.segment, self._prices = built, {}
                if self.segment.points is not segment.points:  # The filters' sketches would keep the old points alive.
                    self.subsets = Subsets()
