"""The thread that builds while searches go on scanning. It lives only while it has work."""

import atexit
import logging
import os
import threading
import weakref
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from numba.core import event

from cakes_core.common.parallel import Cancellable

_Owner = TypeVar("_Owner")
_logger = logging.getLogger("cakes_core")


class _Builder:
    def __init__(self) -> None:
        # The names of each owner's jobs. A name stays while its job waits or runs, and for ever if the job fails.
        self.jobs: weakref.WeakKeyDictionary[Any, set[Hashable]] = weakref.WeakKeyDictionary()
        self.waiting: list[tuple[weakref.ref[Any], Hashable, Callable[[Any], Any]]] = []
        self.changed, self.is_exiting = threading.Condition(), False
        self.thread: threading.Thread | None = None
        self.running: Cancellable | None = None

    def serve(self) -> None:
        while self._run_next():
            pass

    def _run_next(self) -> bool:
        with self.changed:
            if self.is_exiting or not self.waiting:
                self.thread = None
                self.changed.notify_all()
                return False
            reference, name, job = self.waiting.pop(0)
            if (owner := reference()) is None:
                return True
            self.running = running = Cancellable(lambda: job(owner))
        try:
            running.run()
        except Exception as error:
            if not self.is_exiting:
                _logger.warning("building in the background failed, so searches go on scanning: %r", error)
        else:
            with self.changed:
                self.jobs[owner].discard(name)
        self.running = None
        return True


def submit(owner: _Owner, name: Hashable, job: Callable[[_Owner], Any]) -> None:
    """Queue ``job(owner)``, unless the owner already has a job of this name.

    The owner is held weakly, so its jobs are dropped with it, as when a segment is merged away.
    """
    builder = _builder
    if name in builder.jobs.get(owner, ()):
        return
    with builder.changed:
        if builder.is_exiting or name in (names := builder.jobs.setdefault(owner, set())):
            return
        if not builder.thread:
            thread = threading.Thread(target=builder.serve, daemon=True, name="cakes-builder")
            try:
                thread.start()
            except RuntimeError:  # Python is shutting down, or has no thread to spare.
                return
            builder.thread = thread
        names.add(name)
        builder.waiting.append((weakref.ref(owner), name, job))


def is_building_here() -> bool:
    return threading.current_thread() is _builder.thread


def wait() -> None:
    """Wait until every job submitted so far is done."""
    with _builder.changed:
        _builder.changed.wait_for(lambda: not _builder.thread)


class _StopCompiling(event.Listener):
    def on_start(self, _: Any) -> None:
        if is_building_here():
            raise CancelledError

    def on_end(self, _: Any) -> None:
        pass


@atexit.register
def _stop() -> None:
    """Cancel the build at exit, and wait only for its current piece of work.

    A thread that was left inside LLVM or BLAS could crash the exit.
    """
    with _builder.changed:
        _builder.is_exiting = True
        if running := _builder.running:
            running.cancel()
            event.register("numba:run_pass", _StopCompiling())
    wait()


def _start_afresh() -> None:
    global _builder
    _builder = _Builder()


_builder = _Builder()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
