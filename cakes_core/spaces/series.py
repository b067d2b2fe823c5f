"""What the spaces of series and of samples share: checking and storing rows of numbers of any length."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.spaces.ragged import Ragged, list_of, pack_rows

# Leaves room for sums over long rows in float64.
_LARGEST_VALUE = 1e280


def one_or_more(series: Any, what: str) -> list[Any]:
    """Return a list of series. A flat row of numbers counts as one series."""
    if isinstance(series, np.ndarray) and series.ndim == 1 and series.size and series.dtype != object:
        return [series]
    items = list_of(series, what)
    return [items] if items and isinstance(items[0], numbers.Number | np.generic) else items


def flat_series(items: list[Any], what: str) -> list[NDArray[Any]]:
    """Check that each is a non-empty row of finite real numbers."""
    return [_flat(item, what, row) for row, item in enumerate(items)]


def store_series(rows: list[NDArray[Any]]) -> Ragged:
    """Copy real rows: as float32 if that loses nothing, else as float64."""
    with np.errstate(over="ignore", under="ignore"):
        fits = all(row.dtype == np.float32 or np.array_equal(row.astype(np.float32), row) for row in rows)
    return pack_rows(rows, np.float32 if fits else np.float64)


def as_series(item: Any, kinds: str, what: str, row: int) -> NDArray[Any]:
    if np.ma.is_masked(item):
        raise ValueError(f"{what} have masked values in row {row}: fill or drop them")
    try:
        series = np.asarray(item)
    except ValueError as error:
        raise ValueError(f"{what} must each be one row of numbers, but row {row} is nested") from error
    if series.dtype.kind not in kinds:
        wanted = "real or complex" if "c" in kinds else "real"
        raise TypeError(f"{what} must be {wanted} numbers for this metric, got dtype {series.dtype} in row {row}")
    return series


def check_series(series: NDArray[Any], what: str, row: int) -> NDArray[Any]:
    if series.size == 0:
        raise ValueError(f"{what} must not be empty, but row {row} is")
    if series.dtype.kind in "fc" and not _size(series.real) + _size(series.imag) <= _LARGEST_VALUE:
        if np.isfinite(series).all():
            raise ValueError(f"{what} have a value beyond {_LARGEST_VALUE:g} in row {row}: scale them down")
        raise ValueError(f"{what} have {'NaN' if np.isnan(series).any() else 'infinity'} in row {row}")
    return series


def _flat(item: Any, what: str, row: int) -> NDArray[Any]:
    series = as_series(item, "fiub", what, row)
    if series.ndim != 1:
        raise ValueError(f"{what} must each be one row of numbers, but row {row} has shape {series.shape}")
    return check_series(series, what, row)


def _size(values: NDArray[Any]) -> float:
    return float(np.abs(values).max())
