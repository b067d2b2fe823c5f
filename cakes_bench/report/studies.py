"""Joining runs into studies. A study is all that was measured on one data set under one setting."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import polars as pl

from cakes_bench.algorithms import is_cakes
from cakes_bench.common.instructions import instruction_limits
from cakes_bench.common.terminal import say
from cakes_bench.report.names import STRATEGIES, dataset_rank, one_line
from cakes_bench.report.ranking import NO_LIMITS, Criteria, Limits, Ranker
from cakes_bench.report.selection import Selection
from cakes_bench.results.load import own_p99
from cakes_bench.results.notation import FROM_DISK
from cakes_bench.results.runs import Machine, Run, read_runs
from cakes_bench.results.schema import TABLES
from cakes_bench.results.tasks import TASK_COLUMNS
from cakes_bench.results.variants import Variant

_JOB = ("algorithm", "cardinality")
_MEASUREMENT = (*_JOB, *TASK_COLUMNS)
_MACHINE = ("processor", "BLAS")
_AND = " and "  # between the processors of a run that had several
# A setting is named in a title when it is not the default, or when it tells two studies of a data set apart.
_DEFAULTS = {
    **Variant()._asdict(),
    "grid": "default",
    "target recall": 0.99,
    "noise": "absolute",
    "epsilon": 0.01,
    "held to": "",
    "window": None,
    "assume metric": False,
}


@dataclass(frozen=True, eq=False)
class Study:
    """The joined tables of all the runs on one data set under one setting.

    Rows that set `balanced` or `reorder` are only in `strategies`. The other tables are of the usual tree.
    """

    dataset: str
    metric: str
    unusual: str  # how the setting, its variant included, is unusual; empty if it is not
    runs: Sequence[Run]
    search: pl.DataFrame
    strategies: pl.DataFrame  # search rows, with a `strategy` column
    indexing: pl.DataFrame
    tuning: pl.DataFrame
    tree: pl.DataFrame
    bands: pl.DataFrame
    steps: pl.DataFrame
    repeats: int  # measurements that several runs made, of which one is kept

    @property
    def setting(self) -> str:
        return ", ".join(filter(None, [self.metric, self.unusual]))

    @property
    def variant(self) -> Variant:
        return self.runs[0].variant

    @property
    def target(self) -> float:
        return self.runs[0].about.config.tuning.target_recall

    @property
    def title(self) -> str:
        return f"{self.dataset} ({self.setting})"

    def ranker(self, recall: str = "recall", limits: Limits = NO_LIMITS) -> Ranker:
        return Ranker(self.search, self.indexing, Criteria(self.target, recall, limits), self.bands, self.steps)


def read_studies(folder: Path, selection: Selection) -> list[Study]:
    studies = join_runs(selection.of(read_runs(folder)))
    for study in (study for study in studies if study.repeats):
        say(f"{study.title}: {study.repeats} measurements were made twice; showing those on more queries")
    if any("run: " in study.unusual for study in studies):
        say("Runs of one config are shown apart; `cakes-bench compare BEFORE AFTER` sets two side by side")
    return studies


def join_runs(runs: Sequence[Run]) -> list[Study]:
    """Group runs into studies, whose rows are shown together.

    Runs join if they have the same data set, metric and `settings_of`. So they may differ in sizes, tasks, algorithms,
    numbers of queries, budgets and build threads. They are kept apart if the data has changed, or if they are two runs
    of one config that measured the same jobs. A study's title names whatever sets it apart.
    """
    settings = {run: settings_of(run) for run in runs}
    for group in _groups(settings):
        if _data_changed(group):
            settings |= {run: {**settings[run], "checksum": run.about.data.checksum[:8]} for run in group}
    for group in _groups(settings):
        settings |= {run: {**settings[run], "run": str(run.folder)} for run in group if _has_twin(run, group)}
    studies = [_join(group, _unusual(group[0], settings)) for group in _groups(settings)]
    return sorted(
        studies,
        key=lambda study: (study.variant != Variant(), bool(study.unusual), dataset_rank(study.dataset), study.title),
    )


def measured(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(status="ok")


def as_shown(rows: pl.DataFrame) -> pl.DataFrame:
    """Prepare stored rows for a report.

    Rows that ran from disk get a name of their own, and so their own column, line and verdict.

    Tables before version 4 lack `recall_float32`. It is filled from the strict recall on real data, which has few
    near-ties, and from `recall_ann` on noisy copies. Tables before version 5 kept the p99 of a busy machine, which is
    removed.
    """
    rows = rows.with_columns(pl.col("algorithm") + pl.when("from_disk").then(pl.lit(FROM_DISK)).otherwise(pl.lit("")))
    if "p99_ms" in rows.columns:
        rows = rows.with_columns(p99_ms=pl.Series(map(own_p99, rows.rows(named=True)), dtype=pl.Float64))
    if "recall_float32" not in rows.columns:
        return rows
    return rows.with_columns(
        pl.col("recall_float32").fill_null(pl.when(multiplier=1).then("recall").otherwise("recall_ann"))
    )


def settings_of(run: Run) -> dict[str, Any]:
    """All that two runs must share for their figures to stand in one table."""
    config, machines = run.about.config, run.about.machines
    hosts = set(measured(run.tables["search"])["machine"]) & machines.keys() or machines.keys()
    source = {
        key: value for key, value in config.dataset.items() if value is not None and key not in ("name", "metric")
    }
    return {
        **run.variant._asdict(),
        "grid": config.tuning.grid,
        "target recall": config.tuning.target_recall,
        "noise": config.noise,
        "epsilon": config.epsilon,
        "seed": config.seed,
        "window": config.window,
        "assume metric": config.assume_metric,
        "values": "as floats" if run.about.data.as_floats else "as given",
        "processor": _AND.join(sorted({machines[host].gpu or machines[host].processor for host in hosts})),
        **_instructions([machines[host] for host in hosts]),
        **source,
    }


def _instructions(machines: Sequence[Machine]) -> dict[str, str]:
    """The limits on instruction sets that the jobs ran under.

    The harness sets `OPENBLAS_CORETYPE` for every run, so that is given apart, as "BLAS", and is not a limit.
    """
    limits = {name: value for machine in machines for name, value in instruction_limits(machine.environment).items()}
    kernels = limits.pop("OPENBLAS_CORETYPE", "its own choice")
    names = [value for name, value in limits.items() if not name.endswith("FEATURES")]  # short enough for a title
    return {"held to": "/".join(names or limits.values()), "BLAS": kernels}


def _groups(settings: dict[Run, dict[str, Any]]) -> list[list[Run]]:
    groups: dict[str, list[Run]] = defaultdict(list)
    for run, own in settings.items():
        groups[json.dumps([run.about.data.name, run.about.data.metric, own], sort_keys=True)].append(run)
    return list(groups.values())


def _has_twin(run: Run, runs: Sequence[Run]) -> bool:
    """Whether another run of its config measured some of the same jobs. Mixing the two would hide that they differ."""
    own = set(run.tables["search"].select(_JOB).rows())
    return any(
        other is not run and other.name == run.name and own & set(other.tables["search"].select(_JOB).rows())
        for other in runs
    )


def _data_changed(runs: Sequence[Run]) -> bool:
    """Whether some of these runs were on different data.

    A checksum also covers the queries and any shuffling. So it is compared only between runs that have the same numbers
    of queries, and that both use subsamples or both do not.
    """
    loads = {
        (
            run.about.data.checksum,
            run.about.data.queries,
            run.about.data.tuning_queries,
            not run.about.config.subsamples,
        )
        for run in runs
    }
    return len(loads) > len({load[1:] for load in loads})


def _unusual(run: Run, every: dict[Run, dict[str, Any]]) -> str:
    own = every[run]
    namesakes = [settings for other, settings in every.items() if other.about.data.name == run.about.data.name]
    words, defaults = [], _DEFAULTS | _usual_machine(list(every.values()))
    for key, value in own.items():
        values = [settings.get(key) for settings in namesakes]
        differs = value != defaults[key] if key in defaults else any(other != value for other in values)
        if differs or (key == "processor" and _AND in value):  # its rows do not compare even with each other
            words.append(f"{key}: {_short_path(value, values) if key in ('path', 'queries', 'run') else value}")
    return one_line(", ".join(words))


def _usual_machine(settings: Sequence[dict[str, Any]]) -> dict[str, str]:
    """The processor and BLAS of more than half of the runs, if any. Titles name only the other machines."""
    ((machine, count),) = Counter(tuple(own[key] for key in _MACHINE) for own in settings).most_common(1)
    return dict(zip(_MACHINE, machine, strict=True)) if 2 * count > len(settings) else {}


def _short_path(path: str, others: Sequence[str | None]) -> str:
    """As much of the end of a path as tells it from the others."""
    parts, rivals = PurePath(path).parts, [PurePath(other).parts for other in others if other and other != path]
    lengths = (n for n in range(1, len(parts)) if all(rival[-n:] != parts[-n:] for rival in rivals))
    return str(PurePath(*parts[-next(lengths, len(parts)) :]))


def _join(runs: Sequence[Run], unusual: str) -> Study:
    tables = {table: _stack(runs, table) for table in TABLES}
    usual = {table: rows.filter(pl.col("strategy").is_null()) for table, rows in tables.items()}
    search = _best_of_repeats(usual["search"], _MEASUREMENT)
    jobs = search.sort("run").unique(_JOB, keep="first")

    def behind(table: str, rows: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
        return usual[table].join(rows, on=[*key, "run"], how="semi", nulls_equal=True, maintain_order="left")

    return Study(
        dataset=one_line(runs[0].about.data.name),
        metric=one_line(runs[0].about.data.metric),
        unusual=unusual,
        runs=runs,
        search=search,
        strategies=_strategies(tables["search"], search),
        indexing=behind("indexing", jobs, _JOB),
        tuning=behind("tuning", search, _MEASUREMENT),
        bands=behind("bands", search, _MEASUREMENT),
        steps=behind("steps", jobs, _JOB),
        tree=usual["tree"],
        repeats=len(usual["search"]) - len(search),
    )


def _stack(runs: Sequence[Run], table: str) -> pl.DataFrame:
    """The runs' rows in one frame, with the columns `run` and `strategy` added."""
    frames = []
    for place, run in enumerate(runs):
        rows = run.tables[table]
        strategies = [_strategy(*pair) for pair in rows.select("adapter", "params").rows()]
        names = [_series_name(label, run, runs) for label in rows["algorithm"]]
        columns = {"algorithm": pl.Series(names, dtype=pl.String), "strategy": pl.Series(strategies, dtype=pl.String)}
        frames.append(as_shown(rows.with_columns(**columns)).with_columns(run=pl.lit(place)))
    return pl.concat(frames)


