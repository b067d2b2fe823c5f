"""One experiment from start to end: plan it, run the jobs that are not yet done, and keep the tables current."""

import itertools
from collections.abc import Collection, Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import click
import polars as pl

from cakes_bench.algorithms import not_installed
from cakes_bench.cluster import connect
from cakes_bench.common import terminal
from cakes_bench.common.devices import CPU, require_device
from cakes_bench.common.errors import InputError
from cakes_bench.common.naming import is_import_path
from cakes_bench.config import Experiment
from cakes_bench.config.number_types import load_in_one_type
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.datasets.dataset import Dataset
from cakes_bench.datasets.loading import absence, expected_shape
from cakes_bench.datasets.neighborhoods import neighborhoods
from cakes_bench.results.notation import format_recall, format_size
from cakes_bench.results.record import JobRecord
from cakes_bench.results.schema import FAILED, to_frame
from cakes_bench.results.store import ResultStore, locked, read_record
from cakes_bench.results.tasks import Task
from cakes_bench.results.variants import Variant
from cakes_bench.runner.backlog import Backlog
from cakes_bench.runner.display import RunDisplay, outlook, print_plan
from cakes_bench.runner.group import Hear
from cakes_bench.runner.isolation import Host
from cakes_bench.runner.job import Job, Outcome
from cakes_bench.runner.plan import plan_jobs, plan_on
from cakes_core.advanced import available_threads


@dataclass(frozen=True)
class RunOptions:
    data_folder: DataFolder
    out: Path | None = None
    max_multiplier: int | None = None
    force: bool = False
    scheduler: str | None = None
    only: Collection[str] | None = None  # the labels of the algorithms to run

    @property
    def local(self) -> DataFolder | None:
        return self.data_folder if self.scheduler is None else None

    def folder_for(self, experiment: Experiment) -> Path:
        return self.out or Path("results", experiment.name)

    def select(self, jobs: list[Job]) -> list[Job]:
        chosen = [job for job in jobs if self.max_multiplier is None or job.size.multiplier <= self.max_multiplier]
        if not chosen:
            raise InputError(f"--max-multiplier leaves nothing to run: the smallest is {jobs[0].size.multiplier}")
        return [job for job in chosen if self.only is None or job.algorithm.title in self.only]


class Finished(NamedTuple):
    """The rows of the jobs that were asked for."""

    search: pl.DataFrame
    indexing: pl.DataFrame
    bands: pl.DataFrame
    steps: pl.DataFrame
    succeeded: bool  # no job failed, and there is no fault
    faults: list[str]  # of searches that promise to be exact


def show_plan(experiment: Experiment, options: RunOptions) -> None:
    """Print the jobs, without downloading or writing anything."""
    experiment = _within_cores(experiment, options)
    shape = expected_shape(experiment, options.data_folder)
    also = options.only or ()
    if shape is None:
        planned = plan_on(experiment, _load(experiment, options), also)
    else:
        planned = plan_jobs(experiment, shape, "", also=also)
    folder, local = options.folder_for(experiment), options.local
    records, jobs = _records(planned, folder), options.select(planned)
    finished = [job for job in jobs if not options.force and _is_finished(job, records.get(job.fingerprint))]
    print_plan(jobs, finished, local)
    if shape is not None and (missing := absence(experiment, options.data_folder)):
        terminal.output().print(f"The data is missing, so these sizes are the catalogue's: {missing}.", soft_wrap=True)
    if words := outlook([job for job in jobs if job not in finished], _done(planned, records), local):
        terminal.output().print(words, soft_wrap=True)


