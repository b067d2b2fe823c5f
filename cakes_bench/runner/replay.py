"""Taking one index through a runbook, a step at a time, with each search scored against the points that are live."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cakes_bench.algorithms.abilities import Changes
from cakes_bench.algorithms.base import Params
from cakes_bench.config.model import Timing
from cakes_bench.config.runbook import Step
from cakes_bench.datasets.dataset import Dataset, timing_order
from cakes_bench.datasets.rows import take
from cakes_bench.datasets.scoring import Score, Scorer
from cakes_bench.results.schema import Row
from cakes_bench.results.tasks import Task
from cakes_bench.runner.cores import CoreMeter, Cores, Usage
from cakes_bench.runner.job import Job
from cakes_bench.runner.timing import Stopwatch, timed

_REHEARSED_POINTS = 8


class Replay:
    def __init__(
        self, job: Job, adapter: Changes, params: Params, dataset: Dataset, truth: Callable[[Dataset], Scorer]
    ) -> None:
        """`adapter` is not built yet: the runbook's first insert builds it. `params` are its search parameters."""
        self._job, self.adapter, self._params, self._dataset, self._truth = job, adapter, params, dataset, truth
        self._task, self._k = job.tasks[0], job.experiment.k[0]
        self._order = timing_order(len(dataset.queries))
        self._id_by_tag = np.full(len(dataset.points), -1)
        self._row_by_id = np.empty(0, np.int64)  # the index is given a new id for every point that comes
        self.rows: list[Row] = []  # of the steps table
        self.scores: list[Score] = []  # these three have an item for each search step
        self.latencies: list[Any] = []
        self.usages: list[Usage] = []

    def advance(self, cores: Cores, report: Callable[[str], None], to_the_end: bool = False) -> None:
        """Run the steps up to and including the next search, or with `to_the_end`, all that are left."""
        steps = self._job.runbook.steps
        for number, step in enumerate(steps[len(self.rows) :], len(self.rows) + 1):
            report(f"following the runbook {number / len(steps):.0%}")
            is_search = step.operation == "search"
            cores.hold(self._job.threads if is_search else self._job.context.threads_to_build)
            figures = self._search(cores) if is_search else self._change(step)
            live = int(np.count_nonzero(self._id_by_tag >= 0))
            self.rows.append({"step": number, "operation": step.operation, "live": live, **figures})
            if is_search and not to_the_end:
                return

    def _change(self, step: Step) -> Row:
        adapter, tags, first = self.adapter, slice(step.tags.start, step.tags.stop), len(self._row_by_id)
        old, new = self._id_by_tag[tags].copy(), np.arange(first, first + len(step.rows))
        points = self._dataset.points[step.rows.start : step.rows.stop]
        points = points if first else adapter.before_build(points)

        def change() -> None:
            if step.operation != "insert":
                adapter.remove(old)
            if not first:
                adapter.build(points)
                adapter.tune_itself(min(self._k, len(new)))
            elif len(new):
                adapter.add(points, new)
            adapter.settle()

        self._id_by_tag[tags] = new if len(new) else -1
        self._row_by_id = np.append(self._row_by_id, np.arange(step.rows.start, step.rows.stop))
        seconds = timed(adapter, change)[1]
        if not first:
            adapter.after_build()
        return {"count": len(step.tags), "seconds": seconds}

    def _search(self, cores: Cores) -> Row:
        adapter, timing = self.adapter, self._job.experiment.timing
        live = np.sort(self._id_by_tag[self._id_by_tag >= 0])
        scorer = self._truth(replace(self._dataset, points=take(self._dataset.points, self._row_by_id[live])))
        adapter.configure(self._k, "single", self._params)
        watch = Stopwatch(adapter, take(self._dataset.queries, self._order), self._task)
        meter = CoreMeter(cores.held, adapter.server_pid)
        answers, seconds, _ = watch.cold_pass(timing)
        self.usages.append(meter.read())
        spent = float(seconds.sum()) + timed(adapter, adapter.settle)[1]
        places = [_places(np.ravel(answer).astype(np.int64), live) for answer in answers]
        self.scores.append(scorer.score(places, self._k, self._order[: len(answers)]))
        self.latencies.append(seconds)
        slowest = 1000 * float(seconds.max())
        return {"count": len(answers), "seconds": spent, "recall": self.scores[-1].recall, "slowest_ms": slowest}


def rehearse(adapter: Changes, dataset: Dataset, task: Task) -> None:
    """Add to and remove from an index that is no longer needed, so that this code is compiled before it is timed."""
    points = dataset.points[:_REHEARSED_POINTS]
    adapter.add(points, np.arange(len(points)) + len(dataset.points))
    adapter.remove(np.arange(len(points)))
    Stopwatch(adapter, dataset.queries[:2], task).cold_pass(Timing())
    adapter.settle()


def _places(ids: Any, live: Any) -> Any:
    """Map ids to their positions in the sorted array `live`. An id that is not live becomes -1, a miss."""
    places = live.searchsorted(ids)
    return np.where(live.take(places, mode="clip") == ids, places, -1)
