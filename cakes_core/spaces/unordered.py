"""A space left in the caller's order, for measuring what depth-first reordering is worth."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import method
from cakes_core.spaces.protocol import Space


class UnorderedSpace(NamedTuple):
    """Finds the point at each of the tree's positions through `order`."""

    inner: Space
    order: NDArray[np.int32]
    relative_error: float

    def cardinality(self) -> int:
        return len(self.order)

    def check_queries(self, queries: Any) -> Any:
        return self.inner.check_queries(queries)

    def queries_at(self, positions: NDArray[np.int32]) -> Any:
        return self.inner.queries_at(self.order[positions])

    def probes(self, queries: Any) -> Any:
        return self.inner.probes(queries)

    @method
    def probe_at(self, probes: Any, number: int) -> Any:
        return self.inner.probe_at(probes, number)

    @method
    def estimate(self, probe: Any, position: int, cutoff: float) -> float:
        return self.inner.estimate(probe, self.order[position], cutoff)

    @method
    def exact(self, probe: Any, position: int, estimate: float) -> float:
        return self.inner.exact(probe, self.order[position], estimate)

    @method
    def to_metric(self, distance: float) -> float:
        return self.inner.to_metric(distance)

    @method
    def is_euclidean(self) -> bool:
        return self.inner.is_euclidean()

    @method
    def prefetch(self, position: int) -> None:
        self.inner.prefetch(self.order[position])
