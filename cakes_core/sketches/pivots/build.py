"""Choosing the pivots, and measuring every point from them.

There are at most 96 pivots. Building takes one distance a point for each, and about ten more a point to choose them.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import map_runs, taken
from cakes_core.common.footprint import array_bytes
from cakes_core.common.layouts import stored
from cakes_core.jit import kernel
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
_LEAST_GAIN = 0.002  # A new pivot must rule out this share of the points that a query still measures.
_PATIENCE = 3
_SURVEYED_POINTS, _TYPICAL_K = 4, 10
_FEWEST_WORTHWHILE_POINTS = 64
# A point this many times the median length is a *giant*: to measure from it to every point takes as many scans.
_GIANT = 1000
_QUERIES_PER_CALL = 16


@stored("pivot-sketch", 1)
class PivotSketch(NamedTuple):
    """A tree of boxes, with the fields of `Levels`, over the points' distances to the pivots times `scale`."""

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
    others = np.delete(np.arange(count, dtype=np.int32), pivots) if count > 1 else pivots
    table = distance_table(space, pivots, others, functools.partial(_scaled, scale=scale), threads)
    order = order_by_leaf(table, LANES, threads)
    positions = np.concatenate([pivots, taken(others, order, threads)])[:count]
    return PivotSketch(positions, len(pivots), scale, *levels_over(table, order, threads))


def _scaled(distances: NDArray[np.float64], scale: float) -> Floats:
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.minimum(distances * scale, LARGEST), np.float32)


def _choose_pivots(space: Space, radius: float, scale: float, threads: int) -> NDArray[np.int32]:
    """Choose pivots greedily. Each is the candidate that best separates the sampled pairs not yet ruled out."""
    count, rng = space.cardinality(), np.random.default_rng(0)
    # Where a distance is cheap, the table may take about half as much memory as the points.
    affordable = _MOST_PIVOTS if space.is_costly else max(array_bytes(space) // count // 8, _PIVOTS_FOR_ANY)
    most = min(max(count // _POINTS_PER_PIVOT, 1), affordable, _MOST_PIVOTS)
    candidates = typical_positions(space, _CANDIDATES_PER_PIVOT * most)
    size = min(max(_CHOOSING_SCANS * count // len(candidates), _FEWEST_SAMPLED), _MOST_SAMPLED, count)
    sample = rng.choice(count, size, replace=False).astype(np.int32)
    table = distance_table(space, candidates, sample, functools.partial(_scaled, scale=scale), threads)
    by_point, pairs = table.T.copy(), _shuffled_pairs(size, rng)
    bounds, points_per_pair, chosen = np.zeros(len(pairs), np.float32), count / max(len(pairs), 1), list[int]()
    gains: list[int] = []
    while len(chosen) < most and len(pairs) >= _FEWEST_PAIRS:
        # Narrowly missing counts for something, or the choice would follow the sample's luck.
        merit_of = functools.partial(_merits, by_point, pairs, bounds, 1.1 * radius + 1e-30)
        merits = np.sum(map_runs(merit_of, min(len(pairs), _PAIRS_PER_STEP), len(table) // 4, threads), axis=0)
        merits[chosen] = -1
        best = int(merits.argmax())
        left = _keep_unparted(table[best], pairs, bounds, radius)
        gains.append(len(pairs) - left)
        gain = max(gains[-_PATIENCE:])
        if len(chosen) > _SPARE_PIVOTS and (gain < _LEAST_GAIN * len(pairs) or gain * points_per_pair < 1):
            break
        chosen, pairs, bounds = [*chosen, best], pairs[:left], bounds[:left]
    # A sample soon runs out of near pairs in few dimensions, while a query still has many points near it.
    spares = [place for place in range(len(candidates)) if place not in chosen][:_SPARE_PIVOTS]
    return candidates[(chosen + spares * (len(pairs) < _FEWEST_PAIRS))[:most]]


def _shuffled_pairs(size: int, rng: np.random.Generator) -> NDArray[np.int16]:
    """Every pair of numbers below `size`, but one in `size` if that is even: a random gap at a time, round a circle."""
    gaps, firsts = 1 + rng.permutation((size - 1) // 2).astype(np.int16), np.arange(size, dtype=np.int16)
    return np.stack(np.broadcast_arrays(firsts, (firsts + gaps[:, None]) % size), axis=-1).reshape(-1, 2)


def _merits(by_point: Floats, pairs: NDArray[np.int16], bounds: Floats, enough: float, run: slice) -> Floats:
    merits = np.zeros(by_point.shape[1], np.float32)
    _add_merits(by_point, pairs[run], bounds[run], np.float32(1 / enough), merits)
    return merits


@kernel
def _add_merits(by_point: Floats, pairs: NDArray[np.int16], bounds: Floats, weight: np.float32, merits: Floats) -> None:
    for pair, bound in enumerate(bounds):
        first, second = by_point[pairs[pair, 0]], by_point[pairs[pair, 1]]
        for candidate in range(len(merits)):
            share = min(max(abs(first[candidate] - second[candidate]), bound) * weight, np.float32(1))
            merits[candidate] += share * share


@kernel
def _keep_unparted(to_pivot: Floats, pairs: NDArray[np.int16], bounds: Floats, radius: float) -> int:
    """Raise the pairs' bounds, and move those that stay within the radius to the front. Returns how many."""
    kept = 0
    for pair in range(len(bounds)):
        first, second = pairs[pair, 0], pairs[pair, 1]
        bound = max(bounds[pair], abs(to_pivot[first] - to_pivot[second]))
        pairs[kept, 0], pairs[kept, 1], bounds[kept] = first, second, bound
        kept += bound <= radius
    return kept


PIVOTS = Family(lambda space: not space.metric_violation(), build_pivot_sketch, _seconds_to_build, pivot_search, 4.0)
