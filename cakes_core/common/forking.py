"""Surviving a fork while other threads work. The child has none of those threads, so it must wait for none of them."""

import importlib
import itertools
import os
import sys
import threading
import traceback
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class Lock:
    """A reentrant lock that a child process finds free. What it guards must be whole at every moment."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        _locks.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


class cached_property(Generic[_Value]):
    """`functools.cached_property` without the lock that it has before Python 3.12."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute = compute

    def __get__(self, owner: Any, _: Any = None) -> _Value:
        value: _Value = owner.__dict__.setdefault(self._compute.__name__, self._compute(owner))
        return value


@contextmanager
def postponing_forks() -> Iterator[None]:
    """Make any fork wait until this block ends.

    It is for work that a fork would leave stuck: OpenBLAS stops its threads at a fork, and Numba compiles under a lock.
    """
    with _gate:
        _busy.append(threading.get_ident())
    try:
        yield
    finally:
        with _gate:
            _busy.remove(threading.get_ident())
            _gate.notify_all()


def _before_fork() -> None:
    _gate.acquire()
    while {*_busy, *_importing_threads()} - {threading.get_ident()}:
        _gate.wait(0.01)


def _importing_threads() -> Iterator[int]:
    """Yield the threads in which a call into this package is importing a module, as NumPy and Numba do lazily.

    A forked child would wait for ever for such an import to end.
    """
    for thread, innermost in sys._current_frames().items():
        frames = (frame for frame, _ in traceback.walk_stack(innermost))
        callers = itertools.dropwhile(lambda frame: "importlib._bootstrap" not in frame.f_code.co_filename, frames)
        if any(str(frame.f_globals.get("__name__")).startswith("cakes_core") for frame in callers):
            yield thread


def _in_child() -> None:
    global _gate
    _gate = threading.Condition()
    for lock in _locks:
        lock._lock = threading.RLock()


_locks = weakref.WeakSet[Lock]()
_gate, _busy = threading.Condition(), list[int]()
if hasattr(os, "register_at_fork"):
    # Later hooks run first. These two take locks that the postponing work needs, so they must run after ours.
    for _name in ("logging", "concurrent.futures.thread"):
        importlib.import_module(_name)
    os.register_at_fork(before=_before_fork, after_in_parent=lambda: _gate.release(), after_in_child=_in_child)
