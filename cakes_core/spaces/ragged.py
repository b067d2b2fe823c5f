"""Rows of unequal length, end to end in one array."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cakes_core.common.arrays import map_runs
from cakes_core.common.layouts import stored
from cakes_core.jit import kernel, method, viewing
from cakes_core.simd import prefetch
from cakes_core.simd.memory import CACHE_LINE
from cakes_core.simd.words import WORD
from cakes_core.spaces.base import SECONDS_PER_POINT, Space

_PREFETCHED_BYTES = 256
_SECONDS_PER_VALUE = 2e-10


@stored("ragged-rows", 1)
class Ragged(NamedTuple):
    values: NDArray[Any]  # Ends in a word of padding, so that kernels may read past any row's end.
    starts: NDArray[np.int64]  # One more than there are rows.

    def row_count(self) -> int:
        return len(self.starts) - 1

    def row_lengths(self) -> NDArray[np.int64]:
        return np.diff(self.starts)

    def rows_at(self, numbers: Iterable[Any]) -> list[NDArray[Any]]:
        return [row_at(self, number) for number in numbers]

    def reordered(self, order: NDArray[np.int32], threads: int = 1) -> "Ragged":
        result = blank_rows(self.row_lengths()[order], self.values.dtype)
        source, (values, starts) = self.as_bytes(), result.as_bytes()
        width = len(result.values) // max(len(order), 1)
        map_runs(
            lambda run: _copy_rows(source, order[run], Ragged(values, starts[run.start :])), len(order), width, threads
        )
        return result

    def as_bytes(self) -> "Ragged":
        return Ragged(self.values.view(np.uint8), self.starts * self.values.itemsize)

    @method
    def prefetch(self, position: int) -> None:
        start, stop = self.starts[position] * self.values.itemsize, self.starts[position + 1] * self.values.itemsize
        for byte in range(start, min(stop, start + _PREFETCHED_BYTES), CACHE_LINE):
            prefetch(self.values, byte)


class RaggedSpace(Space):
    """A space whose field `rows` is a `Ragged`."""

    __slots__ = ()

    if TYPE_CHECKING:

        @property
        def rows(self) -> Ragged: ...

    def cardinality(self) -> int:
        return self.rows.row_count()

    def lengths(self) -> NDArray[np.int64]:
        return self.rows.row_lengths()

    def mean_length(self) -> float:
        return float(self.rows.starts[-1] / self.cardinality())

    def seconds_per_distance(self) -> float:
        return SECONDS_PER_POINT + _SECONDS_PER_VALUE * self.mean_length()

    def queries_at(self, positions: NDArray[np.int32]) -> list[Any]:
        return self.rows.rows_at(positions)

    def own_probes(self) -> Any:
        return self.rows

    def reordered(self: Any, order: NDArray[np.int32], threads: int) -> Any:
        return self._replace(rows=self.rows.reordered(order, threads))

    @method
    def prefetch(self, position: int) -> None:
        self.rows.prefetch(position)


@viewing
def row_at(rows: Ragged, number: int) -> NDArray[Any]:
    return rows.values[rows.starts[number] : rows.starts[number + 1]]


def blank_rows(lengths: Sequence[int] | NDArray[np.int64], dtype: DTypeLike) -> Ragged:
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return Ragged(np.zeros(starts[-1] + WORD, dtype), starts)


def pack_rows(rows: Sequence[NDArray[Any]], dtype: DTypeLike) -> Ragged:
    packed = blank_rows([len(row) for row in rows], dtype)
    if len(rows):
        np.concatenate(rows, out=packed.values[:-WORD], casting="unsafe")
    return packed


def end_to_end(parts: Sequence[Ragged]) -> Ragged:
    if len(parts) == 1:
        return parts[0]
    joined = blank_rows(np.concatenate([part.row_lengths() for part in parts]), parts[0].values.dtype)
    np.concatenate([part.values[: part.starts[-1]] for part in parts], out=joined.values[:-WORD])
    return joined


def list_of(items: Any, what: str) -> list[Any]:
    """Return a collection's points or queries as a list. The collection must be ordered, since ids are places in it."""
    if isinstance(items, str | bytes | Set | Mapping) or not isinstance(items, Iterable):
        raise TypeError(f"{what} must be a list or an array, got {type(items).__name__}")
    if np.ma.is_masked(items):
        raise ValueError(f"{what} have masked values: fill or drop them")
    if hasattr(items, "toarray"):
        raise TypeError(f"{what} are a sparse matrix: pass {what}.toarray(), since this index is not sparse")
    # Iterating over a data frame would give its columns.
    listed = list(np.asarray(items) if len(getattr(items, "shape", ())) > 1 else items)
    if what == "points" and not listed:
        raise ValueError("there are no points")
    return listed


@kernel
def _copy_rows(source: Ragged, order: NDArray[np.int32], target: Ragged) -> None:
    for position in range(len(order)):
        old, new = row_at(source, order[position]), row_at(target, position)
        for byte in range(len(old)):
            new[byte] = old[byte]
