"""NumPy's work on large arrays, shared among threads. No result depends on how many there are.

A build must give the same result on any number of threads, so any sum over pieces cuts them by the data's shape alone.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_tasks, run_spawning

_Result = TypeVar("_Result")

# Fewer values would not repay handing them to another thread, and more would not stay in its cache.
_FEWEST_VALUES, _MOST_VALUES = 1 << 15, 1 << 19
_USUAL_RUNS = 16


def map_runs(work: Callable[[slice], _Result], count: int, width: int, threads: int) -> list[_Result]:
    """Like `map_pieces`, for rows of `width` values. The cuts depend only on the shape, and so do sums over them."""
    width = max(width, 1)
    length = max(min(max(-(-count // _USUAL_RUNS), _FEWEST_VALUES // width), _MOST_VALUES // width), 1)
    runs = [slice(start, min(start + length, count)) for start in range(0, count or 1, length)]
    return map_tasks(work, runs, threads)


def filled(out: NDArray[Any], rows_at: Callable[[slice], Any], threads: int, width: int = 0) -> NDArray[Any]:
    """Fill `out` with ``rows_at(run)`` for each run of its rows, and return it.

    `width` is how many values it takes to make a row, if that is more than the row holds.
    """

    def fill(run: slice) -> None:
        out[run] = rows_at(run)

    map_runs(fill, len(out), max(width, out[:1].size), threads)
    return out


def taken(values: NDArray[Any], order: NDArray[Any], threads: int, out: NDArray[Any] | None = None) -> NDArray[Any]:
    """``values[order]``, of a contiguous array."""
    rows = np.empty((len(order), *values.shape[1:]), values.dtype) if out is None else out
    map_runs(lambda run: values.take(order[run], 0, rows[run], "clip").size, len(order), values[:1].size, threads)
    return rows


def places_in(order: NDArray[Any], count: int, threads: int) -> NDArray[np.int32]:
    """Return where each number below `count` stands in `order`. A missing number's place is undefined."""
    places = np.empty(count, np.int32)

    def place(run: slice) -> None:
        places[order[run]] = np.arange(run.start, run.stop, dtype=np.int32)

    map_runs(place, len(order), 1, threads)
    return places


def column_quantiles(rows: NDArray[Any], share: float, threads: int, of: Any = np.positive) -> NDArray[Any]:
    """For each column, the value of nearest rank, after the ufunc `of`."""
    rank = round(share * (len(rows) - 1))

    def select(run: slice) -> Any:
        (columns := of(rows[:, run].T, order="C")).partition(rank, axis=1)
        return columns[:, rank]

    return filled(np.empty(rows.shape[1], rows.dtype), select, threads, len(rows))


def sort(values: NDArray[np.int64], threads: int) -> None:
    longest = max(-(-len(values) // threads), _FEWEST_VALUES)

    def sort_or_halve(part: NDArray[np.int64]) -> list[NDArray[np.int64]]:
        if len(part) <= longest:
            part.sort()
            return []
        part.partition(middle := len(part) // 2)
        return [part[:middle], part[middle:]]

    run_spawning(sort_or_halve, values, threads if len(values) > longest else 1)
