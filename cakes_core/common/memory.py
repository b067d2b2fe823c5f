"""How much memory this process may have."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil


def available_memory() -> int:
    """Bytes that could be allocated now without swapping, within the limits of a container or a batch job."""
    return min([int(psutil.virtual_memory().available), *_room_in_cgroups()])


def private_memory(process: psutil.Process | None = None) -> int:
    """Resident bytes, less those of mapped files, which the system can drop. Only Linux tells them apart."""
    figures = (process or psutil.Process()).memory_info()
    return int(figures.rss - getattr(figures, "shared", 0))


def _room_in_cgroups() -> Iterator[int]:
    """What each limit leaves, from this process's group up to the root. Slurm puts its limit on a group above."""
    for folder, version in _memory_cgroups():
        limit_file, used_key = ("memory.max", "anon") if version == 2 else ("memory.limit_in_bytes", "total_rss")
        limit, figures = system_file(f"{folder}/{limit_file}").strip(), system_file(f"{folder}/memory.stat")
        if limit.isdigit():  # cached files are not counted as used, since the system drops them to make room
            used = re.search(rf"^{used_key} (\d+)", figures, re.MULTILINE)
            yield max(0, int(limit) - (int(used[1]) if used else 0))


def _memory_cgroups() -> Iterator[tuple[PurePosixPath, int]]:
    groups = {
        1 if controllers else 2: PurePosixPath(path)
        for controllers, path in re.findall(r"^\d+:([^:]*):(.*)", system_file("/proc/self/cgroup"), re.MULTILINE)
        if not controllers or "memory" in controllers.split(",")
    }
    mounts = re.findall(r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S+ (\S+)", system_file("/proc/self/mountinfo"), re.M)
    for root, place, system, options in mounts:
        version = 2 if system == "cgroup2" else 1
        if version in groups and (version == 2 or "memory" in options.split(",")):
            # A container may have only its own branch mounted.
            own = groups[version].relative_to(root) if groups[version].is_relative_to(root) else PurePosixPath()
            yield from ((place / group, version) for group in (own, *own.parents))


def system_file(path: str) -> str:
    """The text of a file under /proc or /sys; empty on a system that lacks it."""
    try:
        return Path(path).read_text()
    except OSError:
        return ""
