"""Paired timing of algorithms whose ratio is known, on a quiet machine and while other work comes and goes."""

import math
import multiprocessing
import random
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from cakes_bench.algorithms import Adapter
from cakes_bench.config import Experiment
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.results.ratios import Ratio, speed_ratio
from cakes_bench.results.schema import Row
from cakes_bench.runner.run import RunOptions, run_experiment
from cakes_core.advanced import available_threads

_RUNS = 5
_SCANS = {"name": f"{__name__}:Scans", "params": {"times": 1}}
# Two rows, and how many times as fast the first truly is.
_PAIRS: list[tuple[Row, Row, float]] = [
    (_SCANS, {**_SCANS, "params": {"times": 2}}, 2),
    *(
        (same, same, 1)
        for same in (
            {"name": "faiss-flat"},
            {"name": "cakes-sketch"},
            {"name": "hnsw", "params": {"ef": 20, "ef_construction": 40}},
        )
    ),
]


class Scans(Adapter):
    """Does the same scan `times` times for each query."""

    build_parameters: ClassVar = {"times": int}

    def build(self, points: Any) -> None:
        self._points, self._halves = points, np.square(points).sum(axis=1) / 2

    def search_one(self, query: Any, k: int) -> Any:
        for _ in range(self.params["times"]):
            nearest = np.argpartition(self._halves - self._points @ query, k)[:k].copy()
        return nearest


def pairing(folder: DataFolder, quick: bool) -> Iterator[Row]:
    """Measured ratios against true ones."""
    for is_busy in (False, True):
        for is_paired in (True, False):
            with _other_work(available_threads() * is_busy):
                started = time.monotonic()
                ratios = [
                    ratio for seed in range(1 if quick else _RUNS) for ratio in _ratios(folder, quick, is_paired, seed)
                ]
            errors = [math.exp(abs(math.log(ratio.value))) - 1 for ratio in ratios]
            yield {
                "Machine": "busy" if is_busy else "quiet",
                "Timing": "paired" if is_paired else "in turn",
                "Ratios": len(ratios),
                "Median error, %": 100 * statistics.median(errors),
                "Worst, %": 100 * max(errors),
                "Median ±, %": 100 * math.expm1(statistics.median(ratio.margin for ratio in ratios)),
                "Intervals that hold the truth": sum(ratio.is_level for ratio in ratios),
                "Seconds": time.monotonic() - started,
            }


def _ratios(folder: DataFolder, quick: bool, is_paired: bool, seed: int) -> Iterator[Ratio]:
    """Each as a share of the true one."""
    specs = [spec for *pair, _ in _PAIRS[: 1 if quick else None] for spec in pair]
    settings = {
        "name": "pairing",
        "dataset": {"name": "manifold", "cardinality": 200 if quick else 40_000, "dimensions": 64},
        "algorithms": [{**spec, "label": f"{spec['name']}-{place}"} for place, spec in enumerate(specs)],
        "timing": {"paired": is_paired, **({"budget_seconds": 0.01} if quick else {})},
        "seed": seed,
    }
    experiment = Experiment.from_settings(settings, Path(__file__).parents[2])
    with tempfile.TemporaryDirectory() as out:
        search = run_experiment(experiment, RunOptions(folder, Path(out))).search
    for rows in (mode.rows(named=True) for mode in search.partition_by("mode")):
        for first, second, (*_, truth) in zip(rows[::2], rows[1::2], _PAIRS, strict=False):
            yield speed_ratio(first, second).over(Ratio(truth, 0, True))


@contextmanager
def _other_work(processes: int) -> Iterator[None]:
    workers = [multiprocessing.get_context("spawn").Process(target=_come_and_go, daemon=True) for _ in range(processes)]
    for worker in workers:
        worker.start()
    try:
        yield
    finally:
        for worker in workers:
            worker.kill()


def _come_and_go() -> None:
    """Stream through memory for a few seconds, and rest for a few. All keep to one timetable, so no core stays free."""
    values = np.ones(1 << 24)
    while True:
        if random.Random(int(time.time() / 1.3)).random() < 0.5:
            values.sum()
        else:
            time.sleep(0.02)
