"""Searching the posting lists."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined
from cakes_core.search import heap
from cakes_core.search.query import Points, Query, query_at
from cakes_core.search.tile import Tile, search_kernel
from cakes_core.simd import LANES, keep_rolled, lanes_at_most, load, lowest_bit, multiply_add, splat, store
from cakes_core.spaces.sparse.space import COSINE, EUCLIDEAN, INNER_PRODUCT, JACCARD, MANHATTAN

_SPARE_BEST_POINTS = 8
_FIRST_SHARE = 1 / 8  # Of the number of points: about so many postings are added up before any point is measured.
_SKIPPED_SHARE = 0.3  # Of the gain that a point needs. Skipping more would leave many points to measure.
_ROUNDING = 2.0**-30
_UNTOUCHED = -0.0  # No sum of gains is, so its sign marks a point that shares no column with the query.


class PostingScratch(NamedTuple):
    gains: NDArray[np.float64]  # By slot; NaN once the point is measured.
    # The query's terms, the rarest first:
    lengths: NDArray[np.int64]
    terms: NDArray[np.int64]
    weights: NDArray[np.float64]  # By term.
    rests: NDArray[np.float64]  # The most that all from each one on can gain.
    # A heap of the likeliest points:
    costs: NDArray[np.float64]
    slots: NDArray[np.int64]


def new_posting_scratch(sketch: Any) -> PostingScratch:
    terms, count = len(sketch.columns) + 1, len(sketch.sizes)
    by_term = (np.empty(terms, np.int64), np.empty(terms, np.int64), np.empty(terms), np.empty(terms))
    return PostingScratch(np.full(count, _UNTOUCHED), *by_term, np.empty(count), np.empty(count, np.int64))


@search_kernel
def posting_search(points: Points, sketch: Any, probes: Any, tile: Tile, scratch: PostingScratch) -> None:
    space: Any = points.space
    for number in range(tile.query_count()):
        query = query_at(points, probes, tile, number)
        query.start(tile)
        count, scale = _list_terms(sketch, space.kind, query.probe, scratch)
        done = postings = 0
        if query.progress.worst == math.inf and not query.hits.wants_all():
            while done < count and (done == 0 or postings + scratch.lengths[done] < _FIRST_SHARE * len(sketch.sizes)):
                _add_gains(sketch, space.kind, scratch, done)
                done, postings = done + 1, postings + scratch.lengths[done]
            _measure_likeliest(query, sketch, scratch)
        weight, limit = _cost_limit(query, scale)
        while done < count and not scratch.rests[done] < _SKIPPED_SHARE * (weight * sketch.least_size - limit):
            _add_gains(sketch, space.kind, scratch, done)
            done += 1
        _measure_rest(query, sketch, scratch, scratch.rests[done], scale, done == count)


@called
def _list_terms(sketch: Any, kind: int, probe: Any, scratch: PostingScratch) -> tuple[int, float]:
    """List the query's terms, the rarest first.

    Returns how many there are, and the most that the absolute values of a point's gains can add up to.
    """
    count = term = 0
    for place in range(probe.start, probe.stop):
        column, high = probe.rows.columns[place], len(sketch.columns)
        while term < high:
            middle = (term + high) // 2
            term, high = (middle + 1, high) if sketch.columns[middle] < column else (term, middle)
        if term < len(sketch.columns) and sketch.columns[term] == column:
            factor = probe.factor if kind == COSINE else 2.0 if kind == EUCLIDEAN else 1.0
            scratch.weights[term] = probe.rows.values[place] * factor
            heap.push(scratch.lengths, scratch.terms, count, sketch.starts[term + 1] - sketch.starts[term], term)
            count += 1
    heap.sort(scratch.lengths, scratch.terms, count)
    scratch.rests[count] = rest = squares = scale = 0.0
    for place in range(count - 1, -1, -1):
        term = scratch.terms[place]
        weight = scratch.weights[term]
        low, high_gain = (_gain(kind, weight, sketch.lowest[term]), _gain(kind, weight, sketch.highest[term]))
        rest, squares, scale = (rest + max(low, high_gain, 0.0), squares + weight**2, scale + abs(low) + abs(high_gain))
        scratch.rests[place] = min(rest, math.sqrt(squares)) if kind == COSINE else rest  # By Cauchy and Schwarz.
    return count, scale


@inlined
def _gain(kind: int, weight: float, value: float) -> float:
    if kind == MANHATTAN:
        return 2 * min(abs(weight), abs(value)) if weight * value > 0 else 0.0
    return weight * value


@called
def _add_gains(sketch: Any, kind: int, scratch: PostingScratch, place: int) -> None:
    term, gains, slots, values = (scratch.terms[place], scratch.gains, sketch.slots, sketch.values)
    weight = scratch.weights[term]
    for posting in range(np.uint64(sketch.starts[term]), np.uint64(sketch.starts[term + 1])):
        gains[np.uint32(slots[posting])] += _gain(kind, weight, values[posting])


@inlined
def _cost_limit(query: Any, scale: float) -> tuple[float, float]:
    """Return a weight and a limit. A point can be a hit only if ``size * weight - gains <= limit``."""
    kind, worst, size = query.space.kind, query.progress.worst, query.probe.size
    if kind == JACCARD:
        weight = (1 - min(worst, 1.0)) / (2 - min(worst, 1.0))
        limit = -weight * size
    elif kind >= COSINE:
        weight, limit, size = 0.0, worst - (kind == COSINE), 1.0 * (kind == COSINE)
    else:
        weight, limit = 1.0, (worst * worst if kind == EUCLIDEAN else worst) - size
    return weight * (1 - _ROUNDING), limit + _ROUNDING * (abs(limit) + size + scale)


@inlined
def _measure_likeliest(query: Any, sketch: Any, scratch: PostingScratch) -> None:
    """Measure the points whose costs are lowest so far, to get a pruning radius."""
    kind, costs, slots, size, highest = (query.space.kind, scratch.costs, scratch.slots, 0, math.inf)
    weight = 0.0 if kind >= COSINE else 1 / 3 if kind == JACCARD else 1.0
    weights = splat(-weight, np.float64)
    for start in range(0, len(sketch.sizes), LANES):
        merits = multiply_add(load(sketch.sizes, start), weights, load(scratch.gains, start))
        lanes = lanes_at_most(merits, splat(math.inf, np.float64)) & ~lanes_at_most(merits, splat(-highest, np.float64))
        while lanes:
            slot, lanes = start + lowest_bit(lanes), lanes & (lanes - 1)
            cost = weight * sketch.sizes[slot] - scratch.gains[slot]
            if cost < highest and query.allows(sketch.positions[slot]):
                if highest < math.inf:
                    heap.replace_top(costs, slots, size, cost, slot)
                else:
                    heap.push(costs, slots, size, cost, slot)
                    size += 1
                highest = costs[0] if size == query.hits.capacity() + _SPARE_BEST_POINTS else highest
        keep_rolled()
    for place in range(size):
        query.space.prefetch(sketch.positions[slots[place]])
    for place in range(size):
        query.visit_unasked(sketch.positions[slots[place]])
        scratch.gains[slots[place]] = math.nan


@inlined
def _measure_rest(
    query: Query, sketch: Any, scratch: PostingScratch, rest: float, scale: float, is_whole: bool
) -> None:
    """Measure every point whose cost allows it, and clear the gains. `is_whole` if no term was skipped."""
    weight, limit = _cost_limit(query, scale)
    for start in range(0, len(sketch.sizes), LANES):
        merits = load(scratch.gains, start)
        if weight > 0 or start + LANES > len(sketch.positions):
            merits = multiply_add(load(sketch.sizes, start), splat(-weight, np.float64), merits)
        lanes = lanes_at_most(splat(-limit - rest, np.float64), merits)
        while lanes and not query.is_abandoned():
            slot, lanes = start + lowest_bit(lanes), lanes & (lanes - 1)
            if not (is_whole and _loses_tie(query, sketch.positions[slot], scratch.gains[slot])):
                query.visit(sketch.positions[slot])
                weight, limit = _cost_limit(query, scale)
        store(scratch.gains, start, splat(_UNTOUCHED, np.float64))
        keep_rolled()


@inlined
def _loses_tie(query: Any, position: int, gain: float) -> bool:
    """Whether a point shares no column with the query, and could not displace the k-th hit.

    Under Jaccard, cosine and inner-product distance, all such points are equally far, so they need no measuring.
    """
    kind = query.space.kind
    if kind < JACCARD or gain != 0 or math.copysign(1, gain) > 0 or not query.hits.is_full() or not query.probe.size:
        return False
    distance = 0.0 if kind == INNER_PRODUCT else 1.0
    return not heap.is_before(distance, query.id_at(position), query.hits.distances[0], query.hits.ids[0])
