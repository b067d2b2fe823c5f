"""The columns' types as plain data, so that a query's values are checked without polars."""

import datetime
import decimal
import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

Key = int | float | bytes  # A value as the posting lists order it.

_KINDS = {"Boolean": "booleans", "String": "strings", "Date": "dates", "Datetime": "datetimes", "Null": None}
_PER_SECOND = {"ms": 10**3, "us": 10**6, "ns": 10**9}
_EPOCH = datetime.datetime(1970, 1, 1)
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


class ColumnType(NamedTuple):
    name: str  # polars' name for the type, or for the type of a list's members.
    arguments: tuple[Any, ...] = ()
    is_list: bool = False
    fits_float: bool = True  # Whether Float64 would hold every value so far.

    @property
    def kind(self) -> str | None:
        """The kind of values, as error messages name it. None while the column has only nulls."""
        return _KINDS.get(self.name, "numbers")

    def __str__(self) -> str:
        return f"lists of {self.kind or 'values'}" if self.is_list else self.kind or "nulls"


Schema = dict[str, ColumnType]


def restore_schema(items: Iterable[Any]) -> Schema:
    """Rebuild a schema from its items, as JSON gives them back."""
    return {title: ColumnType(name, tuple(arguments), *rest) for title, (name, arguments, *rest) in items}


def check_titles(titles: Iterable[Any], schema: Schema, what: str) -> None:
    for title in titles:
        if not isinstance(title, str) or title not in schema:
            known = f"its attributes are {', '.join(map(repr, schema))}" if schema else "it was given no attributes"
            raise ValueError(f"{what} has the column {title!r}, which the index lacks: {known}")


def is_null(value: Any) -> bool:
    """Whether a value is None, NaN, or NumPy's or pandas' mark for a missing value."""
    return value is None or type(value).__name__ == "NAType" or (not is_many(value) and bool(value != value))


def is_many(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0


def kind_of(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "booleans"
    if isinstance(value, np.datetime64):
        return "dates" if np.datetime_data(value.dtype)[0] == "D" else "datetimes"
    if isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, np.timedelta64):
        return "numbers"
    if isinstance(value, datetime.date):
        return "datetimes" if isinstance(value, datetime.datetime) else "dates"
    return "strings" if isinstance(value, str) else "lists" if is_many(value) else type(value).__name__


def key_of(value: Any, column: ColumnType, title: str) -> Key | None:
    """Convert a value to a posting list's key. Returns None for a null, or if nothing in such a column can equal it."""
    name = column.name
    if type(value) is int and name[0] in "IU":
        return value
    if isinstance(value, str) and name == "String":
        return value.encode(errors="surrogatepass")
    if is_null(value) or name == "Null":
        return None
    if (kind := kind_of(value)) != column.kind:
        if (kind, name) != ("datetimes", "Date") or (ticks := _nanoseconds(value, False, title)) % (86_400 * 10**9):
            raise TypeError(f"column {title!r} holds {column}, but match gives it {value!r}")
        return ticks // (86_400 * 10**9)  # pandas has no other kind of date.
    if kind == "dates":
        return int(np.datetime64(value, "D").astype(np.int64))
    if kind == "datetimes":
        unit, zone = column.arguments
        ticks, rest = divmod(_nanoseconds(value, zone is not None, title), 10**9 // _PER_SECOND[unit])
        return None if rest else ticks
    number: Any = value.item() if isinstance(value, np.generic) else value
    if name == "Decimal":
        text = f"{(number := decimal.Decimal(str(number))) or abs(number):.{column.arguments[1]}f}"
        return text.encode() if decimal.Decimal(text) == number else None
    # 0.1 stands for the float32 that it became.
    return float(np.float32(number)) if name == "Float32" and abs(number) <= _LARGEST_FLOAT32 else number


def _nanoseconds(value: Any, has_zone: bool, title: str) -> int:
    if (getattr(value, "tzinfo", None) is not None) != has_zone:
        raise TypeError(f"column {title!r} has {'a' if has_zone else 'no'} time zone, unlike {value!r}")
    if isinstance(value, np.datetime64):
        seconds = value.astype("M8[s]")
        return int(seconds.astype(np.int64)) * 10**9 + int((value - seconds) // np.timedelta64(1, "ns"))
    since = datetime.datetime.__sub__(value, _EPOCH.replace(tzinfo=datetime.UTC if has_zone else None))
    return int(since // datetime.timedelta(microseconds=1) * 1000 + getattr(value, "nanosecond", 0))
