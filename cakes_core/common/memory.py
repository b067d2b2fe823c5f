"""How much memory this process may have."""

import psutil

from cakes_core.common.cgroups import memory_limits


def total_memory() -> int:
    """Bytes that this process could ever hold, within the limits of a container or a batch job."""
    return min([int(psutil.virtual_memory().total), *(limit for limit, _ in memory_limits())])


def available_memory() -> int:
    """Bytes that could be allocated now without swapping, within those limits."""
    return min([int(psutil.virtual_memory().available), *(max(limit - used, 0) for limit, used in memory_limits())])


def private_memory(process: psutil.Process | None = None) -> int:
    """Resident bytes, less those of mapped files, which the system can drop. Only Linux tells them apart."""
    figures = (process or psutil.Process()).memory_info()
    return int(figures.rss - getattr(figures, "shared", 0))
