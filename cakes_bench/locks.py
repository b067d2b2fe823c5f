"""Locks between commands. They do without `flock`, which a cluster's file system may lack or keep to one host."""

import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import SoftFileLease, Timeout

LEASE_SECONDS = 60.0
_MOMENT = 0.2
_GRACE_SECONDS = 6.0  # for a busy machine to notice that a lease has run out


def try_lock(path: Path) -> SoftFileLease | None:
    """The lock, if it was free or its holder was a process of this host that has died."""
    lock = SoftFileLease(path, lease_duration=LEASE_SECONDS, thread_local=False)
    with suppress(Timeout):
        lock.acquire(blocking=False)
    return lock if lock.is_locked else None


@contextmanager
def holding(path: Path, when_busy: Callable[[], None], tell: Callable[[str], None]) -> Iterator[None]:
    """`when_busy` is called once if another command holds the lock, and may raise rather than wait for it.

    A holder renews its lease, so one on another host is taken for dead when that runs out. One on this host never is
    while it lives, since it may only be suspended.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    is_known_busy = False
    while not (lock := SoftFileLease(path, lease_duration=LEASE_SECONDS, thread_local=False)).is_locked:
        owner = lock.owner
        is_far = owner is not None and owner.hostname != socket.gethostname()
        if is_far and owner and not is_known_busy:
            tell(f"{owner.hostname} holds {path}; waiting up to {LEASE_SECONDS:g} s to see whether it is still in use")
        with suppress(Timeout):
            lock.acquire(timeout=_MOMENT if owner and not is_far else LEASE_SECONDS + _GRACE_SECONDS)
            break
        if not is_known_busy:
            is_known_busy = True
            when_busy()
    try:
        yield
    finally:
        lock.release()
