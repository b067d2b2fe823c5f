"""Running jobs on a Dask cluster. A worker runs a group of one size's jobs, just as a local run does."""

import os
import threading
import time
import uuid
from collections import Counter
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from pathlib import Path

import dask.config

from cakes_bench.cluster.dispatcher import MOST_LOSSES, POLL_SECONDS, Dispatcher, Sent, WorkerLostError
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.datasets.workload import Size
from cakes_bench.results.notation import format_size
from cakes_bench.runner.backlog import Backlog
from cakes_bench.runner.group import Hear, run_group
from cakes_bench.runner.isolation import Host
from cakes_bench.runner.job import Job, Outcome

_LOSSES_BEFORE_ALONE = 2  # of a size's workers; after that, one of its jobs may be what kills them

_stop_signals: dict[str, threading.Event] = {}  # in each worker's process, by run


def run_on_cluster(
    backlog: Backlog, data_folder: DataFolder, cluster: Dispatcher, hear: Hear
) -> Generator[Outcome, None, None]:
    """Yield each group's outcomes as it ends, and then close the cluster."""
    data_folder, run_id = replace(data_folder, folder=data_folder.folder.absolute()), uuid.uuid4().hex
    running: dict[Size, tuple[Job, Sent]] = {}
    losses, has_begun = Counter[Size](), False
    try:
        skipped = [job for job in backlog.pending if job.skip_reason]
        yield from [backlog.note((job, job.without_figures("skipped", job.skip_reason or ""))) for job in skipped]
        while backlog.pending:
            if not running:  # the first worker may be long in a queue, but those that have gone may never be replaced
                cluster.workers(for_ever=not has_begun)
            busy = {sent.worker for _, sent in running.values()}
            sizes = dict.fromkeys(job.size for job in backlog.pending if job.size not in running)
            for worker, size in zip([one for one in cluster.present() if one not in busy], sizes, strict=False):
                jobs = backlog.of_size(size)
                jobs = jobs[:1] if losses[size] >= _LOSSES_BEFORE_ALONE else jobs
                task = partial(_run_on_worker, jobs, data_folder, run_id)
                running[size], has_begun = (jobs[0], cluster.send(task, worker)), True
                hear(jobs[0], "rounds", f"sent to {worker}")
            time.sleep(POLL_SECONDS)
            for size in [size for size, (_, sent) in running.items() if cluster.is_over(sent)]:
                yield from map(backlog.note, _collect(cluster, *running.pop(size), losses, hear))
    finally:
        cluster.close(partial(_stop, run_id) if running else None)


def _collect(cluster: Dispatcher, first: Job, sent: Sent, losses: Counter[Size], hear: Hear) -> list[Outcome]:
    """Return the outcomes of a group that was sent to a worker, or none if the worker was lost.

    A lost worker's jobs stay in the backlog, and go to another worker. After two losses at one size, its jobs are sent
    one at a time. A job that then loses three more workers is recorded as an error.
    """
    try:
        outcomes, warnings = cluster.result(sent)
    except WorkerLostError:
        losses[first.size] += 1
        if losses[first.size] >= _LOSSES_BEFORE_ALONE + MOST_LOSSES:
            losses[first.size] = 0
            return [(first, first.without_figures("error", f"its worker was lost {MOST_LOSSES} times"))]
        size = format_size(*first.size)
        hear(first, "warning", f"lost the worker at {sent.worker}; the jobs on {size} will run again")
        return []
    except Exception as error:
        cluster.present()  # it raises if the fault is the scheduler's
        return [
            (first, first.without_figures("error", f"the worker at {sent.worker} could not run the job: {error!r}"))
        ]
    for warning in warnings:
        hear(first, "warning", warning)
    losses[first.size] = min(losses[first.size], _LOSSES_BEFORE_ALONE)
    return list(outcomes)


def _run_on_worker(
    jobs: list[Job], data_folder: DataFolder, run_id: str, _threads: int
) -> tuple[list[Outcome], list[str]]:
    if own_folder := os.environ.get("CAKES_BENCH_DATA"):
        data_folder = replace(data_folder, folder=Path(own_folder))
    heard: list[tuple[Job, str, str]] = []
    host = Host(data_folder, _set_by_dask(), _stop_signals.setdefault(run_id, threading.Event()))
    outcomes = list(run_group(jobs, host, lambda *message: heard.append(message)))
    return outcomes, [text for _, kind, text in heard if kind == "warning"]


def _set_by_dask() -> list[str]:
    """The environment variables that Dask's nanny set for this worker, which a job must not inherit.

    One is `MALLOC_TRIM_THRESHOLD_`, which slows any library that allocates as it searches.
    """
    given = dask.config.get("distributed.nanny.pre-spawn-environ")
    return [name for name, value in given.items() if os.environ.get(name) == str(value)]


def _stop(run_id: str) -> None:
    _stop_signals.setdefault(run_id, threading.Event()).set()
