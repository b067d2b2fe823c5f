"""Picks OpenBLAS's kernels for this processor.

FAISS's wheels bundle an old OpenBLAS, which takes a processor that it does not know for one from 2007. Its batches then
run at a quarter of their speed, which would flatter everything that FAISS is compared with.
"""

import re
from contextlib import suppress
from pathlib import Path

_CORE_TYPES = {
    "SkylakeX": {"avx512f", "avx512cd", "avx512bw", "avx512dq", "avx512vl"},
    "Haswell": {"avx2", "fma"},
}


def processor_flags() -> set[str]:
    """The x86 features that Linux reports; empty anywhere else."""
    with suppress(OSError):
        if flags := re.search(r"^flags\s*:(.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return set(flags[1].split())
    return set()


def best_blas_environment() -> dict[str, str]:
    """The variables to set before FAISS or NumPy is imported."""
    flags = processor_flags()
    return next(({"OPENBLAS_CORETYPE": name} for name, needs in _CORE_TYPES.items() if needs <= flags), {})
