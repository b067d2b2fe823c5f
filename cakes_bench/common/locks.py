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
    """Take a lock without waiting, or return None if it is in use.

    It is taken over if its file names no holder, or names a process on this host that has died.
    """
    _remove_if_empty(path)
    lock = _lease(path)
    with suppress(Timeout):
        lock.acquire(blocking=False)
    return lock if lock.is_locked else None


@contextmanager
def holding(path: Path, when_busy: Callable[[], None], tell: Callable[[str], None]) -> Iterator[Confirm]:
    """Hold a lock. If another command has it, `when_busy` is called once, and may raise rather than wait.

    A holder keeps renewing a 60-second lease. A lock held on another host is taken over when its lease runs out. One
    held on this host never is while its process lives, since that may only be suspended.

    A holder whose lock was taken over must stop. So this yields a function to call before each write, which raises if
    the lock is lost. It is called once more on exit.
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
    """Remove a lock file that stays empty, as a crash or an earlier release can leave it.

    filelock replaces a garbled file, but would wait for ever on an empty one.
    """
    with suppress(FileNotFoundError):
        if not (before := path.stat()).st_size:
            time.sleep(_SIGNING_SECONDS)
            after = path.stat()
            if (after.st_size, after.st_ino, after.st_mtime_ns) == (0, before.st_ino, before.st_mtime_ns):
                path.unlink()


def _this_host() -> str | None:
    """This host's name as filelock writes it, which in a container is more than the hostname."""
    with tempfile.TemporaryDirectory() as folder, _lease(Path(folder, "lock")) as lock:
        return lock.owner.hostname if lock.owner else None
