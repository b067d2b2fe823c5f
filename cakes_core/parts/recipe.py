"""How an index makes a part: from its first points, from new ones that must be like them, or from a file."""

import numbers
import weakref
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.choice.catalogue import Catalogue
from cakes_core.common.parallel import available_threads
from cakes_core.parts.part import Names, Part
from cakes_core.search.query import Points
from cakes_core.spaces.base import Space
from cakes_core.spaces.dtw.shapes import FLAT, LAST
from cakes_core.spaces.dtw.space import WarpSpace
from cakes_core.spaces.function.space import FunctionSpace
from cakes_core.spaces.hamming import HammingSpace
from cakes_core.spaces.jaccard import SetSpace
from cakes_core.spaces.levenshtein.space import LevenshteinSpace
from cakes_core.spaces.registry import make_space
from cakes_core.spaces.vectors import RowSpace, as_real_array
from cakes_core.tree.layout import MOST_POINTS, Tree
from cakes_core.tree.partition import Criteria
from cakes_core.tuning import Tuning

# These number their letters or members, and each part does so in its own way.
_NUMBERING = (LevenshteinSpace, HammingSpace, SetSpace)
_countings: weakref.WeakValueDictionary[int, NDArray[np.int32]] = weakref.WeakValueDictionary()
_COUNTING_STEP = 1 << 16


class Recipe(NamedTuple):
    metric: Any
    options: dict[str, Any]  # Keyword arguments of `Index`.
    threads: int | None
    part_limit: int | None = None  # In an index that was built within a limit on memory, the most points to merge.

    def threads_for(self, space: Space) -> int:
        return self.threads or (1 if space.needs_gil() else available_threads())

    def part(
        self,
        space: Space,
        first_id: int,
        offsets: NDArray[np.int64] | None = None,
        names: Names = None,
        tunings: Iterable[Tuning] = (),
        tree: Tree | None = None,
        sketch: Any = None,
    ) -> Part:
        """The ids are as in `Points`. The space is in their order, or in its tree's if the option `reorder`."""
        count, reorder = space.cardinality(), self.options["reorder"]
        if count > MOST_POINTS:
            raise ValueError(f"an index takes at most {MOST_POINTS:,} points at once, got {count:,}")
        points = Points(space, tree.ids if tree and reorder else _counting(count), first_id)
        if offsets is not None and offsets[-1] >= count:
            points = points._replace(offsets=offsets)
        criteria = Criteria(*(self.options[name] for name in Criteria._fields))
        return Part(Catalogue(points, criteria, reorder, tree, sketch), tunings, self.threads_for(space), names)

    def space_like(self, others: Sequence[Space], points: Any) -> Space:
        """A space of points that are known to be like those of the others, and in the form that `forms` gives."""
        space = make_space(self.metric, points, self.options["window"], channels_of(others[0]))
        return with_flaw(space, max(other.flaw() for other in others))


def _counting(count: int) -> NDArray[np.int32]:
    """0, 1, 2 and so on. Large parts share these, or opening a file would take memory for every point."""
    if count < _COUNTING_STEP:
        return np.arange(count, dtype=np.int32)
    length = count + -count % _COUNTING_STEP
    if (shared := _countings.get(length)) is None:
        shared = _countings[length] = np.arange(length, dtype=np.int32)
    return shared[:count]


def channels_of(space: Space) -> str | None:
    if isinstance(space, WarpSpace) and space.channel_place != FLAT:
        return "last" if space.channel_place == LAST else "first"
    return None


def with_flaw(space: Space, flaw: str) -> Space:
    """A function is tried on a sample of the points, and a new sample could miss what an earlier one showed."""
    if flaw and isinstance(space, FunctionSpace):
        space.objects = replace(space.objects, flaw=flaw)
    return space


def check_queries(spaces: Sequence[Space], queries: Any) -> list[Any]:
    """The queries in the form that each of these parts' spaces takes."""
    if not isinstance(spaces[0], _NUMBERING):
        return [spaces[0].check_queries(queries)] * len(spaces)
    queries = list(queries) if isinstance(queries, Iterator) else queries
    return [space.check_queries(queries) for space in spaces]


def check_new_points(spaces: Sequence[Space], points: Any) -> Any:
    """Whatever would do as queries, a lone one too, in the form that `Recipe.space_like` takes."""
    like = spaces[0]
    if isinstance(like, RowSpace):
        rows = as_real_array(points, "new points")
        is_batch = rows.ndim == 2
        count = len(_as_queries(spaces, rows[:1] if is_batch else rows))  # All of them would be copied as float64.
        return rows if is_batch or not count else rows[None]
    if isinstance(like, SetSpace) and isinstance(points, Iterable) and not isinstance(points, str | bytes | Set):
        points = [list(item) if isinstance(item, Iterator) else item for item in points]
    points = list(points) if isinstance(points, Iterator) and isinstance(like, _NUMBERING) else points
    checked = _as_queries(spaces, points)
    match like:
        case LevenshteinSpace() | HammingSpace():
            return [points] if isinstance(points, str | bytes) else list(points)
        case SetSpace():
            is_one = isinstance(points, Set) or (points and isinstance(points[0], numbers.Number | str | np.generic))
            return [set(item) for item in ([points] if is_one else points)]
        case WarpSpace():
            place = like.channel_place
            return [series[0] if place == FLAT else series.T if place == LAST else series for series in checked]
    return [item.copy() if isinstance(item, np.ndarray) else item for item in checked]


def _as_queries(spaces: Sequence[Space], points: Any) -> Any:
    try:
        return check_queries(spaces, points)[0]
    except (TypeError, ValueError) as error:
        raise type(error)(str(error).replace("queries", "new points").replace("query", "new point")) from None
