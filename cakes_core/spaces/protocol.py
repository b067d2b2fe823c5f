"""What the tree and the searches ask of a distance."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


class Probe(Protocol):
    """One query, ready to be measured from."""

    @property
    def slack(self) -> float:
        """The absolute part of the error of an estimate from this query, plus that of one between stored points."""


class Space(Protocol):
    """Points and their distance: a NamedTuple whose compiled methods are marked ``@method``.

    A space has two measures. The *estimate* is fast, and approximates a metric: the tree is built and pruned with it.
    The *exact* distance is what users get; it must put points in the same order as that metric.

    Optional methods are read by `traits` and `many`; `plain` has the ones that most spaces share.
    """

    @property
    def relative_error(self) -> float:
        """An estimate is within ``estimate * relative_error + probe.slack`` of the metric."""

    # Called from Python.

    def cardinality(self) -> int: ...

    def check_queries(self, queries: Any) -> Any:
        """Validate a user's queries, and return them in a form with a length that can be sliced."""

    def queries_at(self, positions: NDArray[np.int32]) -> Any:
        """Stored points, in the form that `check_queries` returns."""

    def probes(self, queries: Any) -> Any:
        """Checked queries, with the scratch memory that one thread needs to measure from them."""

    def own_probes(self) -> Any:
        """Likewise for all the stored points, without copying them."""

    def reordered(self, order: NDArray[np.int32]) -> "Space":
        """The space with point ``order[i]`` at position i. This one must not be used again."""

    # Called from compiled code.

    def probe_at(self, probes: Any, number: int) -> Any:
        """Prepare one query as a `Probe`. That may overwrite the previous probe from the same `probes`."""

    def estimate(self, probe: Any, position: int, cutoff: float) -> float:
        """Estimate the metric. Where it exceeds `cutoff`, any value between the two will do."""

    def exact(self, probe: Any, position: int, estimate: float) -> float:
        """The distance to report, given an estimate that was not cut off."""

    def to_metric(self, distance: float) -> float:
        """The metric's value at a reported distance."""

    def is_euclidean(self) -> bool:
        """Whether the metric is the distance between points of some Euclidean space."""

    def prefetch(self, position: int) -> None:
        """Start fetching a point that will soon be measured."""
