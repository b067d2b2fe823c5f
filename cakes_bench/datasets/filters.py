"""Which points pass `where` and `match`, for the ground truth. It shares no evaluation with the library."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cakes_bench.common.errors import InputError
from cakes_bench.common.naming import listed, unknown
from cakes_bench.datasets.scoring import Group
from cakes_bench.formats.model import FormatError
from cakes_bench.formats.tables.attributes import LIKE_A_DATE, Attributes, as_type
from cakes_core.advanced import check_sql

_MOST_LISTED = 12
_ROWS_LOOKED_AT = 1000


class Columns(NamedTuple):
    """A file's attributes, if it has any, and its name for a message."""

    attributes: Attributes | None
    name: object

    def titled(self, wanted: Sequence[str], option: str) -> list[str]:
        return titled(wanted, self.attributes.titles if self.attributes else [], option, self.name)

    def typed(self, titles: Sequence[str]) -> pl.DataFrame:
        assert self.attributes is not None
        return self.attributes.typed(titles)

    def passing(self, where: str) -> NDArray[np.bool_]:
        titles = self.attributes.titles if self.attributes else []
        if not (named := named_in(where, titles)):
            raise InputError(f"--where names none of the attributes of {self.name}: {_listing(titles)}")
        return passing(self.typed(named), where, titles)

    def values_like(self, schema: pl.Schema) -> pl.DataFrame:
        """Read the columns that `schema` names, converted so that they compare with another table's of those types."""
        own = self.titled(schema.names(), "--match")
        assert self.attributes is not None
        try:
            pairs = zip(self.attributes.as_written(own), schema.items(), strict=True)
            return pl.DataFrame({title: as_type(one, dtype, self.attributes.decimal) for one, (title, dtype) in pairs})
        except FormatError as error:
            raise InputError(f"--match: in {self.name}, {error}") from None


def titled(wanted: Sequence[str], titles: Sequence[str], option: str, source: object) -> list[str]:
    """The titles that a user meant: as typed, in another case, or by number in a table that has no header."""
    spellings = {title.casefold(): title for title in titles} | {title: title for title in titles}
    found = []
    for name in wanted:
        if not (title := spellings.get(name) or spellings.get(name.casefold()) or spellings.get(f"column_{name}")):
            raise InputError(f"{option}: {source} has no attribute {name!r}: {_listing(titles)}")
        found.append(title)
    return list(dict.fromkeys(found))


def _listing(titles: Sequence[str]) -> str:
    return f"it has {listed(titles, _MOST_LISTED, repr)}" if titles else "it has none. Give a table, or --attributes"


def respelt(where: str, titles: Sequence[str]) -> str:
    """Rewrite unquoted column names in `where` to their exact titles. SQL ignores case, but polars does not."""
    spellings = {title.casefold(): title for title in titles}

    def respell(found: re.Match[str]) -> str:
        return (
            f'"{spellings[word.casefold()]}"'
            if (word := found[1] or "") not in titles and word.casefold() in spellings
            else found[0]
        )

    return re.sub(r"""'[^']*'|"[^"]*"|\b(\w++)(?! *['(])""", respell, where)


def named_in(where: str, titles: Sequence[str]) -> list[str]:
    return [title for title in titles if title.casefold().replace('"', '""') in where.casefold()]


def passing(table: pl.DataFrame, where: str, titles: Sequence[str]) -> NDArray[np.bool_]:
    try:
        check_sql(where)
        check_dates(table, where)
        found = (
            pl.SQLContext(points=table)
            .execute(f"SELECT ({respelt(where, titles)}) FROM points", eager=True)
            .to_series()
        )
    except ValueError as error:
        raise InputError(f"--{error}") from None
    except pl.exceptions.ColumnNotFoundError as error:
        name = str(error).partition('"')[2].partition('"')[0]
        raise InputError(f"--where: {unknown('column', name, titles)} In SQL, a value takes 'single quotes'") from None
    except pl.exceptions.PolarsError as error:
        raise InputError(f"--where: {str(error).strip().splitlines()[0]}{_why_text(table)}") from None
    if found.dtype not in (pl.Boolean, pl.Null) or len(found) != len(table):
        raise InputError("--where must be true or false for each point")
    return found.cast(pl.Boolean).fill_null(False).to_numpy()


def check_dates(table: pl.DataFrame, where: str) -> None:
    """Refuse a `where` that would order dates that were left as text, since they would compare letter by letter."""
    is_ordering = any(mark in where.upper() for mark in ("<", ">", "BETWEEN", "DATE"))
    for column in table.select(pl.col(pl.String)).head(_ROWS_LOOKED_AT) if is_ordering else ():
        cells = column.drop_nulls()
        dates = cells.filter(cells.str.contains(LIKE_A_DATE) & ~cells.str.contains(r"^\d{4}-\d\d-\d\d"))
        if 2 * len(dates) > len(cells):
            raise InputError(
                f"--where: column {column.name!r} holds dates such as {dates[0]!r}, "
                "whose spelling or order of day and month is unclear; write them as 2024-01-31"
            )


def _why_text(table: pl.DataFrame) -> str:
    for column in table.select(pl.col(pl.String)):
        cells = column.drop_nulls()
        words = cells.filter(cells.cast(pl.Float64, strict=False).is_null() | cells.str.contains(r"^(\+|0\d)"))
        if len(words) and cells.str.contains(r"^\d").sum() > len(cells) / 2:
            return f". Column {column.name!r} is text, since it holds {words[0]!r}"
    return ""


def groups_of(
    count: int, allowed: NDArray[np.bool_] | None, points: pl.DataFrame | None, queries: pl.DataFrame | None
) -> list[Group]:
    """Group `count` queries by the points that pass their filter. The two tables hold the columns to match."""
    every = None if allowed is None else np.flatnonzero(allowed)
    if points is None or queries is None:
        return [Group(np.arange(count), np.empty(0, np.int64) if every is None else every)]
    by_value = [_rows_by_value(column) for column in points]
    askers: dict[Hashable, list[int]] = {}
    for number, row in enumerate(queries.iter_rows()):
        askers.setdefault(tuple(frozenset(cell) if isinstance(cell, list) else cell for cell in row), []).append(number)
    groups = []
    for wanted, numbers in askers.items():
        ids = every
        for cell, rows in zip(wanted, by_value, strict=True):  # type: ignore[call-overload]
            for value in (cell or [_ANY_LIST]) if isinstance(cell, frozenset) else [cell]:
                having = rows.get(value, np.empty(0, np.int64))
                ids = having if ids is None else _in_both(ids, having)
        groups.append(Group(np.array(numbers), np.asarray(ids)))
    return groups


_ANY_LIST = object()


def _rows_by_value(column: pl.Series) -> dict[Any, NDArray[np.int64]]:
    table = column.to_frame("value").with_row_index("row").drop_nulls()
    rows = {_ANY_LIST: table["row"].to_numpy().astype(np.int64)}
    table = table.explode("value").drop_nulls().unique() if column.dtype.is_nested() else table
    table = table.sort("value", "row")
    runs = table["value"].rle().struct.unnest()
    pieces = np.split(table["row"].to_numpy().astype(np.int64), runs["len"].cum_sum().to_numpy())
    return rows | dict(zip(runs["value"].to_list(), pieces, strict=False))


def _in_both(one: NDArray[np.int64], other: NDArray[np.int64]) -> NDArray[np.int64]:
    few, many = sorted((one, other), key=len)
    return few[many.take(many.searchsorted(few), mode="clip") == few] if len(few) else few