def run_experiment(experiment: Experiment, options: RunOptions) -> Finished:
    experiment, folder = _within_cores(experiment, options), options.folder_for(experiment)
    if options.local:
        require_device(experiment.device)
    dataset = _load(experiment, options)
    planned, data = plan_on(experiment, dataset, options.only or ()), _facts(dataset)
    selected = options.select(planned)
    if experiment.noise == "manifold" and options.local and any(job.size.multiplier > 1 for job in selected):
        with terminal.working("Finding each point's neighbours"):  # here, lest it count against the first job
            neighborhoods(dataset, options.local.folder)
    del dataset  # to leave the memory to the jobs
    with locked(folder) as confirm:
        # Jobs that the options leave out are not run, but those that an earlier run finished stay in the tables.
        records = _records(planned, folder)
        pending = [job for job in selected if options.force or not _is_finished(job, records.get(job.fingerprint))]
        _announce(planned[0], data, len(selected), len(pending))
        try:
            store = ResultStore(folder, experiment.name, dict.fromkeys(job.variant for job in planned), confirm)
            _run_pending(planned, pending, records, data, options, store)
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(
                f"{place}{error.strerror}. Finished jobs are kept; run again to resume"
            ) from None
    outcomes = [records[job.fingerprint] for job in selected]
    search, indexing, bands, steps = (
        to_frame(table, (row for record in outcomes for row in record.rows.get(table, ())))
        for table in Finished._fields[:4]
    )
    faults = [
        f"{Variant.of_row(row).after(row['algorithm'])} is declared exact, but has recall "
        f"{format_recall(row['recall'])} on {format_size(row['multiplier'], row['cardinality'])} points "
        f"({Task.of_row(row)})"
        for row in search.filter("exact", pl.col("recall") < 1).rows(named=True)
    ]
    succeeded = not faults and not any(record.status in FAILED for record in outcomes)
    return Finished(search, indexing, bands, steps, succeeded, faults)


def _within_cores(experiment: Experiment, options: RunOptions) -> Experiment:
    """Cap a list of thread counts at this machine's cores, so that one config suits any machine."""
    counts, cores = experiment.threads, available_threads()
    if options.scheduler or max(counts) <= cores:
        return experiment
    if len(counts) == 1:
        terminal.say(f"Warning: {counts[0]} threads will share {cores} core{'s' * (cores > 1)}")
        return experiment
    beyond = ", ".join(str(count) for count in sorted(counts) if count > cores)
    terminal.say(f"The threads stop at {cores}, which is all the cores that may be used here. Left out: {beyond}")
    return experiment.model_copy(update={"threads": tuple(sorted({min(count, cores) for count in counts}))})


def _load(experiment: Experiment, options: RunOptions) -> Dataset:
    with terminal.working(f"Loading {experiment.dataset.label}"):
        dataset = load_in_one_type(experiment, options.data_folder)
    for note in dataset.notes:
        terminal.say(note)
    if dataset.as_floats and not experiment.as_floats:
        terminal.say("So that the sizes compare, all are stored as floats. A run of one size keeps the narrower type.")
    if (
        not (experiment.algorithms or options.only)
        and experiment.device == CPU
        and (missing := not_installed(dataset.metric))
    ):
        terminal.say(
            f'Not installed, so not run: {", ".join(missing)}. In the clone, pip install ".[peers]" adds them.'
        )
    return dataset


def _facts(dataset: Dataset) -> dict[str, Any]:
    return {
        "name": dataset.name,
        "metric": dataset.metric,
        "checksum": dataset.checksum,
        "as_floats": dataset.as_floats,
        "kind": dataset.shape.kind,
        "cardinality": dataset.shape.count,
        "dimension": dataset.shape.dimension,
        "matched": dataset.conditions.matched,
        "queries": len(dataset.queries),
        "tuning_queries": len(dataset.tuning_queries),
    }


def _records(jobs: list[Job], folder: Path) -> dict[str, JobRecord]:
    return {job.fingerprint: record for job in jobs if (record := read_record(folder, job.fingerprint))}


def _done(jobs: list[Job], records: dict[str, JobRecord]) -> list[Outcome]:
    return [(job, records[job.fingerprint]) for job in jobs if job.fingerprint in records]


def _is_finished(job: Job, record: JobRecord | None) -> bool:
    """Whether a job's record can be kept. Failed and skipped jobs run again, except a timeout under the same limit."""
    if record is None:
        return False
    return record.status == "ok" or (record.status, record.job_seconds) == (
        "timeout",
        job.experiment.limits.job_seconds,
    )


