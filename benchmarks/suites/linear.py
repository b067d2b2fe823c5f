"""Our plain scan against FAISS's: one query a call, k = 10, one thread."""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.report import Row, versus


def run(bench: Bench) -> Iterator[Row]:
    for case in bench.cases():
        yield versus(bench.time(case, "linear", "single"), bench.time(case, "faiss-flat", "single"), 0.9)
