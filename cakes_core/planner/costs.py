"""The cost model: which searches could beat a scan, and what they would cost. All times are rough, in seconds."""

import math
from collections.abc import Collection

from cakes_core.search.batched import seconds_per_pair
from cakes_core.search.linear import QUERIES_PER_PASS
from cakes_core.segments.segment import Segment
from cakes_core.segments.subsets import FEWEST_SKETCHED
from cakes_core.tuning import Trial, Tuning

SECONDS_TO_TUNE = 0.15
LARGE_BATCH = 256  # A matrix product needs about this many queries to make up for preparing the points.
FULL_BATCH = 1024

_QUERIES_PER_PREPARING = 64  # Preparing the points takes at least as long as their products with this many queries.
_SINGLE_SLOWDOWN = 3  # The most that a single query's kernel takes, relative to a query in a batch or a modelled scan.
_LEAST_SHARE_OF_MODEL = 0.7  # A fast processor scans in this share of the modelled time.
# Under a mask a search must look farther: its time grows as about this power of the share that is allowed.
_MASKED_SLOWDOWN = -0.25
_SECONDS_PER_MASKED_POINT = 1.5e-8
_SCATTERED_SLOWDOWN, _SCANS_PER_PREPARING = 1.5, 8  # For a scan of a list of points.
_SKETCH_GROWTH = 0.7  # A sketch's time grows as about this power of its points.
_SCANS_PER_COPY, _SECONDS_PER_OWN_SKETCH = 4, 0.003
_MOST_SKETCHED = 0.6


def contenders(segment: Segment) -> tuple[str, ...]:
    """Return the exact searches that might be the fastest, the likeliest first.

    The scan is the only one if `auto` may not prune, or if the sketch's family says that it cannot win, as on few
    points. A tree never beats a sketch, so the paper's searches run only when they are named.
    """
    can_win = segment.may_prune and seconds_to_build(segment) < math.inf
    return ("sketch", "linear") if can_win else ("linear",)


def seconds_to_ready(segment: Segment, algorithms: Collection[str], threads: int) -> float:
    """Estimate the time to build and compile these searches. The scan is not counted, since it is needed anyway."""
    if "sketch" not in algorithms or not segment.family:
        return 0.0
    seconds = 0.0 if segment.sketch else seconds_to_build(segment) / threads
    return seconds if segment.is_sketch_compiled() else seconds + segment.family.seconds_to_compile


def seconds_to_build(segment: Segment) -> float:
    """Estimate the time to build the segment's sketch on one thread. Infinite if it cannot beat a scan."""
    return segment.family.seconds_to_build(segment.space) if segment.family else math.inf


def seconds_to_stopgap(segment: Segment, model: Segment, threads: int) -> float:
    if not (family := segment.family) or family is not model.family or not segment.may_prune:
        return math.inf
    seconds = (family.seconds_to_imitate or family.seconds_to_build)(segment.space) / threads
    return seconds if seconds == math.inf or segment.is_sketch_compiled() else seconds + family.seconds_to_compile


def seconds_to_scan(segment: Segment, query_count: int, threads: int) -> float:
    fetching = 0 if segment.space.is_costly else QUERIES_PER_PASS * segment.scan_seconds
    measuring = query_count * segment.size * seconds_per_pair(segment.space, query_count)
    return (fetching + measuring) / min(threads, query_count) if query_count else 0.0


def might_large_scan_win(segment: Segment, best: Trial) -> bool:
    """Whether a large batch's scan is worth timing against the search that won a small one."""
    seconds = _LEAST_SHARE_OF_MODEL * segment.size * seconds_per_pair(segment.space, LARGE_BATCH)
    return segment.space.is_euclidean() and best.algorithm != "linear" and seconds * best.qps < 1


def batch_seconds(segment: Segment, trial: Trial, query_count: int) -> float:
    """Estimate a batch's time from a trial of another size. A matrix product prepares the points once a batch."""
    if trial.algorithm != "linear" or trial.queries < LARGE_BATCH or not segment.space.is_euclidean():
        return query_count / trial.qps
    return (query_count + _QUERIES_PER_PREPARING) / (trial.queries + _QUERIES_PER_PREPARING) * trial.queries / trial.qps


def _is_batch_large_enough(segment: Segment, tuning: Tuning, query_count: int) -> bool:
    """Whether a batch is large enough for `tuning.batch`. That matters only if it is a matrix product."""
    if tuning.batch != "linear" or not segment.space.is_euclidean():
        return True
    batches = [trial for trial in tuning.trials if trial.mode == "batch" and not trial.dropped]
    quickest = min(batches, key=lambda trial: batch_seconds(segment, trial, query_count), default=None)
    return query_count >= LARGE_BATCH // 2 and (quickest is None or quickest.algorithm == "linear")


def kernel_seconds(segment: Segment, tuning: Tuning) -> float:
    """Estimate the kernel's time for one query. A trial also counts Python's, which is most of a small search's."""
    seconds = {trial.mode: 1 / trial.qps for trial in tuning.trials if trial.algorithm == tuning.single}
    most = segment.scan_seconds if tuning.single == "linear" else seconds.get("batch", math.inf)
    return min(seconds.get("single", 0.0), _SINGLE_SLOWDOWN * most)


def chosen(segment: Segment, tuning: Tuning | None, query_count: int) -> str:
    """Return the search that `auto` uses for this many queries."""
    if tuning is None:
        return "linear"
    return tuning.batch if query_count > 1 and _is_batch_large_enough(segment, tuning, query_count) else tuning.single


def seconds_among(segment: Segment, tuning: Tuning, query_count: int, count: int) -> tuple[float, float, float]:
    """Estimate the time to search `count` points that lie scattered in the segment, in each of three ways.

    The ways are a scan of just those points, the tuned search with the others masked, and a sketch of those alone.
    """
    share, seconds = count / segment.size, {(trial.algorithm, trial.mode): 1 / trial.qps for trial in tuning.trials}
    usual = seconds.get((tuning.single, "single"), 0)
    # A scan's trial may have been stopped early.
    one_scan = scans = max(seconds.get(("linear", "single"), 0), segment.scan_seconds)
    if query_count > 1:
        usual += (query_count - 1) * seconds.get((tuning.batch, "batch"), 0)
        in_batch = max(seconds.get(("linear", "batch"), 0), segment.size * seconds_per_pair(segment.space, query_count))
        scans = min(query_count * one_scan, _SCANS_PER_PREPARING * one_scan + query_count * in_batch)
    masked = usual * share**_MASKED_SLOWDOWN + query_count * tuning.k / share * _SECONDS_PER_MASKED_POINT
    return _SCATTERED_SLOWDOWN * share * scans, masked, usual * share**_SKETCH_GROWTH


def visits_in(seconds: float) -> int:
    """Estimate how many points a masked search can measure or pass over in this time."""
    return int(seconds / _SECONDS_PER_MASKED_POINT)


def seconds_to_own_sketch(segment: Segment, count: int, threads: int) -> float:
    """Estimate the time to build a sketch over `count` points of a segment that has its own sketch.

    Infinite if a filter of that size gets no sketch.
    """
    if (
        segment.is_large
        or not (family := segment.family)
        or not FEWEST_SKETCHED <= count <= _MOST_SKETCHED * segment.size
    ):
        return math.inf
    whole = (family.seconds_to_imitate or family.seconds_to_build)(
        segment.space
    ) + _SCANS_PER_COPY * segment.scan_seconds
    return _SECONDS_PER_OWN_SKETCH + whole * count / segment.size / threads
