"""The columns of a table that go along with its points. They are read, and given types, only when they are needed."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

import polars as pl

from cakes_bench.formats.checks import EXACT_IN_FLOAT
from cakes_bench.formats.model import MISSING_TEXT, FormatError
from cakes_bench.formats.tables.cells import LOSES_DIGITS, NO_VALUE, as_numbers, find_decimal, tidy

LINE = "input_line"  # the column of line numbers, which is added when skipped lines put the ids out of step

_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y")
_DAY_OR_MONTH_FIRST = ("%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y")
_TIMES = ("", " %H:%M:%S%.f", "T%H:%M:%S%.f", " %H:%M", " %H:%M:%S%.f%#z", "T%H:%M:%S%.f%#z")
LIKE_A_DATE = r"^(\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d{1,2}, \d{4})\b"


class Names(Sequence[str]):
    """A column as a sequence of strings, which are converted only when they are asked for."""

    def __init__(self, column: pl.Series) -> None:
        self._column = column

    def __len__(self) -> int:
        return len(self._column)

    def __getitem__(self, place: Any) -> Any:
        return Names(self._column[place]) if isinstance(place, slice) else Names(self._column[[place]]).series()[0]

    def __iter__(self) -> Iterator[str]:
        return iter(self.series().to_list())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def series(self) -> pl.Series:
        return tidy(self._column).fill_null("")


class Attributes(NamedTuple):
    rows: pl.LazyFrame
    are_text: bool = False  # as in CSV, where a cell has no type
    decimal: str | None = None
    are_only_points: bool = False  # the table has no other columns

    @property
    def titles(self) -> list[str]:
        return self.rows.collect_schema().names()

    def as_written(self, titles: Sequence[str]) -> pl.DataFrame:
        return self.rows.select(pl.selectors.by_name(titles)).collect()

    def typed(self, titles: Sequence[str]) -> pl.DataFrame:
        """Read these columns, inferring types for those of a text table. Strings are tidied as points are."""
        columns = self.as_written(titles)
        return pl.DataFrame([_from_text(one, self.decimal) if self.are_text else _tidied(one) for one in columns])

    def storable(self) -> list[str]:
        """The titles of the columns whose types a saved index can hold."""
        return [title for title, dtype in self.rows.collect_schema().items() if _is_storable(dtype)]

    def settled(self) -> Self:
        """Infer the types once from all the rows, so that every later slice has the same types."""
        return self._replace(rows=self.typed(self.storable()).lazy(), are_text=False)

    def sliced(self, start: int, stop: int) -> Self:
        return self._replace(rows=self.rows.slice(start, stop - start))

    def joined(self, shards: Sequence[tuple["Attributes", int]]) -> Self:
        """Concatenate the attributes of shards, each given with its number of rows.

        A column that a shard lacks is null there. Line numbers are dropped, since they would not say which shard.
        """
        each = (
            one.rows if one.titles else pl.LazyFrame({LINE: pl.int_range(size, eager=True)}) for one, size in shards
        )
        rows = pl.concat(each, how="diagonal_relaxed").drop(LINE, strict=False)
        return self._replace(rows=rows, are_only_points=all(one.are_only_points for one, _ in shards))


def as_type(column: pl.Series, dtype: pl.DataType, decimal: str | None = None) -> pl.Series:
    """Convert a column so that it compares with one of type `dtype`. A cell that cannot be converted becomes null."""
    member = dtype.inner if isinstance(dtype, pl.List) and not column.dtype.is_nested() else dtype
    if member == pl.String:
        return tidy(column).replace("", None)
    own = _from_text(column, decimal, forced=member.is_numeric()) if column.dtype == pl.String else _tidied(column)
    is_alike = own.dtype.is_nested() or own.dtype == pl.Null or member == pl.Null or _kind(own.dtype) == _kind(member)
    if not is_alike or (own.null_count() == len(own) > column.null_count()):
        raise FormatError(f"column {column.name!r} holds {_kind(column.dtype)}, but the points' holds {_kind(member)}")
    return own


def _kind(dtype: Any) -> str:
    kinds = {"numbers": dtype.is_numeric(), "dates": dtype.is_temporal(), "true and false": dtype == pl.Boolean}
    return next((kind for kind, is_so in kinds.items() if is_so), "text")


def _is_storable(dtype: Any) -> bool:
    if isinstance(dtype, pl.List):
        return bool(dtype.inner.is_integer() or dtype.inner in (pl.String, pl.Categorical, pl.Null))
    return bool(dtype.is_numeric() or dtype in (pl.String, pl.Categorical, pl.Enum, pl.Boolean, pl.Date, pl.Datetime))


def _tidied(column: pl.Series) -> pl.Series:
    return tidy(column).replace("", None) if column.dtype in (pl.String, pl.Categorical, pl.Enum) else column


def _from_text(column: pl.Series, decimal: str | None, forced: bool = False) -> pl.Series:
    """Infer the type of a column of text: the first that fits every cell, other than the missing ones.

    The types are tried in this order: integers, floats, booleans, lists such as `['a', 'b']`, and dates. A column stays
    text if a cell has a leading zero or a plus sign, as a postcode or a telephone number does, or is an integer that a
    float would round. So do dates whose day and month could be either way round.

    If `forced`, the column is read as numbers, and any other cell becomes null.
    """
    if column.dtype != pl.String:
        return column
    text = tidy(column)
    values = text.set(text.str.contains(f"^{NO_VALUE}$").fill_null(False), None)
    if values.null_count() == len(values) and not text.str.len_bytes().any():
        return values.cast(pl.Null)
    for found in _readings(values, decimal, forced):
        if (forced and found.dtype.is_float()) or found.null_count() == values.null_count() < len(values):
            return found
    return text.replace(["", *MISSING_TEXT - {"NA"}], None)  # NA is also Namibia, and North America


def _readings(values: pl.Series, decimal: str | None, forced: bool) -> Iterator[pl.Series]:
    first = next(iter(values.drop_nulls().head(1)), "")
    if forced or not values.str.contains(f"^(?:{LOSES_DIGITS})$").any():
        yield values.cast(pl.Int64, strict=False)
        yield values.cast(pl.UInt64, strict=False)
        with suppress(FormatError):
            numbers = as_numbers(values, decimal or find_decimal(values, False, str))
            if forced or not ((numbers.abs() >= EXACT_IN_FLOAT) & values.str.contains(r"^-?\d+$")).any():
                yield numbers
    if first.lower() in ("true", "false"):
        yield values.str.to_lowercase().replace_strict({"true": True, "false": False}, default=None)
    elif first.startswith("[") and values.str.contains(r"^\[.*\]$").all():
        items = values.str.slice(1).str.strip_suffix("]").str.extract_all(r"""'[^']*'|"[^"]*"|[^\s,]+""")
        items = items.list.eval(pl.element().str.strip_chars("'\""))
        with suppress(pl.exceptions.InvalidOperationError):
            yield items if values.str.contains_any(["'", '"']).any() else items.cast(pl.List(pl.Int64))
        yield items
    elif pl.Series([first.replace("T", " ")]).str.contains(LIKE_A_DATE).item():
        yield from _dates(values, _DATES)
        either = [dates for dates in _dates(values, _DAY_OR_MONTH_FIRST) if dates.null_count() == values.null_count()]
        yield from either[:1] if all(dates.equals(either[0]) for dates in either) else ()


def _dates(values: pl.Series, spellings: Sequence[str]) -> Iterator[pl.Series]:
    first = values.drop_nulls().head(1)
    for spelling in (date + time for date in spellings for time in _TIMES):
        if not first.str.to_datetime(spelling, strict=False).has_nulls() and first.str.contains(r"\d{4}").item():
            found = values.str.to_datetime(spelling, strict=False, time_unit="us")
            yield found if "%H" in spelling else found.dt.date()
