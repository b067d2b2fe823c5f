"""Auto-tuning: time the searches on the centres of the clusters at depth 10, and keep the fastest."""

import math
import sys
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cakes_core.search.catalogue import Catalogue
from cakes_core.search.results import UNLIMITED
from cakes_core.search.searcher import Searcher
from cakes_core.tree.statistics import centers_at_depth, typical_clump_size

_SAMPLE_DEPTH = 10
_SECONDS_PER_TRIAL = 0.03
_FEWEST_QUERIES = 4
_FIRST_ALLOWANCE = 64
_HOPELESS_SLOWDOWN = 2.0

# This thread's own time, so that other work on the machine does not decide the race. Windows counts it too coarsely.
_clock = time.perf_counter if sys.platform == "win32" else time.thread_time


@dataclass(frozen=True)
class Trial:
    """One search's timing. If it was `dropped` as hopeless before it finished, `qps` is an upper bound."""

    algorithm: str
    mode: str
    qps: float
    queries: int
    dropped: bool


@dataclass(frozen=True)
class Tuning:
    """The searches that `auto` uses at about this k: `single` for one query a call, `batch` for more."""

    k: int
    single: str
    batch: str
    trials: tuple[Trial, ...]


def tune(catalogue: Catalogue, k: int) -> Tuning:
    tree = catalogue.tree
    centers = np.random.default_rng(0).permutation(centers_at_depth(tree, _SAMPLE_DEPTH))
    sample = catalogue.space.queries_at(centers)
    # A centre finds itself and its near-duplicates for nothing, as no real query would, so it must look past them.
    sample_k = min(k + typical_clump_size(tree, centers), len(tree.ids))

    singles = _race(catalogue, sample, sample_k, "single", 1)
    batch_size = max(int(_fastest(singles).qps * _SECONDS_PER_TRIAL), _FEWEST_QUERIES)
    if any(catalogue.for_knn(trial.algorithm).queries_per_call > 1 for trial in singles):
        batches = _race(catalogue, sample, sample_k, "batch", batch_size)
    else:  # The distance is so costly that a batch is answered a query at a time anyway.
        batches = [replace(trial, mode="batch") for trial in singles]
    return Tuning(k, _fastest(singles).algorithm, _fastest(batches).algorithm, (*singles, *batches))


def _fastest(trials: list[Trial]) -> Trial:
    return max(trials, key=lambda trial: (not trial.dropped, trial.qps))


def _race(catalogue: Catalogue, sample: Any, k: int, mode: str, batch_size: int) -> list[Trial]:
    trials: list[Trial] = []
    for algorithm in catalogue.exact_algorithms():
        searcher = catalogue.for_knn(algorithm)
        hopeless = _HOPELESS_SLOWDOWN / _fastest(trials).qps if trials else math.inf
        per_call = min(batch_size, searcher.queries_per_call)
        trials.append(Trial(algorithm, mode, *_time(searcher, sample, k, per_call, hopeless)))
    return trials


def _time(searcher: Searcher, sample: Any, k: int, per_call: int, hopeless: float) -> tuple[float, int, bool]:
    """Returns queries a second, how many were timed, and whether they took over `hopeless` seconds each.

    A kernel cannot be interrupted, so it starts on a small allowance of distances, which doubles while there is hope.
    """
    searcher.run(sample[:1], k, allowance=0)  # Compiling is not timed.
    allowance = _FIRST_ALLOWANCE if hopeless < math.inf else UNLIMITED
    seconds, answered = 0.0, 0
    while answered < len(sample) and (seconds < _SECONDS_PER_TRIAL or answered < _FEWEST_QUERIES):
        queries = sample[answered : answered + per_call]
        started = _clock()
        measured = searcher.run(queries, k, allowance=allowance).progress["measured"]
        spent, tried = max(seconds + _clock() - started, 1e-9), answered + len(queries)
        if spent > hopeless * max(tried, _FEWEST_QUERIES):
            return tried / spent, tried, True
        if measured.max() > allowance:
            allowance *= 2
        else:
            seconds, answered = spent, tried
    return answered / seconds, answered, False
