"""A task is what was asked, and how: rows compare only within one."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import polars as pl

from cakes_bench.algorithms.base import Mode, Search
from cakes_bench.results.schema import Row

TASK_COLUMNS = ("k", "mode", "radius")


class Task(NamedTuple):
    k: int | None
    mode: Mode
    radius: float | None = None

    @classmethod
    def of_row(cls, row: Row) -> Self:
        return cls(*(row.get(column) for column in TASK_COLUMNS))  # type: ignore[arg-type]

    @property
    def ask(self) -> str:
        return f"k = {self.k}" if self.radius is None else f"radius = {self.radius:g}"

    @property
    def search(self) -> Search:
        return "radius" if self.k is None else "k-NN"

    @property
    def calls(self) -> str:
        return {"single": "one query a call", "batch": "batches", "join": "all pairs with the build"}[self.mode]

    @property
    def tag(self) -> str:
        """For a file's name."""
        return (
            f"k{self.k}-{self.mode}"
            if self.radius is None
            else f"r{self.radius!r}".removesuffix(".0") + f"-{self.mode}"
        )

    def __str__(self) -> str:
        return f"{self.ask}, {self.calls}"

    def of(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.filter(pl.col(column).eq_missing(value) for column, value in zip(TASK_COLUMNS, self, strict=True))


def tasks_in(frames: Iterable[pl.DataFrame]) -> list[Task]:
    """Every task in some tables: single queries first, and k-NN before radius search."""
    found = {Task(*values) for rows in frames for values in rows.select(TASK_COLUMNS).unique().rows()}
    return sorted(found, key=lambda task: (task.mode != "single", task.k is None, task.k or task.radius))
