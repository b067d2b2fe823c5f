"""Building each index of a job's grid, and choosing a build and its search parameters for each task."""

import random
from collections import Counter
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any, NamedTuple, cast

from cakes_bench.algorithms import is_rival
from cakes_bench.algorithms.abilities import Allows, Matches, Selects, Wanted
from cakes_bench.algorithms.base import Adapter, Effort, Grid, Params, UnsuitedError
from cakes_bench.common.errors import InputError
from cakes_bench.common.machine import peak_memory
from cakes_bench.config.model import Timing
from cakes_bench.datasets.dataset import timing_order
from cakes_bench.datasets.rows import take
from cakes_bench.datasets.scoring import RadiusScorer, Scorer
from cakes_bench.datasets.workload import Workload
from cakes_bench.results.schema import Row, encode_params
from cakes_bench.results.tasks import Task
from cakes_bench.runner.clients import Clients
from cakes_bench.runner.cores import CoreMeter, Cores, server_memory
from cakes_bench.runner.job import Job
from cakes_bench.runner.rounds import Timed, interleave, lay_out
from cakes_bench.runner.selfcheck import SelfCheckError, self_check
from cakes_bench.runner.timing import JoinStopwatch, Stopwatch, timed
from cakes_bench.runner.tree_statistics import tree_statistics
from cakes_bench.runner.tuning import Trial, combinations, finalists, sweep

K_FOR_A_RADIUS = 10  # what an adapter is tuned and configured for
_FEWEST_TRIAL_QUERIES = 50  # with fewer, a recall could reach the target by luck
_LONGEST_TRIAL_TO_PAIR = 5  # in budgets. A longer trial already averages over the machine's changes in speed.


class Build:
    """One combination of build parameters, with its index while that is in memory."""

    def __init__(self, params: Params) -> None:
        self.params = params
        self.adapter: Adapter | None = None
        self.tuned_for: int | None = None  # the k that it last tuned itself for
        self.row: Row = {}  # of the indexing table
        self.best: dict[Task, Trial | None] = {}  # None where there is nothing to choose


class Choice(NamedTuple):
    build: Build
    trial: Trial | None


