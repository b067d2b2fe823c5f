"""Memory, against the bytes of the float32 data.

The peak is how far a fresh process grows, beyond the caller's array, while it builds and tunes.
"""

from collections.abc import Iterator

import psutil

from benchmarks import builds
from benchmarks.bench import Bench
from benchmarks.cases import Case, Settings
from benchmarks.processes import forget_peak_memory, in_child, peak_memory
from benchmarks.report import Row, at_most

_FEWEST_DIMENSIONS_WITH_A_TARGET = 128


def run(bench: Bench) -> Iterator[Row]:
    for case in bench.cases():
        index_bytes, peak_bytes = in_child(_measure, bench.settings, case.name)
        data_bytes = 4 * case.points.size
        for what, size, target in (("index", index_bytes, 1.6), ("peak while building", peak_bytes, 2)):
            row = {"Data": case.name, "Measure": what, "MB": size / 1e6, "Data's MB": data_bytes / 1e6}
            yield row | at_most(
                size / data_bytes, target if case.dimension >= _FEWEST_DIMENSIONS_WITH_A_TARGET else None
            )


def _measure(settings: Settings, name: str) -> tuple[int, int]:
    case = Case(settings, name)
    builds.warm_up(case)
    forget_peak_memory()
    before = psutil.Process().memory_info().rss
    index_bytes = builds.build_ours(case).adapter.index_bytes()
    assert index_bytes is not None
    return index_bytes, peak_memory() - before
