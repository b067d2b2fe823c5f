"""Narrowing some runs to the data sets, algorithms and tasks that the reader asked for."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from cakes_bench.common.errors import InputError
from cakes_bench.common.naming import unknown
from cakes_bench.results.runs import Run
from cakes_bench.results.tasks import tasks_in


class Selection(NamedTuple):
    """The data sets, algorithms and tasks to show. An empty field selects everything."""

    datasets: Collection[str] | None = None  # by their own names, or their experiments'
    algorithms: Collection[str] | None = None
    k: Collection[int] = ()
    radius: Collection[float] = ()
    mode: str | None = None

    def of(self, runs: Sequence[Run]) -> Sequence[Run]:
        """Narrow the runs. A name or number that matches nothing is an error, so that a typo cannot hide rows."""
        if self.datasets:
            _check("data set", self.datasets, [name for run in runs for name in (run.about.data.name, run.name)])
            runs = [run for run in runs if run.about.data.name in self.datasets or run.name in self.datasets]
        if self.algorithms:
            _check("algorithm", self.algorithms, [name for run in runs for name in run.tables["search"]["algorithm"]])
            runs = _filtered(runs, pl.col("algorithm").is_in(self.algorithms))
        if not (self.k or self.radius or self.mode):
            return runs
        kept = (
            pl.col("k").is_in(self.k) | pl.col("radius").is_in(self.radius) if self.k or self.radius else pl.lit(True)
        )
        narrowed = _filtered(runs, kept & (pl.col("mode") == self.mode) if self.mode else kept)
        found = {task.k or task.radius for task in tasks_in(run.tables["search"] for run in narrowed)}
        if not found or {*self.k, *self.radius} - found:
            held = (
                f"{f'-k {task.k}' if task.k else f'--radius {task.radius:g}'} --mode {task.mode}"
                for task in tasks_in(run.tables["search"] for run in runs)
            )
            raise InputError(f"the folder holds no such rows; it has: {'; '.join(dict.fromkeys(held)) or 'none'}")
        return narrowed


def _check(what: str, names: Collection[str], present: Sequence[str]) -> None:
    for name in names:
        if name not in present:
            raise InputError(unknown(what, name, present))


def _filtered(runs: Sequence[Run], kept: pl.Expr) -> list[Run]:
    """Filter each run's tables, except those that lack the columns. Drop a run that has no search rows left."""
    needed = set(kept.meta.root_names())
    tables = (
        {name: rows.filter(kept) if needed <= set(rows.columns) else rows for name, rows in run.tables.items()}
        for run in runs
    )
    return [replace(run, tables=own) for run, own in zip(runs, tables, strict=True) if len(own["search"])]
