"""The part of a job that runs in its worker process.

The job's group calls `prepare`, then `begin` and `time_slice` for each task, and last `finish`. Under a runbook,
`advance` takes the place of `time_slice`.
"""

import io
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import psutil

from cakes_bench.algorithms import is_cakes, load_adapter
from cakes_bench.algorithms.abilities import Changes, Matches
from cakes_bench.algorithms.base import Adapter
from cakes_bench.common.devices import describe_gpu, use_device
from cakes_bench.common.errors import InputError
from cakes_bench.common.machine import checkout_commit, package_version
from cakes_bench.common.naming import is_import_path
from cakes_bench.config.number_types import load_in_one_type
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.datasets.dataset import Dataset, timing_order
from cakes_bench.datasets.difficulty import selectivities
from cakes_bench.datasets.rows import take
from cakes_bench.datasets.scoring import RadiusScorer, Scorer
from cakes_bench.datasets.workload import Size, Workload
from cakes_bench.results.record import JobRecord, answer_key
from cakes_bench.results.schema import Row, encode_params
from cakes_bench.results.tasks import Task
from cakes_bench.runner import figures
from cakes_bench.runner.cores import CoreMeter, Cores, Usage, best_cores
from cakes_bench.runner.job import Job
from cakes_bench.runner.rates import DISTURBED_LOAD
from cakes_bench.runner.replay import Replay, rehearse
from cakes_bench.runner.rounds import Layout, Probe, Timed
from cakes_bench.runner.timing import Pass
from cakes_bench.runner.trials import K_FOR_A_RADIUS, TrialRunner

# Takes ("progress", what the job is doing) and ("clock", whether that counts towards its time limit).
Send = Callable[[str, Any], None]

_PLANNED_QUERIES = 200
_UNSHARED = "holds a socket, which clients cannot share; an Adapter can open one for each in `connect`"


@dataclass
class _Measured:
    """One task's slices so far."""

    params: str
    server: str | None
    columns: Row  # that were known before it was timed
    passes: dict[int, list[tuple[int, Pass]]] = field(default_factory=dict)  # by block, each with its slice's number
    usages: list[Usage] = field(default_factory=list)


