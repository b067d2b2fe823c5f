"""What a job does once its data is ready: for each build in the grid, build, tune, time and score."""

import io
from collections.abc import Callable
from contextlib import closing
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cakes_bench.algorithms import is_rival
from cakes_bench.algorithms.base import Adapter, Ask, Effort, Grid, Mode, Params, Search, UnsuitedError, Within
from cakes_bench.config.model import Timing
from cakes_bench.datasets.truth import Judge, RadiusJudge, RadiusScore, Score
from cakes_bench.datasets.workload import Workload
from cakes_bench.errors import InputError
from cakes_bench.machine import peak_memory
from cakes_bench.results.record import answer_key
from cakes_bench.results.schema import Row, encode_params
from cakes_bench.runner.cores import CoreMeter, Cores
from cakes_bench.runner.job import Job, ask_columns, describe_ask
from cakes_bench.runner.selfcheck import SelfCheckError, self_check
from cakes_bench.runner.timing import measure
from cakes_bench.runner.tree_statistics import tree_statistics
from cakes_bench.runner.tuning import Trial, combinations, merit, sweep

_FEWEST_TRIAL_QUERIES = 50  # with fewer, a recall could reach the target by luck
K_FOR_A_RADIUS = 10  # what an adapter is tuned and configured for
_T = TypeVar("_T")


class _Leader(NamedTuple):
    """The best build so far for one ask and mode. It is timed at once, so that only one index is ever in memory."""

    build: int
    trial: Trial | None
    row: Row
    answers: dict[str, Any]


