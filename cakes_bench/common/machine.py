"""What this machine is, and what it has free."""

import os
import platform
import re
import resource
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from cakes_core.advanced import available_memory as available_memory
from cakes_core.advanced import available_threads, total_memory

_TUNING_VARIABLES = re.compile(r"(OPENBLAS|GOTO|MKL|BLIS|VECLIB|OMP|GOMP|KMP|NUMBA|FAISS|NPY|RAYON|MALLOC|GLIBC)_")


def system_file(path: str) -> str:
    """The text of a file under /proc or /sys, or "" on a system that lacks it."""
    with suppress(OSError):
        return Path(path).read_text()
    return ""


def in_gigabytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB"


@cache
def package_version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "unknown"


def checkout_commit() -> str | None:
    """The checkout's short commit hash, with "+" if the source has changed since. None for an installed package."""
    root = Path(__file__).parents[2]
    if not (root / ".git").exists():
        return None
    git = ["git", "--no-optional-locks", "-C", str(root)]
    try:
        commit, changes = (
            subprocess.check_output([*git, *words.split()], text=True, stderr=subprocess.DEVNULL).strip()
            for words in ("rev-parse --short=7 HEAD", "status --porcelain cakes_core cakes_bench")
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return commit + "+" * bool(changes)


def describe_machine() -> dict[str, Any]:
    """Everything about the machine and this process's environment that bears on a timing."""
    return {
        "name": os.environ.get("CAKES_BENCH_MACHINE") or platform.node(),
        "processor": _processor(),
        "cores": available_threads(),
        "memory_bytes": total_memory(),
        "system": platform.platform(),
        "python": platform.python_version(),
        # Each BLAS that is loaded, by its file's name, with the processor whose kernels it chose.
        "blas": {
            Path(pool["filepath"]).name: {key: pool.get(key) for key in ("version", "architecture")}
            for pool in threadpool_info()
            if pool["user_api"] == "blas"
        },
        # The cache folder is a private path, and changes no timing.
        "environment": {
            name: value
            for name, value in sorted(os.environ.items())
            if _TUNING_VARIABLES.match(name) and name != "NUMBA_CACHE_DIR"
        },
    }


def _processor() -> str:
    facts = dict(re.findall(r"^(model name|cpu family|model)\s*: (.+)", system_file("/proc/cpuinfo"), re.MULTILINE))
    if not (name := str(facts.get("model name", ""))):
        return platform.processor() or platform.machine()
    # A virtual machine may give one name, such as "AMD EPYC", to processors that are years apart.
    is_vague = len(facts) == 3 and not re.search(r"\d", name)
    return f"{name} (family {facts['cpu family']}, model {facts['model']})" if is_vague else name


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    # On Linux, getrusage would report the parent's peak if that was higher.
    if found := re.search(r"^VmHWM:\s*(\d+) kB", system_file("/proc/self/status"), re.MULTILINE):
        return 1024 * int(found[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in bytes on macOS
