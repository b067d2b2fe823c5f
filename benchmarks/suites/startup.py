"""Starting Python, importing, indexing 1,000 points and answering one query.

The cold start has an empty cache of compiled code. The warm one is the median of the three starts after it.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.report import Row

_PROGRAM = """
import numpy as np
from cakes_core import Index
points = np.random.default_rng(0).random((1000, 128), dtype=np.float32)
assert Index(points).knn(points[7], k=10).ids[0, 0] == 7
"""
_MOST_WARM_SECONDS = 2


def run(bench: Bench) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        yield {"Start": "cold", "Seconds": _start(cache)}
        warm = statistics.median(_start(cache) for _ in range(3))
    yield {"Start": "warm", "Seconds": warm, "Target": f"< {_MOST_WARM_SECONDS}", "Met": warm < _MOST_WARM_SECONDS}


def _start(cache: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", _PROGRAM], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
    return time.perf_counter() - start
