"""The types in which each table format returns its contents."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import polars as pl

from cakes_bench.formats.model import Array, Code, WriteKept

Holds = Literal["numbers", "vectors", "text", "nothing", "other"]
HEAD_ROWS = 100


class Column(NamedTuple):
    """What the first rows show of a column."""

    position: int  # from 0
    title: str | None  # None when the table has no header
    holds: Holds
    is_whole: bool = False  # whether its numbers are written or typed as integers
    code: Code | None = None  # that its strings seem to be in

    def __str__(self) -> str:
        return repr(self.title) if self.title else str(self.position + 1)


class Table(NamedTuple):
    cells: pl.LazyFrame  # a column for each position, under `unique_titles`
    place: Callable[[int], str]  # where a message should say that a row is
    write_kept: WriteKept | None = None
    notes: Sequence[str] = ()
    lines: Array | None = None  # each row's, from 1, if lines between them were left out


class Source(NamedTuple):
    columns: list[Column]
    load: Callable[[Sequence[Column]], Table]  # is told which columns it may parse as numbers
    is_sheet: bool = False  # laid out for people: its cells are text, and it may end in totals
    may_group_by_dots: bool = False  # so that 1.234 could be a thousand and more


def unique_titles(titles: Sequence[str | None]) -> list[str]:
    """Make the titles unique and not empty, as polars needs."""
    taken = dict[str, None]()
    for number, title in enumerate(titles, start=1):
        name = title or f"column_{number}"
        while name in taken:
            name += f"_{number}"
        taken[name] = None
    return list(taken)
