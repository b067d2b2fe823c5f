"""How an index makes a segment: from its first points, from new ones that must be like them, or from a file."""

import weakref
from collections.abc import Iterator, Sequence, Sized
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.attributes.columns import Attributes
from cakes_core.attributes.schema import Schema
from cakes_core.common.parallel import available_threads, map_pieces
from cakes_core.search.query import Points
from cakes_core.segments.segment import Names, Segment
from cakes_core.spaces.base import NEW, Space
from cakes_core.spaces.registry import make_space
from cakes_core.spaces.vectors import RowSpace
from cakes_core.tree.layout import MOST_POINTS, Tree
from cakes_core.tree.partition import Criteria

_countings: weakref.WeakValueDictionary[int, NDArray[np.int32]] = weakref.WeakValueDictionary()
_VALUES_PER_CHECK = 1 << 17
_COUNTING_STEP = 1 << 16


class Recipe(NamedTuple):
    metric: Any
    options: dict[str, Any]  # Keyword arguments of `Index`: the tree's, and the distance's own.
    threads: int | None
    columns: tuple[str, ...] | None
    segment_limit: int | None = None  # In an index that was built within a limit on memory, the most points to merge.
    assume_metric: bool = False  # The user's claim that their function is a metric, until a sample disproves it.
    device: Any = None  # The `gpu.device.Device` that searches, if it is not the CPU. No file records it.
    schema: Schema = {}  # noqa: RUF012  The attributes' types. An `add` may widen them.

    def threads_for(self, space: Space) -> int:
        return self.threads or (1 if space.needs_gil() else available_threads())

    def segment(
        self,
        space: Space,
        first_id: int,
        offsets: NDArray[np.int64] | None = None,
        names: Names = None,
        attributes: Attributes | None = None,
        tree: Tree | None = None,
    ) -> Segment:
        """Make a segment of a space. `first_id` and `offsets` are as in `Points`.

        The space must be in the order of its ids, or in the tree's order if there is a `tree` and `reorder` is set.
        """
        count, reorder = space.cardinality(), self.options["reorder"]
        check_count(range(count))  # Again, for points that came from an iterator.
        points = Points(space, tree.ids if tree and reorder else _counting(count), first_id, outliers=space.outliers())
        if offsets is not None and offsets[-1] >= count:
            points = points._replace(offsets=offsets)
        criteria = Criteria(*(self.options[name] for name in Criteria._fields))
        may_prune = self.assume_metric or not callable(self.metric)
        return Segment(points, criteria, reorder, names, attributes, tree, may_prune=may_prune)

    def space(self, points: Any, options: dict[str, Any]) -> Space:
        return make_space(self.metric, points, options, self.threads or available_threads())

    def space_like(self, others: Sequence[Space], points: Any) -> Space:
        """Make a space of points that are known to be like the others', in the form that `Space.points_at` gives."""
        space = self.space(points, self.options | others[0].options())
        return space.with_violation(max(other.metric_violation() for other in others))


def _counting(count: int) -> NDArray[np.int32]:
    """Return ``arange(count)``. Large segments share one array, or opening a file would take memory for every point."""
    if count < _COUNTING_STEP:
        return np.arange(count, dtype=np.int32)
    length = count + -count % _COUNTING_STEP
    if (shared := _countings.get(length)) is None:
        shared = _countings[length] = np.arange(length, dtype=np.int32)
    return shared[:count]


def check_count(points: Any) -> None:
    """Refuse more points than an index takes at once, before they are copied or even read."""
    if hasattr(points, "tocsr"):
        count = points.shape[0] if points.ndim > 1 else 1
    else:
        is_many = isinstance(points, Sized) and not isinstance(points, str | bytes) and getattr(points, "ndim", 1) > 0
        count = len(points) if is_many else 1
    if count > MOST_POINTS:
        raise ValueError(f"an index takes at most {MOST_POINTS:,} points at once, got {count:,}")


def check_queries(spaces: Sequence[Space], queries: Any, threads: int) -> list[Any]:
    """The queries in the form that each of these segments' spaces takes."""
    if threads > 1 and type(queries) is np.ndarray and queries.size > 2 * _VALUES_PER_CHECK and queries.ndim == 2:
        with suppress(ValueError):  # The message should count the rows of the whole call.
            if isinstance(spaces[0], RowSpace):
                return [_checked_in_pieces(spaces[0], queries, threads)] * len(spaces)
    if not spaces[0].has_vocabulary:
        return [spaces[0].check_queries(queries)] * len(spaces)
    queries = list(queries) if isinstance(queries, Iterator) else queries
    return [space.check_queries(queries) for space in spaces]


def _checked_in_pieces(space: Space, queries: NDArray[Any], threads: int) -> NDArray[Any]:
    first = space.check_queries(queries[:1])
    checked = np.empty((len(queries), *first.shape[1:]), first.dtype)

    def check(piece: slice) -> None:
        checked[piece] = space.check_queries(queries[piece])

    map_pieces(check, len(queries), _VALUES_PER_CHECK // queries.shape[1] + 1, threads)
    return checked


def check_new_points(spaces: Sequence[Space], points: Any) -> Any:
    points = spaces[0].check_new_points(points)
    for space in spaces[1:] if spaces[0].has_vocabulary else ():  # The first may hold only empty sets.
        space.check_queries(points, NEW)
    return points
