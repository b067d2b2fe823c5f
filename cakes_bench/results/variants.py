"""A variant is the conditions that an experiment ran under. Rows of different variants are never ranked together.

A folder keeps each variant of an experiment beside the others, and whatever shows a row names its variant. To add a
condition, give it a field here, a line in `of_config`, and a column of that name in `schema.COMMON`.
"""

from collections.abc import Collection, Mapping
from pathlib import PurePath
from typing import Any, NamedTuple, Self

import polars as pl


class Variant(NamedTuple):
    """The filter, device, threads and runbook of a run.

    The defaults are the usual variant, which titles do not name. They also fill in what an older table lacks.
    """

    filter: str | None = None
    device: str = "cpu"
    threads: int = 1
    runbook: str | None = None

    @classmethod
    def of_config(cls, config: Mapping[str, Any]) -> Self:
        among, where, match, runbook = map(config.get, ("among", "where", "match", "runbook"))
        filters = [among and f"among={among!r}", where and f"where {where}", match and f"match {','.join(match)}"]
        return cls(
            "; ".join(filter(None, filters)) or None,
            config.get("device", "cpu"),
            config.get("threads", 1),
            runbook and PurePath(runbook).name,
        )

    @classmethod
    def of_row(cls, row: Mapping[str, Any]) -> Self:
        return cls(*(row[column] for column in variant_columns(row)))

    def as_columns(self, columns: Collection[str]) -> dict[str, Any]:
        """The variant's values, keyed by their column names in a table that has these columns."""
        return dict(zip(variant_columns(columns), self, strict=True))

    def matches(self, rows: pl.DataFrame) -> pl.Expr:
        values = self.as_columns(rows.columns)
        return pl.all_horizontal(pl.col(column).eq_missing(value) for column, value in values.items())

    def of(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.filter(self.matches(rows))

    def words(self, threads: Collection[int] = ()) -> str:
        """Describe the conditions that are not the default, such as "device: cuda, threads: 4".

        If `threads` is given, it is shown in place of the variant's own, even if it is the default.
        """
        unusual = {name: value for name, value in self._asdict().items() if value != self._field_defaults[name]}
        unusual |= {"threads": "/".join(map(str, sorted(threads)))} if threads else {}
        return ", ".join(f"{name}: {value}" for name, value in unusual.items())

    def after(self, text: str, threads: Collection[int] = ()) -> str:
        """The text, and then the variant in brackets unless it is the usual one."""
        return f"{text} ({words})" if (words := self.words(threads)) else text


def variant_columns(columns: Collection[str]) -> list[str]:
    """The columns that hold a table's variant. In the indexing table, the searches' threads are `search_threads`."""
    return [f"search_{name}" if f"search_{name}" in columns else name for name in Variant._fields]


def variants_in(rows: pl.DataFrame) -> list[Variant]:
    return [
        Variant(*values) for values in rows.select(variant_columns(rows.columns)).unique(maintain_order=True).rows()
    ]
