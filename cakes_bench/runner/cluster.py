"""Sending jobs to a Dask cluster. Each worker supervises a fresh process, just as a local run does.

The jobs are dealt out from here, not queued on the scheduler, so that a worker has one at a time however many threads
it offers.
"""

import os
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast

import click
import dask.config
from distributed import Client, Future

from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.results.record import JobRecord
from cakes_bench.runner.isolation import run_isolated
from cakes_bench.runner.job import Job
from cakes_bench.runner.scheduler import CONNECT_SECONDS, POLL_SECONDS, connect, worker_wait, workers_of

MOST_ATTEMPTS = 3
_ADVICE = "Finished jobs are kept; run again to resume"

# These two live in each worker's process.
_one_at_a_time = threading.Lock()  # holds even when several runs share the cluster
_stop_signals: dict[str, threading.Event] = {}


class _Sent(NamedTuple):
    job: Job
    future: "Future[tuple[str, list[str]]]"


def run_on_cluster(
    jobs: Sequence[Job], data_folder: DataFolder, address: str, hear: Callable[[Job, str, str], None]
) -> Generator[tuple[Job, JobRecord], None, None]:
    """Yield each job's record as it ends. With no workers it waits, since a batch system may yet start some."""
    yield from ((job, job.without_figures("skipped", job.skip_reason)) for job in jobs if job.skip_reason)
    waiting = deque(job for job in jobs if not job.skip_reason)
    patience, client = worker_wait(), connect(address)
    dealer = _Dealer(client, data_folder, waiting, hear, patience)
    try:
        while waiting or dealer.sent:
            yield from dealer.turn()
            time.sleep(POLL_SECONDS)
    finally:
        with suppress(OSError, RuntimeError):
            if dealer.sent and client.status == "running":
                client.run(_stop, dealer.run_id, on_error="ignore")
        client.close()


class _Dealer:
    def __init__(
        self,
        client: Client,
        data_folder: DataFolder,
        waiting: deque[Job],
        hear: Callable[[Job, str, str], None],
        patience: float,
    ) -> None:
        self._client, self._waiting, self._hear = client, waiting, hear
        self._data_folder = replace(data_folder, folder=data_folder.folder.absolute())
        self._attempts: Counter[str] = Counter()
        self._patience, self._last_had_workers = patience, cast(float | None, None)
        self.run_id = uuid.uuid4().hex
        self.sent: dict[str, _Sent] = {}  # by worker

    def turn(self) -> Generator[tuple[Job, JobRecord], None, None]:
        workers = workers_of(self._client, _ADVICE)
        for worker, (job, future) in list(self.sent.items()):
            if worker in workers and not future.done():
                continue
            del self.sent[worker]
            if record := self._collect(job, future, worker, alive=worker in workers):
                yield job, record
        if workers:
            self._last_had_workers = time.monotonic()
        elif self._waiting:
            self._wait_for_a_worker()
        for worker in workers:
            if self._waiting and worker not in self.sent:
                self._send(self._waiting.popleft(), worker)

    def _wait_for_a_worker(self) -> None:
        """The first may be long in a queue. But workers that have reached their wall time may never be replaced."""
        if self._last_had_workers is not None and time.monotonic() - self._last_had_workers > self._patience:
            raise click.ClickException(
                f"the cluster has had no workers for {self._patience:g} s (CAKES_BENCH_WORKER_WAIT). "
                "Finished jobs are kept; start workers and run again to resume"
            )
        self._hear(self._waiting[0], "warning", "the cluster has no workers; waiting for one")

    def _send(self, job: Job, worker: str) -> None:
        self._attempts[job.fingerprint] += 1
        arguments = job.model_dump_json(), self._data_folder, self.run_id
        self.sent[worker] = _Sent(job, self._client.submit(_run_on_worker, *arguments, workers=[worker], pure=False))
        self._hear(job, "progress", f"sent to {worker}")

    def _collect(self, job: Job, future: "Future[tuple[str, list[str]]]", worker: str, alive: bool) -> JobRecord | None:
        """The job's record, or None when its worker was lost and it goes back in line."""
        if alive and future.status == "error":
            return job.without_figures("error", f"the worker at {worker} could not run the job: {future.exception()!r}")
        if alive and future.status == "finished":
            with suppress(TimeoutError):  # the worker was lost this very moment, and the result with it
                record, warnings = future.result(timeout=CONNECT_SECONDS)
                for warning in warnings:
                    self._hear(job, "warning", warning)
                return JobRecord.model_validate_json(record)
        future.cancel()
        if self._attempts[job.fingerprint] >= MOST_ATTEMPTS:
            return job.without_figures("error", f"its worker was lost {MOST_ATTEMPTS} times")
        self._hear(job, "warning", f"lost the worker at {worker}; {job.title} will run again")
        self._waiting.appendleft(job)
        return None


def _run_on_worker(job: str, data_folder: DataFolder, run_id: str) -> tuple[str, list[str]]:
    if own_folder := os.environ.get("CAKES_BENCH_DATA"):
        data_folder = replace(data_folder, folder=Path(own_folder))
    heard: list[tuple[str, str]] = []
    stop = _stop_signals.setdefault(run_id, threading.Event())
    with _one_at_a_time:
        record = run_isolated(
            Job.model_validate_json(job), data_folder, lambda *message: heard.append(message), stop, _set_by_dask()
        )
    return record.model_dump_json(), [text for kind, text in heard if kind == "warning"]


def _set_by_dask() -> list[str]:
    """What a nanny gives its worker. `MALLOC_TRIM_THRESHOLD_` slows any library that allocates as it searches."""
    given = dask.config.get("distributed.nanny.pre-spawn-environ")
    return [name for name, value in given.items() if os.environ.get(name) == str(value)]


def _stop(run_id: str) -> None:
    _stop_signals.setdefault(run_id, threading.Event()).set()
