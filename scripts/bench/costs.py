"""Costs that only a fresh process shows: memory, and starting."""

import ctypes
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

from cakes_bench.common.machine import peak_memory
from cakes_bench.config import load_experiment
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.datasets.dataset import Dataset
from cakes_bench.datasets.loading import load_dataset
from cakes_bench.results.schema import Row
from cakes_core import Index
from cakes_core.spaces.vectors import store_rows

_VECTOR_SETS = ("fashion-mnist", "photo-sift", "words-25", "sentences-384", "random")
_WARM_UP_POINTS = 10_000
_FIRST_ANSWER = """
import numpy as np
from cakes_core import Index
points = np.random.default_rng(0).random((10_000, 32), dtype=np.float32)
assert Index(points, metric="cosine").knn(points[7:12], k=10, algorithm={!r}).ids[0, 0] == 7
"""


def vector_sets(folder: DataFolder, quick: bool) -> Iterator[Dataset]:
    return (load_dataset(load_experiment(name), folder) for name in (["demo"] if quick else _VECTOR_SETS))


def memory(folder: DataFolder, quick: bool) -> Iterator[Row]:
    """The index against the data in its narrowest type, and the peak that building adds against the float32 data."""
    for dataset in vector_sets(folder, quick):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            index, peak = pool.submit(_index_and_peak, dataset).result()
        rows = store_rows(dataset.points)
        sizes = {"Index, MB": index / 1e6, "Ratio": index / rows.nbytes, "Peak, MB": peak / 1e6}
        yield {"Data": dataset.name, "Type": rows.dtype.name, **sizes, "Peak's ratio": peak / (4 * rows.size)}


def _index_and_peak(dataset: Dataset) -> tuple[int, int]:
    points = dataset.points
    Index(points[:: max(1, len(points) // _WARM_UP_POINTS)], dataset.metric).tune()  # so that compiling is left out
    with suppress(OSError, AttributeError):  # only Linux can forget a peak; elsewhere a figure can only be too high
        ctypes.CDLL(None).malloc_trim(0)  # or memory that was freed but kept would be used again unseen
        Path("/proc/self/clear_refs").write_text("5")
    before = psutil.Process().memory_info().rss
    (index := Index(points, dataset.metric)).tune()
    return index.nbytes, peak_memory() - before


def startup(folder: DataFolder, quick: bool) -> Iterator[Row]:
    """Seconds to start Python and answer a few queries: with an empty cache, and after that."""
    for algorithm in ("auto",) if quick else ("auto", "sketch"):
        with tempfile.TemporaryDirectory() as cache:
            command, variables = [sys.executable, "-c", _FIRST_ANSWER.format(algorithm)], {"NUMBA_CACHE_DIR": cache}
            run = partial(subprocess.check_call, command, env=os.environ | variables)
            cold, *warm = timeit.repeat(run, number=1, repeat=2 if quick else 4)
        yield {"Algorithm": algorithm, "Cold": cold, "Warm, the median": statistics.median(warm)}
