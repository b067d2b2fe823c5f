"""Timing the searches, with stored points as the queries.

Each search is timed singly and in batches, for about 30 ms. One that is twice as slow as the best so far is stopped
early. If a matrix product might win a large batch, the searches are timed again on `LARGE_BATCH` queries.
"""

import math
import sys
import time
from dataclasses import replace
from typing import Any

from cakes_core.common.footprint import array_bytes
from cakes_core.planner.costs import FULL_BATCH, LARGE_BATCH, batch_seconds, might_large_scan_win
from cakes_core.search.searcher import Searcher
from cakes_core.search.survey import typical_positions
from cakes_core.search.tile import UNLIMITED
from cakes_core.segments.segment import Segment
from cakes_core.tuning import Trial, Tuning

_SECONDS_PER_GLANCE, _SECONDS_PER_TRIAL = 0.001, 0.03
_FEWEST_QUERIES, _MOST_QUERIES = 4, 1024
_SAMPLE_BYTES = 1 << 22
_FIRST_BUDGET = 64
_HOPELESS_SLOWDOWN = 2.0

# This thread's own time, so that other work on the machine does not decide it. Windows counts it too coarsely.
_clock = time.perf_counter if sys.platform == "win32" else time.thread_time


def autotune(segment: Segment, algorithms: tuple[str, ...], k: int, threads: int) -> Tuning:
    """Time these searches, whose structures must be built, and choose the fastest for one query and for a batch."""
    # A stored point finds itself at no cost, unlike a real query, so it is asked for k + 1 neighbours.
    affordable = _SAMPLE_BYTES * len(segment.points.ids) // array_bytes(segment.points) + 2 * _FEWEST_QUERIES
    sample = segment.space.queries_at(typical_positions(segment.space, min(_MOST_QUERIES, affordable)))
    sample_k = min(k + 1, segment.space.cardinality())

    searchers = {name: searcher for name in algorithms if (searcher := segment.searcher(name))}
    singles = _compare(searchers, sample, sample_k, "single", 1)
    searchers = {trial.algorithm: searchers[trial.algorithm] for trial in singles}
    batch_size = max(int(_fastest(singles).qps * _SECONDS_PER_TRIAL), _FEWEST_QUERIES)
    if any(searcher.queries_per_call > 1 for searcher in searchers.values()):
        batches = _compare(searchers, sample, sample_k, "batch", batch_size)
        if batch_size < LARGE_BATCH and might_large_scan_win(segment, _fastest(batches)):
            batches = [
                Trial(name, "batch", *_time(searcher, sample, sample_k, LARGE_BATCH, 0, math.inf))
                for name, searcher in searchers.items()
            ]
    else:  # The distance is so costly that a batch is answered a query at a time anyway.
        batches = [replace(trial, mode="batch") for trial in singles]
    batch = min(batches, key=lambda trial: (trial.dropped, batch_seconds(segment, trial, FULL_BATCH)))
    return Tuning(k, _fastest(singles).algorithm, batch.algorithm, (*singles, *batches))


def _fastest(trials: list[Trial]) -> Trial:
    return max(trials, key=lambda trial: (not trial.dropped, trial.qps))


def _compare(searchers: dict[str, Searcher], sample: Any, k: int, mode: str, batch_size: int) -> list[Trial]:
    """Time the searches briefly, and then in full unless that settled it.

    The brief run is enough if every search but the first was dropped, or if it took as long as a full one anyway.
    """
    trials = _trials(searchers, sample, k, mode, batch_size, _SECONDS_PER_GLANCE)
    timed = [trial for trial in trials if not trial.dropped]
    if len(timed) == 1 or min(trial.queries / trial.qps for trial in timed) >= _SECONDS_PER_TRIAL:
        return trials
    return _trials(searchers, sample, k, mode, batch_size, _SECONDS_PER_TRIAL)


def _trials(
    searchers: dict[str, Searcher], sample: Any, k: int, mode: str, batch_size: int, seconds: float
) -> list[Trial]:
    trials: list[Trial] = []
    for algorithm, searcher in searchers.items():
        hopeless = _HOPELESS_SLOWDOWN / _fastest(trials).qps if trials else math.inf
        per_call = min(batch_size, searcher.queries_per_call)
        trials.append(Trial(algorithm, mode, *_time(searcher, sample, k, per_call, seconds, hopeless)))
    return trials


def _time(
    searcher: Searcher, sample: Any, k: int, per_call: int, enough: float, hopeless: float
) -> tuple[float, int, bool]:
    """Time one search. Returns its queries a second, how many were timed, and whether it was dropped.

    It is dropped once it takes over `hopeless` seconds a query. A kernel cannot be interrupted, so each query starts
    with a small budget of distances, which doubles until the queries finish or the search is dropped.
    """
    searcher.count_distances(sample[:per_call], k, visit_budget=0)  # Compiling is not timed.
    budget = _FIRST_BUDGET if hopeless < math.inf else UNLIMITED
    seconds, answered = 0.0, 0
    while answered < len(sample) and (seconds < enough or answered < _FEWEST_QUERIES):
        queries = sample[answered : answered + per_call]
        started = _clock()
        measured = searcher.count_distances(queries, k, budget)
        spent, tried = max(seconds + _clock() - started, 1e-9), answered + len(queries)
        if spent > hopeless * max(tried, _FEWEST_QUERIES):
            return tried / spent, tried, True
        if measured.max() > budget:
            budget *= 2
        else:
            seconds, answered = spent, tried
    return answered / seconds, answered, False
