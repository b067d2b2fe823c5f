"""One query under way: it measures, counts, widens by the rounding error and keeps the hits, for every search."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, expanded, method
from cakes_core.search import heap
from cakes_core.search.results import Results
from cakes_core.simd.interpreter import call_python
from cakes_core.spaces.base import Probe, Space


class Points(NamedTuple):
    """What a search runs over: one part of an index.

    A *position* numbers a point as the space stores it. The part's *own ids* count its points from 0, in the order of
    the ids that the index gave them.
    """

    space: Space
    ids: NDArray[np.int32]  # Own ids, by position.
    first_id: int = 0
    offsets: NDArray[np.int64] = np.empty(0, np.int64)  # From `first_id`, by own id. Empty if no id is skipped.


class Query(NamedTuple):
    """It may come with hits from earlier parts, and `k` may be more than the points here, or than those allowed."""

    points: Points
    space: Space
    probe: Probe
    number: int
    hit_distances: NDArray[np.float64]
    hit_ids: NDArray[np.int64]
    progress: Any
    radius: float
    allowance: int
    spill: int
    allowed: NDArray[np.bool_]
    is_first_part: bool
    is_last_part: bool

    @method
    def is_masked(self) -> bool:
        return len(self.allowed) > 0

    @method
    def allows(self, position: int) -> bool:
        """Whether a point may be a hit. No other is ever kept, so a search asks only to save work."""
        if not self.is_masked():
            return True
        is_allowed = bool(self.allowed[np.uint32(self.points.ids[position])])
        self.progress.limit -= not is_allowed
        return is_allowed

    @method
    def id_at(self, position: int) -> int:
        own_id, offsets = self.points.ids[position], self.points.offsets
        return int(self.points.first_id + (offsets[np.uint32(own_id)] if len(offsets) else own_id))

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
    def reach(self) -> float:
        """How far away, in the tree's metric, a point can be and still become a hit."""
        return -math.inf if self.is_abandoned() else self.progress.reach

    @method
    def is_abandoned(self) -> bool:
        return bool(self.progress.measured > self.progress.limit)

    @method
    def offer(self, position: int, estimate: float) -> None:
        """Keep a measured point if it is among the best so far. No point may be offered twice."""
        if self.nearest_possible(estimate, 0.0) <= self.progress.reach and self.allows(position):
            self._offer_exact(position, self.space.exact(self.probe, position, estimate))

    @method
    def offer_unmeasured(self, position: int) -> bool:
        """Offer a likely hit, in a space whose exact distance needs no estimate. False if it was too far."""
        if not self.allows(position):
            return True
        self.progress.measured += 1
        return self._offer_exact(position, self.space.exact(self.probe, position, math.nan))

    @method
    def _offer_exact(self, position: int, distance: float) -> bool:
        id_, found = self.id_at(position), self.progress.found
        if self.spill:
            is_kept: bool = distance <= self.progress.worst
            self.hit_distances[found], self.hit_ids[found], self.progress.found = distance, id_, found + is_kept
        else:
            is_kept = _keep(self.hit_distances, self.hit_ids, self.progress, distance, id_)
        if self.progress.found == len(self.hit_ids):
            self._on_full_row()
        return is_kept

    @method
    def _on_full_row(self) -> None:
        if self.spill:
            call_python(self.spill, self.number, 0)
            self.progress.found = 0
        else:
            self.progress.worst = self.hit_distances[0]
            self.progress.reach = self.space.to_metric(self.probe, self.progress.worst)

    @method
    def visit(self, position: int) -> None:
        """Measure and offer a point, if it is allowed."""
        if self.allows(position):
            self.visit_unasked(position)

    @method
    def visit_unasked(self, position: int) -> None:
        """For a loop that knows that there is no mask. Asking would cost a scan of short points a tenth of its time."""
        reach = self.progress.reach
        self.offer(position, self.measure(position, reach + 2 * self.error(reach)))

    @method
    def scan(self, start: int, stop: int) -> None:
        for position in range(start, stop):
            self.visit(position)

    @method
    def scan_cluster(self, cluster: Any, to_center: float) -> None:
        """Offer all of a cluster's points, given the estimate for its centre."""
        if cluster.cardinality == 1:
            self.offer(cluster.center, to_center)
        else:
            self.scan(cluster.offset, cluster.offset + cluster.cardinality)

    @method
    def measure_center(self, cluster: Any, reach: float) -> float:
        """Estimate the distance to a cluster's centre. It is cut off where the whole cluster lies beyond `reach`."""
        too_far = reach + cluster.radius
        return self.measure(cluster.center, too_far + 4 * self.error(too_far))

    @method
    def start(self) -> None:
        if self.is_first_part:
            self.progress.measured, self.progress.found, self.progress.worst = 0, 0, self.radius
        self.progress.limit = self.progress.measured + self.allowance
        self.progress.reach = self.space.to_metric(self.probe, self.progress.worst)

    @method
    def forget_hits(self) -> None:
        """Let this part's points be offered again. Its hits must all be, since the reach stays where they left it."""
        self.progress.found = heap.keep_below(
            self.hit_distances, self.hit_ids, self.progress.found, self.points.first_id
        )

    @method
    def sort_hits(self) -> None:
        if self.is_last_part and not self.spill:
            heap.sort(self.hit_distances, self.hit_ids, self.progress.found)


@expanded
def query_at(points: Points, probes: Any, results: Results, number: int) -> Query:
    distances, hit_ids, progress = results.distances[number], results.ids[number], results.progress[number]
    probe = points.space.probe_at(probes, number)
    return Query(
        points,
        points.space,
        probe,
        number,
        distances,
        hit_ids,
        progress,
        results.radius,
        results.allowance,
        results.spill,
        results.allowed,
        results.is_first_part,
        results.is_last_part,
    )


@called
def _keep(distances: NDArray[np.float64], ids: NDArray[np.int64], progress: Any, distance: float, id_: int) -> bool:
    if progress.found < len(ids):
        if distance <= progress.worst:
            heap.push(distances, ids, progress.found, distance, id_)
            progress.found += 1
            return True
    elif heap.is_before(distance, id_, distances[0], ids[0]):
        heap.replace_top(distances, ids, len(ids), distance, id_)
        return True
    return False
