"""The environment variables that limit each library's instruction set. Runs under different limits are kept apart."""

import os
import re
import subprocess
import sys
from collections.abc import Mapping
from functools import cache

import numpy as np

from cakes_bench.common.errors import InputError
from cakes_bench.common.machine import system_file

_VARIABLES = (
    *("NUMBA_CPU_NAME", "FAISS_SIMD_LEVEL", "FAISS_OPT_LEVEL", "OPENBLAS_CORETYPE"),
    *("NUMBA_CPU_FEATURES", "NPY_DISABLE_CPU_FEATURES", "NPY_ENABLE_CPU_FEATURES"),
)
_CORE_TYPES = {"SkylakeX": {"avx512f", "avx512cd", "avx512bw", "avx512dq", "avx512vl"}, "Haswell": {"avx2", "fma"}}
_HASWELL = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+avx,+fma,+f16c,+bmi,+bmi2,+lzcnt,+movbe,+popcnt,+sse4.2,+sse4.1,+ssse3,+sse3,+sse2",
    "OPENBLAS_CORETYPE": "Haswell",
    "FAISS_SIMD_LEVEL": "AVX2",
}
_WIDER = re.compile("AVX512|X86_V4|SkylakeX", re.IGNORECASE)
_PRINT_WHAT_EACH_CHOSE = """
import faiss, numpy, threadpoolctl
print("FAISS", faiss.SIMDConfig.get_level_name())
for loops in numpy.lib.introspect.opt_func_info("^exp$", "float32").values():
    print("NumPy", *(loop["current"] for loop in loops.values()))
print("BLAS", *(pool.get("architecture") for pool in threadpoolctl.threadpool_info()))
"""


def instruction_limits(environment: Mapping[str, str]) -> dict[str, str]:
    return {name: environment[name] for name in _VARIABLES if environment.get(name)}


def processor_flags() -> set[str]:
    """The x86 features that Linux reports; empty anywhere else."""
    flags = re.search(r"^flags\s*:(.*)", system_file("/proc/cpuinfo"), re.MULTILINE)
    return set(flags[1].split()) if flags else set()


def best_blas_environment() -> dict[str, str]:
    """The variable that makes OpenBLAS use the best kernels for this processor.

    FAISS's wheels bundle an old OpenBLAS, which takes a processor that it does not know for one from 2007. Its batches
    then run at a quarter of their speed, which would flatter everything that FAISS is compared with.
    """
    flags = processor_flags()
    return next(({"OPENBLAS_CORETYPE": name} for name, needs in _CORE_TYPES.items() if needs <= flags), {})


@cache
def avx2_environment() -> dict[str, str]:
    """The variables that limit Numba, FAISS, NumPy and OpenBLAS to AVX2. A new process checks that they are obeyed."""
    if "avx2" not in processor_flags():
        raise InputError("instructions: this processor is not known to have AVX2")
    wider = filter(_WIDER.search, np.show_config(mode="dicts")["SIMD Extensions"].get("found", []))
    held = {**_HASWELL, "NPY_DISABLE_CPU_FEATURES": " ".join(wider)}
    shown = subprocess.run([sys.executable, "-c", _PRINT_WHAT_EACH_CHOSE], env=os.environ | held, capture_output=True)
    if shown.returncode or _WIDER.search(shown.stdout.decode()):
        raise InputError(f"instructions: cannot hold every library to AVX2: {shown.stdout.decode() or 'upgrade FAISS'}")
    return held
