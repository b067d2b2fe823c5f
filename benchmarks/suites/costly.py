"""Levenshtein and DTW against the exact scans of RapidFuzz and dtaidistance, on one thread.

The peers are slow, so each ratio comes from the first few queries, the same for both sides, and recall is judged by the
peer's answers. RapidFuzz is timed with plain `extract`, and with whichever call is fastest on other queries. The index
is built and tuned on two threads; it has paid for itself when the queries have saved that many seconds on both.
"""

import math
import statistics
import string
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.bench import MODES, Bench, Timing
from benchmarks.builds import BUILD_THREADS, Build
from benchmarks.cases import Case
from benchmarks.report import Row, versus
from cakes_bench.algorithms import Adapter, Context, load_adapter
from cakes_bench.algorithms.base import Mode, Params
from cakes_bench.datasets.dataset import take
from cakes_bench.datasets.distances import METRICS, with_rounding
from cakes_bench.errors import InputError
from cakes_bench.runner.tuning import combinations
from cakes_bench.terminal import say

_EXTRACT = {"call": "extract", "score_hint": None}
_WARM_UP_POINTS = 60
_OUR_PASSES = 3


class Contest(NamedTuple):
    dataset: str
    points: int | None  # None for all
    k: int
    queries: int
    shared_queries: int  # how many of them the peer answers
    peer: str
    target: float
    misspelt: bool = False


_CONTESTS = (
    Contest("silva-93", 50_000, 10, 100, 100, "rapidfuzz", 4),
    Contest("silva-93", None, 10, 100, 25, "rapidfuzz", 4),
    Contest("wamerican-insane", None, 5, 200, 200, "rapidfuzz", 1, misspelt=True),
    Contest("radio-synthetic", 2_000, 10, 20, 3, "dtaidistance", 10),
)


def run(bench: Bench) -> Iterator[Row]:
    for contest in _CONTESTS:
        if not bench.wants(contest.dataset):
            continue
        sizes = {"subsamples": [contest.points]} if contest.points else {}
        config: Params = {"k": contest.k, "queries": contest.queries, "tuning": {"queries": contest.queries}, **sizes}
        try:
            case = Case(bench.settings, contest.dataset, **config)
        except InputError as error:
            say(f"Leaving out {contest.dataset}: {error.message}")
            continue
        if contest.misspelt:
            case.queries, case.tuning_queries = _misspell(case.points, len(case.queries))
        if bench.settings.quick:
            case.points, contest = case.points[:_WARM_UP_POINTS], contest._replace(shared_queries=2)
        yield from _compare(bench, case, contest)


def _compare(bench: Bench, case: Case, contest: Contest) -> Iterator[Row]:
    _build(case, case.points[:_WARM_UP_POINTS])
    build, peer = _build(case, case.points), load_adapter(contest.peer)(Context(case.metric, threads=1, seed=0), {})
    peer.build(case.points)
    shared, k = case.queries[: contest.shared_queries], contest.k
    # Only with short strings does either side gain from a batch.
    for mode in MODES if contest.misspelt else MODES[:1]:
        params = build.adapter.configure(k, mode, {})
        rates, found = zip(*(_time(build.adapter, shared, k, mode) for _ in range(_OUR_PASSES)), strict=True)
        counts = build.adapter.count_distances(case.queries, k)
        costs = {
            "Shared queries": len(shared),
            "QPS on all queries": _time(build.adapter, case.queries, k, mode)[0],
            "Distances a query": float(np.mean(counts if counts is not None else math.nan)),
            "Build (s)": build.total_seconds,
        }
        for settings in _peer_settings(peer, case, contest, mode):
            peer.configure(k, mode, settings)
            qps, truth = _time(peer, shared, k, mode)
            spread, recall = (statistics.median(rates), min(rates), max(rates)), _recall(case, found[0], truth)
            ours = Timing(case.name, "cakes", params, k, mode, 1, len(shared), *spread, recall, True)
            theirs = Timing(case.name, contest.peer, settings, k, mode, 1, len(shared), qps, qps, qps, 1.0, True)
            bench.timings += [ours, theirs]
            saved = 1 / theirs.qps - 1 / ours.qps
            repaid = math.ceil(build.total_seconds * BUILD_THREADS / saved) if saved > 0 else "never"
            yield versus(ours, theirs, contest.target) | costs | {"Queries to repay it": repaid}


def _build(case: Case, points: Any) -> Build:
    adapter = load_adapter("cakes")(Context(case.metric, BUILD_THREADS, seed=0), {})
    start = time.perf_counter()
    adapter.build(points)
    built = time.perf_counter()
    adapter.tune_itself(case.ks[0])
    adapter.context = adapter.context._replace(threads=1)
    return Build(adapter, built - start, time.perf_counter() - built)


def _peer_settings(peer: Adapter, case: Case, contest: Contest, mode: Mode) -> list[Params]:
    choices = list(combinations(peer.grid("default", len(case.points), case.dimension)))
    if len(choices) == 1:
        return choices
    others = case.tuning_queries[: max(contest.shared_queries // (3 if contest.misspelt else 10), 1)]

    def speed(settings: Params) -> float:
        peer.configure(contest.k, mode, settings)
        return _time(peer, others, contest.k, mode)[0]

    fastest = max(choices, key=speed)
    return [fastest] if contest.misspelt or fastest == _EXTRACT else [_EXTRACT, fastest]


def _time(adapter: Adapter, queries: Any, k: int, mode: Mode) -> tuple[float, Any]:
    prepared = adapter.prepare(queries, mode)
    start = time.perf_counter()
    found = adapter.search_batch(prepared, k) if mode == "batch" else [adapter.search_one(one, k) for one in prepared]
    return len(queries) / (time.perf_counter() - start), found


def _recall(case: Case, found: Any, truth: Any) -> float:
    shares = []
    for query, *answers in zip(case.queries, found, truth, strict=False):
        chosen = (take(case.points, np.unique(np.asarray(ids, np.int64))) for ids in answers)
        ours, theirs = (METRICS[case.metric].measure(query, points, math.inf) for points in chosen)
        shares.append(np.sum(ours <= with_rounding(case.metric, theirs).max()) / len(theirs))
    return float(np.mean(shares))


def _misspell(words: list[str], count: int) -> tuple[list[str], list[str]]:
    """Two sets of words, each with one or two letters inserted, dropped or changed."""
    rng = np.random.default_rng(0)
    misspelt = []
    for row in rng.integers(len(words), size=2 * count):
        word = words[row]
        for _ in range(rng.integers(1, 3)):
            place, (added, dropped) = rng.integers(max(len(word), 1)), [(1, 0), (0, 1), (1, 1)][rng.integers(3)]
            word = word[:place] + string.ascii_lowercase[rng.integers(26)] * added + word[place + dropped :]
        misspelt.append(word)
    return misspelt[:count], misspelt[count:]
