"""Measurements that need a process of their own."""

import ctypes
import multiprocessing
import os
import resource
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

from cakes_bench.machine import system_file

_T = TypeVar("_T")


def in_child(function: Callable[..., _T], *arguments: Any, environment: Mapping[str, str] | None = None) -> _T:
    spawn = multiprocessing.get_context("spawn")
    with patch.dict(os.environ, environment or {}), ProcessPoolExecutor(1, spawn) as pool:
        return pool.submit(function, *arguments).result()


def peak_memory() -> int:
    """The most bytes that this process has held in memory."""
    for line in system_file("/proc/self/status").splitlines():
        if line.startswith("VmHWM:"):  # Linux's getrusage would also count the parent's peak
            return int(line.split()[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def forget_peak_memory() -> None:
    """Only Linux can. Elsewhere an earlier peak stands, so a figure can only be too high."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)  # or memory that was freed but kept would be used again unseen
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
