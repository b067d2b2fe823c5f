"""Building, against hnswlib (M 16, ef_construction 200), both on two threads.

On the large sets hnswlib is stopped at eight times our build and tuning, so those ratios are upper bounds.
"""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.report import Row, at_most


def run(bench: Bench) -> Iterator[Row]:
    for case in bench.cases():
        ours, theirs = bench.build(case), bench.build(case, "hnsw")
        for step, seconds, target in (("tree and tuning", ours.total_seconds, 0.25), ("tree", ours.seconds, 0.1)):
            row = {"Data": case.name, "Step": step, "Seconds": seconds, "hnswlib's seconds": theirs.seconds}
            row |= {"hnswlib": "finished" if theirs.finished else "stopped"} | at_most(seconds / theirs.seconds, target)
            if not theirs.finished and not row["Met"]:
                row["Met"] = "not shown"
            yield row
