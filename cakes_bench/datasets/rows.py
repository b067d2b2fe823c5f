"""Taking some rows of the points, whether or not they are all in memory."""

from typing import Any, TypeAlias

from cakes_bench.datasets.augment import Augmented
from cakes_bench.formats import Points

# Either can be sliced, and given to `take`.
AnyPoints: TypeAlias = Points | Augmented


class Chosen:
    """A lazy view of the points with these ids. Like `Augmented`, it makes only the slices that are asked for."""

    def __init__(self, points: AnyPoints, ids: Any) -> None:
        self._points, self._ids = points, ids

    def __len__(self) -> int:
        return len(self._ids)

    def __getitem__(self, rows: slice) -> Any:
        return take(self._points, self._ids[rows])


def take(points: AnyPoints, rows: Any) -> Any:
    """The points at an array of row numbers."""
    return [points[row] for row in rows] if isinstance(points, list) else points[rows]
