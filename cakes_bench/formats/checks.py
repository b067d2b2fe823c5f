"""Checks that every format shares."""

import dataclasses
import unicodedata
from functools import partial
from typing import Any

import numpy as np

from cakes_bench.common.errors import flag
from cakes_bench.formats.model import Array, FormatError, NoPoints, PointFile, Points, TooLarge
from cakes_core.advanced import total_memory

EXACT_IN_FLOAT = 2**53  # float64 holds every whole number below this exactly
_VALUES_PER_CHUNK = 1 << 22
_BYTES_PER_ROW, _BYTES_PER_ENTRY = 160, 16  # a row of its own length is an array of its own
_MOST_EMPTY_ROWS, _MOST_ROWS_PER_ENTRY = 1 << 20, 100


def checked(file: PointFile, series: bool = False, first: int = 0) -> PointFile:
    """Refuse empty, non-finite or mismatched points, and lay arrays out as callers expect. Rows count from `first`."""
    series = series or file.metric == "dtw"
    points = _checked_points(file.points, "point", series, first)
    if file.queries is None or len(file.queries) == 0:
        return dataclasses.replace(file, points=points, queries=None, neighbors=None, distances=None)
    queries = _checked_points(file.queries, "query", series, 0)
    if isinstance(points, np.ndarray) != isinstance(queries, np.ndarray) and not series:
        raise FormatError("its points and its queries are of different kinds")
    if isinstance(points, np.ndarray) and isinstance(queries, np.ndarray) and points.shape[1] != queries.shape[1]:
        raise FormatError(f"its points have {points.shape[1]} dimensions, but its queries have {queries.shape[1]}")
    return dataclasses.replace(file, points=points, queries=queries)


def require_numbers(dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biufc":
        raise FormatError(f"holds values of type {dtype}, not numbers")


def require_points(shape: tuple[int, ...]) -> None:
    if not shape or min(shape) < 1:
        raise (NoPoints if shape[:1] == (0,) else FormatError)(f"holds no points: the array's shape is {shape}")


def require_memory(nbytes: int) -> None:
    total = total_memory()
    if nbytes > total:
        raise TooLarge(f"claims {nbytes / 1e9:,.1f} GB of data, but this machine has {total / 1e9:,.1f} GB of memory")


def require_rows(rows: int, entries: int) -> None:
    """Refuse sparse rows or sets that are nearly all empty, or would not fit in memory.

    An empty row takes memory but no room in a file, so a few bytes can claim any number of them.
    """
    if rows > max(_MOST_EMPTY_ROWS, _MOST_ROWS_PER_ENTRY * entries):
        raise FormatError(
            f"claims {rows:,} rows, but at most {entries:,} of them hold a value; "
            "if it is not damaged, save it without its empty rows"
        )
    require_memory(rows * _BYTES_PER_ROW + entries * _BYTES_PER_ENTRY)


def _checked_points(points: Points, noun: str, series: bool, first: int) -> Points:
    if len(points) == 0:
        raise NoPoints("holds no points")
    if isinstance(points[0], str):
        return _tidied(points)
    if not isinstance(points, np.ndarray):
        return (
            _without_padding(points, noun, first) if series and PointFile(points).kind in ("series", "sets") else points
        )
    require_numbers(points.dtype)
    require_points(points.shape)
    dtype = np.dtype(np.float32) if points.dtype.char == "e" else points.dtype.newbyteorder("=")
    rows = np.ascontiguousarray(points, dtype=dtype)
    if series and rows.ndim == 3 and min(rows.shape[1:]) > 1:
        return rows  # which axis is time, and so what is padding, is for the library to say
    rows = rows.reshape(len(points), -1)
    if series and rows.dtype.kind in "fc" and np.isnan(rows[:, -1]).any():
        return _without_padding(rows, noun, first)
    if rows.dtype.kind in "fc":
        _require_finite(rows, noun, first, may_be_padded=not series)
    return rows


def _tidied(strings: Any) -> list[str]:
    """Strip outer spaces and normalise to NFC, so that strings that look the same are the same."""
    return list(map(partial(unicodedata.normalize, "NFC"), map(str.strip, strings)))


def _without_padding(rows: Any, noun: str, first: int) -> list[Array]:
    kept = []
    for number, row in enumerate(rows, first):
        samples = np.asarray(row, None if row.dtype.char in "fdFD" else np.float64)
        present = np.flatnonzero(~np.isnan(samples))
        kept.append(samples[: present[-1] + 1 if len(present) else 1])
        _require_finite(kept[-1][None], noun, number)
    return kept


def _require_finite(rows: Array, noun: str, first: int, may_be_padded: bool = False) -> None:
    step = max(1, _VALUES_PER_CHUNK // rows.shape[1])
    for start in range(0, len(rows), step):
        finite = np.isfinite(rows[start : start + step])
        if not finite.all():
            row, column = np.argwhere(~finite)[0] + (start, 0)
            value = "NaN or a missing value" if np.isnan(rows[row, column]) else "infinity"
            pads = may_be_padded and column > 0 and np.isnan(rows[row, column:]).all()
            advice = f"; if it pads a shorter series, set {flag('metric')} to dtw" if pads else ""
            raise FormatError(f"{noun} {first + row} (counting from 0) holds {value} at place {column}{advice}")
