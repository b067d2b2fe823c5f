"""Speed at k = 10, on one thread.

A batch is 1,000 queries. hnswlib runs at the lowest ef that gives a recall of 0.99 on other queries. Where a target
names two peers, the row shows the faster.
"""

from collections.abc import Iterator

from benchmarks.bench import MODES, Bench
from benchmarks.cases import FASHION_MNIST
from benchmarks.report import Row, versus

_FLAT = ("faiss-flat",)
# The peers, and the least ratio of our QPS to theirs.
_TARGETS: dict[str, dict[str, tuple[tuple[str, ...], float]]] = {
    FASHION_MNIST: {"single": (("hnsw",), 1), "batch": (_FLAT, 8)},
    "photo-sift": {"single": ((*_FLAT, "faiss-panorama"), 5), "batch": (_FLAT, 4)},
    "words-25": {"single": (_FLAT, 8), "batch": (_FLAT, 4)},
    "random": {"single": (_FLAT, 4), "batch": (_FLAT, 2)},
}


def run(bench: Bench) -> Iterator[Row]:
    for case in bench.cases(_TARGETS):
        for mode in MODES:
            peers, target = _TARGETS[case.name][mode]
            fastest = max((bench.time(case, peer, mode) for peer in peers), key=lambda timing: timing.qps)
            yield versus(bench.time(case, "cakes", mode), fastest, target)
