"""An experiment's `where` and `match` filters: the points' values, and the values that each query asks for."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cakes_bench.common.errors import InputError
from cakes_bench.datasets.filters import Columns, groups_of
from cakes_bench.datasets.scoring import Group

_NO_VALUE, _NO_MATCH = 0, -1  # the codes of a point's null, and of a query's null or unknown value
_HAS_A_LIST = 0


class Labels(NamedTuple):
    """The filters encoded as integers, as adapters get them: see `algorithms.abilities.Matches`."""

    columns: pl.DataFrame
    wanted: list[tuple[Any, ...]]  # for each query


class Conditions(NamedTuple):
    """The filters of a data set.

    `passing` marks the points that meet `where`. `points` and `queries` hold the columns to match, both under the
    titles that the points use.
    """

    passing: NDArray[np.bool_] | None = None
    points: pl.DataFrame | None = None
    queries: pl.DataFrame | None = None

    @classmethod
    def read(cls, where: str | None, match: Sequence[str], points: Columns, queries: Columns | None) -> Self:
        """Evaluate `where`, and read the columns of `match`.

        If `queries` is None, any point may be held out as a query, and it then asks for its own values.
        """
        passing = points.passing(where) if where else None
        if not match:
            return cls(passing)
        known = points.attributes.titles if points.attributes else []
        # `label=other` holds the points' `label` against the queries' `other`.
        pairs = [(name, name) if name in known else (name.partition("=")[0], name.rpartition("=")[2]) for name in match]
        asked = {points.titled([own.strip()], "--match")[0]: theirs.strip() for own, theirs in pairs}
        table = points.typed(list(asked))
        if unfit := [title for title, dtype in table.schema.items() if _member(dtype).is_nested()]:
            raise InputError(f"--match: column {unfit[0]!r} holds neither values nor lists of them")
        values = [
            (queries or points).values_like(pl.Schema({theirs: table.schema[own]})).to_series().alias(own)
            for own, theirs in asked.items()
        ]
        if lists := [one.name for one in values if one.dtype.is_nested() and not table.schema[one.name].is_nested()]:
            raise InputError(f"--match: the queries hold lists for {lists[0]!r}, but each point holds one value")
        return cls(passing, table.fill_nan(None), pl.DataFrame(values).fill_nan(None))

    def take(self, points: Any = None, queries: Any = None) -> Self:
        """Select points and queries by their row numbers. None keeps them all."""
        taken: Any = zip(self, (points, points, queries), strict=True)
        return type(self)(*(part if part is None or rows is None else part[rows] for part, rows in taken))

    @property
    def is_any(self) -> bool:
        return self.passing is not None or self.points is not None

    @property
    def matched(self) -> dict[str, bool]:
        """Whether each column holds lists."""
        return {} if self.points is None else {column.name: column.dtype.is_nested() for column in self.points}

    def groups(self, count: int) -> list[Group]:
        return groups_of(count, self.passing, self.points, self.queries)

    def labels(self, count: int) -> Labels:
        """Encode the filters of `count` queries. A `where` becomes one more column, with 1 for points that pass."""
        coded = []
        if self.points is not None and self.queries is not None:
            coded = [_coded(own, asked) for own, asked in zip(self.points, self.queries, strict=True)]
        if self.passing is not None:
            coded.append((pl.Series(self.passing).cast(pl.Int32), [1] * count))
        columns = pl.DataFrame({f"c{place}": column for place, (column, _) in enumerate(coded)})
        return Labels(columns, list(zip(*(wanted for _, wanted in coded), strict=True)))

    def digest(self) -> str:
        """A hash of everything that decides which points each query may find."""
        columns, wanted = self.labels(0 if self.queries is None else len(self.queries))
        state = hashlib.sha256(repr(wanted).encode())
        for column in columns:
            for part in (column.list.len(), column.explode()) if column.dtype.is_nested() else (column,):
                state.update(part.fill_null(0).to_numpy().tobytes())
        return state.hexdigest()


def _member(dtype: Any) -> Any:
    return dtype.inner if isinstance(dtype, pl.List) else dtype


def _coded(own: pl.Series, asked: pl.Series) -> tuple[pl.Series, list[Any]]:
    """Encode one column as integers from 1. Returns the points' codes, and the codes that each query asks for."""
    is_list = own.dtype.is_nested()
    values = (own.explode() if is_list else own).drop_nulls().unique().sort()
    codes = {value: code for code, value in enumerate(values.to_list(), 1)}
    numbers = pl.int_range(1, len(values) + 1, dtype=pl.Int32, eager=True)
    if not is_list:
        column = own.replace_strict(values, numbers, default=_NO_VALUE, return_dtype=pl.Int32)
        return column, [codes.get(value, _NO_MATCH) for value in asked.to_list()]
    column = own.list.eval(pl.element().drop_nulls().replace_strict(values, numbers, return_dtype=pl.Int32).unique())
    lists = (cell if isinstance(cell, list) else [cell] for cell in asked.to_list())
    wanted = [tuple(sorted({codes.get(value, _NO_MATCH) for value in cell})) or (_HAS_A_LIST,) for cell in lists]
    if (_HAS_A_LIST,) in wanted:  # an empty list passes every point that has one
        column = pl.select(pl.lit(column).list.concat(pl.lit(_HAS_A_LIST, pl.Int32))).to_series()
    return column.fill_null([]).list.sort(), wanted
