"""What the tree and the searches ask of a distance, with the answers that most distances share."""

from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import method
from cakes_core.spaces.forms import Document, Positions, options_of, read_form

# The relative error of a count, or of a quotient of counts. Zero would make the error of an infinite radius NaN.
NEGLIGIBLE_ERROR = 2.0**-48
# Rough costs of a distance between points in the processor's cache.
SECONDS_PER_POINT, SECONDS_PER_BYTE = 3e-9, 1.2e-11
NEW = "new points"

# A kernel call should take about this long at most, so that threads share the work evenly and Ctrl-C gets through.
_SECONDS_PER_CALL = 0.25
_NO_LIMIT = 2**60
_PREFETCH_AHEAD = 4


class Probe(Protocol):
    """One query, ready to be measured from."""

    @property
    def slack(self) -> float:
        """The absolute part of the error of an estimate from this query, plus that of one between stored points."""


class RowProbe(NamedTuple):
    row: NDArray[Any]
    slack: float


# Given a cut-off, `estimate_many` is quickest for a large group of points. Short of that, a small one is as good.
LARGE_GROUP, SMALL_GROUP = 256, 16


class Queue(NamedTuple):
    """Points that wait to be measured together, for a space whose `estimate_many` is the quicker way."""

    positions: NDArray[np.int32]
    distances: NDArray[np.float64]
    spare: NDArray[np.int32]  # For a space that wraps another, and must renumber the positions.
    waiting: NDArray[np.int64]  # One number: how many there are.


def new_queue(size: int) -> Queue:
    return Queue(np.empty(size, np.int32), np.empty(size), np.empty(size, np.int32), np.zeros(1, np.int64))


class Space:
    """Points and their distance. A space inherits this beside the NamedTuple of its fields, and never changes.

    A space has two measures. The *estimate* is fast, and approximates a metric: the tree is built and pruned with it.
    The *exact* distance is what users get; it must put points in the same order as that metric.

    `RowSpace` and `RaggedSpace` supply the storing, which leaves `estimate` and, at most, the forms of a query.
    """

    __slots__ = ()

    # Whether one distance can take so long that a kernel call must be given only a few.
    is_costly: ClassVar[bool] = False
    least_distance: ClassVar[float] = 0.0
    # Whether it numbers its letters or members, so that a checked query suits no other space of its kind.
    has_vocabulary: ClassVar[bool] = False

    @property
    def relative_error(self) -> float:
        """An estimate is within ``estimate * relative_error + probe.slack`` of the metric."""
        raise NotImplementedError

    def cardinality(self) -> int:
        raise NotImplementedError

    def lengths(self) -> NDArray[np.int64]:
        """How many values each point has, or ones if that does not affect the cost of a distance."""
        return np.ones(self.cardinality(), np.int64)

    def seconds_per_distance(self) -> float:
        """A rough cost, for deciding what is worth building."""
        raise NotImplementedError

    def metric_violation(self) -> str:
        """Why the tree's pruning can lose neighbours under this distance. Empty for a metric."""
        return ""

    def needs_gil(self) -> bool:
        """Whether the distance runs in Python, where more threads only get in each other's way."""
        return False

    def affordable_distances(self) -> int:
        """How many distances fit in one call."""
        if not self.is_costly:
            return _NO_LIMIT
        return max(int(_SECONDS_PER_CALL / max(self.seconds_per_distance(), SECONDS_PER_POINT)), 1)

    def affordable_queries(self, most: int) -> int:
        """How many queries fit in one call, if each measured every point."""
        return min(max(self.affordable_distances() // self.cardinality(), 1), most)

    def check_queries(self, queries: Any, what: str = "queries") -> Any:
        """Validate a user's queries, and return them in a form with a length that can be sliced."""
        raise NotImplementedError

    def check_new_points(self, points: Any) -> Any:
        """Validate new points, which take any form that queries may, and return them as `points_at` would."""
        return [item.copy() if isinstance(item, np.ndarray) else item for item in self.check_queries(points, NEW)]

    def form(self) -> Document:
        """The points by position, in one of the lasting `forms`."""
        raise NotImplementedError

    def points_at(self, positions: Positions) -> Any:
        """Return stored points, in a form that `Index` takes given `options`. They may share the space's memory."""
        return read_form(self.form(), positions)

    def options(self) -> Document:
        return options_of(self.form())

    def with_violation(self, violation: str) -> Self:
        """Take note of a metric violation that other points under this distance have shown."""
        return self

    def queries_at(self, positions: NDArray[np.int32]) -> Any:
        """Stored points, in the form that `check_queries` returns."""
        raise NotImplementedError

    def probes(self, queries: Any) -> Any:
        """Bundle checked queries with the scratch memory that one thread needs. The result's type never varies."""
        raise NotImplementedError

    def own_probes(self) -> Any:
        """Like `probes`, with all the stored points as the queries. They are not copied."""
        raise NotImplementedError

    def reordered(self, order: NDArray[np.int32], threads: int) -> Self:
        """A copy with point ``order[i]`` at position i. It may leave some out."""
        raise NotImplementedError

    def embedded(self, positions: Positions) -> NDArray[Any]:
        """Return these points' vectors as floats, if the space `is_euclidean`. A point that has none gets NaN."""
        raise NotImplementedError

    def outliers(self) -> NDArray[np.int32]:
        """The few points whose estimates mean nothing. Every query measures them first, and then passes over them."""
        return np.empty(0, np.int32)

    # The rest are compiled, and a space marks its own with ``@method``.

    def probe_at(self, probes: Any, number: int) -> Any:
        """Prepare one query as a `Probe`. That may overwrite the previous probe from the same `probes`."""
        raise NotImplementedError

    def estimate(self, probe: Any, position: int, cutoff: float) -> float:
        """Estimate the metric. If it exceeds `cutoff`, any value from `cutoff` up to the metric will do."""
        raise NotImplementedError

    def prefetch(self, position: int) -> None:
        """Start fetching a point that will soon be measured."""
        raise NotImplementedError

    @method
    def estimate_many(
        self, probe: Any, positions: NDArray[np.int32], cutoff: float, distances: NDArray[np.float64]
    ) -> None:
        for place in range(len(positions)):
            self.prefetch(positions[min(place + _PREFETCH_AHEAD, len(positions) - 1)])
            distances[place] = self.estimate(probe, positions[place], cutoff)

    @method
    def queue_of(self, probe: Any) -> Queue | None:
        """Return the probe's queue, or None if `estimate_many` never helps. Then no code for a queue is compiled."""
        return None

    @method
    def prefers_many(self, probe: Any) -> bool:
        """Whether `estimate_many` is quicker than `estimate` from this probe."""
        return False

    @method
    def exact(self, probe: Any, position: int, estimate: float) -> float:
        """The distance to report, given an estimate that was not cut off."""
        return estimate

    @method
    def to_metric(self, probe: Any, distance: float) -> float:
        """Convert a distance reported from this probe to the metric. With None, it is one between stored points."""
        return distance

    @method
    def may_have_outliers(self) -> bool:
        return False

    @method
    def is_outlier(self, position: int) -> bool:
        return False

    @method
    def is_euclidean(self) -> bool:
        """Whether the metric is the distance between points of some Euclidean space."""
        return False