class Contest:
    def __init__(
        self,
        job: Job,
        adapter_type: type[Adapter],
        workload: Workload,
        judge: Callable[[bool, float | None], Judge | RadiusJudge],
        cores: Cores,
        report: Callable[[str], None],
    ) -> None:
        """`judge` gives the truth for the timed queries or the tuning ones, for k-NN or at a radius."""
        self._job, self._experiment, self._adapter_type = job, job.experiment, adapter_type
        self._workload, self._judge, self._cores, self._report = workload, judge, cores, report
        self._asks = [ask for ask in job.experiment.asks if _search_for(ask) in adapter_type.searches]
        searching = adapter_type.search_parameters
        self._search_grid = {name: values for name, values in job.grid.items() if name in searching}
        self._builds = list(combinations({name: values for name, values in job.grid.items() if name not in searching}))
        self._leaders: dict[tuple[Ask, Mode], _Leader] = {}
        self._trials: list[Trial] = []
        self._own_trials: list[Row] = []
        self._indexing: list[Row] = []
        self._tree: list[Row] = []
        self._counts: dict[tuple[int, str], float | None] = {}

    def run(self) -> tuple[dict[str, list[Row]], bytes]:
        """The rows of each table, and the answers behind the k-NN rows."""
        for ask in self._asks:  # first, while no index takes up memory
            self._judge_for(ask)
        for params in self._builds:
            self._check(params)
            with closing(self._adapter_type(self._job.context, params)) as adapter:
                self._indexing.append(self._try_build(adapter))
            del adapter
        leaders = list(self._leaders.values())
        winners = {leader.build for leader in leaders}
        rows = {
            "search": [self._row(ask, mode) for ask in self._experiment.asks for mode in self._experiment.modes],
            "indexing": [{**row, "chosen": build in winners} for build, row in enumerate(self._indexing)],
            "tuning": self._own_trials + [_trial_row(trial, leaders) for trial in self._trials],
            "tree": self._tree,
        }
        archive = io.BytesIO()
        np.savez_compressed(archive, **{key: array for leader in leaders for key, array in leader.answers.items()})
        return rows, archive.getvalue()

    def _row(self, ask: Ask, mode: Mode) -> Row:
        if ask in self._asks:
            return self._leaders[ask, mode].row
        return {**ask_columns(ask), "mode": mode, "status": "skipped", "reason": f"has no {_search_for(ask)} search"}

    def _judge_for(self, ask: Ask, tuning: bool = False) -> Judge | RadiusJudge:
        return self._judge(tuning, ask.radius if isinstance(ask, Within) else None)

    def _k(self, ask: Ask) -> int:
        return min(K_FOR_A_RADIUS, len(self._workload.points)) if isinstance(ask, Within) else ask

    def _check(self, params: Params) -> None:
        self._report("compiling and checking")
        try:
            self_check(self._adapter_type(self._job.context, params), self._search_grid, self._workload, self._asks[0])
        except SelfCheckError as error:
            if is_rival(self._job.algorithm.name):  # no fault of this run's; in our code or the user's, it is one
                raise UnsuitedError(f"failed its self-check: {error}") from error
            raise

    def _try_build(self, adapter: Adapter) -> Row:
        self._report(f"building {encode_params(adapter.params)}" if adapter.params else "building")
        self._cores.hold(self._job.context.threads_to_build)
        points = adapter.before_build(self._workload.points)
        meter = CoreMeter()
        _, build_seconds = _timed(adapter, adapter.build, points)
        cores_used, own_seconds, tune_seconds = meter.cores_used(), 0.0, 0.0
        adapter.after_build()
        del points
        for ask in self._asks:
            own_seconds += self._let_it_tune_itself(adapter, ask)
            choices, seconds = self._tune(adapter, ask)
            tune_seconds += seconds
            for mode, trial in choices.items():
                if self._takes_the_lead(trial, ask, mode):
                    self._leaders[ask, mode] = self._time(adapter, trial, ask, mode)
        row = {
            "params": encode_params(adapter.params),
            "threads": self._job.context.threads_to_build,
            "build_seconds": build_seconds + own_seconds,
            "own_tune_seconds": own_seconds,
            "tune_seconds": tune_seconds,
            "cores_used": cores_used,
            "peak_rss_bytes": peak_memory(),
            "index_bytes": adapter.index_bytes(),
        }
        # Last, so that it counts towards neither a time nor the peak memory.
        if self._job.algorithm.tree_statistics and (clusters := adapter.clusters()) is not None:
            self._tree += [{"params": row["params"], **level} for level in tree_statistics(clusters)]
        return row

    def _let_it_tune_itself(self, adapter: Adapter, ask: Ask) -> float:
        """It may build what it tries, so it has the build's cores."""
        self._report(f"tuning {describe_ask(ask)}")
        self._cores.hold(self._job.context.threads_to_build)
        trials, seconds = _timed(adapter, adapter.tune_itself, self._k(ask))
        self._cores.hold(self._job.context.threads)
        self._own_trials += [
            {**own._asdict(), **ask_columns(ask), "params": encode_params(adapter.params | own.params)}
            for own in trials
            if own.mode in self._experiment.modes
        ]
        return seconds

    def _tune(self, adapter: Adapter, ask: Ask) -> tuple[dict[Mode, Trial | None], float]:
        """This build's best trial in each mode (None if there is nothing to choose), and the seconds it took."""
        modes = self._experiment.modes
        effort, several = self._open_effort(adapter, ask), any(len(values) > 1 for values in self._job.grid.values())
        if effort is None and not several:
            return dict.fromkeys(modes), 0.0
        if not len(self._workload.dataset.tuning_queries):
            raise InputError("there are no queries to tune on; raise `tuning.queries`, or fix every value in `params`")
        self._judge_for(ask, tuning=True)
        self._report(f"tuning {describe_ask(ask)}")
        start = perf_counter()
        best = self._sweep(adapter, ask, modes[0], self._search_grid, effort)
        choices: dict[Mode, Trial | None] = dict.fromkeys(modes, best)
        # The effort that reaches the target is the same in any mode, but which of the rest is fastest may not be.
        if several:
            grid = {name: [value] for name, value in best.search_params.items()} if effort else self._search_grid
            choices |= {mode: self._sweep(adapter, ask, mode, grid, None) for mode in modes[1:]}
        return choices, perf_counter() - start

    def _sweep(self, adapter: Adapter, ask: Ask, mode: Mode, grid: Grid, effort: Effort | None) -> Trial:
        target = self._experiment.tuning.target_recall
        return sweep(lambda params: self._trial(adapter, params, ask, mode), grid, effort, target)

    def _open_effort(self, adapter: Adapter, ask: Ask) -> Effort | None:
        effort = adapter.effort(self._k(ask))
        return None if effort is None or effort.name in self._search_grid else effort

    def _trial(self, adapter: Adapter, search_params: Params, ask: Ask, mode: Mode) -> Trial:
        budget, judge = self._experiment.timing.budget_seconds, self._judge_for(ask, tuning=True)
        timing = Timing(budget_seconds=budget and 2 * budget, passes=1, min_queries=_FEWEST_TRIAL_QUERIES)
        params = adapter.params | adapter.configure(self._k(ask), mode, search_params)
        timed = measure(adapter, judge.queries, ask, mode, timing, repeat=False)
        score = self._score(judge, timed.answers, ask)
        trial = Trial(search_params, params, ask, mode, len(timed.answers), timed.qps, score.recall, score.recall_ann)
        self._trials.append(trial)
        return trial

    def _takes_the_lead(self, trial: Trial | None, ask: Ask, mode: Mode) -> bool:
        leader, target = self._leaders.get((ask, mode)), self._experiment.tuning.target_recall
        if leader is None or leader.trial is None or trial is None:
            return True
        return merit(trial, target) > merit(leader.trial, target)

    def _time(self, adapter: Adapter, trial: Trial | None, ask: Ask, mode: Mode) -> _Leader:
        self._report(f"timing {describe_ask(ask)}, {mode}")
        search_params = next(combinations(self._search_grid)) if trial is None else trial.search_params
        params = encode_params(adapter.params | adapter.configure(self._k(ask), mode, search_params))
        judge, k = self._judge_for(ask), self._k(ask)
        timed = measure(adapter, judge.queries, ask, mode, self._experiment.timing)
        score = self._score(judge, timed.answers, ask)
        row = {
            "params": params,
            **ask_columns(ask),
            "mode": mode,
            **timed.columns(),
            "recall": score.recall,
            "recall_ann": score.recall_ann,
            "exact": adapter.is_exact(self._job.metric),
            "approximate": adapter.is_approximate(self._job.metric),
        }
        if isinstance(score, RadiusScore):
            return _Leader(len(self._indexing), trial, {**row, **score._asdict()}, {})
        if (score.ids < 0).all():
            raise InputError(f"it returned no point's id for any query in {mode} mode, so its speed means nothing")
        row["distances_per_query"] = self._count_distances(adapter, k, params)
        parts = {"ids": score.ids, "distances": score.distances, "seconds": timed.seconds}
        answers = {answer_key(k, mode, part): array for part, array in parts.items()}
        return _Leader(len(self._indexing), trial, row, answers)

    def _score(self, judge: Judge | RadiusJudge, answers: Any, ask: Ask) -> Score | RadiusScore:
        return judge.score(answers, self._k(ask)) if isinstance(judge, Judge) else judge.score(answers)

    def _count_distances(self, adapter: Adapter, k: int, params: str) -> float | None:
        """Over the same queries whatever the size or the speed, so that counts compare; once for both modes."""
        queries = self._workload.dataset.queries[: self._experiment.timing.counted_queries]
        if (k, params) not in self._counts:
            with self._cores.released():  # it is not timed
                counts = adapter.count_distances(adapter.prepare(queries, "batch"), k) if len(queries) else None
            self._counts[k, params] = None if counts is None else float(np.mean(counts))
        return self._counts[k, params]


def _timed(adapter: Adapter, step: Callable[[Any], _T], argument: Any) -> tuple[_T, float]:
    compiled, start = adapter.compile_seconds(), perf_counter()
    result = step(argument)
    return result, perf_counter() - start - (adapter.compile_seconds() - compiled)


def _search_for(ask: Ask) -> Search:
    return "radius" if isinstance(ask, Within) else "k-NN"


def _trial_row(trial: Trial, leaders: list[_Leader]) -> Row:
    row = {**trial._asdict(), **ask_columns(trial.ask), "params": encode_params(trial.params)}
    del row["search_params"], row["ask"]
    return {**row, "chosen": any(leader.trial is trial for leader in leaders)}
