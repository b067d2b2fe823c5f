"""The cost model: which searches could beat a scan, and what they would cost. All times are rough, in seconds."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from cakes_core.search.survey import survey
from cakes_core.segments.segment import TREE_SEARCHES, Segment
from cakes_core.spaces.base import Space
from cakes_core.tuning import Tuning

SECONDS_TO_TUNE = 0.15

# A call fetches the points from memory, which takes about as long as measuring them from this many queries.
_QUERIES_PER_FETCH = 2
# Under a mask a search must look farther: its time grows as about this power of the share that is allowed.
_MASKED_SLOWDOWN = -0.25
_SECONDS_PER_MASKED_POINT = 1.5e-8
_SCATTERED_SLOWDOWN = 1.8  # Of a scan that goes by a list.
_MOST_COPIED_SHARE, _SCANS_PER_COPY = 0.6, 10
_SECONDS_TO_COMPILE_TREE = 6.0
_TREE_DISTANCES_PER_POINT_AND_HALVING = 6
_FEWEST_POINTS_FOR_A_TREE = 32
# A point this many times the median length is a *giant*: to measure from it to every point takes as many scans.
_GIANT = 1000
SURVEYED_POINTS = 8
_LEAST_PRUNABLE_SHARE = 0.25


def contenders(segment: Segment) -> tuple[str, ...]:
    """The exact searches that might be the fastest, the likeliest first. A tree never beats a sketch."""
    space, family = segment.space, segment.family
    if family:
        return ("sketch", "linear") if family.seconds_to_build(space) < math.inf else ("linear",)
    if space.metric_violation() or space.cardinality() < _FEWEST_POINTS_FOR_A_TREE:
        return ("linear",)
    lengths = space.lengths()
    has_giants = lengths.max() > _GIANT * max(np.median(lengths), 1)
    return ("linear",) if has_giants else ("linear", *TREE_SEARCHES)


def seconds_to_ready(segment: Segment, algorithms: Iterable[str], threads: int) -> float:
    """Roughly how long building and compiling these searches would take. The scan's cost is paid in any case."""
    algorithm = next((name for name in algorithms if name != "linear"), None)
    if algorithm is None:
        return 0.0
    compiling = (
        segment.family.seconds_to_compile if algorithm == "sketch" and segment.family else _SECONDS_TO_COMPILE_TREE
    )
    seconds = 0.0 if segment.is_built(algorithm) else seconds_to_build(segment, algorithm) / threads
    return seconds if segment.is_compiled(algorithm) else seconds + compiling


def seconds_to_build(segment: Segment, algorithm: str = "sketch") -> float:
    """On one thread. A space with no sketch has only the tree to build."""
    if algorithm == "sketch" and segment.family:
        return segment.family.seconds_to_build(segment.space)
    return _TREE_DISTANCES_PER_POINT_AND_HALVING * math.log2(segment.size) * segment.scan_seconds


def seconds_to_scan(segment: Segment, query_count: int, threads: int) -> float:
    scans = query_count + (0 if segment.space.is_costly else _QUERIES_PER_FETCH)
    return scans * segment.scan_seconds / min(threads, query_count) if query_count else 0.0


def is_scan_quicker(segment: Segment, tuning: Tuning, query_count: int, share: float) -> bool:
    """Whether scanning just this share of the points beats the tuned search, if they are spread among the others."""
    if not share or not query_count:
        return True
    passing_over = query_count * tuning.k / share * _SECONDS_PER_MASKED_POINT
    seconds = {(trial.algorithm, trial.mode): 1 / trial.qps for trial in tuning.trials}
    usual = seconds.get((tuning.single, "single"), 0) + (query_count - 1) * seconds.get((tuning.batch, "batch"), 0)
    masked = usual * share**_MASKED_SLOWDOWN + passing_over
    return bool(_SCATTERED_SLOWDOWN * share * segment.scan_seconds * query_count < masked)


def queries_to_repay_copy(segment: Segment, tuning: Tuning | None, share: float) -> float:
    """After how many queries under one filter a segment of just its points would have been quicker."""
    if tuning is None or tuning.batch == "linear" or segment.is_large or not 0 < share <= _MOST_COPIED_SHARE:
        return math.inf
    saved_each = (1 - share) / max((trial.qps for trial in tuning.trials), default=1e12)
    building = share * (seconds_to_build(segment, tuning.batch) + _SCANS_PER_COPY * segment.scan_seconds)
    return (building + SECONDS_TO_TUNE) / saved_each


def visit_budget(segment: Segment, share: float) -> int:
    """How many points a search may measure or pass over before scanning this share would have been quicker."""
    return int(_SCATTERED_SLOWDOWN * share * segment.scan_seconds / _SECONDS_PER_MASKED_POINT)


def typical_positions(space: Space, count: int) -> NDArray[np.int32]:
    """A random sample, without the few longest points."""
    lengths = space.lengths()
    drawn = np.random.default_rng(0).choice(len(lengths), min(count, len(lengths)), replace=False).astype(np.int32)
    return drawn[lengths[drawn] <= np.quantile(lengths[drawn], 0.9)]


def tree_can_prune(space: Space, k: int, threads: int) -> bool:
    """Even the tightest cluster, a point and its nearest neighbour, must lie its radius past the pruning radius."""
    around = survey(space, typical_positions(space, SURVEYED_POINTS), k, threads)
    is_prunable = around.scattered > (around.pruning_radii + around.nearest[:, 1])[:, None]
    return bool(is_prunable.mean() >= _LEAST_PRUNABLE_SHARE)
