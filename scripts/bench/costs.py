"""Costs that only a fresh process shows: memory, starting, and the whole commands."""

import ctypes
import math
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from cakes_bench.config import Experiment
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.datasets.generators import manifold
from cakes_bench.datasets.loading import load_dataset
from cakes_bench.errors import InputError
from cakes_bench.machine import peak_memory
from cakes_bench.results.schema import Row
from cakes_bench.terminal import say
from scripts.bench.comparisons import VECTOR_SETS
from scripts.bench.ratios import judged
from scripts.bench.runs import Bench

_FEWEST_DIMENSIONS_WITH_A_TARGET = 128
_WARM_UP_POINTS = 10_000
_QUERIES = 1000
_FIRST_ANSWER = """
import numpy as np
from cakes_core import Index
points = np.random.default_rng(0).random((10_000, 32), dtype=np.float32)
assert Index(points, metric="cosine").knn(points[7:12], k=10, algorithm={!r}).ids[0, 0] == 7
"""
_COMMAND_AND_ITS_PEAK = """
from cakes_bench.cli import main
from cakes_bench.machine import peak_memory
main(standalone_mode=False)
print(peak_memory())
"""


def memory(bench: Bench) -> Iterator[Row]:
    """The index against the data in its narrowest type, and the peak that building adds against the float32 data."""
    for experiment in filter(None, map(bench.experiment, VECTOR_SETS)):
        try:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                (count, length), narrowest, index, peak = pool.submit(
                    _index_and_peak, experiment, bench.data_folder
                ).result()
        except InputError as error:
            say(f"Leaving out {experiment.name}: {error.message}")
            continue
        for what, size, dtype, most in (("index", index, narrowest, 1.6), ("peak", peak, np.dtype(np.float32), 2)):
            target = most if length >= _FEWEST_DIMENSIONS_WITH_A_TARGET else None
            ratio = judged(size / (dtype.itemsize * count * length), target, True)
            yield {"Data": experiment.name, "Measure": what, "MB": size / 1e6, "Against": dtype.name, **ratio}


def _index_and_peak(experiment: Experiment, data_folder: DataFolder) -> tuple[tuple[int, ...], Any, int, int]:
    from cakes_core import Index
    from cakes_core.spaces.vectors import store_rows

    dataset = load_dataset(experiment, data_folder)
    points = np.asarray(dataset.points[: min(filter(None, experiment.subsamples or ()), default=None)])
    Index(points[:: max(1, len(points) // _WARM_UP_POINTS)], dataset.metric).tune(k=10)  # so that compiling is left out
    with suppress(OSError, AttributeError):  # only Linux can forget a peak; elsewhere a figure can only be too high
        ctypes.CDLL(None).malloc_trim(0)  # or memory that was freed but kept would be used again unseen
        Path("/proc/self/clear_refs").write_text("5")
    before = psutil.Process().memory_info().rss
    index = Index(points, dataset.metric, threads=experiment.build_threads)
    index.tune(k=10)
    peak = peak_memory() - before
    return points.shape, store_rows(points).dtype, index.nbytes, peak


def startup(bench: Bench) -> Iterator[Row]:
    """Seconds to start Python and run the README's example: with an empty cache, and after that."""
    for algorithm in ("auto", "sketch"):
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (_python(_FIRST_ANSWER.format(algorithm), NUMBA_CACHE_DIR=cache)[0] for _ in range(4))
        yield {"Algorithm": algorithm, "Cold": cold, "Warm, the median of three": statistics.median(warm)}


def commands(bench: Bench) -> Iterator[Row]:
    """`index`, and `search` with 1,000 queries, on a sheet in 128 dimensions; time may grow as n log n, memory as n."""
    small, large = (1000, 10_000) if bench.quick else (100_000, 1_000_000)
    points, costs = manifold(large + _QUERIES, 128, np.random.default_rng(0)), {}
    with tempfile.TemporaryDirectory() as folder:
        data, queries, index, found = (f"{folder}/{name}" for name in ("a.npy", "q.npy", "a.cakes", "found.parquet"))
        np.save(queries, points[large:])
        for size in (small, small, large):  # the first round only compiles
            np.save(data, points[:size])
            for words in (
                ("index", data, "--metric", "euclidean", "--out", index),
                ("search", index, queries, "--out", found),
            ):
                seconds, peak = _python(_COMMAND_AND_ITS_PEAK, *words)
                costs[words[0], "seconds", size], costs[words[0], "peak MB", size] = seconds, int(peak) / 1e6
    growth = {"seconds": round(large * math.log(large) / (small * math.log(small)), 1), "peak MB": large / small}
    for name, measure in dict.fromkeys(key[:2] for key in costs):
        first, second = costs[name, measure, small], costs[name, measure, large]
        row = {"Command": name, "Measure": measure, f"{small:,} points": first, f"{large:,} points": second}
        yield row | judged(second / first, growth[measure], is_cost=True)


def _python(program: str, *arguments: str, **variables: str) -> tuple[float, bytes]:
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", program, *arguments], env=os.environ | variables)
    return time.perf_counter() - start, printed
