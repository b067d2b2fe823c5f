"""How long queries take while another thread changes the index."""

import functools
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.results.schema import Row
from cakes_core import Index
from scripts.bench.jobs import load_vectors

_K = 10


def writer(folder: DataFolder, quick: bool) -> Iterator[Row]:
    """One client's queries, while another thread replaces 200 of 50,000 sentences every 40 ms."""
    points, queries = load_vectors("sentences-384", folder, quick)
    size, step, is_done = min(50_000, len(points) // 2), min(200, len(points) // 30), threading.Event()
    index = Index(points[:size], "cosine", threads=1)
    index.tune(_K)
    scan = statistics.median(_seconds(functools.partial(index.knn, query, _K, "linear")) for query in queries[:50])

    def write() -> None:
        try:
            for first in range(0, len(points) - size - step, step):
                index.add(points[size + first :][:step])
                index.remove(range(first, first + step))
                time.sleep(0.04)
        finally:
            is_done.set()

    (thread := threading.Thread(target=write)).start()
    times: list[float] = []
    while not is_done.is_set():
        times.append(_seconds(functools.partial(index.knn, queries[len(times) % len(queries)])))
    thread.join()
    for name, share in ("The median", 0.5), ("The 99th percentile", 0.99), ("The slowest", 1):
        seconds = float(np.quantile(times, share))
        yield {"Query": name, "ms": 1000 * seconds, "Scans": seconds / scan}


def _seconds(job: Callable[[], Any]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started
