"""Fashion-MNIST multiplied by noisy copies, at k = 10 on one thread.

The ratio is to the QPS on the plain data. Absolute noise has ε = 0.01, as in the paper; relative noise has ε = 0.1, as
in its authors' code.
"""

from collections.abc import Iterator

from benchmarks.bench import MODES, Bench
from benchmarks.cases import FASHION_MNIST, Case
from benchmarks.report import Row, at_least, label, recall
from cakes_bench.machine import available_memory, in_gigabytes
from cakes_bench.terminal import say

# Multiplier, noise, epsilon and target.
_SIZES = ((16, "absolute", 0.01, 0.7), (32, "absolute", 0.01, None), (16, "relative", 0.1, None))
_MEMORY_PER_DATA_BYTE = 3


def run(bench: Bench) -> Iterator[Row]:
    for plain in bench.cases([FASHION_MNIST]):
        plain_qps = {mode: bench.time(plain, "cakes", mode).qps for mode in MODES}
        for multiplier, noise, epsilon, target in _SIZES:
            bench.release()
            if (needed := _MEMORY_PER_DATA_BYTE * multiplier * plain.points.nbytes) > available_memory():
                say(f"Leaving out x{multiplier}: it needs {in_gigabytes(needed)} of free memory")
                continue
            case = Case(bench.settings, FASHION_MNIST, multiplier, noise=noise, epsilon=epsilon, k=10)
            for mode in MODES:
                timing = bench.time(case, "cakes", mode)
                row: Row = {"Data": case.name, "Mode": mode, "Search": label(timing), "Recall": recall(timing)}
                row |= {"Build and tuning, s": bench.build(case).total_seconds, "QPS": timing.qps}
                yield row | {"QPS at x1": plain_qps[mode]} | at_least(timing.qps / plain_qps[mode], target)
            del case
    bench.release()
