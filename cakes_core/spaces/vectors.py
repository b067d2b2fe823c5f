"""What the spaces of vectors share: checking and storing rows of one length."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numba.extending import typeof_impl
from numpy.typing import NDArray

from cakes_core.common.arrays import map_runs, taken
from cakes_core.jit import brief_kernel, method, with_fixed_types
from cakes_core.simd import LANES, aligned_empty, prefetch, prefetch_all
from cakes_core.simd.narrow import as_compiled
from cakes_core.spaces.base import NEW, SECONDS_PER_BYTE, SECONDS_PER_POINT, RowProbe, Space
from cakes_core.spaces.forms import Document

Rows = NDArray[Any]

PREFETCHED_BYTES = 1024
# Leaves room for any distance, and for sums of distances, in float64.
_LARGEST_VALUE, LARGEST_FACTOR = 1e290, 1e140
_NO_SINGLES, _NO_DOUBLES = np.empty(0, np.float32), np.empty(0)
_NARROW_TYPES = (np.uint8, np.int8, np.float16)


class RowSpace(Space):
    """A space whose field `rows` is a two-dimensional array."""

    __slots__ = ()

    if TYPE_CHECKING:

        @property
        def rows(self) -> NDArray[Any]: ...

    def cardinality(self) -> int:
        return len(self.rows)

    def seconds_per_distance(self) -> float:
        return SECONDS_PER_POINT + SECONDS_PER_BYTE * int(self.rows[0].nbytes)

    def check_new_points(self, points: Any) -> Rows:
        rows = as_real_array(points, NEW)
        is_batch = rows.ndim == 2
        count = len(self.check_queries(rows[:1] if is_batch else rows, NEW))  # All of them would be copied as float64.
        return rows if is_batch or not count else rows[None]

    def probes(self, queries: NDArray[Any]) -> Any:
        return queries

    def own_probes(self) -> Any:
        return self.probes(as_compiled(self.rows))

    def reordered(self: Any, order: NDArray[np.int32], threads: int) -> Any:
        rows = aligned_empty((len(order), self.rows.shape[1]), self.rows.dtype)
        return self._replace(rows=taken(self.rows, order, threads, rows))

    @method
    def probe_at(self, probes: Any, number: int) -> Any:
        return RowProbe(probes[number], 0.0)

    @method
    def prefetch(self, position: int) -> None:
        prefetch_all(self.rows[position], PREFETCHED_BYTES)


class VectorSpace(RowSpace):
    """Rows of real numbers, in any type that `store_rows` picks. Compiled code reads them through `simd.narrow`."""

    __slots__ = ()

    def __init_subclass__(cls) -> None:
        def with_float16_as_bits(space: Any, context: Any) -> Any:
            return typeof_impl.dispatch(tuple)(space._replace(rows=as_compiled(space.rows)), context)

        typeof_impl.register(cls, with_float16_as_bits)

    def seconds_per_distance(self) -> float:
        return SECONDS_PER_POINT + SECONDS_PER_BYTE * int(self.rows.shape[1]) * precision_of(self.rows).itemsize

    def check_queries(self, queries: Any, what: str = "queries") -> Rows:
        return query_rows(queries, self.rows.shape[1], what)

    def form(self) -> Document:
        return {"form": "vectors", "rows": self.rows}

    def queries_at(self, positions: NDArray[np.int32]) -> Rows:
        return self.rows.take(positions, axis=0).astype(np.float64, copy=False)


class SphereSpace(VectorSpace):
    """Vectors whose metric is the chord on a unit sphere. `placings` has what it takes to put each row there."""

    __slots__ = ()

    if TYPE_CHECKING:

        @property
        def placings(self) -> Rows: ...

    def reordered(self: Any, order: NDArray[np.int32], threads: int) -> Any:
        return super().reordered(order, threads)._replace(placings=taken(self.placings, order, threads))

    @method
    def prefetch(self, position: int) -> None:
        prefetch_all(self.rows[position], PREFETCHED_BYTES)
        prefetch(self.placings, position * self.placings.strides[0])

    @method
    def is_euclidean(self) -> bool:
        return True


def precision_of(rows: Rows) -> np.dtype[Any]:
    """The type that estimates are summed in."""
    return np.promote_types(rows.dtype, np.float32)


def point_rows(points: Any, unit: str) -> Rows:
    rows = as_real_array(points, "points")
    if rows.ndim > 0 and len(rows) == 0:
        raise ValueError("there are no points")
    if rows.ndim != 2 or rows.shape[1] == 0:
        raise ValueError(f"points must have shape (count, {unit}), got {rows.shape}")
    return rows


def store_rows(points: Any, threads: int = 1, largest: float = _LARGEST_VALUE) -> Rows:
    """Check the points, and copy them in the narrowest type that loses nothing.

    Rows of fewer than 16 values are never narrower than float32, since `simd.narrow` reads a whole vector of them.
    """
    rows = point_rows(points, "dimensions")
    for dtype in (*_NARROW_TYPES, np.float32, np.float64)[0 if rows.shape[1] >= LANES else -2 :]:
        if (stored := _copy_as(rows, dtype, largest, threads)) is not None:
            return stored
    raise _unusable(rows, "points", largest)


def query_rows(queries: Any, dimensions: int, what: str) -> NDArray[np.float64]:
    """Check the queries and copy them as float64. A single vector is one query."""
    # One query should not release the GIL, as NumPy's own copying would.
    if type(queries) is np.ndarray and (queries.shape == (dimensions,) or queries.shape == (1, dimensions)):
        rows, dtype = np.empty((1, dimensions)), queries.dtype
        if dtype is _NO_SINGLES.dtype and _copy_usable(queries.ravel(), _NO_DOUBLES, rows):
            return rows
        if dtype is _NO_DOUBLES.dtype and _copy_usable(_NO_SINGLES, queries.ravel(), rows):
            return rows
    rows = as_real_array(queries, what).astype(np.float64, "C")
    if rows.ndim == 1:
        rows = rows[None] if len(rows) else rows.reshape(0, dimensions)
    if rows.ndim != 2:
        raise ValueError(f"{what} must have shape (count, {dimensions}), got {rows.shape}")
    if rows.shape[1] != dimensions:
        raise ValueError(f"{what} have {rows.shape[1]} dimensions, but the points have {dimensions}")
    if len(rows):
        _check_values(rows, what)
    return rows


def as_real_array(values: Any, what: str) -> NDArray[Any]:
    if type(values) is np.ndarray:
        if values.dtype.kind in "fiub":
            return values
    else:
        if np.ma.is_masked(values):
            raise ValueError(f"{what} have masked values: fill or drop them")
        if hasattr(values, "toarray"):
            raise TypeError(f"{what} are a sparse matrix: pass {what}.toarray(), since this index is not sparse")
        try:
            values = np.asarray(values)
        except ValueError as error:
            raise ValueError(f"{what} must be rows of equal length") from error
    if values.dtype == object and values.ndim == 1 and len(values) and np.ndim(values[0]) == 1:
        values = _stacked(values, what)
    if values.dtype.kind not in "fiub":
        raise TypeError(f"{what} must be real numbers for this metric, got dtype {values.dtype}")
    return np.asarray(values)


def _stacked(column: NDArray[np.object_], what: str) -> NDArray[Any]:
    """Stack a table's column of lists into rows."""
    for row, cell in enumerate(column):
        if not hasattr(cell, "__len__"):
            raise ValueError(f"{what} have no vector in row {row}: fill or drop it")
        if len(cell) != len(column[0]):
            raise ValueError(
                f"{what} must be rows of equal length, but row {row} has {len(cell)}, not {len(column[0])}"
            )
    return np.array(column.tolist())


