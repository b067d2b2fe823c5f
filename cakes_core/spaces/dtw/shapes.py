"""The shapes that series come in. Each is converted to (channels, length), without any NaN that padded its end.

tslearn puts a series' channels last, and aeon puts them first. Nothing in an array says which, so the reading is
chosen only where the shapes leave no real doubt.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.checks import OptionError, check_choice
from cakes_core.spaces.ragged import list_of
from cakes_core.spaces.series import as_series, check_series, one_or_more

FLAT, FIRST, LAST = range(3)  # Where a series has its axis of channels.

_PLACES = {"first": FIRST, "last": LAST}
_KINDS = "fiubc"
# The shorter axis is taken for the channels if it is too short for a series, or if the other is several times as long.
_TOO_FEW_SAMPLES, _MOST_GUESSED_CHANNELS, _SAMPLES_PER_CHANNEL = 4, 16, 4


def point_channels(points: Any, channels: str | None) -> tuple[list[NDArray[Any]], int]:
    """Check the points. Returns them as (channels, length), and where their axis of channels was."""
    if channels is not None:
        check_choice("channels", channels, _PLACES)
    arrays = [as_series(item, _KINDS, "points", row) for row, item in enumerate(list_of(points, "points"))]
    tables = [array for array in arrays if array.ndim == 2]
    place = FLAT if not tables else _PLACES[channels] if channels else _find_channels(tables)
    count = tables[0].shape[place == LAST] if tables else 1
    return [_checked(array, count, place, "points", row) for row, array in enumerate(arrays)], place


def query_channels(queries: Any, count: int, place: int, what: str) -> list[NDArray[Any]]:
    """Like `point_channels`, for queries, which must have `count` channels. A single series is one query."""
    arrays = [as_series(item, _KINDS, what, row) for row, item in enumerate(one_or_more(queries, what))]
    # Rows of one length may be a batch of flat series, or the two axes of one.
    is_table = len({array.shape for array in arrays}) == 1 and arrays[0].ndim == 1
    if is_table and (count > 1 or (place == LAST and len(arrays[0]) == 1)):
        arrays = [np.stack(arrays)]
    return [_checked(array, count, _place_in(array, count, place), what, row) for row, array in enumerate(arrays)]


def _find_channels(tables: list[NDArray[Any]]) -> int:
    """Guess which axis holds the channels, or raise OptionError.

    It is the axis that has size 1, or whose size never varies, or that NaN does not pad. Failing those it is the
    shorter axis, if that is at most 4, or is at most 16 and at most a quarter of the other.
    """
    heights, widths = ({table.shape[axis] for table in tables} for axis in (0, 1))
    if widths == {1} or (len(widths) == 1 and len(heights) > 1):
        return LAST
    if heights == {1} or len(widths) > 1:
        return FIRST
    for table in tables:
        if np.isnan(table[-1]).all() != np.isnan(table[:, -1]).all():
            return LAST if np.isnan(table[-1]).all() else FIRST
    height, width = tables[0].shape
    most = max(_TOO_FEW_SAMPLES, min(max(height, width) // _SAMPLES_PER_CHANNEL, _MOST_GUESSED_CHANNELS))
    if height == width or min(height, width) > most:
        raise OptionError(
            f"series of shape ({height}, {width}) may have {width} channels or {height}: "
            "pass {}, as tslearn has them, or {}, as aeon has",
            [("channels", "last"), ("channels", "first")],
        )
    return LAST if width < height else FIRST


def _place_in(query: NDArray[Any], count: int, place: int) -> int:
    """Return where a query has its channels: where the points do, unless only the other axis has the right size."""
    fitting = [other for other in (FIRST, LAST) if query.ndim == 2 and query.shape[other == LAST] == count]
    return fitting[0] if len(fitting) == 1 else place


def _checked(array: NDArray[Any], count: int, place: int, what: str, row: int) -> NDArray[Any]:
    if array.ndim not in (1, 2):
        raise ValueError(f"{what} must each be a series of numbers, but row {row} has shape {array.shape}")
    series = array[None] if array.ndim == 1 else array.T if place == LAST else array
    if len(series) != count:
        wanted = f"{count} channel{'s' * (count > 1)}"
        raise ValueError(f"the series have {wanted}, but row {row} of the {what} has shape {array.shape}")
    if series.size and np.isnan(series[0, -1]):
        is_padding = np.isnan(series).all(axis=0)
        series = series[:, : series.shape[1] - is_padding[::-1].argmin()]
    return check_series(series, what, row)
