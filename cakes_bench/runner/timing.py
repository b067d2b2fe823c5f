"""Timing searches, in the same way for every algorithm."""

import gc
import math
import statistics
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_bench.algorithms.base import Adapter, Ask, Mode, Within
from cakes_bench.config.model import Timing
from cakes_bench.results.schema import Row
from cakes_bench.runner.cores import CoreMeter

_MOST_PASSES = 25
_FIRST_PROBE, _GROWTH = 4, 3
_WORTHWHILE_GAIN = 1.15
_OVERRUN = 10  # when `min_queries` alone takes this many budgets, further passes are dropped


class Pass(NamedTuple):
    answers: Any
    seconds: NDArray[np.float64]  # for each query; in a batch, all have the mean


class Measurement(NamedTuple):
    mode: Mode
    passes: list[Pass]
    cores_used: float

    @property
    def answers(self) -> Any:
        return self.passes[0].answers

    @property
    def rates(self) -> list[float]:
        return [1 / float(one.seconds.mean()) for one in self.passes]

    @property
    def qps(self) -> float:
        return statistics.median(self.rates)

    @property
    def seconds(self) -> NDArray[np.float64]:
        """Each query's median time over the passes."""
        return np.asarray(np.median([one.seconds for one in self.passes], axis=0))

    def columns(self) -> Row:
        row = {
            "queries": len(self.answers),
            "passes": len(self.passes),
            "qps": self.qps,
            "qps_min": min(self.rates),
            "qps_max": max(self.rates),
            "cores_used": self.cores_used,
        }
        if self.mode == "single":
            latencies = np.concatenate([one.seconds for one in self.passes])
            row["p50_ms"], row["p99_ms"] = (1000 * np.percentile(latencies, [50, 99])).tolist()
        return row


def measure(adapter: Adapter, queries: Any, ask: Ask, mode: Mode, timing: Timing, repeat: bool = True) -> Measurement:
    """Warm up, then time passes over as long a prefix of the queries as the budget allows."""
    compiled = adapter.compile_seconds()
    measured = _measure(adapter, queries, ask, mode, timing, repeat)
    return measured if adapter.compile_seconds() == compiled else _measure(adapter, queries, ask, mode, timing, repeat)


def _measure(adapter: Adapter, queries: Any, ask: Ask, mode: Mode, timing: Timing, repeat: bool) -> Measurement:
    budget = timing.budget_seconds or math.inf
    prepared = adapter.prepare(queries, mode)
    with _without_collections():
        if mode == "single":
            prepared = list(prepared)  # so that slicing out a row is not timed
            _one_by_one(adapter, prepared[-1:], ask)
            meter = CoreMeter()
            passes = [_one_by_one(adapter, prepared, ask, budget / timing.passes, timing.min_queries)]
        else:
            # A matrix multiply needs a large batch to be at its best, so each of its passes gets the whole budget.
            allowed = budget if adapter.batch_shares_work else budget / timing.passes
            size = _batch_size(adapter, prepared, ask, allowed, timing.min_queries)
            meter = CoreMeter()
            passes = [_as_batch(adapter, prepared[:size], ask)]
        prefix, again = prepared[: len(passes[0].answers)], _one_by_one if mode == "single" else _as_batch
        while repeat and _wants_another(passes, timing):
            passes.append(again(adapter, prefix, ask)._replace(answers=None))
        return Measurement(mode, passes, meter.cores_used())


def _wants_another(passes: list[Pass], timing: Timing) -> bool:
    if timing.budget_seconds is None:
        return len(passes) < timing.passes
    spent = sum(float(one.seconds.sum()) for one in passes)
    if len(passes) < timing.passes:
        return spent < _OVERRUN * timing.budget_seconds
    return spent < timing.budget_seconds / 4 and len(passes) < _MOST_PASSES  # short passes are noisy


def _one_by_one(adapter: Adapter, queries: Any, ask: Ask, allowed: float = math.inf, at_least: int = 1) -> Pass:
    adapter._before_pass()
    answers, seconds, spent = [], [], 0.0
    for query in queries:
        answer, taken = _call(adapter, query, ask, "single")
        answers.append(np.array(answer))  # a copy, since a library may reuse its buffer
        seconds.append(taken)
        spent += taken
        if spent > allowed and len(answers) >= at_least:
            break
    return Pass(answers, np.array(seconds))


def _as_batch(adapter: Adapter, queries: Any, ask: Ask) -> Pass:
    if adapter.has_batches:
        adapter._before_pass()
        answers, seconds = _call(adapter, queries, ask, "batch")
    else:
        answers, each = _one_by_one(adapter, queries, ask)
        seconds = float(each.sum())
    if len(answers) != len(queries):
        raise ValueError(f"a batch of {len(queries)} queries got {len(answers)} answers")
    return Pass([np.array(answer) for answer in answers], np.full(len(queries), seconds / len(queries)))


def _call(adapter: Adapter, queries: Any, ask: Ask, mode: Mode) -> tuple[Any, float]:
    """One search, and the seconds that it took. Nothing else is ever on the clock."""
    search: Callable[..., Any]
    wanted: Any
    if isinstance(ask, Within):
        search, wanted = adapter.within_one if mode == "single" else adapter.within_batch, ask.radius
    else:
        search, wanted = adapter.search_one if mode == "single" else adapter.search_batch, ask
        adapter.before_search(queries, ask, mode)
    start = perf_counter()
    answer = search(queries, wanted)
    seconds = perf_counter() - start
    return answer() if callable(answer) else answer, seconds


def _batch_size(adapter: Adapter, queries: Any, ask: Ask, allowed: float, at_least: int) -> int:
    """Find how many queries fit in `allowed` seconds by trying growing batches, which are also the warm-up.

    Where queries share work, a small batch would understate the speed, so it grows past the budget while that pays.
    """
    at_least = max(at_least, adapter.context.threads)
    count, previous_mean = min(_FIRST_PROBE, at_least), math.inf
    while True:
        seconds = _as_batch(adapter, queries[:count], ask).seconds
        fitting = allowed / seconds.mean()
        if max(fitting, count) >= len(queries):
            return len(queries)
        is_gaining = adapter.batch_shares_work and seconds.mean() * _WORTHWHILE_GAIN < previous_mean
        if seconds.sum() > allowed * (_OVERRUN / _GROWTH if is_gaining else 1 / 8):
            full = min(adapter.full_batch, int(fitting * _OVERRUN / _GROWTH), len(queries))
            return max(at_least, int(fitting), full, count if adapter.batch_shares_work else 0)
        count, previous_mean = count * _GROWTH, seconds.mean()


@contextmanager
def _without_collections() -> Iterator[None]:
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