def _announce(first: Job, data: dict[str, Any], selected: int, pending: int) -> None:
    counts = first.experiment.threads
    title = first.variant.after(first.experiment.name, counts if len(counts) > 1 else ())
    kept = f", {selected - pending} already done" if pending < selected else ""
    terminal.say(
        f"{title}: {data['cardinality']:,} {data['kind']} under {data['metric']}; "
        f"{data['queries']:,} queries to time and {data['tuning_queries']:,} to tune on; jobs to run: {pending}{kept}"
    )


def _run_pending(
    planned: list[Job],
    pending: list[Job],
    records: dict[str, JobRecord],
    data: dict[str, Any],
    options: RunOptions,
    store: ResultStore,
) -> None:
    if outdated := len(store.listed_jobs() - {job.fingerprint for job in planned}):
        terminal.say(
            f"Replacing the rows of {outdated} earlier job{'s' * (outdated > 1)}, since the config, the data or the "
            "code has changed. They return if that is undone; another --out keeps both."
        )

    def publish() -> None:
        done = _done(planned, records)
        descriptions = {
            variant: _describe(data, [outcome for outcome in done if outcome[0].variant == variant])
            for variant in {job.variant for job, _ in done}
        }
        store.publish([record for _, record in done], descriptions)

    if records:  # else the old tables stand until there is something to put in their place
        publish()
    done, local = _done(planned, records), options.local
    if words := outlook(pending, done, local):
        terminal.say(words)
    with (
        RunDisplay(pending, done, local) as display,
        closing(_execute(pending, options, display.hear)) as outcomes,
    ):
        for job, record in outcomes:
            store.save(job.fingerprint, record)
            records[job.fingerprint] = record.model_copy(update={"answers": b""})
            publish()
            display.finish(job, records[job.fingerprint])


def _execute(jobs: list[Job], options: RunOptions, hear: Hear) -> Generator[Outcome, None, None]:
    backlog = Backlog(jobs)
    if options.scheduler is None:
        return backlog.run(Host(options.data_folder), hear)
    cluster = connect(options.scheduler, "Finished jobs are kept; run again to resume")
    from cakes_bench.runner.remote import run_on_cluster

    return run_on_cluster(backlog, options.data_folder, cluster, hear)


def _describe(data: dict[str, Any], done: list[Outcome]) -> dict[str, Any]:
    """Make the run.json entry for the variant that these finished jobs belong to."""
    first, records = done[0][0], [record for _, record in done]
    agreement = next((one.agreement_with_file for one in records if one.agreement_with_file is not None), None)
    # The config's folder is a private path, and needed again only to find the user's own metric.
    private = set() if is_import_path(data["metric"]) else {"folder"}
    return {
        "config": first.experiment.model_dump(mode="json", exclude=private) | {"threads": first.threads},
        "data": {**data, "agreement_with_file": agreement, "queries_shuffled": True},
        "machines": _machines(records),
        "versions": {name: version for record in records for name, version in record.versions.items()},
        "adapters": {job.algorithm.name: job.adapter_digest for job, _ in done if job.adapter_digest},
        "commits": sorted({record.commit for record in records if record.commit}),
        "jobs": [
            {"fingerprint": job.fingerprint, "algorithm": job.algorithm.title, **job.size._asdict()} for job, _ in done
        ],
    }


def _machines(records: list[JobRecord]) -> dict[str, Any]:
    """Describe each machine that ran a job. The BLAS lists are merged, since a job loads only its own library's."""
    measured = [record.machine for record in records if record.status == "ok"]
    machines = {machine["name"]: machine for machine in [*(record.machine for record in records), *measured]}
    for name, machine in machines.items():
        loaded = (seen.get("blas", {}).items() for seen in measured if seen["name"] == name)
        machines[name] = {**machine, "blas": dict(itertools.chain.from_iterable(loaded))}
    return machines