def check_squarable(rows: Rows, what: str) -> Rows:
    """Check that no value is too large for a distance that is a sum of products."""
    if rows.dtype == np.float64 and rows.size:
        _check_values(rows, what, LARGEST_FACTOR)
    return rows


def _check_values(rows: NDArray[Any], what: str, largest: float = _LARGEST_VALUE) -> None:
    if not _are_within(rows, largest):
        raise _unusable(rows, what, largest)


def _are_within(rows: NDArray[Any], largest: float) -> bool:
    return rows.dtype.kind != "f" or (float(rows.min()) >= -largest and float(rows.max()) <= largest)


def _unusable(rows: NDArray[Any], what: str, largest: float) -> ValueError:
    magnitudes = np.maximum(-rows.min(axis=1), rows.max(axis=1))
    row = int(np.argmin(magnitudes <= np.float64(largest)))
    if np.isfinite(magnitudes[row]):
        return ValueError(f"{what} have a value beyond {largest:g} in row {row}: scale them down")
    return ValueError(f"{what} have {'NaN' if np.isnan(magnitudes[row]) else 'infinity'} in row {row}")


def _copy_as(rows: NDArray[Any], dtype: Any, largest: float, threads: int) -> Rows | None:
    """Copy the rows as `dtype`. Returns None if that would lose something, or if a value is unusable.

    Each run is checked while it is in the processor's cache.
    """
    is_lossless, has_failed = dtype == np.float64 or np.can_cast(rows.dtype, dtype), False
    with np.errstate(all="ignore"):
        if not (is_lossless or (rows[0].astype(dtype) == rows[0]).all()):
            return None
    stored = aligned_empty(rows.shape, dtype)

    def copy(run: slice) -> None:
        nonlocal has_failed
        if not has_failed:
            with np.errstate(all="ignore"):
                stored[run] = rows[run]
                is_same = is_lossless or (stored[run] == rows[run]).all()
            if not (is_same and (stored.dtype.kind != "f" or _are_within(rows[run], largest))):
                has_failed = True

    map_runs(copy, len(rows), rows.shape[1], threads)
    return None if has_failed else stored


@with_fixed_types
@brief_kernel
def _copy_usable(singles: NDArray[np.float32], doubles: NDArray[np.float64], rows: NDArray[np.float64]) -> bool:
    """Copy one query from whichever array is not empty, and return whether all its values are usable."""
    usable = True
    for axis in range(rows.shape[1]):
        rows[0, axis] = singles[axis] if len(singles) else doubles[axis]
        usable &= bool(abs(rows[0, axis]) <= _LARGEST_VALUE)
    return usable
