"""One segment's attributes. A column is held as Arrow's bytes, so one in a mapped file takes no memory."""

import bisect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.attributes.forked import with_polars
from cakes_core.attributes.schema import ColumnType, Key, Schema, check_titles, is_many
from cakes_core.common.tables import titled_columns

LocalIds = NDArray[np.int32]

_NOTHING = np.empty(0, np.int32)


class Column:
    def __init__(self, stream: NDArray[np.uint8], may_keep: bool = True) -> None:
        """`stream` is in Arrow's IPC format. With `may_keep`, the values stay decoded after a `where` reads them."""
        self.stream, self.may_keep = stream, may_keep
        self.series: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Column, (self.stream,)


Columns = dict[str, Column]
Piece = tuple[Columns, NDArray[Any] | None]  # Columns, and which of their rows to take. None takes all.


class Postings(NamedTuple):
    """For each distinct value of a column, the points that have it."""

    type_name: str  # The column's type when these were made. A later `add` may widen it.
    keys: NDArray[Any]  # Ascending. Of text, only the first 8 bytes, as a number.
    text: NDArray[np.uint8] | None  # Those keys whole, in UTF-8 and end to end,
    text_starts: NDArray[np.int64] | None  # and where each begins.
    starts: NDArray[np.int64]  # In `local_ids`, by key.
    local_ids: LocalIds
    nulls: LocalIds  # Of a column of lists, the points that have no list.

    def having(self, key: Key) -> LocalIds:
        """Return the local ids of the points that have this value, ascending."""
        keys: Any = self.keys.data  # It gives Python's numbers, which compare exactly whatever their types.
        prefix = int.from_bytes(key[:8].ljust(8, b"\0")) if isinstance(key, bytes) else key
        place = bisect.bisect_left(keys, prefix)
        stop = bisect.bisect_right(keys, prefix, place)
        if stop - place > 1:
            place = bisect.bisect_left(range(stop), key, place, key=self._key_at)
        if place == stop or self._key_at(place) != key:
            return _NOTHING
        return self.local_ids[self.starts[place] : self.starts[place + 1]]

    def commonest_first(self) -> Iterator[tuple[Key, int]]:
        """Each key, and how many points have it."""
        counts = np.diff(self.starts)
        return ((self._key_at(place), int(counts[place])) for place in np.argsort(-counts, kind="stable"))

    def _key_at(self, place: Any) -> Any:
        if self.text is None or (starts := self.text_starts) is None:
            return self.keys.item(place)
        return self.text[starts[place] : starts[place + 1]].tobytes()


class Attributes:
    """A segment's columns, with a row for each local id, and the posting lists made from them so far."""

    def __init__(self, columns: Columns, postings: dict[str, Postings] | None = None) -> None:
        self.columns, self.postings = columns, postings or {}

    @classmethod
    def joined(cls, pieces: Sequence[Piece], schema: Schema) -> "Attributes":
        return cls(with_polars("joined", pieces, schema))

    def postings_of(self, title: str, column: ColumnType) -> Postings:
        """Return a column's posting lists, which are made at the first call."""
        if (made := self.postings.get(title)) is None or made.type_name != column.name:
            made = with_polars("postings", self.columns[title], column)
            self.postings = {**self.postings, title: made}
        return made

    def prepare(self, titles: Iterable[str], schema: Schema) -> None:
        for title in titles:
            self.postings_of(title, schema[title])

    def only(self, titles: Iterable[str]) -> Columns:
        return {title: self.columns[title] for title in titles}

    def nbytes(self) -> int:
        return sum(column.stream.nbytes for column in self.columns.values())


def check_attributes(table: Any, count: int, schema: Schema, is_first: bool) -> tuple[Attributes | None, Schema]:
    """Check the attributes of `count` new points. Returns them, and the schema widened to hold them.

    An index's first points may bring any columns. Later points must have the schema's.
    """
    columns = {} if table is None else titled_columns(table, "attributes")
    if schema or not is_first:
        check_titles(columns, schema, "attributes")
        if (missing := [title for title in schema if title not in columns]) and (count or columns):
            raise ValueError(
                f"the new points need the attributes {', '.join(map(repr, missing))}: give None where there is no value"
            )
    if not columns:
        return None, schema
    for title, cells in columns.items():
        is_one_list = count == 1 and title in schema and schema[title].is_list and _is_flat(cells)
        columns[title] = [cells] * count if is_one_list or not is_many(cells) else cells
        if len(columns[title]) != count:
            raise ValueError(f"attribute {title!r} has {len(cells):,} rows, but there are {count:,} points")
        if isinstance(cells, Mapping | set | frozenset) and not is_one_list:
            raise TypeError(
                f"attribute {title!r} must be a list with a value for each point, not a {type(cells).__name__}"
            )
    made, widened = with_polars("checked", columns, schema)
    return Attributes(made), widened


def _is_flat(cells: Any) -> bool:
    return isinstance(cells, list | tuple | set | frozenset) and all(isinstance(cell, str | int) for cell in cells)
