"""Whether a job runs in memory, from disk or not at all on this machine, judged from one look at what is free."""

from typing import NamedTuple

from cakes_bench.common.machine import available_memory, in_gigabytes
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.runner.job import Job
from cakes_bench.runner.scratch import free_disk

_SHARE_TO_BUILD_IN = 0.8  # a build may overshoot its budget a little, and a job over its limit is stopped
_LEAST_BYTES_TO_BUILD_IN = 600_000_000  # below this, the segments are too small to be worth searching


class Placement(NamedTuple):
    allowed_bytes: int
    skip_reason: str | None = None
    build_bytes: int | None = None  # the memory for building, if it runs from disk


def memory_left(job: Job, held_bytes: int = 0) -> int:
    """The bytes that one more job may use, when other jobs already hold `held_bytes`."""
    limit = job.experiment.limits.memory_gb
    if limit is None:
        return available_memory()
    return min(int(limit * 1e9) - held_bytes, available_memory()) if held_bytes else int(limit * 1e9)


def place(job: Job, data_folder: DataFolder) -> Placement:
    """Decide whether a job runs in memory, from disk or not at all, given the machine to itself.

    From disk, the data set itself must still fit in memory. The build gets 80% of the memory that is left, and needs
    0.6 GB at least. The data folder must have room for the index file, whose size `plan` estimates.
    """
    limit, allowed = job.experiment.limits.memory_gb, memory_left(job)
    if job.skip_reason is not None or job.memory_bytes <= allowed:
        return Placement(allowed, job.skip_reason)
    bound = "is free" if limit is None else "is the limit"
    reason = f"needs about {in_gigabytes(job.memory_bytes)} of memory, and {in_gigabytes(allowed)} {bound}"
    needs = job.disk_needs
    if needs is None or (room := int(_SHARE_TO_BUILD_IN * (allowed - needs.loaded_bytes))) < _LEAST_BYTES_TO_BUILD_IN:
        return Placement(allowed, reason)
    if needs.file_bytes > (free := free_disk(data_folder)):
        disk = f"{in_gigabytes(needs.file_bytes)} of disk, and the data folder (--data-dir) has {in_gigabytes(free)}"
        return Placement(allowed, f"{reason}; or about {disk} free")
    return Placement(allowed, build_bytes=room)
