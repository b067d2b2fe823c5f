"""Cutting a stream of points into segments that can each be built within a budget of memory."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.attributes.columns import Piece, check_attributes
from cakes_core.attributes.schema import Schema
from cakes_core.segments.names import check_names
from cakes_core.segments.recipe import check_new_points
from cakes_core.spaces.base import Space
from cakes_core.spaces.vectors import VectorSpace, store_rows
from cakes_core.tree.layout import MOST_POINTS

# What building takes at its peak: this many times a point as it is gathered, and this much more.
_COPIES_OF_A_ROW, _COPIES_OF_AN_OBJECT, _BYTES_PER_POINT = 2, 6, 150
_COPIES_OF_A_NAME = 4
_BYTES_PER_MEMBER = 32  # For each member of a set, since `getsizeof` leaves them out.


class Block(NamedTuple):
    """Some points, with any names and attributes, as `Index.add` takes them."""

    points: Any
    names: Sequence[str] | None = None
    attributes: Any = None


class Cut:
    """The points of one segment, as they are gathered."""

    def __init__(self, first_row: int, budget: int) -> None:
        self.first_row, self.count, self.is_last = first_row, 0, False
        self.names: list[str] = []
        self.pieces: list[Piece] = []  # Of the attributes.
        self.schema: Schema = {}  # Wide enough for the earlier cuts' attributes too.
        self._budget, self._spent = budget, 0
        self._objects: list[Any] = []
        # Rows go in one buffer that grows in place. Blocks that were kept and joined would leave holes in the heap.
        self._bytes = bytearray()
        self._no_rows: NDArray[Any] | None = None  # An empty array with the rows' type and length.

    @property
    def room(self) -> int:
        """How many points like these a segment can hold."""
        return min(max(self._budget * self.count // self._spent, self.count), MOST_POINTS)

    def take(self, points: Any, names: Sequence[str] | None, attribute_bytes: int) -> int:
        """Gather as many of these as fit, and return how many. A segment always has room for one."""
        if isinstance(points, np.ndarray):
            if not self._widen_for(points):
                return 0
            points = np.ascontiguousarray(points, getattr(self._no_rows, "dtype", None))
        totals = self._spent + (_costs(points, names) + _COPIES_OF_A_NAME * attribute_bytes).cumsum()
        fitting = min(int(totals.searchsorted(self._budget, "right")), MOST_POINTS - self.count)
        if not (taken := max(fitting, int(not self.count))):
            return 0
        if isinstance(points, np.ndarray):
            self._bytes += points[:taken].data
        else:
            self._objects += points[:taken]
        if names or self.names:
            self.names += [""] * (self.count - len(self.names)) + list(names[:taken] if names else [""] * taken)
        self.count, self._spent = self.count + taken, int(totals[taken - 1])
        return taken

    def give_points(self) -> Any:
        """Return the points and let go of them, so that they are freed once a space has its copy."""
        points = self._objects or self._rows()
        self._objects, self._bytes = [], bytearray()
        return points

    def _rows(self) -> NDArray[Any]:
        assert self._no_rows is not None
        return np.frombuffer(self._bytes, self._no_rows.dtype).reshape(self.count, self._no_rows.shape[1])

    def _widen_for(self, rows: NDArray[Any]) -> bool:
        """Widen the rows so far to a type that also holds these. Returns False if that would exceed the budget."""
        if self._no_rows is None:
            self._no_rows = rows[:0].copy()
        old, wider = self._no_rows.dtype, np.promote_types(self._no_rows.dtype, rows.dtype)
        if wider == old:
            return True
        spent = self._spent + _COPIES_OF_A_ROW * len(self._bytes) * (wider.itemsize // old.itemsize - 1)
        if spent > self._budget:
            return False
        widened = bytearray(self.count * rows.shape[1] * wider.itemsize)
        np.frombuffer(widened, wider)[:] = self._rows().ravel()
        self._bytes, self._no_rows, self._spent = widened, self._no_rows.astype(wider), spent
        return True


def cut_into_segments(
    blocks: Iterable[Block], like: Sequence[Space], schema: Schema | None, first_row: int, budget: int
) -> Iterator[Cut]:
    """Check that the blocks' points suit the spaces `like`, and gather them into cuts that each fit the budget.

    Rows are narrowed as they come, so more of them fit. If `schema` is None, the first points' attributes set it.
    """
    cut = Cut(first_row, budget)
    for block in blocks:
        (points, names, attributes), widened = _checked(block, like, schema, cut.first_row + cut.count)
        schema, count = widened if len(points) else schema, len(points)
        attribute_bytes = attributes.nbytes() // count if attributes and count else 0
        while len(points):
            start, taken = count - len(points), cut.take(points, names, attribute_bytes)
            if attributes and taken:
                cut.pieces.append((attributes.columns, np.arange(start, start + taken)))
            cut.schema, points, names = widened, points[taken:], names and names[taken:]
            if len(points):
                yield cut
                cut = Cut(cut.first_row + cut.count, budget)
    if cut.count:
        cut.is_last = True
        yield cut


def _checked(block: Block, like: Sequence[Space], schema: Schema | None, first_row: int) -> tuple[Block, Schema]:
    try:
        points = check_new_points(like, block.points)
        points = store_rows(points) if len(points) and isinstance(like[0], VectorSpace) else points
        attributes, schema = check_attributes(block.attributes, len(points), schema or {}, schema is None)
        return Block(points, None if block.names is None else check_names(block.names, len(points)), attributes), schema
    except (TypeError, ValueError) as error:
        if not first_row:
            raise
        raise type(error)(f"in the rows from {first_row:,} on, {error}") from None


def _costs(points: Any, names: Sequence[str] | None) -> NDArray[np.int64]:
    costs: NDArray[np.int64]
    if isinstance(points, np.ndarray):
        costs = np.full(len(points), _COPIES_OF_A_ROW * points[0].nbytes)
    else:
        costs = np.fromiter(map(_object_cost, points), np.int64)
    if names:
        costs += _COPIES_OF_A_NAME * np.fromiter(map(sys.getsizeof, names), np.int64)
    return costs + _BYTES_PER_POINT


def _object_cost(point: Any) -> int:
    if isinstance(point, np.ndarray):
        return sys.getsizeof(point[:0]) + _COPIES_OF_AN_OBJECT * point.nbytes // 2
    if isinstance(point, set):
        return sys.getsizeof(point) + _COPIES_OF_A_ROW * _BYTES_PER_MEMBER * len(point)
    return _COPIES_OF_AN_OBJECT * sys.getsizeof(point)
