"""The package's only pool of threads, which lasts as long as the process.

Python hands out the work in small pieces, so Ctrl-C is never kept waiting.

A caller works through its own tasks, and the pool's threads help as they come free. So a call never waits for a thread,
and a task may make a call of its own. Nothing here takes a lock: each step is one operation on a list or a queue.
"""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from queue import SimpleQueue
from typing import Any, TypeVar

from cakes_core.common.cgroups import core_limits

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def available_threads() -> int:
    """The cores that this process may run on, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *core_limits()])


def even_pieces(count: int, number: int) -> list[slice]:
    """Cut ``range(count)`` into this many slices, or fewer if some would be empty."""
    number = min(number, count)
    return [slice(count * place // number, count * (place + 1) // number) for place in range(number)]


def map_pieces(work: Callable[[slice], _Result], count: int, largest_piece: int, threads: int) -> list[_Result]:
    """Cut ``range(count)`` into slices, and return what `work` makes of each, in order."""
    # As few as give each thread the same number, since a piece's queries share their trips to memory.
    return map_tasks(work, even_pieces(count, -(-count // (largest_piece * threads)) * threads), threads)


def map_tasks(work: Callable[[_Task], _Result], tasks: Sequence[_Task], threads: int) -> list[_Result]:
    """Return the result of `work` for each task. The tasks are started in order."""
    results: list[Any] = [None] * len(tasks)
    if threads == 1 or len(tasks) <= 1:
        for place, task in enumerate(tasks):
            stop_if_cancelled()
            results[place] = work(task)
        return results

    def keep(place: int) -> None:
        results[place] = work(tasks[place])

    _Call(keep, reversed(range(len(tasks))), threads).run()
    return results


def run_spawning(work: Callable[[_Task], Iterable[_Task]], first: _Task, threads: int) -> None:
    """Run `work` on a task, on the tasks that it returns, and so on until none is left."""
    _Call(work, [first], threads).run()


def stop_if_cancelled() -> None:
    """End a long task if its call has been given up, on Ctrl-C or another task's error."""
    if _current.call and _current.call.is_cancelled():
        raise CancelledError


class _Call:
    def __init__(self, work: Callable[[Any], Iterable[Any] | None], tasks: Iterable[Any], threads: int) -> None:
        """`tasks` is used as a stack, so the last is the first to start."""
        self._work: Any = work
        self._tasks, self._errors, self._outer = list(tasks), list[BaseException](), _current.call
        self._threads, self._vacancies, self._helpers = threads, [None] * (threads - 1), list[None]()
        self._changes = SimpleQueue[None]()  # Wakes the caller when there are new tasks, or a helper leaves.

    def run(self) -> None:
        try:
            self._invite()
            self._work_through()
            while self._helpers:
                self._changes.get()
                self._work_through()
        except BaseException as error:
            self._errors.append(error)
            while self._helpers:
                self._changes.get()
        finally:
            self._work = None  # An invitation may outlive the call.
            self._tasks.clear()
        if self._errors:
            del self._errors[1:]
            raise self._errors.pop(0)

    def help(self) -> None:
        self._helpers.append(None)  # Before it takes a task, so that the caller knows to wait.
        try:
            self._work_through()
        except BaseException as error:
            self._errors.append(error)
        self._vacancies.append(None)
        self._helpers.pop()
        self._changes.put(None)

    def is_cancelled(self) -> bool:
        return bool(self._errors) or not self._work or (self._outer is not None and self._outer.is_cancelled())

    def _work_through(self) -> None:
        before, _current.call = _current.call, self
        try:
            while self._tasks:
                stop_if_cancelled()
                try:
                    task = self._tasks.pop()
                except IndexError:
                    return
                if spawned := list(self._work(task) or ()):
                    self._tasks.extend(spawned)
                    self._changes.put(None)
                    self._invite()
        finally:
            _current.call = before

    def _invite(self) -> None:
        for _ in range(len(self._tasks) - 1):
            try:
                self._vacancies.pop()
            except IndexError:
                return
            _pool.invite(self, self._threads - 1)


class Cancellable(_Call):
    """Work that another thread can end, at the next of its pieces."""

    def __init__(self, work: Callable[[], Any]) -> None:
        def run(_: None) -> None:
            work()

        super().__init__(run, [None], 1)

    def cancel(self) -> None:
        self._errors.append(CancelledError())


class _Pool:
    """The helper threads. The pool grows on demand, up to the most helpers that any one call has allowed."""

    def __init__(self) -> None:
        self._invitations, self._open = SimpleQueue[_Call](), list[None]()
        self._threads, self._most = list[threading.Thread](), 0

    def invite(self, call: _Call, most: int) -> None:
        self._most = max(self._most, most)
        if len(self._threads) < min(len(self._open) + 1, self._most):
            self._threads.append(thread := threading.Thread(target=self._serve, daemon=True, name="cakes"))
            thread.start()
        self._open.append(None)
        self._invitations.put(call)

    def _serve(self) -> None:
        while True:
            self._invitations.get().help()
            self._open.pop()


class _Current(threading.local):
    call: _Call | None = None


def _start_afresh() -> None:
    global _pool, _current
    _pool, _current = _Pool(), _Current()


_pool, _current = _Pool(), _Current()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
