"""Choosing the pivots, and measuring every point from them."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.footprint import array_bytes
from cakes_core.common.layouts import stored
from cakes_core.search.query import Points
from cakes_core.search.searcher import Searcher
from cakes_core.search.survey import distance_table, survey, typical_positions
from cakes_core.simd import LANES
from cakes_core.sketches.family import Family
from cakes_core.sketches.levels import Floats, levels_over
from cakes_core.sketches.order import order_by_leaf
from cakes_core.sketches.pivots.search import LARGEST, new_pivot_scratch, pivot_search
from cakes_core.spaces.base import Space

_MOST_PIVOTS, _POINTS_PER_PIVOT, _TYPICAL_PIVOTS = 96, 32, 48
_PIVOTS_FOR_ANY = 12
_CANDIDATES_PER_PIVOT = 4
_FEWEST_SAMPLED, _MOST_SAMPLED, _CHOOSING_SCANS = 32, 768, 6
_PAIRS_PER_STEP, _FEWEST_PAIRS, _SPARE_PIVOTS = 4096, 16, 3
_LEAST_GAIN = 0.002  # Of the points that a query must still measure.
_PATIENCE = 3
_SURVEYED_POINTS, _TYPICAL_K = 4, 10
_FEWEST_WORTHWHILE_POINTS = 64
# A point this many times the median length is a *giant*: to measure from it to every point takes as many scans.
_GIANT = 1000
_QUERIES_PER_CALL = 16


@stored("pivot-sketch", 1)
class PivotSketch(NamedTuple):
    """Its `Levels` are over the points' distances to the pivots, times `scale`."""

    positions: NDArray[np.int32]  # The pivots, and then the points by their places in the leaves.
    pivot_count: int
    scale: float
    leaves: Floats
    nodes: Floats
    level_starts: NDArray[np.int64]

    def searcher(self, points: Points) -> Searcher:
        new_scratch = functools.partial(new_pivot_scratch, self)
        return Searcher(pivot_search, points, self, new_scratch, points.space.affordable_queries(_QUERIES_PER_CALL))


def _seconds_to_build(space: Space) -> float:
    lengths, count = space.lengths(), space.cardinality()
    if count < _FEWEST_WORTHWHILE_POINTS or lengths.max() > _GIANT * max(np.median(lengths), 1):
        return math.inf
    scans = min(_TYPICAL_PIVOTS, count // _POINTS_PER_PIVOT) + _CHOOSING_SCANS + _SURVEYED_POINTS
    return 0.05 + scans * count * (space.seconds_per_distance() + 1e-8)


def build_pivot_sketch(space: Space, threads: int) -> PivotSketch:
    count = space.cardinality()
    around = survey(space, typical_positions(space, _SURVEYED_POINTS), _TYPICAL_K, threads)
    scale = math.ldexp(1, min(-math.frexp(np.median(around.scattered) or around.farthest)[1], 1000))
    pivots = _choose_pivots(space, float(np.median(around.pruning_radii)) * scale, scale, threads)
    # A lone point is its own pivot's only entry, which the search passes over.
    others = np.setdiff1d(np.arange(count, dtype=np.int32), pivots) if count > 1 else pivots
    table = np.empty((len(pivots), len(others)), np.float32)
    for first in range(0, len(pivots), LANES):
        table[first : first + LANES] = _scaled(
            distance_table(space, pivots[first : first + LANES], others, threads), scale
        )
    order = order_by_leaf(table, LANES, threads)
    positions = np.concatenate([pivots, others[order]])[:count]
    table = table.take(order, axis=1)
    return PivotSketch(positions, len(pivots), scale, *levels_over(table))


def _scaled(distances: NDArray[np.float64], scale: float) -> Floats:
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.minimum(distances * scale, LARGEST), np.float32)


def _choose_pivots(space: Space, radius: float, scale: float, threads: int) -> NDArray[np.int32]:
    """One at a time: the candidate that does most to part the sampled pairs that could still be within the radius."""
    count, rng = space.cardinality(), np.random.default_rng(0)
    # Where a distance is cheap, the table may take about half as much memory as the points.
    affordable = _MOST_PIVOTS if space.is_costly else max(array_bytes(space) // count // 8, _PIVOTS_FOR_ANY)
    most = min(max(count // _POINTS_PER_PIVOT, 1), affordable, _MOST_PIVOTS)
    candidates = typical_positions(space, _CANDIDATES_PER_PIVOT * most)
    size = min(max(_CHOOSING_SCANS * count // len(candidates), _FEWEST_SAMPLED), _MOST_SAMPLED, count)
    sample = rng.choice(count, size, replace=False).astype(np.int32)
    table = _scaled(distance_table(space, candidates, sample, threads), scale).T.copy()
    pairs = rng.permutation(np.column_stack(np.triu_indices(size, 1)))
    bounds, points_per_pair, chosen = np.zeros(len(pairs), np.float32), count / max(len(pairs), 1), list[int]()
    gains: list[int] = []
    while len(chosen) < most and len(pairs) >= _FEWEST_PAIRS:
        firsts, seconds = pairs[:_PAIRS_PER_STEP].T
        gaps = np.maximum(np.abs(table[firsts] - table[seconds]), bounds[:_PAIRS_PER_STEP, None])
        # Narrowly missing counts for something, or the choice would follow the sample's luck.
        merits = np.square(np.minimum(gaps / (1.1 * radius + 1e-30), 1)).sum(axis=0)
        merits[chosen] = -1
        best = int(merits.argmax())
        bounds = np.maximum(bounds, np.abs(table[pairs[:, 0], best] - table[pairs[:, 1], best]))
        is_left = bounds <= radius
        gains.append(len(pairs) - int(np.count_nonzero(is_left)))
        gain = max(gains[-_PATIENCE:])
        if len(chosen) > _SPARE_PIVOTS and (gain < _LEAST_GAIN * len(pairs) or gain * points_per_pair < 1):
            break
        chosen, pairs, bounds = [*chosen, best], pairs[is_left], bounds[is_left]
    # A sample soon runs out of near pairs in few dimensions, while a query still has many points near it.
    spares = [place for place in range(len(candidates)) if place not in chosen][:_SPARE_PIVOTS]
    return candidates[(chosen + spares * (len(pairs) < _FEWEST_PAIRS))[:most]]


PIVOTS = Family(lambda space: not space.metric_violation(), build_pivot_sketch, _seconds_to_build, pivot_search, 4.0)
