"""Handing tasks to named workers, so that each runs one at a time with all of its threads and memory."""

import logging
import os
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, NamedTuple

import click
from distributed import Client, Future, get_worker
from distributed.protocol.pickle import dumps, loads

from cakes_bench.common.errors import InputError
from cakes_bench.common.machine import in_gigabytes
from cakes_bench.common.terminal import say

Task = Callable[[int], Any]  # given the worker's threads

POLL_SECONDS = 0.25
MOST_LOSSES = 3
_CONNECT_SECONDS, _USUAL_WORKER_WAIT = 10, 1800
_LARGEST_INLINE = 1 << 20
_TASKS_PER_WORKER = 2  # one to run, and one in wait
_PAUSING_SHARE = 0.8  # of its limit on memory, at which a Dask worker stops taking work

_one_at_a_time = threading.Lock()  # in each worker's process; it holds even when several runs share the cluster


class Sent(NamedTuple):
    task: Task
    worker: str
    future: "Future[Any]"


class WorkerLostError(Exception):
    pass


class Dispatcher:
    def __init__(self, address: str, advice: str) -> None:
        self._patience, self._advice = _worker_wait(), advice
        self._holders: list[str] = []
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs a lost scheduler as a traceback

    def close(self, farewell: Callable[[], None] | None = None) -> None:
        """Disconnect. Every worker first calls `farewell`, if it is given, even while it is busy."""
        with suppress(OSError, RuntimeError):
            if farewell and self._client.status == "running":
                self._client.run(farewell, on_error="ignore")
        self._client.close()

    def present(self) -> list[str]:
        """The addresses of the workers that are connected now, sorted."""
        with suppress(OSError, CancelledError):
            if self._client.status == "running":
                return sorted(self._client.nthreads())
        raise self._failure("lost the Dask scheduler")

    def workers(self, for_ever: bool = False) -> list[str]:
        """The workers' addresses. If there are none, wait for one, since a batch system may yet start some.

        Unless `for_ever`, this gives up after half an hour, or after `CAKES_BENCH_WORKER_WAIT` seconds.
        """
        if not (workers := self.present()):
            say("The cluster has no workers; waiting for one")
        started = time.monotonic()
        while not workers:
            if time.monotonic() - started > self._patience and not for_ever:
                raise self._failure(
                    f"the cluster has had no workers for {self._patience:g} s (CAKES_BENCH_WORKER_WAIT)"
                )
            time.sleep(POLL_SECONDS)
            workers = self.present()
        return workers

    def send(self, task: Task, worker: str) -> Sent:
        payload: Any = dumps(task)
        if len(payload) > _LARGEST_INLINE:  # Dask wants data scattered, not held in its graph
            with suppress(OSError, KeyError, CancelledError):  # a lost worker shows when the result is asked for
                payload = self._client.scatter(payload, [worker], hash=False, timeout=_CONNECT_SECONDS)
        try:
            return Sent(task, worker, self._client.submit(_run, payload, workers=[worker], pure=False))
        except RuntimeError as error:
            raise self._failure("lost the Dask scheduler") from error

    def is_over(self, sent: Sent) -> bool:
        return sent.future.done() or sent.worker not in self.present()

    def result(self, sent: Sent) -> Any:
        """Wait for a task, and return its result. Raises what the task raised, or WorkerLostError."""
        while not self.is_over(sent):
            with suppress(TimeoutError, CancelledError):
                sent.future.exception(timeout=POLL_SECONDS)
        with suppress(TimeoutError, CancelledError):  # the worker was lost this very moment, and the result with it
            if sent.future.status in ("finished", "error"):
                return sent.future.result(timeout=_CONNECT_SECONDS)
        sent.future.cancel()
        raise WorkerLostError

    def run_in_order(self, tasks: Iterator[Task]) -> Iterator[Any]:
        """Run each task on the least busy worker, and yield the results in the tasks' order."""
        line = deque[Sent]()
        for task in tasks:
            while line and (line[0].future.done() or len(line) >= _TASKS_PER_WORKER * len(self.workers())):
                yield self._insist(line.popleft(), line)[1]
            line.append(self.send(task, self._least_busy(line)))
        while line:
            yield self._insist(line.popleft(), line)[1]

    def run_each(self, tasks: list[Task]) -> list[Any]:
        """Run the tasks, and return their results.

        The i-th task goes to the worker that ran the i-th task of the last call, if that worker is still there.
        """
        workers = self._holders or self.workers() * len(tasks)
        line = [self.send(task, worker) for task, worker in zip(tasks, workers, strict=False)]
        self._holders, results = map(list, zip(*(self._insist(sent, line) for sent in line), strict=True))
        return results

    def warn_of_limits(self, mapped_bytes: Sequence[int]) -> None:
        """Warn if Dask's memory limit may pause a worker, given the bytes that each task of `run_each` will map."""
        limits = self.memory_limits()
        for worker, size in zip(self.workers(), mapped_bytes, strict=False):
            if 0 < _PAUSING_SHARE * limits.get(worker, 0) < size:
                say(
                    f"Warning: the worker at {worker} maps {in_gigabytes(size)}, which Dask counts against its limit "
                    "on memory, and may pause or restart it for; start workers with --memory-limit 0"
                )
                return

    def memory_limits(self) -> dict[str, int]:
        """Each worker's memory limit in bytes, or 0 if it has none."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        return {address: int(worker["memory_limit"] or 0) for address, worker in workers.items()}

    def _insist(self, sent: Sent, others: Sequence[Sent]) -> tuple[str, Any]:
        """Wait for a task, and return its worker and its result. If the worker is lost, retry on up to three others."""
        for _ in range(MOST_LOSSES + 1):
            try:
                return sent.worker, self.result(sent)
            except WorkerLostError:
                lost, sent = sent.worker, self.send(sent.task, self._least_busy(others))
                say(f"The worker at {sent.worker} took over from the one at {lost}")
            except (OSError, RuntimeError) as error:
                raise self._failure(f"the cluster failed: {error!r}") from error
        raise self._failure(
            f"one segment's work was lost with each of {MOST_LOSSES + 1} workers, which may lack memory"
        )

    def _least_busy(self, line: Sequence[Sent]) -> str:
        return min(self.workers(), key=Counter(sent.worker for sent in line).__getitem__)

    def _failure(self, cause: str) -> click.ClickException:
        return click.ClickException(f"{cause}. {self._advice}")


def _worker_wait() -> float:
    text = os.environ.get("CAKES_BENCH_WORKER_WAIT") or str(_USUAL_WORKER_WAIT)
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise InputError(f"CAKES_BENCH_WORKER_WAIT should be a number of seconds, or inf; got {text!r}")


def _run(pickled_task: bytes) -> Any:
    worker = get_worker()
    try:
        with _one_at_a_time:
            return loads(pickled_task)(int(worker.state.nthreads))
    except OSError as error:
        raise InputError(
            f"the worker at {worker.address} cannot use {error.filename or 'its files'}: {error.strerror or error}; "
            "workers must share this machine's file system, at the same paths"
        ) from None
