"""One space for every distance on sparse vectors. Each is made from sums over the two rows' merged columns.

Cosine distance and inner product are put on a sphere for the tree, as their dense spaces are.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.layouts import stored
from cakes_core.jit import called, method
from cakes_core.simd import prefetch
from cakes_core.spaces.base import Space
from cakes_core.spaces.bits import jaccard_distance
from cakes_core.spaces.forms import Document
from cakes_core.spaces.sparse.rows import SparseRows, checked_rows, packed

_METRICS = ("euclidean", "manhattan", "jaccard", "cosine", "inner-product")
EUCLIDEAN, MANHATTAN, JACCARD, COSINE, INNER_PRODUCT = range(5)

_RELATIVE_ERROR = 2.0**-32  # Of a sum of up to a million terms.
_CHORD_ERROR = 1e-4  # The root of that, several times over.
_SMALL_DISTANCE, _ROUNDING_NOISE = 1e-3, 1e-30
_RIGHT_ANGLE_CHORD, _WHOLE_SPHERE = math.sqrt(2), 4.0
_SECONDS_PER_VALUE = 5e-9
_NO_COLUMN = 2**63 - 1


class SparseProbes(NamedTuple):
    rows: SparseRows
    are_stored: bool


class SparseProbe(NamedTuple):
    rows: SparseRows
    start: int
    stop: int
    size: float  # As the space's `sizes`.
    factor: float  # The scale that puts the row on the sphere.
    lift: float  # Its one extra coordinate there.
    slack: float


class _Fields(NamedTuple):
    rows: SparseRows
    sizes: NDArray[np.float64]  # The sum of each row's sizes under Manhattan distance; otherwise, of its squares.
    dimensions: int  # 0 if any number will do.
    kind: int
    scale: float  # Under inner product, what brings the longest row into the unit ball.
    relative_error: float


@stored("sparse-space", 1)
class SparseSpace(_Fields, Space):
    @property
    def least_distance(self) -> float:  # type: ignore[override]
        return -math.inf if self.kind == INNER_PRODUCT else 0.0

    def cardinality(self) -> int:
        return len(self.sizes)

    def lengths(self) -> NDArray[np.int64]:
        return np.diff(self.rows.starts)

    def seconds_per_distance(self) -> float:
        return _SECONDS_PER_VALUE * (2 + len(self.rows.values) / len(self.sizes))

    def check_queries(self, queries: Any, what: str = "queries") -> list[NDArray[Any]]:
        rows, dimensions = checked_rows(queries, what, self.kind == JACCARD)
        dimensions = dimensions or max(int(rows.columns.max(initial=0)) + 1, self.dimensions)
        if self.dimensions not in (0, dimensions):
            raise ValueError(f"{what} have {dimensions} dimensions, but the points have {self.dimensions}")
        return rows.listed()

    def form(self) -> Document:
        return {"form": "sparse", **self.rows._asdict(), "dimensions": self.dimensions}

    def queries_at(self, positions: NDArray[np.int32]) -> list[NDArray[Any]]:
        return self.rows.reordered(positions).listed()

    def probes(self, queries: list[NDArray[Any]]) -> SparseProbes:
        return SparseProbes(packed(queries), False)

    def own_probes(self) -> SparseProbes:
        return SparseProbes(self.rows, True)

    def reordered(self, order: NDArray[np.int32], threads: int) -> "SparseSpace":
        return self._replace(rows=self.rows.reordered(order, threads), sizes=self.sizes[order])

    @method
    def probe_at(self, probes: SparseProbes, number: int) -> SparseProbe:
        start, stop, size = (probes.rows.starts[number], probes.rows.starts[number + 1], 0.0)
        for place in range(start, stop):
            value = probes.rows.values[place]
            size += abs(value) if self.kind == MANHATTAN else value * value
        factor, lift = self.placing(size)
        if self.kind == INNER_PRODUCT and not probes.are_stored:
            factor, lift = 1 / math.sqrt(size) if size else 0.0, 0.0
        is_placed = self.kind != INNER_PRODUCT or factor > 0
        slack = 0.0 if self.kind < COSINE else _CHORD_ERROR if is_placed else _WHOLE_SPHERE
        # A query that is all zeros lies at a right angle to a stored one, which lies with the others.
        return SparseProbe(probes.rows, start, stop, size, factor, lift if probes.are_stored else -lift, slack)

    @method
    def placing(self, size: float) -> tuple[float, float]:
        """A stored row's factor and lift."""
        if self.kind == COSINE:
            return (1 / math.sqrt(size), 0.0) if size else (0.0, 1.0)
        if self.kind == INNER_PRODUCT:
            return self.scale, math.sqrt(max(1 - size * self.scale * self.scale, 0.0))
        return 1.0, 0.0

    @method
    def estimate(self, probe: SparseProbe, position: int, cutoff: float) -> float:
        size = self.sizes[position]
        factor, lift = self.placing(size)
        squares, gaps, _ = _merged_sums(self.rows, position, factor, probe)
        if self.kind == MANHATTAN:
            return gaps
        if self.kind == JACCARD:
            return jaccard_distance(int(gaps), int(size + probe.size + gaps) // 2)
        if self.kind == COSINE and lift * probe.lift < 0:
            return _RIGHT_ANGLE_CHORD
        return math.sqrt(squares + (lift - probe.lift) ** 2)

    @method
    def exact(self, probe: SparseProbe, position: int, estimate: float) -> float:
        if self.kind < COSINE:
            return estimate
        size, product = (self.sizes[position], _merged_sums(self.rows, position, 1.0, probe)[2])
        if self.kind == INNER_PRODUCT:
            return 0.0 - product
        if size == 0 or probe.size == 0:
            return 1.0
        # On whole numbers the quotient is of exact values, so equal angles give equal distances.
        distance = 1 - math.copysign(math.sqrt(product * product / (size * probe.size)), product)
        distance = min(distance, 2.0) if distance > _SMALL_DISTANCE else estimate * estimate / 2
        return distance if distance > _ROUNDING_NOISE else 0.0

    @method
    def to_metric(self, probe: Any, distance: float) -> float:
        if self.kind == COSINE:
            return math.sqrt(2 * distance)
        if probe is None:
            return distance
        if self.kind == INNER_PRODUCT:
            return math.sqrt(max(2 + (2 * self.scale * probe.factor or 1.0) * distance, 0.0))
        return distance

    @method
    def prefetch(self, position: int) -> None:
        start = self.rows.starts[position] * self.rows.values.itemsize
        prefetch(self.rows.columns, start)
        prefetch(self.rows.values, start)


def sparse_space(metric: str, points: Any, dimensions: int | None) -> SparseSpace:
    if metric not in _METRICS:
        raise TypeError(f"{metric} takes no sparse points: pass points.toarray(), or use one of {', '.join(_METRICS)}")
    kind = _METRICS.index(metric)
    rows, own_dimensions = checked_rows(points, "points", kind == JACCARD)
    if len(rows.starts) == 1:
        raise ValueError("there are no points")
    sizes = rows.sums(np.abs(rows.values) if kind == MANHATTAN else np.square(rows.values))
    scale = (1 - _RELATIVE_ERROR) / math.sqrt(sizes.max() or 1)
    return SparseSpace(rows, sizes, own_dimensions or dimensions or 0, kind, scale, _RELATIVE_ERROR)


@called
def _merged_sums(rows: SparseRows, position: int, factor: float, probe: SparseProbe) -> tuple[float, float, float]:
    """The sums of the squares and of the sizes of the differences, after the factors; and the plain inner product."""
    at, stop, place = rows.starts[position], rows.starts[position + 1], probe.start
    squares = gaps = product = 0.0
    while at < stop or place < probe.stop:
        own = rows.columns[np.uint64(at)] if at < stop else _NO_COLUMN
        asked = probe.rows.columns[np.uint64(place)] if place < probe.stop else _NO_COLUMN
        is_own, is_asked = ((own <= asked) & (at < stop), (asked <= own) & (place < probe.stop))
        a = rows.values[np.uint64(at)] if is_own else 0.0
        b = probe.rows.values[np.uint64(place)] if is_asked else 0.0
        gap = a * factor - b * probe.factor
        squares, gaps, product = squares + gap * gap, gaps + abs(gap), product + a * b
        at, place = at + is_own, place + is_asked
    return squares, gaps, product
