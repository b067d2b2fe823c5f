"""The linear scan of a Euclidean space, which takes a large enough batch through `products`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.forking import cached_property
from cakes_core.jit import is_compiled, kernel, pin
from cakes_core.search.linear import linear_scan, runs_for
from cakes_core.search.probed import robust_frame
from cakes_core.search.products import Batch, new_batch, place_query, sift, takes_bytes
from cakes_core.search.query import Points, query_at
from cakes_core.search.results import Results
from cakes_core.search.searcher import Searcher
from cakes_core.simd import LANES
from cakes_core.spaces.base import Space

_FEWEST_QUERIES, _FEWEST_POINTS, _MOST_DIMENSIONS = 8, 256, 1 << 16
_SECONDS_PER_PAIR, _SECONDS_PER_PRODUCT, _SECONDS_PER_BYTE_PRODUCT = 1.5e-10, 1.4e-11, 6e-12
_QUERIES_PER_CALL, _VALUES_PER_CALL = 1024, 1 << 19
_VALUES_PER_BLOCK = 1 << 17
_SAMPLED_POINTS = 15
_SECONDS_WORTH_COMPILING, _SECONDS_TO_COMPILE = 0.002, 3.0


def seconds_per_pair(space: Any, query_count: int) -> float:
    """Roughly, in a scan of so many queries at once."""
    if not _takes_products(space, query_count):
        return float(space.seconds_per_distance())
    dimensions = int(space.rows.shape[1])
    each = _SECONDS_PER_BYTE_PRODUCT if takes_bytes(query_count, dimensions) else _SECONDS_PER_PRODUCT
    return _SECONDS_PER_PAIR + each * dimensions


def _takes_products(space: Space, query_count: int) -> bool:
    rows: Any = getattr(space, "rows", None)
    is_large = query_count >= _FEWEST_QUERIES and space.cardinality() >= _FEWEST_POINTS
    return is_large and space.is_euclidean() and rows.shape[1] <= _MOST_DIMENSIONS


class BatchedScan(Searcher):
    def __init__(self, points: Points) -> None:
        space: Any = points.space
        self._space, self._local_ids, self._outliers = space, points.ids, points.outliers
        per_call = min(max(_VALUES_PER_CALL // space.rows.shape[1], 4 * LANES), _QUERIES_PER_CALL)
        super().__init__(linear_scan, points, runs_for(points), lambda: None, per_call, is_divisible=True)

    @cached_property
    def _frame(self) -> tuple[NDArray[np.float64], float]:
        sample = self._space.embedded(slice(None, None, len(self._local_ids) // _SAMPLED_POINTS))
        center, scale = robust_frame(np.nan_to_num(sample).T)
        return np.append(center, np.zeros(-len(center) % LANES)), scale

    def fill(self, queries: Any, results: Results) -> Results:
        count = len(results.listed) or len(self._local_ids)
        if len(queries) < _FEWEST_QUERIES or not self._pays(len(queries), count, results):
            return super().fill(queries, results)
        space, probes, k = self._space, self._probes(queries), 0 if results.spill else results.ids.shape[1]
        batch = pin(unpinned := new_batch(len(queries), len(probes.vector), self._frame, space.relative_error, k))
        _offer_listed(self._points, probes, results, batch, True, False)
        count, run = min(count, results.visit_budget + 1), len(unpinned.floats.run)
        step = max(_VALUES_PER_BLOCK // (len(probes.vector) * run), 1) * run
        for first in range(results.first_slot, count, step):
            piece = slice(first, min(first + step, count))
            positions, block = self._block(piece, results)
            done = 0
            while (done := sift(batch, block, positions, done, k, piece.stop == count)) >= 0:
                _offer_listed(self._points, probes, results, batch, False, False)
            results.progress["measured"] += len(positions)
        _offer_listed(self._points, probes, results, batch, False, True)
        return results

    def _pays(self, query_count: int, count: int, results: Results) -> bool:
        """A first answer should not wait for two kernels, nor a short scan for a second."""
        if count < max(_FEWEST_POINTS, 4 * results.ids.shape[1]) or not _takes_products(self._space, query_count):
            return False
        if is_compiled(sift):
            return True
        least = _SECONDS_WORTH_COMPILING if is_compiled(linear_scan, self._points) else _SECONDS_TO_COMPILE / 10
        return bool(query_count * count * self._space.seconds_per_distance() > least)

    def _block(self, piece: slice, results: Results) -> tuple[NDArray[np.int32], Any]:
        positions = results.listed[piece] if len(results.listed) else np.arange(piece.start, piece.stop, dtype=np.int32)
        if len(results.allowed):
            positions = positions[results.allowed[self._local_ids[positions]]]
        if len(self._outliers):
            positions = positions[~np.isin(positions, self._outliers)]
        is_whole = not len(results.listed) and len(positions) == piece.stop - piece.start
        return positions, self._space.embedded(piece if is_whole else positions)


@kernel
def _offer_listed(points: Points, probes: Any, results: Results, batch: Batch, is_first: bool, is_last: bool) -> None:
    """Empty the lists into the hits, which may narrow the radii."""
    for number in range(len(results.progress)):
        query = query_at(points, probes, results, number)
        if is_first:
            query.start(results)
            probe: Any = query.probe
            place_query(batch, number, probe.vector, probe.slack)
        positions = batch.positions[number, : batch.counts[number]]
        for position in positions:
            query.space.prefetch(position)
        for position in positions:
            query.offer_unmeasured(position)
        query.progress.measured -= len(positions)
        batch.counts[number] = 0
        batch.radii[number] = min(batch.radii[number], query.progress.pruning_radius * batch.scale)
        if is_last:
            query.hits.finish()
