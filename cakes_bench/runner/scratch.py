"""Folders for the index files of jobs that run from disk. Each is locked while in use, so a stale one shows."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from cakes_bench.datasets.data_folder import DataFolder


def scratch_root(data_folder: DataFolder) -> Path:
    """Not the system's temporary folder, which may be held in memory."""
    return data_folder.folder.absolute() / "scratch"


def free_disk(data_folder: DataFolder) -> int:
    return shutil.disk_usage(next(place for place in scratch_root(data_folder).parents if place.exists())).free


@contextmanager
def scratch_folder(data_folder: DataFolder) -> Iterator[Path]:
    folder = scratch_root(data_folder) / uuid.uuid4().hex
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        try:
            folder.mkdir()
            yield folder
        finally:
            _remove(folder)


def remove_stale_scratch(data_folder: DataFolder) -> None:
    """What a run left when all its processes died at once."""
    for lock in scratch_root(data_folder).glob(f"{'[0-9a-f]' * 32}.lock"):
        with suppress(OSError), FileLock(lock, blocking=False):  # a lock that is held raises TimeoutError
            _remove(lock.with_suffix(""))


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if not folder.exists():
        folder.with_suffix(".lock").unlink(missing_ok=True)
