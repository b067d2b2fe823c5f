"""Spreading kernels over threads. Python hands out the work in small pieces, so Ctrl-C is never kept waiting."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

from cakes_core.common.cgroups import core_limits

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_worker = threading.local()


def available_threads() -> int:
    """The cores that this process may run on, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *core_limits()])


def map_pieces(work: Callable[[slice], _Result], count: int, largest_piece: int, threads: int) -> list[_Result]:
    """Cut ``range(count)`` into slices, and return what `work` makes of each, in order."""
    # As few as give each thread the same number, since a piece's queries share their trips to memory.
    number = min(-(-count // (largest_piece * threads)) * threads, count)
    pieces = [slice(count * place // number, count * (place + 1) // number) for place in range(number)]
    if threads == 1 or len(pieces) <= 1:
        return [work(piece) for piece in pieces]
    with _pool(threads) as pool:
        return list(pool.map(work, pieces))


def run_spawning(work: Callable[[_Task], Iterable[_Task]], first: _Task, threads: int) -> None:
    """Run `work` on a task, on the tasks that it returns, and so on until none is left."""
    tasks = [first]
    if threads == 1:
        while tasks:
            tasks.extend(work(tasks.pop()))
        return
    with _pool(threads) as pool:
        running = {pool.submit(work, tasks.pop())}
        while running:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for future in done:
                tasks.extend(future.result())
            while tasks and len(running) < 2 * threads:
                running.add(pool.submit(work, tasks.pop()))


def stop_if_cancelled() -> None:
    """End a long piece of work if the caller of its pool has given up, on Ctrl-C or another piece's error."""
    if hasattr(_worker, "cancelled") and _worker.cancelled.is_set():
        raise CancelledError


@contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    cancelled = threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=lambda: setattr(_worker, "cancelled", cancelled))
    try:
        yield pool
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)
