"""One query under way. Every search measures points and offers hits through it.

A point is first estimated, usually in float32. It is measured in float64 only if the estimate's rounding error leaves
it a chance. `Query` also counts the distances, applies the mask, and turns local ids into the index's.

So a search needs to know nothing of masks or of other segments, and must not assume that its segment holds k points.
Segments may differ in number type, alphabet or scale, so a distance must not depend on the other points stored.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, expanded, inlined, method
from cakes_core.search.collector import Collector
from cakes_core.search.tile import Tile
from cakes_core.simd import prefetch
from cakes_core.spaces.base import LARGE_GROUP, SMALL_GROUP, Probe, Queue, Space


class Points(NamedTuple):
    """What a search runs over: one segment of an index.

    A *position* numbers a point as the space stores it. The segment's *local ids* count its points from 0, in the order
    of the ids that the index gave them.
    """

    space: Space
    ids: NDArray[np.int32]  # Local ids, by position.
    first_id: int = 0
    offsets: NDArray[np.int64] = np.empty(0, np.int64)  # From `first_id`, by local id. Empty if no id is skipped.
    outliers: NDArray[np.int32] = np.empty(0, np.int32)  # The positions from `Space.outliers`.


class Query(NamedTuple):
    points: Points
    space: Space
    probe: Probe
    allowed: NDArray[np.bool_]
    progress: Any
    hits: Collector
    ranks: NDArray[np.int32]

    @method
    def start(self, tile: Tile) -> None:
        self.resume(tile)
        if tile.part == 0:
            self._offer_outliers()

    @method
    def resume(self, tile: Tile) -> None:
        progress = self.progress
        if progress.found == 0:
            progress.worst = tile.hits.radius
        progress.limit = -1 if self.hits.has_overflowed() else progress.measured + tile.scope.visit_budget
        progress.pruning_radius = self.space.to_metric(self.probe, progress.worst)

    @method
    def share_radius(self, tile: Tile) -> None:
        """Exchange pruning radii with the threads that search the other parts. A lost update only costs time."""
        if len(tile.worsts):
            theirs = tile.worsts[self.hits.number]
            if theirs > self.progress.worst:
                tile.worsts[self.hits.number] = self.progress.worst
            self.progress.worst = min(self.progress.worst, theirs)
            self.progress.pruning_radius = self.space.to_metric(self.probe, self.progress.worst)

    @method
    def start_again(self) -> None:
        """Let this segment's points be offered again."""
        self.hits.forget_from(self.points.first_id)
        self._offer_outliers()

    @method
    def _offer_outliers(self) -> None:
        if self.space.may_have_outliers():
            for outlier in self.points.outliers:
                position = int(np.int64(outlier))  # For an int32, all below would be compiled a second time.
                if self._is_wanted(position):
                    self.offer_outlier(position)

    @method
    def offer_outlier(self, position: int) -> None:
        if self.space.may_have_outliers():
            self.progress.measured += 1
            self._offer_exact(position, self.space.exact(self.probe, position, math.nan))

    @method
    def is_masked(self) -> bool:
        outliers = len(self.points.outliers) if self.space.may_have_outliers() else 0
        return len(self.allowed) + len(self.ranks) + outliers > 0

    @method
    def allows(self, position: int) -> bool:
        """Whether the mask lets a point be a hit. `offer` checks this too, so a search asks only to save work."""
        if not self.is_masked():
            return True
        is_allowed = self._is_wanted(position) & (not self.space.is_outlier(position))
        self.progress.limit -= not is_allowed
        return is_allowed

    @method
    def _is_wanted(self, position: int) -> bool:
        local_id = np.uint32(self.points.ids[position])
        if len(self.ranks):  # A masked point's rank is 0, which comes after no query's.
            return bool(self.ranks[local_id] > self.hits.asker)
        return bool(self.allowed[local_id]) if len(self.allowed) else True

    @method
    def id_at(self, position: int) -> int:
        local_id, offsets = self.points.ids[position], self.points.offsets
        return int(self.points.first_id + (offsets[np.uint32(local_id)] if len(offsets) else local_id))

    @method
    def measure(self, position: int, cutoff: float) -> float:
        """Estimate the distance to a point. Beyond `cutoff`, the result may only be a lower bound."""
        self.progress.measured += 1
        return self.space.estimate(self.probe, position, cutoff)

    @method
    def error(self, length: float) -> float:
        """How far off estimates that sum to `length` can be."""
        return length * self.space.relative_error + self.probe.slack

    @method
    def nearest_possible(self, to_center: float, radius: float) -> float:
        """The paper's delta minus, made safe against rounding. It may be negative."""
        return to_center - radius - self.error(to_center + radius)

    @method
    def farthest_possible(self, to_center: float, radius: float) -> float:
        """The paper's delta plus, made safe against rounding."""
        return to_center + radius + self.error(to_center + radius)

    @method
    def pruning_radius(self) -> float:
        """How far away, in the tree's metric, a point can be and still become a hit."""
        return -math.inf if self.is_abandoned() else self.progress.pruning_radius

    @method
    def is_abandoned(self) -> bool:
        return bool(self.progress.measured > self.progress.limit)

    @method
    def offer(self, position: int, estimate: float) -> None:
        """Keep a measured point if it is among the best so far. No point may be offered twice."""
        if self.nearest_possible(estimate, 0.0) <= self.progress.pruning_radius and self.allows(position):
            self._offer_exact(position, self.space.exact(self.probe, position, estimate))

    @method
    def offer_unmeasured(self, position: int) -> bool:
        """Offer a likely hit, in a space whose exact distance needs no estimate. Returns False if it was too far."""
        if not self.allows(position):
            return True
        self.progress.measured += 1
        return self._offer_exact(position, self.space.exact(self.probe, position, math.nan))

    @method
    def _offer_exact(self, position: int, distance: float) -> bool:
        is_kept = self.hits.collect(distance, self.id_at(position))
        if self.hits.is_full():
            self.progress.worst = min(self.progress.worst, self.hits.distances[0])
            self.progress.pruning_radius = self.space.to_metric(self.probe, self.progress.worst)
        return is_kept

    @method
    def visit(self, position: int) -> None:
        """Measure and offer a point, if it is allowed."""
        if self.allows(position):
            self.visit_unasked(position)

    @method
    def visit_unasked(self, position: int) -> None:
        """Measure and offer a point without first asking `allows`, which would cost a scan of short points a tenth."""
        pruning_radius = self.progress.pruning_radius
        self.offer(position, self.measure(position, pruning_radius + 2 * self.error(pruning_radius)))

    @method
    def enqueue(self, position: int) -> None:
        """Visit an allowed point, now or by the next `flush`. Long strings are measured many at a time."""
        if not _waits(self, self.space.queue_of(self.probe), position):
            self.visit_unasked(position)

    @method
    def flush(self) -> None:
        _flush(self, self.space.queue_of(self.probe))

    @method
    def visit_many(self, positions: NDArray[np.int32], distances: NDArray[np.float64]) -> None:
        """Measure and offer allowed points. `distances` is scratch."""
        left = positions
        while len(left):  # A small group at a time keeps the cut-off tight.
            pruning_radius = self.progress.pruning_radius
            some = left if len(left) >= LARGE_GROUP and pruning_radius < math.inf else left[:SMALL_GROUP]
            self.space.estimate_many(self.probe, some, pruning_radius + 2 * self.error(pruning_radius), distances)
            self.progress.measured += len(some)
            for place in range(len(some)):  # Only the hits' ids are needed.
                prefetch(self.points.ids, some[place] * self.points.ids.itemsize * (distances[place] <= pruning_radius))
            for place in range(len(some)):
                self.offer(int(np.int64(some[place])), distances[place])
            left = left[len(some) :]

    @method
    def scan(self, start: int, stop: int) -> None:
        for position in range(start, stop):
            if self.allows(position):
                self.enqueue(position)
        self.flush()

    @method
    def scan_list(self, positions: NDArray[np.int32]) -> None:
        for listed in positions:
            position = int(np.int64(listed))
            if self.allows(position):
                self.enqueue(position)
        self.flush()

    @method
    def cutoff_for(self, cluster: Any, pruning_radius: float) -> float:
        """Return the distance to a cluster's centre beyond which the whole cluster would be pruned."""
        too_far = pruning_radius + cluster.radius
        return float(too_far + 4 * self.error(too_far))


@inlined
def _waits(query: Query, queue: Queue | None, position: int) -> bool:
    if queue is None:
        return False
    if not query.space.prefers_many(query.probe):
        return False
    queue.positions[queue.waiting[0]] = position
    queue.waiting[0] += 1
    if queue.waiting[0] == len(queue.positions):
        _visit_queue(query, queue)
    return True


@inlined
def _flush(query: Query, queue: Queue | None) -> None:
    if queue is not None and queue.waiting[0]:
        _visit_queue(query, queue)


@called
def _visit_queue(query: Query, queue: Queue) -> None:
    count, queue.waiting[0] = queue.waiting[0], 0
    query.visit_many(queue.positions[:count], queue.distances)


@expanded
def query_at(points: Points, probes: Any, tile: Tile, number: int) -> Query:
    hits, progress = tile.hits, tile.hits.progress[number]
    row = number * (len(hits.askers) == 0)
    own = Collector(hits.distances[row], hits.ids[row], progress, number, hits.first + number, hits.askers, hits.filled)
    probe = points.space.probe_at(probes, number)
    return Query(points, points.space, probe, tile.scope.allowed, progress, own, tile.scope.ranks)
