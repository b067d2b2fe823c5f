"""Joining strings through a hash table of their signatures, where that is quicker than a search for each.

A large batch of radius queries can be answered in the same way. `sketches.strings.passes` does the work, and this
module estimates whether it would win. All times are rough, in seconds.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from operator import length_hint
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import pin
from cakes_core.planner import costs
from cakes_core.planner.snapshot import Snapshot
from cakes_core.search.handlers import Ids, RadiusHandler, RangeHandler
from cakes_core.search.results import Neighbors
from cakes_core.segments.merging import merged
from cakes_core.segments.view import SegmentView
from cakes_core.sketches.strings.buckets import Candidates, keep_near
from cakes_core.sketches.strings.grams import share_measured
from cakes_core.sketches.strings.passes import Census, Pairing, Side, share_signatures
from cakes_core.spaces.levenshtein.space import LevenshteinSpace
from cakes_core.spaces.ragged import Ragged, end_to_end, pack_rows
from cakes_core.spaces.strings import StringSpace

Take = Callable[[Ids, Ids, NDArray[np.float64]], None]
Plan = list[NDArray[np.bool_]]  # For each pairing, and by length: whether to use deletions, rather than parts.

_FEWEST_QUERIES = 8192  # Searching the sketch for fewer takes less time than signing every point.
_SECONDS_TO_PLAN, _SECONDS_TO_PLAN_AGAIN = 0.03, 0.002
_SECONDS_PER_STRING, _SECONDS_PER_SIGNED_LETTER = 6e-8, 3e-9
_SECONDS_PER_SIGNATURE, _SECONDS_PER_ENTRY = 1e-8, 1e-9
_SECONDS_PER_CANDIDATE, _SECONDS_PER_LETTER = 2e-8, 2e-9
_SECONDS_PER_SEARCH, _SECONDS_PER_SIFTED_PAIR = 1e-6, 5e-11
# These bound the signatures of one string, which are held together.
_MOST_EDITS, _MOST_DELETIONS = 64, 4096
# A sample of 8 times the root of n strings shows 64 pairs where all have n. Fewer cost too little to count.
_SAMPLE_PER_ROOT, _SAMPLED_SIGNATURES = 8, 1 << 22


def join_strings(snapshot: Snapshot, handler: RangeHandler, threads: int, advance: Callable[[int], None]) -> bool:
    """Hand `handler` every pair within its radius. Returns False, having done nothing, if signatures would not help."""
    radius, take = handler.radius, handler.take
    if not snapshot.has_strings or not (allowed := _seconds_to_beat(snapshot, snapshot.size // 2, radius, True)):
        return False
    views = _together(snapshot)
    selves = (_Join.of(view, radius) for view in views)
    across = (
        _Join.of(earlier, radius, later.points(), later.ids()) for earlier, later in itertools.combinations(views, 2)
    )
    return _run_all(
        itertools.chain(selves, across), allowed * (views[0].size / snapshot.size) ** 2, threads, take, advance
    )


def strings_within(snapshot: Snapshot, queries: Any, radius: float, threads: int) -> list[Neighbors] | None:
    """Answer a large batch of radius queries by a join. Returns None if searching for each would be quicker."""
    if (
        not snapshot.has_strings
        or length_hint(queries) < _FEWEST_QUERIES
        or isinstance(queries, str | bytes | Iterator)
    ):
        return None
    if not (allowed := _seconds_to_beat(snapshot := snapshot.for_joining(), len(queries), radius)):
        return None
    handler, numbers, views = RadiusHandler(len(queries), radius), np.arange(len(queries)), _together(snapshot)
    joins = (_Join.of(view, radius, queries, numbers) for view in views)
    is_done = _run_all(joins, allowed * views[0].size / snapshot.size, threads, handler.take, lambda _: None)
    return handler.sorted(threads) if is_done else None


def compile_signatures(view: SegmentView) -> None:
    """Compile the kernels that a join of such strings needs, by running one."""
    join = _Join.of(view, 1)
    join.run(join.plan(math.inf) or [], 1, lambda *_: None, lambda _: None)


def _seconds_to_beat(snapshot: Snapshot, queries: int, radius: float, is_once: bool = False) -> float:
    """Estimate the time to search for each query instead. Returns 0 if signatures cannot be used or cannot win.

    If the call `is_once`, no later call will share a sketch, so the time to build one is counted too.
    """
    size, largest = snapshot.size, max(snapshot.views(), key=lambda view: view.size)
    segment, space = largest.segment, cast(StringSpace, largest.segment.space)
    planning = _SECONDS_TO_PLAN_AGAIN if snapshot.is_one_of_many else _SECONDS_TO_PLAN
    if radius >= _MOST_EDITS + 1 or (seconds := queries * size * space.seconds_per_distance()) <= planning:
        return 0.0
    if isinstance(space, LevenshteinSpace):
        segment.check()
        share = share_measured(space, segment.positions_of(largest.local_ids()), int(radius))
        sifting = queries * size * (_SECONDS_PER_SIFTED_PAIR + share * _seconds_per_candidate(space))
        tuning = 0 if snapshot.is_one_of_many else costs.SECONDS_TO_TUNE
        building = costs.seconds_to_build(segment) + tuning if is_once and not segment.sketch else 0
        seconds = min(seconds, sifting + building)
    seconds += queries * _SECONDS_PER_SEARCH
    signing = size * (_SECONDS_PER_STRING + _SECONDS_PER_SIGNATURE * (int(radius) + 1) ** 2)
    return seconds if seconds > planning + 2 * signing else 0.0


def _together(snapshot: Snapshot) -> list[SegmentView]:
    """Merge the segments into one view, unless the index may be larger than memory."""
    views = [view for view in snapshot.views() if view.size]
    is_large = any(view.segment.is_large for view in views)
    return views if is_large or len(views) == 1 else [SegmentView(merged(views, snapshot.recipe))]


def _run_all(
    joins: Iterator["_Join"], allowed: float, threads: int, take: Take, advance: Callable[[int], None]
) -> bool:
    """Run the joins, and return True. If the first would take more than the seconds `allowed`, run none."""
    for number, join in enumerate(joins):
        if (plan := join.plan(math.inf if number else allowed)) is None:
            return False
        join.run(plan, threads, take, advance if len(join.sides) == 1 else lambda _: None)
    return True


class _Strings(NamedTuple):
    """Some of the strings in `rows`. The other fields list them, shortest first."""

    rows: Ragged
    positions: NDArray[np.int32]
    lengths: NDArray[np.int64]
    ids: Ids

    @classmethod
    def of(cls, rows: Ragged, positions: NDArray[np.int32], ids: Ids) -> "_Strings":
        lengths = rows.row_lengths()[positions]
        # NumPy sorts short integers by radix, in linear time.
        order = np.argsort(lengths.astype(np.min_scalar_type(lengths.max())), kind="stable")
        return cls(rows, positions[order].astype(np.int32, copy=False), lengths[order], ids[order])

    def sample(self, count: float, rng: np.random.Generator) -> "_Strings":
        chosen = np.sort(rng.choice(len(self.ids), min(max(int(count), 2), len(self.ids)), replace=False))
        return _Strings(self.rows, self.positions[chosen], self.lengths[chosen], self.ids[chosen])


class _Join(NamedTuple):
    """A join of some points with each other, or of queries with the points."""

    space: Any
    sides: list[_Strings]  # The queries, if there are any, and then the points.
    edits: int

    @classmethod
    def of(cls, view: SegmentView, radius: float, queries: Any = None, query_ids: Any = None) -> "_Join":
        segment = view.segment
        segment.check()
        space: Any = segment.space
        sides = [_Strings.of(space.rows, segment.positions_of(view.local_ids()), view.ids())]
        if queries is not None:
            rows = pack_rows(space.check_queries(queries), space.rows.values.dtype)
            sides.insert(0, _Strings.of(rows, np.arange(rows.row_count(), dtype=np.int32), query_ids))
        return cls(space, sides, int(min(radius, max(side.lengths[-1] for side in sides))))

    def run(self, plan: Plan, threads: int, take: Take, advance: Callable[[int], None]) -> None:
        space = self.space.with_rows(self._rows())
        pinned, (first, *others) = pin(space), (side.ids for side in self.sides)
        ids = np.concatenate([first, *others]) if others else first
        for pairing, uses_deletions in zip(self._pairings(), plan, strict=True):

            def measure(found: Candidates, count: int, is_backwards: bool = pairing.is_backwards()) -> None:
                if kept := keep_near(pinned, space.own_probes(), found, count, float(self.edits)):
                    askers, hits = (found.seconds, found.firsts) if is_backwards else (found.firsts, found.seconds)
                    take(ids.take(askers[:kept]), ids.take(hits[:kept]), found.distances[:kept])

            share_signatures(space.rows, pairing, uses_deletions, threads, measure, advance)

    def plan(self, allowed: float) -> Plan | None:
        """Give each length the quicker scheme, by its number of signatures and by the candidates in a sample.

        Returns None if the join would take more than the seconds `allowed`.
        """
        plan = []
        for side in self.sides:
            allowed -= _SECONDS_PER_STRING * len(side.ids) + _SECONDS_PER_SIGNED_LETTER * side.lengths.sum()
        for number, pairing in enumerate(self._pairings()):
            uses_deletions = np.zeros(pairing.indexed.lengths[-1] + 1, np.bool_)
            parts, deletions = pairing.census(uses_deletions), pairing.census(~uses_deletions)
            by_parts = _seconds_to_sign(parts)
            by_deletions = np.where(deletions.most <= _MOST_DELETIONS, _seconds_to_sign(deletions), math.inf)
            if np.minimum(by_parts, by_deletions).sum() > allowed:
                return None
            by_parts += self._seconds_to_measure(number, uses_deletions)
            uses_deletions[parts.lengths] = might_win = by_deletions < by_parts
            if might_win.any():
                by_deletions += self._seconds_to_measure(number, uses_deletions)
                uses_deletions[parts.lengths] = might_win & (by_deletions < by_parts)
            allowed -= np.where(uses_deletions[parts.lengths], by_deletions, by_parts).sum()
            plan.append(uses_deletions)
        return plan if allowed >= 0 else None

    def _rows(self) -> Ragged:
        """Return the strings of all the sides end to end, so that a string's row is its slot."""
        return end_to_end([side.rows.reordered(side.positions) for side in self.sides])

    def _pairings(self) -> list[Pairing]:
        first_slots = (0, len(self.sides[0].ids))
        sides = [Side(first, side.lengths) for first, side in zip(first_slots, self.sides, strict=False)]
        has_indels = isinstance(self.space, LevenshteinSpace)
        return [Pairing(*two, self.edits, has_indels) for two in zip(sides, reversed(sides), strict=True)]

    def _seconds_to_measure(self, number: int, uses_deletions: NDArray[np.bool_]) -> NDArray[np.float64]:
        """The cost of one pairing's candidates, for each length that it indexes."""
        census, sizes = self._pairings()[number].census(uses_deletions), [len(side.ids) for side in self.sides]
        affordable = _SAMPLED_SIGNATURES / (census.strings @ census.each + census.probing.sum())
        share, rng = min(_SAMPLE_PER_ROOT / math.sqrt(max(sizes)), affordable), np.random.default_rng(0)
        sample = self._replace(sides=[side.sample(share * len(side.ids), rng) for side in self.sides])
        rows, counts = sample._rows(), np.zeros(len(census.lengths))
        places = census.lengths.searchsorted(rows.row_lengths())

        def count(found: Candidates, listed: int) -> None:
            counts[:] += np.bincount(places[found.seconds[:listed]], minlength=len(counts))

        seen = share_signatures(rows, sample._pairings()[number], uses_deletions, 1, count)
        # A pair is met once for each signature that it shares.
        shared = min(seen / max(counts.sum(), 1), census.each.max())
        each = _seconds_per_candidate(self.space) + _SECONDS_PER_ENTRY * shared
        return counts * float(each * sizes[0] / len(sample.sides[0].ids) * sizes[-1] / len(sample.sides[-1].ids))


def _seconds_per_candidate(space: Any) -> float:
    return float(_SECONDS_PER_CANDIDATE + min(space.seconds_per_distance(), _SECONDS_PER_LETTER * space.mean_length()))


def _seconds_to_sign(census: Census) -> NDArray[np.float64]:
    return _SECONDS_PER_SIGNATURE * (census.strings * census.each + census.probing * census.passes())
