"""Timing one search in this process, in the same way for every algorithm."""

import gc
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cakes_bench.algorithms.abilities import Wanted
from cakes_bench.algorithms.base import Adapter
from cakes_bench.common.devices import CPU, finished
from cakes_bench.config.model import Timing
from cakes_bench.datasets.workload import Workload
from cakes_bench.results.tasks import Task
from cakes_bench.runner.cores import CoreMeter, Usage
from cakes_bench.runner.rounds import Layout, Probe

_FIRST_PROBE, _GROWTH = 4, 3
_PROBE_SECONDS = 0.04
_WORTHWHILE_GAIN = 1.15
_OVERRUN = 10  # the budgets that a batch may take while it gains from growing
_T = TypeVar("_T")


class Pass(NamedTuple):
    answers: list[Any]
    seconds: NDArray[np.float64]  # for each query; in a batch, all have the mean
    wall: float | None = None  # the seconds for all the queries, if they overlapped


class Stopwatch:
    """Times an adapter's searches of some queries, as it is now configured. Only the search calls are timed."""

    def __init__(self, adapter: Adapter, queries: Any, task: Task, wanted: Sequence[Wanted] | None = None) -> None:
        """`wanted` gives a filter for each query. It needs an adapter that inherits from `Matches`."""
        self._adapter: Any = adapter
        self._task, self._wanted, self._prepared = task, wanted, adapter.prepare(queries, task.mode)
        self._queries = range(len(queries))
        self._in_batches = task.mode == "batch" and adapter.has_batches

    def probe(self, timing: Timing) -> Probe:
        """Warm up, and find roughly how long a query takes."""
        return self._once_compiled(lambda: self._probe(timing))

    def one_pass(self, timing: Timing) -> Pass:
        """Time the queries once, or as many of the first as the budget allows."""

        def run() -> Pass:
            if self._in_batches:
                return self._as_batch(self._queries[: self._batch_size(timing)[1]])
            self._one_by_one(self._queries[-1:])
            return self._one_by_one(self._queries, timing.budget_seconds or math.inf, timing.min_queries)

        return self._once_compiled(run)

    def cold_pass(self, timing: Timing) -> Pass:
        """Time single queries with no warm-up, so that any work that an insert or delete has deferred is included."""
        with _without_collections():
            return self._one_by_one(self._queries, timing.budget_seconds or math.inf, timing.min_queries)

    def time_slice(self, layout: Layout, block: int, meter: CoreMeter) -> tuple[Pass, Usage]:
        """Time one block, after a warm-up on the queries before it, or on the last queries if too few come before."""
        start, stop = layout.blocks[block]
        search: Callable[[range], Pass] = self._as_batch if self._in_batches else self._one_by_one
        before = self._queries[: start if start >= layout.warm_up else None][-layout.warm_up :]

        def run() -> tuple[Pass, Usage]:
            meter.start()
            search(before)
            self._adapter._before_pass()
            passes = [search(self._queries[start:stop]) for _ in range(layout.repeats)]
            return Pass(passes[0].answers, np.array([one.seconds for one in passes])), meter.read()

        return self._once_compiled(run)

    def close(self) -> None:
        """Release any resources, once the task has been timed."""

    def _once_compiled(self, measure: Callable[[], _T]) -> _T:
        """Take a measurement with garbage collection off. If anything was compiled meanwhile, take it again."""
        compiled = self._adapter.compile_seconds()
        with _without_collections():
            measured = measure()
            return measured if self._adapter.compile_seconds() == compiled else measure()

    def _probe(self, timing: Timing) -> Probe:
        adapter, budget = self._adapter, timing.budget_seconds or math.inf
        if self._in_batches:
            seconds, count = self._batch_size(timing)
            keeps_whole = adapter.batch_shares_work or adapter.context.threads > 1
        else:
            self._one_by_one(self._queries[-1:])
            adapter._before_pass()
            seconds = float(self._one_by_one(self._queries, _PROBE_SECONDS, _FIRST_PROBE).seconds.mean())
            count = int(min(len(self._queries), max(timing.min_queries, budget / timing.passes / seconds)))
            keeps_whole = False
        return Probe(max(seconds, 1e-9), count, keeps_whole or adapter._whole_passes)

    def _batch_size(self, timing: Timing) -> tuple[float, int]:
        """Time batches that triple in size. Return the seconds per query, and how many queries to time.

        Usually the passes divide the budget between them. But a matrix product needs a large batch to be at its best,
        so with `batch_shares_work` each pass gets the whole budget. The batch then grows to as much as ten budgets, for
        as long as tripling it gains 15%. An adapter's `full_batch` is granted as far as it fits in 3.3 budgets.
        """
        adapter, total, budget = self._adapter, len(self._queries), timing.budget_seconds or math.inf
        allowed = budget if adapter.batch_shares_work else budget / timing.passes
        at_least = min(total, max(timing.min_queries, adapter.context.threads))
        count, previous = _FIRST_PROBE, math.inf
        while True:
            adapter._before_pass()
            seconds = self._as_batch(self._queries[:count]).seconds
            each, spent = max(float(seconds.mean()), 1e-9), seconds.sum()
            fitting = allowed / each
            if count >= total or (fitting >= total and spent > _PROBE_SECONDS / _GROWTH):
                return each, total
            is_gaining = adapter.batch_shares_work and each * _WORTHWHILE_GAIN < previous
            if spent > allowed * (_OVERRUN / _GROWTH if is_gaining else 1 / 8):
                full = min(adapter.full_batch, int(fitting * _OVERRUN / _GROWTH), total)
                return each, min(total, max(at_least, int(fitting), full, count * adapter.batch_shares_work))
            count, previous = count * _GROWTH, each

    def _one_by_one(self, queries: range, allowed: float = math.inf, at_least: int = 1) -> Pass:
        answers, seconds, spent = [], [], 0.0
        for query in queries:
            answer, taken = self._call(query)
            answers.append(np.array(answer))  # a copy, since a library may reuse its buffer
            seconds.append(taken)
            spent += taken
            if spent > allowed and len(answers) >= at_least:
                break
        return Pass(answers, np.array(seconds))

    def _as_batch(self, queries: range) -> Pass:
        answers, seconds = self._call(slice(queries.start, queries.stop))
        if len(answers) != len(queries):
            raise ValueError(f"a batch of {len(queries)} queries got {len(answers)} answers")
        return Pass([np.array(answer) for answer in answers], np.full(len(queries), seconds / len(queries)))

    def _call(self, which: int | slice) -> tuple[Any, float]:
        adapter, device, (k, _, radius, _) = self._adapter, self._adapter.context.device, self._task
        queries, is_batch = self._prepared[which], type(which) is slice
        if k is None:
            search = adapter.within_batch if is_batch else adapter.within_one
            arguments: tuple[Any, ...] = queries, radius
        elif self._wanted is None:
            search, arguments = adapter.search_batch if is_batch else adapter.search_one, (queries, k)
            adapter.before_search(queries, k, "batch" if is_batch else "single")
        else:
            search, arguments = (
                adapter.match_batch if is_batch else adapter.match_one,
                (queries, k, self._wanted[which]),
            )
        start = perf_counter()
        answer = search(*arguments)
        if device != CPU:
            answer = finished(device, answer)
        seconds = perf_counter() - start
        return answer() if callable(answer) else answer, seconds