class TrialRunner:
    def __init__(
        self,
        job: Job,
        adapter_type: type[Adapter],
        workload: Workload,
        scorer: Callable[[bool, float | None], Scorer | RadiusScorer],
        cores: Cores,
        report: Callable[[str], None],
    ) -> None:
        """`scorer(for_tuning, radius)` gives the ground truth of the tuning or the timed queries.

        For k-NN, its radius is None.
        """
        self._job, self._experiment, self._adapter_type = job, job.experiment, adapter_type
        self._workload, self._scorer, self._cores, self._report = workload, scorer, cores, report
        self.tasks = [task for task in job.tasks if task.search in adapter_type.searches]
        self._tuned = [task for task in self.tasks if task.clients == 1]  # more clients search as one does
        # Otherwise, an adapter that has a filter is given one mask.
        self._matches = workload.conditions.is_any and issubclass(adapter_type, Matches | Selects)
        if issubclass(adapter_type, Allows) and not workload.dataset.conditions.is_any:
            self._matches = False
        self.default_recalls: dict[int | None, float] = {}  # by k
        self._grid, searching, given = job.grid, adapter_type.search_parameters, job.algorithm
        if not adapter_type.needs_grid and not len(workload.dataset.tuning_queries):
            self._grid = {name: values for name, values in job.grid.items() if name in given.params | given.grid}
        self._search_grid = {name: values for name, values in self._grid.items() if name in searching}
        build_grid = {name: values for name, values in self._grid.items() if name not in searching}
        self._builds = [Build(params) for params in combinations(build_grid)]
        self._chosen: dict[Task, Choice] = {}
        self._trials: list[Trial] = []
        self._own_trials: list[Row] = []
        self._tree: list[Row] = []

    def run(self) -> None:
        """Build and tune each combination of build parameters. Afterwards only the chosen builds are in memory."""
        for build in self._builds:
            if not self._job.keeps_builds:
                self.close()
            self._check(build.params)
            self._build(build)
            self._tune(build)
            self._try_defaults(build)
            self.close(but=[choice.build for choice in self._chosen.values()])
        if any(choice.build.adapter is None for choice in self._chosen.values()):
            # There is room for one index, so the build that won most often serves every task.
            winner = Counter(choice.build for choice in self._chosen.values()).most_common(1)[0][0]
            self._chosen = {task: Choice(winner, trial) for task, trial in winner.best.items()}
            self.close(but=[winner])
            if winner.adapter is None:
                self._build(winner)

    def configure(self, task: Task, choice: Choice | None = None) -> tuple[Adapter, Params]:
        """Configure a choice for a task, by default the winner. Returns the adapter and the parameters to report."""
        choice = choice or self._chosen[task._replace(clients=1)]
        return self._configure(choice.build, task, self._search_params(choice))

    def unbuilt(self, task: Task) -> tuple[Adapter, Params]:
        """Return a new, unbuilt adapter with the build parameters of the task's winner, and its search parameters."""
        choice = self._chosen[task]
        return self._adapter_type(self._job.context, choice.build.params), self._search_params(choice)

    def wanted(self, for_tuning: bool, order: Sequence[int]) -> list[Wanted] | None:
        """The filters of the queries in `order`, or None if the adapter is not given a filter for each query."""
        rows = self._workload.rows_of(for_tuning)
        return [self._workload.labels.wanted[rows[query]] for query in order] if self._matches else None

    def stopwatch(self, adapter: Adapter, task: Task, order: Sequence[int] | None = None) -> Stopwatch:
        """Make a stopwatch for the timed queries in this order or, with no order, for the tuning queries."""
        if task.mode == "join":
            return JoinStopwatch(adapter, self._workload, task)
        dataset = self._workload.dataset
        queries = dataset.tuning_queries if order is None else take(dataset.queries, order)
        wanted = self.wanted(order is None, range(len(queries)) if order is None else order)
        return (Stopwatch if task.clients == 1 else Clients)(adapter, queries, task, wanted)

    def close(self, but: Sequence[Build] = ()) -> None:
        for build in self._builds:
            if build.adapter is not None and build not in but:
                adapter, build.adapter = build.adapter, None
                try:
                    if build.row and "index_bytes" not in build.row:
                        self._describe(build, adapter)
                finally:
                    adapter.close()

    def rows(self) -> dict[str, list[Row]]:
        """The rows of the indexing, tuning and tree tables. Call `close` first, which fills in the sizes."""
        builds, trials = zip(*self._chosen.values(), strict=True)
        return {
            "indexing": [{**build.row, "chosen": build in builds} for build in self._builds],
            "tuning": self._own_trials + [{**_trial_row(trial), "chosen": trial in trials} for trial in self._trials],
            "tree": self._tree,
        }

    def _search_params(self, choice: Choice) -> Params:
        return next(combinations(self._search_grid)) if choice.trial is None else choice.trial.search_params

    def _k(self, task: Task) -> int:
        return task.k or min(K_FOR_A_RADIUS, len(self._workload.points))

    def _configure(self, build: Build, task: Task, search_params: Params) -> tuple[Adapter, Params]:
        adapter = build.adapter
        assert adapter is not None
        if build.tuned_for != (k := self._k(task)):
            adapter.tune_itself(k)
            build.tuned_for = k
        self._cores.hold(self._job.context.threads * task.clients)
        return adapter, adapter.params | adapter.configure(k, task.mode, search_params)

    def _check(self, params: Params) -> None:
        self._report("compiling and checking")
        adapter = self._adapter_type(self._job.context, params)
        try:
            self_check(adapter, self._search_grid, self._workload, self.tasks[0].radius)
        except SelfCheckError as error:
            if is_rival(self._job.algorithm.name):  # no fault of this run's; in our code or the user's, it is one
                raise UnsuitedError(f"failed its self-check: {error}") from error
            raise

    def _build(self, build: Build) -> None:
        adapter = build.adapter = self._adapter_type(self._job.context, build.params)
        if self._matches:
            if isinstance(adapter, Selects):
                from cakes_bench.algorithms.partitioned import partitioned  # it loads FAISS

                adapter = build.adapter = partitioned(adapter, self._workload.labels.columns)
            assert isinstance(adapter, Matches)
            adapter.columns = self._workload.labels.columns
        self._report(f"building {encode_params(adapter.params)}" if adapter.params else "building")
        self._cores.hold(self._job.context.threads_to_build)
        points = adapter.before_build(self._workload.points)
        meter = CoreMeter(self._cores.held, adapter.server_pid)
        _, seconds = timed(adapter, lambda: adapter.build(points))
        cores_used, build.tuned_for = meter.read(has_new_children=True).cores_used, None
        adapter.after_build()
        if (mask := self._workload.conditions.passing) is not None and not self._matches:
            assert isinstance(adapter, Allows)
            adapter.allow(mask)
        build.row = build.row or {
            "params": encode_params(adapter.params),
            "build_seconds": seconds,
            "own_tune_seconds": 0.0,
            "tune_seconds": 0.0,
            "cores_used": None if adapter.server == "remote" else cores_used,
        }

    def _describe(self, build: Build, adapter: Adapter) -> None:
        memory = (adapter.server_pid and server_memory(adapter.server_pid)) if adapter.server else peak_memory()
        build.row |= {"peak_rss_bytes": memory, "index_bytes": adapter.index_bytes()}
        # Last, so that it counts towards neither a time nor the peak memory.
        if self._job.algorithm.tree_statistics and (clusters := cast(Any, adapter).clusters()) is not None:
            self._tree += [{"params": build.row["params"], **level} for level in tree_statistics(clusters)]

    def _tune(self, build: Build) -> None:
        adapter = build.adapter
        assert adapter is not None
        several, modes = any(len(values) > 1 for values in self._grid.values()), self._job.modes
        for first in (task for task in self._tuned if task.mode == modes[0]):
            self._let_it_tune_itself(build, adapter, first)
            effort, tasks = adapter.effort(self._k(first)), [first._replace(mode=mode) for mode in modes]
            effort = None if effort is None or effort.name in self._search_grid else effort
            if effort is None and not several:
                build.best |= dict.fromkeys(tasks)
                self._chosen |= dict.fromkeys(tasks, Choice(build, None))
                continue
            if not len(self._workload.dataset.tuning_queries):
                raise InputError(
                    "there are no queries to tune on; raise `tuning.queries`, or fix every value in `params`"
                )
            self._scorer(True, first.radius)
            self._report(f"tuning {first.ask}")
            start, best = perf_counter(), self._sweep(build, first, self._search_grid, effort)
            # The effort that reaches the target is the same in any mode, but which of the rest is fastest may not be.
            grid = {name: [value] for name, value in best.search_params.items()} if effort else self._search_grid
            for task in tasks:
                build.best[task] = self._sweep(build, task, grid, None) if several and task != first else best
                leaders = [self._chosen[task]] if task in self._chosen else []
                self._chosen[task] = self._best_of([*leaders, Choice(build, build.best[task])], task)
            build.row["tune_seconds"] += perf_counter() - start

    def _try_defaults(self, build: Build) -> None:
        """Measure recall on the timed queries with the library's default settings, if this build has them.

        FAISS and hnswlib are left out under a filter, since they have no default way to apply one.
        """
        kind = self._adapter_type
        searching = {name: value for name, value in (kind.defaults or {}).items() if name in kind.search_parameters}
        is_default = kind.defaults and kind.defaults.items() <= (build.params | searching).items()
        if not is_default or self._job.runbook or (self._matches and issubclass(kind, Selects)):
            return
        order = timing_order(len(self._workload.dataset.queries))
        for task in (Task(k, self._job.modes[0]) for k in self._experiment.k if k not in self.default_recalls):
            self._report("trying the default settings")
            watch = self.stopwatch(self._configure(build, task, searching)[0], task, order)
            answers = watch.one_pass(self._trial_timing()).answers
            score = self._scorer(False, None).score(answers, self._k(task), order[: len(answers)])
            self.default_recalls[task.k] = score.recall

    def _let_it_tune_itself(self, build: Build, adapter: Adapter, task: Task) -> None:
        """Run the adapter's own tuning. That may build, so it gets the build's cores and counts as build time."""
        self._report(f"tuning {task.ask}")
        self._cores.hold(self._job.context.threads_to_build)
        trials, seconds = timed(adapter, lambda: adapter.tune_itself(self._k(task)))
        build.tuned_for = self._k(task)
        build.row["build_seconds"] += seconds
        build.row["own_tune_seconds"] += seconds
        self._own_trials += [
            {**task._asdict(), **own._asdict(), "params": encode_params(adapter.params | own.params)}
            for own in trials
            if own.mode in self._job.modes
        ]

    def _sweep(self, build: Build, task: Task, grid: Grid, effort: Effort | None) -> Trial:
        trials = sweep(
            lambda params: self._trial(build, params, task), grid, effort, self._experiment.tuning.target_recall
        )
        best = self._best_of([Choice(build, trial) for trial in trials], task).trial
        assert best is not None
        return best

    def _trial_timing(self) -> Timing:
        budget = self._experiment.timing.budget_seconds
        if self._adapter_type.is_approximate(self._job.metric):
            return Timing(budget_seconds=budget and 2 * budget, passes=1, min_queries=_FEWEST_TRIAL_QUERIES)
        # There is no recall to find, and the finalists are timed again.
        return Timing(budget_seconds=budget and budget / 4, passes=1)

    def _trial(self, build: Build, search_params: Params, task: Task) -> Trial:
        scorer = self._scorer(True, task.radius)
        adapter, params = self._configure(build, task, search_params)
        answers, seconds, _ = self.stopwatch(adapter, task).one_pass(self._trial_timing())
        score = scorer.score(answers, self._k(task))
        self._trials.append(Trial(search_params, params, task, len(answers), 1 / float(seconds.mean()), score))
        return self._trials[-1]

    def _best_of(self, choices: Sequence[Choice], task: Task) -> Choice:
        """Choose the fastest that reaches the target recall, or failing that the most accurate.

        A trial's timing is rough, so the `finalists` are timed again in interleaved rounds. That is skipped if one of
        their builds is no longer in memory, or one of their trials took five budgets or more.
        """
        by_trial = {choice.trial: choice for choice in choices if choice.trial is not None}
        close = finalists(list(by_trial), self._experiment.tuning.target_recall)
        longest = _LONGEST_TRIAL_TO_PAIR * (self._experiment.timing.budget_seconds or float("inf"))
        if len(close) > 1 and all(by_trial[one].build.adapter and one.queries / one.qps < longest for one in close):
            for trial, qps in zip(close, self._paired_rates([by_trial[one] for one in close], task), strict=True):
                trial.qps = qps
        return by_trial[max(close, key=lambda trial: trial.qps)]

    def _paired_rates(self, choices: Sequence[Choice], task: Task) -> list[float]:
        """Time the choices on the tuning queries, in interleaved rounds, with a quarter of the budget."""
        queries, whole = self._workload.dataset.tuning_queries, self._experiment.timing
        timing = whole.model_copy(update={"budget_seconds": whole.budget_seconds and whole.budget_seconds / 4})
        watches, probes, meter = [], {}, CoreMeter(self._cores.held)
        for row, choice in enumerate(choices):
            watches.append(self.stopwatch(self.configure(task, choice)[0], task))
            probes[row] = watches[row].probe(timing)
        count = len(self._workload.points if self._experiment.is_join else queries)
        layouts = lay_out(probes, count, timing)

        def time_slice(row: int, block: int) -> Timed:
            self.configure(task, choices[row])
            found, usage = watches[row].time_slice(layouts[row], block, meter)
            return Timed(float(found.seconds.sum()) / layouts[row].repeats, usage.other_load)

        rates = interleave(layouts, time_slice, count, timing, random.Random(self._experiment.seed))[1].rates
        return [rates[row].qps for row in range(len(choices))]


def _trial_row(trial: Trial) -> Row:
    recalls = {name: getattr(trial.score, name) for name in ("recall", "recall_ann", "recall_float32")}
    return {
        **trial.task._asdict(),
        "params": encode_params(trial.params),
        "queries": trial.queries,
        "qps": trial.qps,
        **recalls,
    }
