"""The distance is the area between two samples' quantile functions, so each sample is kept sorted."""

import math
from typing import Any, NamedTuple

import numpy as np

from cakes_core.common.layouts import stored
from cakes_core.jit import called, method
from cakes_core.spaces.base import RowProbe
from cakes_core.spaces.forms import Document, ragged_form
from cakes_core.spaces.norms.space import norm_of_difference
from cakes_core.spaces.ragged import Ragged, RaggedSpace, list_of, pack_rows, row_at
from cakes_core.spaces.series import flat_series, one_or_more, store_series
from cakes_core.spaces.vectors import Rows

# Covers a float64 sum of a billion terms.
_RELATIVE_ERROR = 2.0**-22
_SUBNORMAL_ERROR = 1e-320


class _Fields(NamedTuple):
    rows: Ragged
    relative_error: float


@stored("wasserstein-space", 2)
class WassersteinSpace(_Fields, RaggedSpace):
    def check_queries(self, queries: Any, what: str = "queries") -> list[Rows]:
        return [np.sort(sample) for sample in flat_series(one_or_more(queries, what), what)]

    def form(self) -> Document:
        return ragged_form("series", self.rows)

    def probes(self, queries: list[Rows]) -> Ragged:
        return pack_rows(queries, np.float64)

    @method
    def probe_at(self, probes: Ragged, number: int) -> RowProbe:
        return RowProbe(row_at(probes, number), _SUBNORMAL_ERROR)

    @method
    def estimate(self, probe: RowProbe, position: int, cutoff: float) -> float:
        sample = row_at(self.rows, position)
        if len(sample) == len(probe.row):
            return norm_of_difference(sample, probe.row, False, math.inf) / len(sample)
        return _area_between(sample, probe.row)


def wasserstein_space(points: Any) -> WassersteinSpace:
    samples = store_series(flat_series(list_of(points, "points"), "points"))
    for position in range(samples.row_count()):
        row_at(samples, position).sort()
    return WassersteinSpace(samples, _RELATIVE_ERROR)


@called
def _area_between(a: Rows, b: Rows) -> float:
    """Compute the area between the quantile functions of two sorted samples.

    Quantiles are counted in whole steps of ``1 / (len(a) * len(b))``, so no rounding decides which values meet.
    """
    steps = len(a) * len(b)
    area, reached, in_a, in_b = 0.0, 0, 0, 0
    while reached < steps:
        a_ends, b_ends = (in_a + 1) * len(b), (in_b + 1) * len(a)
        area += abs(np.float64(a[in_a]) - np.float64(b[in_b])) * (min(a_ends, b_ends) - reached)
        reached = min(a_ends, b_ends)
        in_a += a_ends == reached
        in_b += b_ends == reached
    return area / steps
