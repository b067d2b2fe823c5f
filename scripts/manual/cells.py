"""Picking rows out of a run, and writing their ratios."""

import functools

from cakes_bench.algorithms import is_cakes
from cakes_bench.report.studies import Study, join_runs
from cakes_bench.results.ratios import speed_ratio
from cakes_bench.results.runs import Run
from cakes_bench.results.schema import Row
from cakes_bench.results.tasks import Task

SINGLE, BATCH = Task(10, "single"), Task(10, "batch")


@functools.cache
def _study_of(run: Run) -> Study:
    return join_runs([run])[0]


def ranked(run: Run, task: Task) -> dict[str, Row]:
    """The rows by algorithm, fastest first. They are all of one run, so that every ratio is paired."""
    ranking = _study_of(run).ranker().foremost(task)
    return {row["algorithm"]: row for row in ranking.rows} if ranking else {}


def ours_and_peer(run: Run, task: Task) -> tuple[Row, Row]:
    """The row of `cakes`, and that of the fastest exact search that is not ours."""
    exact = [row for row in ranked(run, task).values() if row["is_exact"]]
    return next(row for row in exact if row["adapter"] == "cakes"), next(r for r in exact if not is_cakes(r["adapter"]))


def times_as_fast(row: Row, other: Row, with_interval: bool = True) -> str:
    ratio = speed_ratio(row, other)
    if not ratio.is_paired:
        raise ValueError("a ratio in the manual must be paired; run its comparison again, whole")
    return rounded(ratio.value) + f" ({rounded(ratio.low)}–{rounded(ratio.high)})" * with_interval


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"
