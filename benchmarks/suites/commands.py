"""`cakes-bench index` and `search` at two sizes.

Whole commands, with a warm cache, on a curved three-dimensional sheet in 128 dimensions; `search` opens the saved index
and answers 1,000 queries. The ratio is the larger size's figure to the smaller's. Its target is the growth of n log n
for time, and of n for memory.
"""

import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.bench import Bench
from benchmarks.report import Row, at_most
from cakes_bench.datasets.generators import manifold

_DIMENSIONS = 128
_QUERIES = 1000
_RUN_AND_PRINT_PEAK = """
from benchmarks.processes import peak_memory
from cakes_bench.cli import main
main(standalone_mode=False)
print(peak_memory())
"""


def run(bench: Bench) -> Iterator[Row]:
    small, large = (1000, 10_000) if bench.settings.quick else (100_000, 1_000_000)
    points = manifold(large + _QUERIES, _DIMENSIONS, np.random.default_rng(0))
    with tempfile.TemporaryDirectory() as folder:
        data, queries, index, found = (f"{folder}/{name}" for name in ("a.npy", "q.npy", "a.cakes", "found.parquet"))
        commands = {
            "index": [data, "--metric", "euclidean", "--out", index],
            "search": [index, queries, "--out", found],
        }
        np.save(queries, points[large:])
        costs = {}
        for size in (small, small, large):  # the first round only compiles
            np.save(data, points[:size])
            for name, arguments in commands.items():
                costs[name, size] = _cost([name, *arguments])
    growth = {"seconds": round(large * math.log(large) / (small * math.log(small)), 1), "peak MB": large / small}
    for name in commands:
        for measure, target in growth.items():
            first, second = costs[name, small][measure], costs[name, large][measure]
            row = {"Command": name, "Measure": measure, f"{small:,} points": first, f"{large:,} points": second}
            yield row | at_most(second / first, target)


def _cost(arguments: list[str]) -> dict[str, float]:
    start = time.perf_counter()
    command = [sys.executable, "-c", _RUN_AND_PRINT_PEAK, *arguments]
    peak = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return {"seconds": time.perf_counter() - start, "peak MB": int(peak) / 1e6}
