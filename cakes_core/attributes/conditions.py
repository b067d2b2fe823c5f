"""A call's `where` and `match`, checked against the schema. They become *conditions* that a point must meet."""

import functools
import itertools
from collections.abc import Hashable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from cakes_core.attributes.columns import Attributes
from cakes_core.attributes.forked import with_polars
from cakes_core.attributes.schema import ColumnType, Key, Schema, check_titles, is_many, key_of
from cakes_core.attributes.sql import check_sql, is_volatile
from cakes_core.common.tables import titled_columns

_REMEMBERED_TEXTS = 256


class Where(NamedTuple):
    key: Hashable  # Equal for conditions that pass the same points.
    condition: Any  # SQL, or a polars expression.
    schema: Schema  # Of the columns that it reads.

    def passing(self, attributes: Attributes, size: int) -> NDArray[Any]:
        """Return the points that pass, as a mask by local id."""
        found: NDArray[Any] = with_polars("passing", self.condition, attributes.only(self.schema), self.schema)
        return found


class Has(NamedTuple):
    """The condition that a column equals `value`, or has a list that holds it. With None, any list passes."""

    title: str
    column: ColumnType
    value: Key | None

    @property
    def key(self) -> Hashable:
        return self

    def passing(self, attributes: Attributes, size: int) -> NDArray[Any]:
        """Return the points that pass, as ascending local ids or as a mask."""
        postings = attributes.postings_of(self.title, self.column)
        if self.value is not None:
            return postings.having(self.value)
        (allowed := np.ones(size, np.bool_))[postings.nulls] = False
        return allowed


Wanted = tuple[Has, ...] | None  # None matches nothing.


def check_where(where: Any, schema: Schema) -> Where:
    if not schema:
        raise ValueError("where needs attributes, and the index was given none")
    if isinstance(where, str):
        checked = _checked_sql(where, tuple(schema.items()))
        return checked._replace(key=object()) if is_volatile(where) else checked
    if not hasattr(where, "meta"):
        hint = ": for a mask or ids, use among" if is_many(where) else ""
        raise TypeError(f"where must be SQL or a polars expression, got {type(where).__name__}{hint}")
    if "python_udf" in str(where):  # It may answer otherwise next time.
        return Where(object(), where, with_polars("columns_read", where, schema))
    return _checked_expression(where.meta.serialize(), tuple(schema.items()))


@functools.lru_cache(_REMEMBERED_TEXTS)
def _checked_sql(text: str, schema: tuple[tuple[str, ColumnType], ...]) -> Where:
    check_sql(text)
    read = with_polars("columns_read", text, dict(schema))
    return Where((text, *read.values()), text, read)


@functools.lru_cache(8)  # One may hold a long list of values.
def _checked_expression(serialized: bytes, schema: tuple[tuple[str, ColumnType], ...]) -> Where:
    read = with_polars("columns_read", serialized, dict(schema))
    return Where((xxhash.xxh3_128_digest(serialized), *read.values()), serialized, read)


def wanted_by_query(match: Any, schema: Schema, count: int) -> list[Wanted]:
    """Return the conditions that `match` gives each of `count` queries. A single value serves them all."""
    if match is None:
        return [()] * count
    by_column = []
    for title, values in _match_columns(match, schema).items():
        column = schema[title]
        if type(values) is not list and (not is_many(values) or isinstance(values, Set)):
            by_column.append([_wanted(values, title, column)] * count)
            continue
        values = _as_list(values)
        if column.is_list and count == 1 != len(values) and not any(map(is_many, values)):
            values = [values]
        if len(values) != count:
            raise ValueError(
                f"match has {len(values):,} values of {title!r} for {count:,} {'query' if count == 1 else 'queries'}: "
                "give one for each query, or use where to allow several"
            )
        by_column.append([_wanted(value, title, column) for value in values])
    if len(by_column) == 1:
        return by_column[0]
    rows = zip(*by_column, strict=True) if by_column else [()] * count
    return [None if None in row else tuple(itertools.chain(*row)) for row in rows]


def check_match_titles(match: Any, schema: Schema) -> list[str]:
    """Check a `match` that is a list of columns, as in a join, and return their distinct titles."""
    if isinstance(match, Mapping) or hasattr(match, "columns") or not (isinstance(match, str) or is_many(match)):
        raise TypeError("here match is a list of the columns on which points must agree: to fix a value, use where")
    check_titles(titles := [match] if isinstance(match, str) else list(match), schema, "match")
    return list(dict.fromkeys(titles))


def _match_columns(match: Any, schema: Schema) -> Mapping[str, Any]:
    if isinstance(match, str | list | tuple):
        raise TypeError('here match gives each query a value, as in {"tenant": [3, 7]}, or is a table of them')
    columns = match if type(match) is dict else titled_columns(match, "match")
    check_titles(columns, schema, "match")
    return columns


def _wanted(value: Any, title: str, column: ColumnType) -> Wanted:
    if not column.is_list or not is_many(value):
        return None if (key := key_of(value, column, title)) is None else (Has(title, column, key),)
    keys: Any = {key_of(member, column, title) for member in _as_list(value)}
    return None if None in keys else tuple(Has(title, column, key) for key in sorted(keys) or [None])


def _as_list(values: Any) -> list[Any]:
    if type(values) is list:
        return values
    if isinstance(values, Mapping):
        raise TypeError("match takes values to equal: for a range or any other condition, use where")
    if str(getattr(values, "dtype", "")).startswith("Datetime(time_unit='ns', time_zone=None"):
        values = values.to_numpy()  # polars' own list would drop the nanoseconds.
    if isinstance(values, np.ndarray) and values.dtype.kind == "M":
        return list(values)
    listing = getattr(values, "to_list", None) or getattr(values, "to_pylist", None) or getattr(values, "tolist", None)
    return list(listing() if listing else values)
