"""The limits that a container or a batch job puts on this process."""

import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def memory_limits() -> Iterator[tuple[int, int]]:
    """Yield each memory limit with the amount in use, in bytes.

    ``memory.high`` counts as a limit: a process past it is not killed, but is all but stopped. Cached files do not
    count as used, since the system drops them to make room. Shared memory and a tmpfs's files do, since it cannot drop
    those.
    """
    files = {1: ("memory.limit_in_bytes",), 2: ("memory.max", "memory.high")}
    used_keys = {1: "total_rss|total_shmem", 2: "anon|shmem"}
    for folder, version in _groups("memory"):
        for name in files[version]:
            if (limit := system_file(f"{folder}/{name}").strip()).isdigit():
                uses = re.findall(rf"^(?:{used_keys[version]}) (\d+)", system_file(f"{folder}/memory.stat"), re.M)
                yield int(limit), sum(map(int, uses))


@functools.cache
def core_limits() -> tuple[int, ...]:
    """Each quota of processor time, as the number of threads that it takes to use it all."""
    files = {1: ("cpu.cfs_quota_us", "cpu.cfs_period_us"), 2: ("cpu.max",)}
    texts = (" ".join(system_file(f"{folder}/{name}") for name in files[version]) for folder, version in _groups("cpu"))
    quotas = (re.fullmatch(r"([1-9]\d*)\s+([1-9]\d*)\s*", text) for text in texts)
    return tuple(math.ceil(int(quota[1]) / int(quota[2])) for quota in quotas if quota)


def _groups(controller: str) -> Iterator[tuple[PurePosixPath, int]]:
    """Yield each cgroup's folder and version, from this process's up to the root. Slurm sets its limits on a parent."""
    groups = {
        1 if controllers else 2: PurePosixPath(path)
        for controllers, path in re.findall(r"^\d+:([^:]*):(.*)", system_file("/proc/self/cgroup"), re.MULTILINE)
        if not controllers or controller in controllers.split(",")
    }
    mounts = re.findall(r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S+ (\S+)", system_file("/proc/self/mountinfo"), re.M)
    for root, place, system, options in mounts:
        version = 2 if system == "cgroup2" else 1
        if version in groups and (version == 2 or controller in options.split(",")):
            # A container may have only its own branch mounted.
            own = groups[version].relative_to(root) if groups[version].is_relative_to(root) else PurePosixPath()
            yield from ((place / group, version) for group in (own, *own.parents))


def system_file(path: str) -> str:
    """The text of a file under /proc or /sys; empty on a system that lacks it."""
    try:
        return Path(path).read_text()
    except OSError:
        return ""
