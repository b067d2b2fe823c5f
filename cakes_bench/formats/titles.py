"""Putting a file's columns in the order of another table's titles."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from cakes_bench.formats.model import FormatError, PointFile
from cakes_core.advanced import are_degrees, column_order

_MOST_LISTED = 5


def in_order_of(file: PointFile, titles: Sequence[str] | None) -> PointFile:
    """Put a file's columns in the order of these titles.

    If the titles differ, columns that the user listed and columns with made-up titles are matched by position.
    """
    if not titles or not file.columns or not isinstance(file.points, np.ndarray):
        return file
    if are_degrees(file.columns) and are_degrees(titles):  # however each spells them
        is_alike = are_degrees(file.columns, longitude_first=True) == are_degrees(titles, longitude_first=True)
        order = [0, 1] if is_alike else [1, 0]
    else:
        try:
            order = column_order(file.columns, titles, file.columns_given)
        except ValueError as error:
            raise FormatError(f"it {error}") from None
    if order == sorted(order):
        return file
    return dataclasses.replace(file, points=np.take(file.points, order, axis=1), columns=tuple(titles))


def columns_to_take(file: PointFile, titles: Sequence[str]) -> str | None:
    """A short value for the `columns` option that makes the file fit, if there is one."""
    chosen = titles if set(titles) <= set(file.columns or ()) else file.columns or ()
    return ",".join(chosen) if len(chosen) == len(titles) <= _MOST_LISTED else None
