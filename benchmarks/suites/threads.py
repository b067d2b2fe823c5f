"""Two threads against one, for a batch at k = 10."""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.cases import FASHION_MNIST, Case
from benchmarks.report import Row, at_least, label, recall


def run(bench: Bench) -> Iterator[Row]:
    for case in bench.cases():
        yield _speed_up(bench, case, "cakes", 1.7)
    for case in bench.cases([FASHION_MNIST]):
        for algorithm in ("cakes-depth-first", "linear"):
            yield _speed_up(bench, case, algorithm, 1.6)


def _speed_up(bench: Bench, case: Case, algorithm: str, target: float) -> Row:
    one = bench.time(case, algorithm, "batch")
    two = bench.time(case, algorithm, "batch", threads=2, queries=one.queries)
    row = {"Data": case.name, "Search": label(two), "Queries": two.queries, "Recall": recall(two)}
    return row | {"QPS, one thread": one.qps, "QPS, two threads": two.qps} | at_least(two.qps / one.qps, target)
