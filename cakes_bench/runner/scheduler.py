"""Reaching a Dask scheduler, and handing calls to its workers."""

import logging
import os
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, TypeVar

import click
from distributed import Client, Future, KilledWorker, get_worker

from cakes_bench.errors import InputError
from cakes_bench.terminal import say

CONNECT_SECONDS = 10
POLL_SECONDS = 0.25
_USUAL_WORKER_WAIT = 1800

_Result = TypeVar("_Result")


def connect(address: str) -> Client:
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error


def workers_of(client: Client, advice: str) -> list[str]:
    with suppress(OSError, CancelledError):
        if client.status == "running":
            return list(client.nthreads())
    raise click.ClickException(f"lost the Dask scheduler. {advice}")


def worker_wait() -> float:
    text = os.environ.get("CAKES_BENCH_WORKER_WAIT") or str(_USUAL_WORKER_WAIT)
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise InputError(f"CAKES_BENCH_WORKER_WAIT should be a number of seconds, or inf; got {text!r}")


class Workers:
    """For calls that any worker could make. If one is lost, Dask gives its calls to another. `advice` ends an error."""

    def __init__(self, address: str, advice: str) -> None:
        self._patience, self._advice = worker_wait(), advice
        self._client = connect(address)
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs a lost scheduler as a traceback

    def close(self) -> None:
        self._client.close()

    def present(self) -> list[str]:
        """In a lasting order. With none, it waits."""
        started, has_said = time.monotonic(), False
        while not (workers := workers_of(self._client, self._advice)):
            if time.monotonic() - started > self._patience:
                raise click.ClickException(
                    f"the cluster has had no workers for {self._patience:g} s (CAKES_BENCH_WORKER_WAIT). {self._advice}"
                )
            if not has_said:
                say("The cluster has no workers; waiting for one")
                has_said = True
            time.sleep(POLL_SECONDS)
        return sorted(workers)

    def memory_limits(self) -> dict[str, int]:
        """0 for a worker that has none."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        return {address: int(worker["memory_limit"] or 0) for address, worker in workers.items()}

    def send(self, worker: str, call: Callable[..., _Result], *arguments: Any) -> "Future[tuple[str, _Result]]":
        try:
            return self._client.submit(_call, call, *arguments, workers=[worker], allow_other_workers=True, pure=False)
        except RuntimeError as error:
            raise click.ClickException(f"lost the Dask scheduler. {self._advice}") from error

    def result(self, future: "Future[tuple[str, _Result]]") -> tuple[str, _Result]:
        """With the worker that gave it."""
        while True:
            try:
                return future.result(timeout=4 * POLL_SECONDS)
            except TimeoutError:
                self.present()
            except KilledWorker as error:
                raise click.ClickException(
                    f"one part's work was lost with each of {error.allowed_failures + 1} workers, "
                    f"which may lack memory. {self._advice}"
                ) from error
            except (CancelledError, OSError, RuntimeError) as error:
                self.present()
                raise click.ClickException(f"the cluster failed: {error!r}. {self._advice}") from error


def own_threads() -> int:
    """On a worker."""
    return int(get_worker().state.nthreads)


def _call(call: Callable[..., _Result], *arguments: Any) -> tuple[str, _Result]:
    worker = get_worker().address
    try:
        return worker, call(*arguments)
    except OSError as error:
        raise InputError(
            f"the worker at {worker} cannot use {error.filename or 'its files'}: {error.strerror or error}; "
            "workers must share this machine's file system, at the same paths"
        ) from None
