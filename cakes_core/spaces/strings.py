"""What the spaces of strings share: checking them, and numbering their letters."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.spaces.base import NEW
from cakes_core.spaces.forms import Document, ragged_form
from cakes_core.spaces.ragged import Ragged, RaggedSpace, blank_rows, list_of

Letters = NDArray[np.unsignedinteger[Any]]

_CODE_POINTS = 0x110000
_STRINGS_PER_PIECE = 1024


class StringSpace(RaggedSpace):
    """A space whose fields `rows` and `letter_numbers` are from `store_strings`."""

    __slots__ = ()
    has_vocabulary = True

    if TYPE_CHECKING:

        @property
        def letter_numbers(self) -> Letters: ...

    def check_queries(self, queries: Any, what: str = "queries") -> list[Letters]:
        strings = _one_or_more(queries, what)
        letters = self.letter_numbers.take(_code_points("".join(strings)), mode="clip")
        edges = [0, *itertools.accumulate(map(len, strings))]
        return [letters[start:stop] for start, stop in itertools.pairwise(edges)]

    def check_new_points(self, points: Any) -> list[str]:
        self.check_queries(strings := _one_or_more(points, NEW), NEW)
        return strings

    def with_rows(self: Any, rows: Ragged) -> Any:
        """Return a space of other strings in this alphabet.

        Queries may be among them, but must not be measured from each other: all unknown letters share one number.
        """
        return self._replace(rows=rows)

    def form(self) -> Document:
        return ragged_form("strings", self.rows, alphabet=np.flatnonzero(self.letter_numbers).astype(np.uint32))


def store_strings(points: Any) -> tuple[Ragged, Letters]:
    """Returns the strings as letters numbered from 1, and the number of each code point. All others have number 0."""
    strings = _checked(points, "points")
    is_used = np.zeros(_CODE_POINTS + 1, np.bool_)
    for _, code_points in _pieces(strings):
        is_used[code_points] = True
    used = np.flatnonzero(is_used)
    numbers: Letters = np.zeros(used.max(initial=0) + 2, np.uint8 if len(used) < 256 else np.uint32)
    numbers[used] = np.arange(1, len(used) + 1)
    stored = blank_rows(np.fromiter(map(len, strings), np.int64, len(strings)), numbers.dtype)
    for first, code_points in _pieces(strings):
        stored.values[stored.starts[first] :][: len(code_points)] = numbers.take(code_points)
    return stored, numbers


def _one_or_more(items: Any, what: str) -> list[str]:
    return _checked([items] if isinstance(items, str | bytes) else items, what)


def _checked(items: Any, what: str) -> list[str]:
    strings = list_of(items, what)
    if set(map(type, strings)) <= {str}:  # Several times as quick as the loop.
        return strings
    for row, item in enumerate(strings):
        if isinstance(item, bytes):
            strings[row] = item.decode("latin-1")
        elif not isinstance(item, str):
            raise TypeError(f"{what} must be strings for this metric, got {type(item).__name__} in row {row}")
    return strings


def _pieces(strings: list[str]) -> Iterator[tuple[int, NDArray[np.uint32]]]:
    for first in range(0, len(strings), _STRINGS_PER_PIECE):
        yield first, _code_points("".join(strings[first : first + _STRINGS_PER_PIECE]))


def _code_points(string: str) -> NDArray[np.uint32]:
    return np.frombuffer(string.encode("utf-32-le", "surrogatepass"), "<u4")
