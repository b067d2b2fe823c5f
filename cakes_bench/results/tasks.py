"""A task is a k or a radius, a mode and a number of clients. Only rows of the same task are compared."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import polars as pl

from cakes_bench.algorithms.base import Mode, Search
from cakes_bench.results.schema import Row

TASK_COLUMNS = ("k", "mode", "radius", "clients")


class Task(NamedTuple):
    k: int | None
    mode: Mode
    radius: float | None = None
    clients: int = 1  # that ask at once, each one query at a time

    @classmethod
    def of_row(cls, row: Row) -> Self:
        return cls(row.get("k"), row["mode"], row.get("radius"), row.get("clients") or 1)

    @property
    def ask(self) -> str:
        return f"k = {self.k}" if self.radius is None else f"radius = {self.radius:g}"

    @property
    def search(self) -> Search:
        return "radius" if self.k is None else "k-NN"

    @property
    def calls(self) -> str:
        if self.clients > 1:
            return f"{self.clients} clients"
        return {"single": "one query a call", "batch": "batches", "join": "all pairs with the build"}[self.mode]

    @property
    def tag(self) -> str:
        """A short form for file names, such as "k10-single"."""
        ask = f"k{self.k}" if self.radius is None else f"r{self.radius!r}".removesuffix(".0")
        return f"{ask}-{self.mode}" if self.clients == 1 else f"{ask}-clients{self.clients}"

    def __str__(self) -> str:
        return f"{self.ask}, {self.calls}"

    def of(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.filter(pl.col(column).eq_missing(value) for column, value in zip(TASK_COLUMNS, self, strict=True))


def tasks_in(frames: Iterable[pl.DataFrame]) -> list[Task]:
    """Every task in some tables: single queries first, and k-NN before radius search."""
    found = {Task(*values) for rows in frames for values in rows.select(TASK_COLUMNS).unique().rows()}
    return sorted(found, key=lambda task: (task.mode != "single", task.clients, task.k is None, task.k or task.radius))
