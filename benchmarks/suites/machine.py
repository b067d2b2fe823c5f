"""The machine's limits.

The best of five passes each.
"""

import timeit
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import faiss
import numpy as np
from threadpoolctl import threadpool_info

from benchmarks.bench import Bench
from benchmarks.report import Row

_PASSES = 5


def run(bench: Bench) -> Iterator[Row]:
    for threads in (1, 2):
        yield {
            "Limit": "Reading memory, GB/s",
            "Threads": threads,
            "Value": read_bytes_per_second(bench, threads) / 1e9,
        }
    operations = 2 * float_products_per_second(bench)
    yield {"Limit": "NumPy's float32 matrix product, GFLOP/s", "Threads": 1, "Value": operations / 1e9}
    for library in threadpool_info():
        if library["user_api"] == "blas" and faiss.__name__ in library["filepath"]:
            kernels = f"{library['internal_api']} {library['version']}, {library.get('architecture')}"
            yield {"Limit": "FAISS's BLAS kernels", "Threads": library["num_threads"], "Value": kernels}


def read_bytes_per_second(bench: Bench, threads: int) -> float:
    values = np.ones(1 << (20 if bench.settings.quick else 27), np.int64)  # 1 GiB: far beyond any cache
    with ThreadPoolExecutor(threads) as pool:
        return values.nbytes / _best(lambda: list(pool.map(np.max, np.split(values, threads))))


def float_products_per_second(bench: Bench) -> float:
    side = 256 if bench.settings.quick else 2048
    left, right = np.ones((2, side, side), np.float32)
    return side**3 / _best(lambda: left @ right)


def _best(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=_PASSES))