class Session:
    def __init__(self, job: Job, data_folder: DataFolder, send: Send) -> None:
        self._job, self._experiment, self._data_folder, self._send = job, job.experiment, data_folder, send
        self._scorer = cache(self._make_scorer)
        self._cores = Cores([])
        self._trials: TrialRunner | None = None
        self._measured: dict[Task, _Measured] = {}
        self._counts: dict[tuple[int, str], float | None] = {}
        self._held = ExitStack()  # what the task that is being timed has started
        self._answers: dict[str, Any] = {}
        self._bands: list[Row] = []

    def ready(self) -> bool:
        """Do nothing. The group calls this to wait until the worker has started."""
        return True

    def prepare(self) -> tuple[list[Task], int]:
        """Load the data, build and tune. Returns the tasks that the adapter can do, and the number of queries."""
        job, self._cores = self._job, Cores(best_cores())
        use_device(self._experiment.device)
        self._report("loading the data")
        dataset = self._dataset = load_in_one_type(self._experiment, self._data_folder)
        if dataset.identity != job.checksum:
            raise InputError(f"{dataset.name} is not the data that the run started with; has the file changed?")
        if job.runbook:  # it is tuned for the most points that it will be searched with
            self._workload = self._whole(replace(dataset, points=take(dataset.points, job.runbook.fullest_search())))
        else:
            streamed = is_cakes(job.algorithm.name)
            self._workload = Workload(self._experiment, dataset, job.size, self._data_folder, streamed)
        self._order, self._adapter_type = timing_order(len(dataset.queries)), _adapter_for(job)
        if self._experiment.is_join:
            self._order = list(range(len(self._workload.scored_ids)))
        self._trials = TrialRunner(job, self._adapter_type, self._workload, self._scorer, self._cores, self._report)
        for task in self._trials.tasks:  # first, while no index takes up memory
            self._scorer(False, task.radius)
        sockets = _sockets()
        self._trials.run()
        tasks = self._trials.tasks
        # Forked clients would all talk over the one connection, and read each other's answers.
        if (
            is_import_path(job.algorithm.name)
            and self._adapter_type.connect is Adapter.connect
            and _sockets() - sockets
        ):
            tasks = [task for task in tasks if task.clients == 1]
        return tasks, len(self._workload.points) if self._experiment.is_join else len(self._order)

    def begin(self, task: Task, cores: list[int]) -> tuple[str, Probe | None]:
        """Get ready to time a task on these cores.

        Returns the row's parameters and a rough first timing, which is None under a runbook.
        """
        assert self._trials is not None
        self._held.close()
        self._cores.move_to(cores)
        adapter, params = self._trials.configure(task)
        columns = {"cores": len(self._cores.held) or None, "plan": self._plan(adapter, task)}
        self._current = self._measured[task] = _Measured(encode_params(params), adapter.server, columns)
        if self._job.runbook:
            if is_cakes(self._job.algorithm.name) and isinstance(adapter, Changes):
                rehearse(adapter, self._workload.dataset, task)
            self._trials.close()
            fresh, searching = self._trials.unbuilt(task)
            assert isinstance(fresh, Changes)
            self._held.callback(fresh.close)
            self._replay = Replay(self._job, fresh, searching, self._dataset, self._truth_among)
            return self._current.params, None
        self._watch = self._held.enter_context(closing(self._trials.stopwatch(adapter, task, self._order)))
        probe = self._watch.probe(self._experiment.timing)
        self._meter = CoreMeter(self._cores.held, adapter.server_pid)
        return self._current.params, probe

    def time_slice(self, layout: Layout, block: int) -> Timed:
        timed, usage = self._watch.time_slice(layout, block, self._meter)
        usage = usage._replace(other_load=0) if self._current.server == "remote" else usage
        earlier = self._current.passes.setdefault(block, [])
        earlier.append((len(self._current.usages), timed._replace(answers=[]) if earlier else timed))
        self._current.usages.append(usage)
        return Timed(timed.wall or float(timed.seconds.sum()) / layout.repeats, usage.other_load)

    def advance(self) -> tuple[int, Timed]:
        """Run the runbook through its next search step. Returns that step's number of queries and its timing."""
        self._replay.advance(self._cores, self._report)
        row = self._replay.rows[-1]
        return row["count"], Timed(row["seconds"], self._replay.usages[-1].other_load)

    def finish(self, slowdowns: dict[Task, list[float]]) -> JobRecord:
        """Score the answers, and return the job's record. `Pairing` adds the rates and the slices afterwards."""
        assert self._trials is not None
        if self._job.runbook:
            self._replay.advance(self._cores, self._report, to_the_end=True)
        self._report("scoring")
        search = [
            {**task._asdict(), **self._row(task, slowdowns[task])}
            if task in self._measured
            else {
                **task._asdict(),
                "status": "skipped",
                "reason": _UNSHARED if task in self._trials.tasks else f"has no {task.search} search",
            }
            for task in self._job.tasks
        ]
        self.close()
        scorer = self._scorer(False, None) if self._experiment.k and not self._job.runbook else None
        steps = [row | {"params": self._current.params} for row in self._replay.rows] if self._job.runbook else []
        np.savez_compressed(archive := io.BytesIO(), **self._answers)
        return self._job.record(
            {"search": search, "bands": self._bands, "steps": steps, **self._trials.rows()},
            selectivity=float(selectivities(scorer).mean()) if isinstance(scorer, Scorer) else None,
            gpu=describe_gpu(self._experiment.device),
            answers=archive.getvalue(),
            versions={name: package_version(name) for name in ("cakes-bench", "numpy", *self._job.packages)},
            commit=checkout_commit(),
            agreement_with_file=self._workload.agreement_with_file(scorer) if isinstance(scorer, Scorer) else None,
        )

    def close(self) -> None:
        self._held.close()
        self._cores.release()
        if self._trials is not None:
            self._trials.close()

    def _plan(self, adapter: Adapter, task: Task) -> str | None:
        assert self._trials is not None
        if not (isinstance(adapter, Matches) and task.k):
            return None
        order = self._order[:_PLANNED_QUERIES]
        queries = adapter.prepare(take(self._workload.dataset.queries, order), "single")
        return adapter.plan(queries, task.k, self._trials.wanted(False, order) or [()] * len(order))

    def _row(self, task: Task, slowdowns: list[float]) -> Row:
        measured, metric = self._measured[task], self._job.metric
        is_exact = self._job.algorithm.exact or self._adapter_type.is_exact(metric)
        return {
            "params": measured.params,
            "exact": is_exact,
            "approximate": self._adapter_type.is_approximate(metric) and not is_exact,
            **measured.columns,
            **(self._replayed() if self._job.runbook else self._scored(task, slowdowns)),
        }

    def _replayed(self) -> Row:
        """The recalls, latencies and load of a runbook, pooled over all its search steps."""
        replay, counts = self._replay, list(map(len, self._replay.latencies))
        pooled = {
            name: float(np.average([getattr(score, name) for score in replay.scores], weights=counts))
            for name in ("recall", "recall_ann", "recall_float32", "perfect_share")
        }
        return {
            **pooled,
            "queries": sum(counts),
            "recall_p1": min(score.recall_p1 for score in replay.scores),
            **figures.percentiles(np.concatenate(replay.latencies)),
            **figures.load(replay.usages, replay.adapter.server),
        }

    def _scored(self, task: Task, slowdowns: list[float]) -> Row:
        assert self._trials is not None
        measured, scorer = self._measured[task], self._scorer(False, task.radius)
        blocks = [passes for _, passes in sorted(measured.passes.items())]
        given = [answer for passes in blocks for answer in passes[0][1].answers]
        asked = self._order[: len(given)]
        row: Row = {"queries": len(given), **figures.load(measured.usages, measured.server)}
        # A latency is never scaled, so it comes from the quieter half of each block's slices.
        noise = [
            (usage.other_load > DISTURBED_LOAD, slowdown)
            for usage, slowdown in zip(measured.usages, slowdowns, strict=True)
        ]
        quieter = [sorted(passes, key=lambda pair: noise[pair[0]])[: (len(passes) + 1) // 2] for passes in blocks]
        latencies = [np.concatenate([one.seconds for _, one in passes]) for passes in quieter]
        if task.mode == "single":
            weights = np.concatenate([np.full(times.size, 1 / len(times)) for times in latencies])
            row |= figures.percentiles(np.concatenate(latencies, None), weights)
            if any(noise[number][0] for passes in quieter for number, _ in passes):
                row["p99_ms"] = None  # one disturbed slice is enough to decide it
        if task.k is None or not isinstance(scorer, Scorer):
            return row | scorer.score(given, 0, asked)._asdict()
        counted = scorer.count(given, task.k, asked)
        if (counted.ids < 0).all() and scorer.possible(counted, asked).any():
            raise InputError(f"it returned no point's id for any query in {task.mode} mode, so its speed means nothing")
        row |= scorer.score(counted, task.k, asked)._asdict() | figures.by_difficulty(scorer, counted, asked)
        row["recall_default"] = self._trials.default_recalls.get(task.k)
        if task.clients == 1:
            seconds = np.concatenate([np.median(times, axis=0) for times in latencies])
            parts = {**counted._asdict(), "seconds": seconds}
            self._answers |= {answer_key(task.k, task.mode, part): array for part, array in parts.items()}
            row["distances_per_query"] = self._count_distances(task, task.k)
            if scorer.groups and task.mode == "single":
                own = {**task._asdict(), "params": measured.params}
                self._bands += [own | band for band in figures.by_selectivity(scorer, counted, asked, seconds)]
        return row

    def _count_distances(self, task: Task, k: int) -> float | None:
        """The mean number of distances that a query computes, or None if the adapter cannot count them.

        The same queries are used at every size and speed, so that counts compare. Modes with the same parameters share
        one count.
        """
        assert self._trials is not None
        queries = self._workload.dataset.queries[: self._experiment.timing.counted_queries]
        if (key := (k, self._measured[task].params)) not in self._counts:
            adapter = self._trials.configure(task)[0]
            with self._cores.released():  # it is not timed
                counts = adapter.count_distances(adapter.prepare(queries, "batch"), k) if len(queries) else None
            self._counts[key] = None if counts is None else float(np.mean(counts))
        return self._counts[key]

    def _whole(self, dataset: Dataset) -> Workload:
        return Workload(self._experiment, dataset, Size(1, len(dataset.points)), self._data_folder)

    def _truth_among(self, dataset: Dataset) -> Any:
        return self._make_scorer(False, None, self._whole(dataset))

    def _make_scorer(
        self, for_tuning: bool, radius: float | None, other: Workload | None = None
    ) -> Scorer | RadiusScorer:
        """Compute the ground truth. It is the harness's work, so it does not count towards the job's time limit."""
        workload = other or self._workload
        scanned = 0

        def report(count: int) -> None:
            nonlocal scanned
            self._report(f"ground truth {(scanned := scanned + count) / len(workload.points):.0%}")

        self._send("clock", False)
        with self._cores.released():
            made = workload.scorer(
                max(self._experiment.k, default=0), radius, for_tuning, report if other is None else lambda _: None
            )
        self._send("clock", True)
        return made

    def _report(self, activity: str) -> None:
        self._send("progress", activity)


def _sockets() -> set[int]:
    return {connection.fd for connection in psutil.Process().net_connections("all")}


def _adapter_for(job: Job) -> type[Adapter]:
    if job.disk is None:
        return load_adapter(job.algorithm.name, job.experiment.folder)
    from cakes_bench.algorithms.cakes_disk import from_disk  # a rival's job must not load the library

    return from_disk(*job.disk, [*job.experiment.k, *[K_FOR_A_RADIUS] * bool(job.experiment.radius)])
