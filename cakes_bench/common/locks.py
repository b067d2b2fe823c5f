"""Locks between commands. They do without `flock`, which a cluster's file system may lack or keep to one host."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from filelock import SoftFileLease, Timeout

from cakes_bench.common.errors import InputError

# Raises if the lock is no longer this command's. A holder calls it just before each write.
Confirm: TypeAlias = Callable[[], None]

LEASE_SECONDS = 60.0
_MOMENT = 0.2
_GRACE_SECONDS = 6.0  # for a busy machine to notice that a lease has run out
_SIGNING_SECONDS = 1.0  # for a holder that has just made the file to write its name in it


def try_lock(path: Path) -> SoftFileLease | None:
    """The lock, if it was free, named no holder, or named a process of this host that has died."""
    _remove_if_empty(path)
    lock = _lease(path)
    with suppress(Timeout):
        lock.acquire(blocking=False)
    return lock if lock.is_locked else None


@contextmanager
def holding(path: Path, when_busy: Callable[[], None], tell: Callable[[str], None]) -> Iterator[Confirm]:
    """`when_busy` is called once if another command holds the lock, and may raise rather than wait for it.

    A holder renews its lease, so one on another host is taken for dead when that runs out. One on this host never is
    while it lives, since it may only be suspended. A holder that was wrongly taken for dead must not go on, so this
    yields a check to make before writing, and makes it once more at the end.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = _acquired(path, when_busy, tell)

    def confirm() -> None:
        # The file is read afresh, since `compromise` is set only at a later heartbeat.
        if lock.compromise or (owner := lock.owner) is None or owner.token != lock.token:
            raise InputError(f"lost the lock {path}, so another command may be writing too; run this one again")

    try:
        yield confirm
        confirm()
    finally:
        lock.release()


def _acquired(path: Path, when_busy: Callable[[], None], tell: Callable[[str], None]) -> SoftFileLease:
    is_known_busy = False
    while not (lock := try_lock(path)):
        owner = (lock := _lease(path)).owner
        is_far = owner is not None and owner.hostname != _this_host()
        if is_far and owner and not is_known_busy:
            tell(f"{owner.hostname} holds {path}; waiting up to {LEASE_SECONDS:g} s to see whether it is still in use")
        with suppress(Timeout):
            lock.acquire(timeout=_MOMENT if owner and not is_far else LEASE_SECONDS + _GRACE_SECONDS)
            break
        if not is_known_busy:
            is_known_busy = True
            when_busy()
    return lock


def _lease(path: Path) -> SoftFileLease:
    return SoftFileLease(path, lease_duration=LEASE_SECONDS, thread_local=False)


def _remove_if_empty(path: Path) -> None:
    """filelock replaces a garbled file, but waits for ever on an empty one, as a crash or an earlier release leaves."""
    with suppress(FileNotFoundError):
        if not (before := path.stat()).st_size:
            time.sleep(_SIGNING_SECONDS)
            after = path.stat()
            if (after.st_size, after.st_ino, after.st_mtime_ns) == (0, before.st_ino, before.st_mtime_ns):
                path.unlink()


def _this_host() -> str | None:
    """As filelock writes it, which in a container is more than the host's name."""
    with tempfile.TemporaryDirectory() as folder, _lease(Path(folder, "lock")) as lock:
        return lock.owner.hostname if lock.owner else None
