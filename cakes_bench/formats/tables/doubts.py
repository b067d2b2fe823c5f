"""Detecting rows and columns of numbers that are not points or coordinates, such as totals, classes and counters."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from cakes_bench.common.errors import flag
from cakes_bench.formats.model import Array, FormatError
from cakes_bench.formats.tables.model import Column
from cakes_bench.formats.tables.rule import is_axis_title, question

_FEWEST_ROWS = 3  # any fewer show nothing
_FEWEST_ROWS_FOR_FLOATS = 20  # a few numbers such as 2.0 are whole by chance
_ROWS_THAT_SETTLE = 1000
_TOTAL_NAME = re.compile(r"(?i:(grand )?totals?|sum|mean|average):?")
_ROUNDING, _ROUNDING_IF_NAMED = 1e-3, 0.05


@np.errstate(over="ignore", invalid="ignore")
def check_columns(columns: Sequence[Column], values: Array, every: Sequence[Column]) -> None:
    """Ask the user to choose the columns, if the first or the last of those guessed looks like an attribute.

    A column is doubted if it:

    - is the total or the mean of the others;
    - counts the rows;
    - holds whole numbers, while the others hold fractions; or
    - has no title, and holds a few consecutive integers, each about as often as the others, as class labels do.

    A column titled as an axis, such as x, y, z or e0, is never doubted. Nor is any in a table of under three rows.
    """
    if len(values) < _FEWEST_ROWS or len(columns) < 2:
        return
    head = values[:_ROWS_THAT_SETTLE].astype(np.float64)
    ends = [at for at in (0, len(columns) - 1) if not is_axis_title(columns[at].title)]
    doubts = {at: doubt for at in ends if (doubt := _doubt(columns[at], values[:, at], head, at))}
    if doubts:
        likely = [column for at, column in enumerate(columns) if at not in doubts] or columns[1:]
        raise question(" and ".join(f"column {columns[at]} {doubt}" for at, doubt in doubts.items()), likely, every)


def _doubt(column: Column, cells: Array, head: Array, at: int) -> str | None:
    own, rest = head[:, at], np.delete(head, at, axis=1)
    if rest.shape[1] > 1 and np.ptp(own) and _is_total(own, rest.T, _ROUNDING):
        return "is the total or the mean of the others"
    if not (column.is_whole or len(cells) >= _FEWEST_ROWS_FOR_FLOATS) or not (_are_whole(own) and _are_whole(cells)):
        return None
    if (np.diff(own) == 1).all():
        return "counts the rows"
    if np.ptp(cells) and not _are_whole(rest):
        return "holds whole numbers beside fractions"
    classes, sizes = np.unique(cells, return_counts=True)
    is_even = np.ptp(classes) == len(classes) - 1 > 0 and sizes.min() >= max(_FEWEST_ROWS, sizes.max() / 4)
    return "looks like classes" if is_even and np.ptp(rest) > 1.5 * len(classes) and not column.title else None


@np.errstate(over="ignore", invalid="ignore")
def ends_in_totals(values: Array, names: Sequence[str] | None, place: Callable[[int], str]) -> bool:
    """Whether the last row is the sum or the mean of the others, and has a name such as "Total", or a blank one.

    If only the values or only the name suggests that, the user is asked to set `footer`.
    """
    if len(values) < _FEWEST_ROWS or not values[-1].any():
        return False
    is_named = bool(names and (_TOTAL_NAME.fullmatch(names[-1]) or (not names[-1] and names[-2] and names[0])))
    is_telling = len(values) > _FEWEST_ROWS and values.shape[1] > 1 and np.ptp(values[:_ROWS_THAT_SETTLE], axis=0).any()
    if not is_named and not (is_telling and _is_total(values[-1, :1], values[:-1, :1], _ROUNDING)):  # one is quicker
        return False
    fits = _is_total(values[-1], values[:-1], _ROUNDING_IF_NAMED if is_named else _ROUNDING)
    says_so = is_named and bool(names and names[-1])
    if fits != says_so and (fits or says_so):
        raise FormatError(
            f"{place(len(values) - 1)} looks like the totals or means of the others; "
            f"set {flag('footer')} to 1 to leave it out, or to 0 if it is a point"
        )
    return fits


def _is_total(totals: Array, parts: Array, share: float) -> bool:
    """Whether `totals` is the sum or the mean of the rows of `parts`, within the relative tolerance `share`."""
    sums, spread = parts.sum(axis=0, dtype=np.float64), np.ptp(parts[:_ROWS_THAT_SETTLE], axis=0)
    is_sum = np.abs(totals - sums) <= share * np.maximum(np.abs(sums), spread)
    return bool(is_sum.all() or (np.abs(totals - sums / len(parts)) <= share * spread).all())


def _are_whole(values: Array) -> bool:
    return bool((values == np.floor(values)).all())
