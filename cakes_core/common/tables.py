"""Data frames and their columns, from pandas, polars, Arrow or NumPy, recognised without importing any of them."""

import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.titles import are_made_up, column_order

Titles = tuple[str, ...]


class _Table(NamedTuple):
    titles: Titles
    columns: list[Any]


def untabled(data: Any, what: str, titles: Titles | None = None, any_titles: bool = False) -> tuple[Any, Titles | None]:
    """Convert a table to an array, and return it with its titles.

    A column of lists becomes those lists, and anything else is returned as it is, with None for the titles.

    Given `titles`, the columns are put in that order, by `column_order`. Other titles are an error, unless
    `any_titles`.
    """
    table = _as_table(data) or (titles and _as_titled_row(data, titles))
    if not table:
        return _plain_column(data, what), None
    order = _order(table.titles, titles, any_titles)
    columns = [_plain_column(table.columns[place], what) for place in order]
    if not columns:
        raise ValueError(f"the table of {what} has no columns")
    if len(columns) == 1 and not _holds_numbers(columns[0]):
        return columns[0], None
    for place, column in zip(order, columns, strict=True):
        _check_numbers(column, f"column {table.titles[place]!r} of the {what}")
    return np.stack([one.astype(np.float64) if one.dtype == object else one for one in columns]).T, table.titles


def in_order_of(titles: Titles | None, data: Any, what: str) -> tuple[Any, Titles | None]:
    """Like `untabled`, for a user's function, which gets a table's cells as they are, whatever they hold."""
    table = _as_table(data) or (titles and _as_titled_row(data, titles))
    if not table:
        return (_plain_column(data, what) if hasattr(data, "to_pylist") else data), None
    cells, order = np.asarray(data), _order(table.titles, titles, False)
    return (data if cells.dtype.names else cells[..., order]), None if cells.dtype.names else table.titles


def titled_columns(data: Any, what: str) -> dict[str, Any]:
    """Return the columns of a table or a dict by title, unconverted."""
    table = _Table(tuple(data), list(data.values())) if isinstance(data, Mapping) else _as_table(data)
    if table is None:
        raise TypeError(f"{what} must be a dict of columns, or a table, got {type(data).__name__}")
    for title in table.titles:
        if not isinstance(title, str):
            raise TypeError(f"the titles of {what} must be strings, got {title!r}")
        if table.titles.count(title) > 1:
            raise ValueError(f"{what} has two columns titled {title!r}")
    return dict(zip(table.titles, table.columns, strict=True))


def _as_table(data: Any) -> _Table | None:
    if isinstance(data, np.ndarray):
        names = data.dtype.names
        return _Table(names, [np.atleast_1d(data[name]) for name in names]) if names else None
    if hasattr(data, "collect_schema") and not hasattr(data, "shape"):
        raise TypeError("the table is lazy: pass table.collect()")
    if hasattr(data, "column_names") and hasattr(data, "columns"):  # Arrow
        return _Table(tuple(data.column_names), list(data.columns))
    if hasattr(data, "get_columns"):  # polars
        return _Table(tuple(data.columns), data.get_columns())
    if hasattr(data, "iloc") and hasattr(data, "items") and data.ndim == 2:  # pandas
        return _Table(tuple(map(str, data.columns)), [column for _, column in data.items()])
    if hasattr(data, "to_frame") and hasattr(getattr(data, "dtype", None), "to_schema"):  # A polars struct.
        return _as_table(data.struct.unnest())
    return None


def _as_titled_row(data: Any, titles: Titles) -> _Table | None:
    """Read a pandas row as a table of one row. Its index holds the titles of the table that it came from."""
    if not hasattr(data, "iloc") or data.ndim != 1 or not _holds_numbers(values := np.asarray(data)):
        return None
    labels = tuple(map(str, data.index))
    return _Table(labels, list(values[:, None])) if set(labels) == set(titles) or not are_made_up(labels) else None


def _order(given: Titles, wanted: Titles | None, any_titles: bool) -> list[int]:
    try:
        return column_order(given, wanted, any_titles or len(given) == 1 < len(wanted or ()))
    except ValueError as error:
        raise ValueError(f"the table {error}: use the points' titles, or pass an array") from None


def _plain_column(column: Any, what: str) -> Any:
    if isinstance(column, np.ndarray) or not hasattr(column, "to_numpy") or len(getattr(column, "shape", "1")) != 1:
        return column
    # For text, `asarray` would have polars pad every string to the longest.
    return column.to_numpy() if hasattr(column, "to_frame") else np.asarray(column)


def _holds_numbers(column: NDArray[Any]) -> bool:
    if column.dtype != object:
        return column.ndim == 1 and column.dtype.kind in "biufc"
    return all(isinstance(cell, numbers.Number | Decimal | np.bool_) for cell in column)


def _check_numbers(column: NDArray[Any], name: str) -> None:
    if _holds_numbers(column):
        return
    row, cell = next(
        (row, cell)
        for row, cell in enumerate(column)
        if column.dtype != object or not _holds_numbers(column[row : row + 1])
    )
    if cell is None or type(cell).__name__ == "NAType":
        raise ValueError(f"{name} has no value in row {row}: fill or drop it")
    advice = "pass that column alone" if np.ndim(cell) else "leave it out, or pass it alone"
    raise TypeError(f"{name} holds {type(cell).__name__} in row {row}, where a number should be: {advice}")
