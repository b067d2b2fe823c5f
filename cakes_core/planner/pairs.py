"""Collecting a join's results: its pairs, sorted, or only the groups that they connect."""

import numpy as np

from cakes_core.common.memory import available_memory
from cakes_core.planner.equals import without_repeats, without_zeros
from cakes_core.planner.joins import Join, join
from cakes_core.planner.snapshot import Snapshot
from cakes_core.search.grouping import Grouping
from cakes_core.search.handlers import Distances, Ids, RangeHandler
from cakes_core.search.results import Pairs
from cakes_core.search.union_find import flatten, unite

_BYTES_PER_PAIR = 48  # While they are sorted.
# Once a join has found this many pairs, and this share of those that fit in memory, it estimates the total.
_MANY_PAIRS, _TELLING_SHARE = 1 << 20, 1 / 128
_SAMPLED_POINTS = 12


class TooManyPairsError(Exception):
    """Raised when a join finds more pairs than it may hold. The argument is a low estimate of their number."""


def most_pairs() -> int:
    return available_memory() // _BYTES_PER_PAIR


def find_pairs(snapshot: Snapshot, asked: Join) -> Pairs:
    most = most_pairs()
    try:
        return held_pairs(without_zeros(snapshot, asked.radius), asked, most)
    except TooManyPairsError as error:
        (count,) = error.args
    # Raised out here, so that it keeps alive nothing that the join held.
    raise too_many_pairs(count, asked.radius, most)


def too_many_pairs(count: float, radius: float, most: int) -> MemoryError:
    return MemoryError(
        f"{count:,.0f} or more pairs seem to be within {radius:g}, and memory holds {most:,}: "
        "lower the radius, or call duplicates or groups, which do not hold them"
    )


def held_pairs(snapshot: Snapshot, asked: Join, most: int) -> Pairs:
    """Find and sort the pairs. Raises TooManyPairsError as soon as there seem to be more than `most`."""
    join(snapshot, asked, handler := _PairHandler(snapshot, asked, most))
    starts, second, distances = handler.grouping.sorted(asked.threads)
    sizes = np.diff(starts)
    return Pairs((firsts := np.flatnonzero(sizes)).repeat(sizes[firsts]), second, distances)


def find_groups(snapshot: Snapshot, asked: Join) -> Ids:
    """Return, by id, the lowest id in each point's group. Equal points are united first, and then searched once."""
    handler = _GroupHandler(asked.radius, snapshot.next_id)
    distinct, repeats = without_repeats(without_zeros(snapshot, asked.radius), asked)
    unite(handler.parents, *repeats)
    asked.advance(snapshot.size - distinct.size)
    join(distinct.without_masked(), asked, handler)
    flatten(handler.parents)
    return handler.parents


class _PairHandler(RangeHandler):
    def __init__(self, snapshot: Snapshot, asked: Join, most: int) -> None:
        super().__init__(asked.radius)
        self._snapshot, self._asked, self._most, self._count = snapshot, asked, most, 0
        self.grouping = Grouping(snapshot.next_id, np.int64, np.float64)

    def take(self, askers: Ids, ids: Ids, distances: Distances) -> None:
        added, most = len(ids), self._most
        count = self._count = self._count + added
        if count - added <= max(_MANY_PAIRS, _TELLING_SHARE * most) < count <= most:
            estimate = _estimate(self._snapshot, self._asked, 2 * most)
            count = int(estimate) if estimate > 2 * most else count
        if count > most:
            self._count = count  # So that no other thread holds any more.
            self.grouping.clear()
            raise TooManyPairsError(count)
        self.grouping.put(np.minimum(askers, ids), np.maximum(askers, ids), distances.copy())


class _GroupHandler(RangeHandler):
    def __init__(self, radius: float, id_count: int) -> None:
        super().__init__(radius)
        self.parents = np.arange(id_count)

    def take(self, askers: Ids, ids: Ids, distances: Distances) -> None:
        unite(self.parents, askers, ids)


def _estimate(snapshot: Snapshot, asked: Join, enough: int) -> float:
    """Estimate the number of pairs from a few points' hits. It stops early once the estimate passes `enough`."""
    view, counts = max(snapshot.views(), key=lambda view: view.size), []
    for local_id in np.random.default_rng(0).choice(view.local_ids(), _SAMPLED_POINTS):
        point = view.segment.space.points_at(view.segment.positions_of(np.array([local_id], np.int32)))
        counts.append(len(snapshot.within(point, asked.radius, "auto", asked.threads)[0].ids))
        # Without the largest, since one point of a large group says little of how many such there are.
        if (estimate := (sum(counts) - max(counts)) / _SAMPLED_POINTS * snapshot.size / 2) > enough:
            break
    return estimate