def _strategy(adapter: str, params: str | None) -> str | None:
    given = json.loads(params) if params and is_cakes(adapter) else {}
    if not given.keys() & {"balanced", "reorder"}:
        return None
    return STRATEGIES[bool(given.get("balanced", False)), bool(given.get("reorder", True))]


def _series_name(label: str, run: Run, runs: Sequence[Run]) -> str:
    """The name to show for an algorithm: its label, with its parameters if they differ between the runs."""
    own = _given(label, run)
    if not own or all(_given(label, other) in (own, None) for other in runs):
        return one_line(label)
    return one_line(f"{label} ({own})")


def _given(label: str, run: Run) -> str | None:
    """What a run's config sets for a label, or None if it has no such algorithm."""
    for spec in run.about.config.algorithms or ():
        if (spec.label or spec.name) == label:
            settings = [f"{name}={value}" for name, value in sorted((spec.params | spec.grid).items())]
            return " ".join(settings if spec.name == label else [spec.name, *settings])
    return "" if label in run.tables["search"]["algorithm"] else None


def _best_of_repeats(rows: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Where a measurement was made more than once, keep the one on the most queries. Speed plays no part."""
    ranked = rows.sort("queries", "run", descending=[True, False], nulls_last=True, maintain_order=True)
    return ranked.unique(key, keep="first", maintain_order=True).sort("cardinality", "run", maintain_order=True)


def _strategies(every: pl.DataFrame, usual: pl.DataFrame) -> pl.DataFrame:
    """The rows of the trees that set `balanced` or `reorder`.

    The usual tree's rows are added for comparison, unless it was also run with those set.
    """
    key = ["adapter", "cardinality", *TASK_COLUMNS]
    others = _best_of_repeats(every.filter(pl.col("strategy").is_not_null()), [*key, "strategy"])
    baseline = usual.filter(pl.col("algorithm") == pl.col("adapter")).join(others, on=key, how="semi", nulls_equal=True)
    both = pl.concat([others, baseline.with_columns(strategy=pl.lit(STRATEGIES[False, True]))])
    return both.unique([*key, "strategy"], keep="first", maintain_order=True).sort("cardinality", maintain_order=True)
