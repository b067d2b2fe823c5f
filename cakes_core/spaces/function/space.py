"""Any objects, under a function of two of them."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import method
from cakes_core.simd.interpreter import call_native, call_python
from cakes_core.spaces.base import Space
from cakes_core.spaces.forms import Document, Positions
from cakes_core.spaces.function.native import native_dtype, pack_bytes, wrap
from cakes_core.spaces.function.spot_check import TOLERANCE, find_violation
from cakes_core.spaces.pacing import Pacer, new_pacer
from cakes_core.spaces.ragged import Ragged, list_of, row_at

Function = Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Objects:
    """The function and the points: the Python objects that compiled code cannot hold."""

    function: Function
    points: list[Any]  # By id.
    dtype: np.dtype[Any] | None  # Of the points, if the function can be called natively.
    nesting: int  # How deeply every point is nested, or 0 if they differ.
    shape: tuple[int, ...] | None  # Of every point, if they are arrays of one shape.
    violation: str = ""

    def measure(self, query: Any, id_: int, query_id: int | None = None) -> float:
        result = self.function(query, self.points[id_])
        is_scalar = hasattr(result, "__float__") and not getattr(result, "ndim", 0)
        is_number = is_scalar and not isinstance(result, np.complexfloating)
        if is_number and 0 <= float(result) < math.inf:
            return float(result)
        origin = "a query" if query_id is None else f"point {query_id}"
        raise (ValueError if is_number else TypeError)(
            f"the distance from {origin} to point {id_} is {result!r}: it must be a finite number, zero or more"
        )


class _ProbeFields(NamedTuple):
    rows: Ragged
    native_address: int  # 0 if there is none.
    python_address: int
    pacer: Pacer


class FunctionProbes(_ProbeFields):
    kept_alive: tuple[Any, ...]  # What the addresses point to.


class FunctionProbe(NamedTuple):
    row: NDArray[np.uint8]
    number: int
    native_address: int
    python_address: int
    pacer: Pacer
    slack: float


class _Fields(NamedTuple):
    rows: Ragged  # The points' bytes by position, for native calls; otherwise empty.
    ids: NDArray[np.int32]
    seconds: float  # For one distance.
    relative_error: float


class FunctionSpace(_Fields, Space):
    is_costly = True
    objects: Objects

    def cardinality(self) -> int:
        return len(self.ids)

    def metric_violation(self) -> str:
        return self.objects.violation

    def seconds_per_distance(self) -> float:
        return self.seconds

    def needs_gil(self) -> bool:
        return self.objects.dtype is None

    def check_queries(self, queries: Any, what: str = "queries") -> list[Any]:
        """Return the queries as a list.

        A list, tuple or array holds many queries, unless it is nested exactly as deeply as every point. An iterator
        holds many too. Anything else is one query.
        """
        is_one = _nesting(queries) in (0, self.objects.nesting) and not isinstance(queries, Iterator)
        is_none = isinstance(queries, list) and not queries
        items = [queries] if is_one and not is_none else list_of(queries, what)
        if not isinstance(self.objects.points[0], np.ndarray):
            return items
        return [_like_point(item, self.objects, f"row {row} of the {what}") for row, item in enumerate(items)]

    def points_at(self, positions: Positions) -> list[Any]:
        return [self.objects.points[id_] for id_ in self.ids[positions].tolist()]

    queries_at = points_at

    def options(self) -> Document:
        return {}

    def with_violation(self, violation: str) -> Self:
        """Keep a violation that other points have shown, since this space's own sample could miss it."""
        self.objects = replace(self.objects, violation=violation or self.objects.violation)
        return self

    def probes(self, queries: list[Any]) -> FunctionProbes:
        measure, id_at = self.objects.measure, self.ids.item
        dtype = None if self.needs_gil() else native_dtype(self.objects.function, queries)
        rows = pack_bytes(queries, dtype)
        return self._new_probes(rows, dtype, lambda number, position: measure(queries[number], id_at(position)))

    def own_probes(self) -> FunctionProbes:
        objects, id_at = self.objects, self.ids.item

        def measure(number: int, position: int) -> float:
            return objects.measure(objects.points[id_at(number)], id_at(position), id_at(number))

        return self._new_probes(self.rows, objects.dtype, measure)

    def reordered(self, order: NDArray[np.int32], threads: int) -> "FunctionSpace":
        return _assemble(self.objects, self.ids[order], self.seconds)

    def _new_probes(self, rows: Ragged, dtype: Any, measure: Callable[[int, int], float]) -> FunctionProbes:
        native = None if dtype is None else wrap(self.objects.function, dtype, self.objects.dtype)
        probes = FunctionProbes(rows, 0 if native is None else native.address, id(measure), new_pacer())
        probes.kept_alive = (native, measure)
        return probes

    @method
    def probe_at(self, probes: FunctionProbes, number: int) -> FunctionProbe:
        row = row_at(probes.rows, number) if probes.native_address else probes.rows.values
        return FunctionProbe(row, number, probes.native_address, probes.python_address, probes.pacer, 0.0)

    @method
    def estimate(self, probe: FunctionProbe, position: int, cutoff: float) -> float:
        probe.pacer.spend(self.seconds)
        if probe.native_address:
            distance = call_native(probe.native_address, probe.row, row_at(self.rows, position))
            if 0 <= distance < math.inf:
                return np.float64(distance)
        # A native call that failed is made again from Python, which can raise the error.
        return np.float64(call_python(probe.python_address, probe.number, position))

    @method
    def prefetch(self, position: int) -> None:
        if len(self.rows.starts) > 1:
            self.rows.prefetch(position)