class JoinStopwatch(Stopwatch):
    """Times a whole join, in which every point counts as a query. Answers are kept only for the scored points."""

    def __init__(self, adapter: Adapter, workload: Workload, task: Task) -> None:
        self._adapter, self._radius, self._workload = adapter, float(task.radius or 0), workload
        self._points = workload.points[:]
        self._prepared = adapter.prepare(self._points, "batch")

    def probe(self, timing: Timing) -> Probe:
        return Probe(float(self.one_pass(timing).seconds[0]), len(self._points), keeps_whole=True)

    def one_pass(self, timing: Timing) -> Pass:
        return self._once_compiled(self._join)

    def time_slice(self, layout: Layout, block: int, meter: CoreMeter) -> tuple[Pass, Usage]:
        meter.start()
        passes = [self._once_compiled(self._join) for _ in range(layout.repeats)]
        return Pass(passes[0].answers, np.array([one.seconds for one in passes])), meter.read()

    def _join(self) -> Pass:
        points, start = self._adapter.before_build(self._points), perf_counter()
        fetch = self._adapter.join(points, self._prepared, self._radius)
        finished(self._adapter.context.device)
        seconds = perf_counter() - start
        return Pass(self._answers(*fetch()), np.full(len(self._points), seconds / len(self._points)))

    def _answers(self, ones: Any, others: Any) -> list[Any]:
        """Turn a join's pairs into a row of neighbours for each scored point.

        A point within the radius of itself is added to its own row, since the ground truth includes it.
        """
        workload, scored = self._workload, self._workload.scored_ids
        to_selves = np.concatenate(
            [workload.measure(self._points[id_], self._points[id_ : id_ + 1], np.inf) for id_ in scored]
        )
        selves = scored[to_selves <= self._radius]
        askers, partners = np.concatenate([ones, others, selves]), np.concatenate([others, ones, selves])
        kept = np.flatnonzero(np.isin(askers, scored))
        kept = kept[np.argsort(askers[kept])]
        return np.split(partners[kept], askers[kept].searchsorted(scored[1:]))


def timed(adapter: Adapter, step: Callable[[], _T]) -> tuple[_T, float]:
    """Run a step that is done once, such as a build. Return its result and its seconds, less any compiling."""
    compiled, start = adapter.compile_seconds(), perf_counter()
    result = step()
    finished(adapter.context.device)
    return result, perf_counter() - start - (adapter.compile_seconds() - compiled)


@contextmanager
def _without_collections() -> Iterator[None]:
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
