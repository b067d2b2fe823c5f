"""Scratch folders for the index files of jobs that run from disk. One that is not locked is stale."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cakes_bench.common.locks import holding, try_lock
from cakes_bench.common.terminal import say
from cakes_bench.datasets.data_folder import DataFolder


def scratch_root(data_folder: DataFolder) -> Path:
    """The parent of the scratch folders. It is in the data folder, since the system's temporary one may be in RAM."""
    return data_folder.folder.absolute() / "scratch"


def free_disk(data_folder: DataFolder) -> int:
    return shutil.disk_usage(next(place for place in scratch_root(data_folder).parents if place.exists())).free


@contextmanager
def scratch_folder(data_folder: DataFolder) -> Iterator[Path]:
    folder = scratch_root(data_folder) / uuid.uuid4().hex
    with holding(folder.with_suffix(".lock"), lambda: None, say):
        try:
            folder.mkdir()
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def remove_stale_scratch(data_folder: DataFolder) -> None:
    """Remove the scratch folders of runs on this host whose processes all died at once.

    Another host's folders are never removed, since they may still be in use.
    """
    for folder in scratch_root(data_folder).glob("[0-9a-f]" * 32):
        with suppress(OSError):
            if lock := try_lock(folder.with_suffix(".lock")):
                shutil.rmtree(folder, ignore_errors=True)
                lock.release()