def function_space(function: Function, points: Any) -> FunctionSpace:
    is_table = len(getattr(points, "shape", ())) > 1
    items = list_of(points, "points")
    items = list(np.array(items)) if is_table else items
    objects = _objects(function, items)
    objects.measure(items[0], 0, 0)  # A function that compiles on its first call is not timed on that one.
    seconds: list[float] = []

    def timed(a: int, b: int) -> float:
        started = time.perf_counter()
        distance = objects.measure(items[a], b, a)
        seconds.append(time.perf_counter() - started)
        return distance

    objects = replace(objects, violation=find_violation(timed, len(items)))
    return _assemble(objects, np.arange(len(items), dtype=np.int32), float(np.median(seconds or [0.0])))


def unmeasured_space(function: Function, like: Any = None) -> FunctionSpace:
    """Make the space of an empty index: one blank point, on which the function is never called.

    The point is nested as deeply as `like`, so that one query can still be told from many.
    """
    blank: Any = None
    for _ in range(_nesting(like)):
        blank = [blank]
    blank = np.zeros_like(like) if isinstance(like, np.ndarray) else blank
    return _assemble(_objects(function, [blank]), np.zeros(1, np.int32), 0.0)


def _objects(function: Function, items: list[Any]) -> Objects:
    nestings, shapes = set(map(_nesting, items)), {getattr(item, "shape", None) for item in items}
    return Objects(
        function=function,
        points=items,
        dtype=native_dtype(function, items),
        nesting=nestings.pop() if len(nestings) == 1 else 0,
        shape=items[0].shape if len(shapes) == 1 and isinstance(items[0], np.ndarray) else None,
    )


def _assemble(objects: Objects, ids: NDArray[np.int32], seconds: float) -> FunctionSpace:
    rows = pack_bytes([objects.points[id_] for id_ in ids.tolist()], objects.dtype)
    space = FunctionSpace(rows, ids, seconds, TOLERANCE)
    space.objects = objects
    return space


def _nesting(item: Any) -> int:
    """How many sequences deep an item is, judging by the first element of each."""
    shape = getattr(item, "shape", None)
    if isinstance(shape, tuple) and (len(shape) != 1 or getattr(item, "dtype", None) != np.dtype(object)):
        return 0 if hasattr(item, "toarray") else len(shape)
    if isinstance(item, str | bytes) or not (isinstance(item, Sequence) or shape):
        return 0
    return 1 + _nesting(next(iter(item), None))


def _like_point(query: Any, objects: Objects, name: str) -> NDArray[Any]:
    """Convert a query to an array, in the points' dtype if that loses nothing.

    Its shape is checked, since compiled code would read past the end of a short one.
    """
    array = np.asarray(query)
    if objects.shape is not None and array.shape != objects.shape:
        raise ValueError(f"{name} has shape {array.shape}, but the points have shape {objects.shape}")
    if objects.dtype is None or array.dtype.kind not in "fiub":
        return array
    with np.errstate(all="ignore"):
        converted = array.astype(objects.dtype)
    return converted if np.array_equal(converted, array) else array
