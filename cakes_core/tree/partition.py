"""The paper's Partition, with a stack in place of recursion.

Nothing depends on the order in which clusters are split, so any number of threads builds the same tree: a cluster's
random sample is seeded by its place, and its children are numbered by the position at which they part.

Splitting a cluster takes four *stages* of measuring, and little else. Threads can share out a stage of a large cluster.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined, kernel
from cakes_core.spaces.base import Space
from cakes_core.tree.layout import NO_CHILD
from cakes_core.tree.quickselect import partition, weighted_select

# The smaller child is split first, so the stack holds no more than log2(points) clusters, however deep the tree.
STACK_DEPTH = 64

# What a stage measures: the sample from itself, and then the cluster from its centre and from each pole.
_SAMPLE, _CENTER, _LEFT_POLE, _RIGHT_POLE, DONE = range(5)
Stage = tuple[int, int, Any, int, float]  # Which, its number of parts, the id to measure from, the left pole, the span.


class Criteria(NamedTuple):
    leaf_size: int
    min_radius: float
    max_depth: int
    balanced: bool
    seed: int


class Draft(NamedTuple):
    """A tree being built. The last four arrays go by position, so threads on different clusters never meet."""

    clusters: NDArray[Any]
    splits: NDArray[Any]
    ids: NDArray[np.int32]
    distances: NDArray[np.float64]
    keys: NDArray[np.float64]
    spare: NDArray[np.int32]


@kernel
def grow_tree(
    space: Space, probes: Any, draft: Draft, criteria: Criteria, stack: NDArray[np.int64], budget: int
) -> int:
    """Split the (cluster, depth) in ``stack[0]``, and its descendants until `budget` points have been handled.

    Returns how many clusters are left on the stack.
    """
    height = 1
    while height > 0 and budget > 0:
        height -= 1
        number, depth = stack[height, 0], stack[height, 1]
        cluster = draft.clusters[number]
        budget -= cluster.cardinality
        stage = _first_stage(draft, number, criteria.seed)
        while stage[0] != DONE:
            _measure_parts(space, probes, draft, number, stage, 0, stage[1])
            stage = _next_stage(draft, number, depth, criteria, stage)
        if cluster.left != NO_CHILD:
            left_is_smaller = 2 * draft.clusters[cluster.left].cardinality < cluster.cardinality
            stack[height, 0], stack[height + 1, 0] = cluster.left + left_is_smaller, cluster.left + 1 - left_is_smaller
            stack[height, 1] = stack[height + 1, 1] = depth + 1
            height += 2
    return height


@inlined
def _first_stage(draft: Draft, number: int, seed: int) -> Stage:
    cluster = draft.clusters[number]
    ids = draft.ids[cluster.offset : cluster.offset + cluster.cardinality]
    cluster.center, cluster.lfd = ids[0], 1
    if len(ids) == 1:
        return DONE, 0, 0, 0, 0.0
    sampled = math.ceil(math.sqrt(len(ids)))
    _shuffle_to_front(ids, sampled, seed + (cluster.offset << 31) + len(ids))
    return (_SAMPLE, sampled, 0, 0, 0.0) if sampled > 2 else (_CENTER, len(ids), np.int64(ids[0]), 0, 0.0)


@inlined
def _measure_parts(space: Space, probes: Any, draft: Draft, number: int, stage: Stage, first: int, stop: int) -> None:
    """Measure a range of a stage's parts. A part is one point, or a row of the triangle of the sample's distances."""
    start, (kind, _, origin, _, _) = draft.clusters[number].offset, stage
    ids, distances = draft.ids[start:], (draft.keys if kind == _RIGHT_POLE else draft.distances)[start:]
    if kind == _SAMPLE:
        for row in range(max(first, 1), stop):
            _measure(space, probes, np.int64(ids[row]), ids[:row], distances[row * (row - 1) // 2 :])
    else:
        _measure(space, probes, origin, ids[first:stop], distances[first:stop])


@inlined
def _next_stage(draft: Draft, number: int, depth: int, criteria: Criteria, stage: Stage) -> Stage:
    """Use what a stage has measured, and return the next stage."""
    cluster, (kind, parts, origin, left_pole, span) = draft.clusters[number], stage
    start, stop = cluster.offset, cluster.offset + cluster.cardinality
    ids, distances = draft.ids[start:stop], draft.distances[start:stop]
    if kind == _SAMPLE:
        return _CENTER, len(ids), np.int64(ids[_geometric_median(distances, draft.keys[start : start + parts])]), 0, 0.0
    if kind == _RIGHT_POLE:
        _split(draft, cluster, left_pole, origin, span, criteria.balanced)
        return DONE, 0, 0, 0, 0.0
    farthest = _place_of_largest(distances)
    pole, length = np.int64(ids[farthest]), distances[farthest]
    if kind == _LEFT_POLE:
        return _RIGHT_POLE if length else DONE, parts, pole, origin, length
    cluster.center, cluster.radius, cluster.lfd = origin, length, _local_fractal_dimension(distances, length)
    is_split = parts > criteria.leaf_size and length > criteria.min_radius and depth < criteria.max_depth
    return _LEFT_POLE if is_split else DONE, parts, pole, 0, 0.0


@inlined
def _local_fractal_dimension(distances: NDArray[np.float64], radius: float) -> float:
    within_half = 0
    for distance in distances:
        within_half += distance <= radius / 2
    return math.log2(len(distances) / max(within_half, 1)) if radius > 0 else 1.0


@inlined
def _split(draft: Draft, cluster: Any, left_pole: int, right_pole: int, span: float, balanced: bool) -> None:
    start, stop = cluster.offset, cluster.offset + cluster.cardinality
    ids, spare = draft.ids[start:stop], draft.spare[start:stop]
    to_left, keys = draft.distances[start:stop], draft.keys[start:stop]
    if balanced:
        cut = _project_and_find_median(to_left, keys, span, spare)
        left_count = partition(ids, keys, cut, len(ids) // 2, spare)
    else:
        for place in range(len(ids)):
            keys[place] = to_left[place] - keys[place]
        cut, left_count = 0.0, partition(ids, keys, 0.0, len(ids), spare)
    if 0 < left_count < len(ids):
        cluster.left = 2 * (start + left_count) - 1
        left, right = draft.clusters[cluster.left], draft.clusters[cluster.left + 1]
        left.offset, left.cardinality = start, left_count
        right.offset, right.cardinality = start + left_count, len(ids) - left_count
        split = draft.splits[cluster.left // 2]
        split.left_pole, split.right_pole, split.span, split.cut = left_pole, right_pole, span, cut


@called
def _measure(space: Space, probes: Any, origin: Any, ids: NDArray[np.int32], distances: NDArray[np.float64]) -> None:
    space.estimate_many(space.probe_at(probes, origin), ids, math.inf, distances)


@inlined
def _geometric_median(triangle: NDArray[np.float64], sums: NDArray[np.float64]) -> int:
    """Return the place in the sample of the point whose distances to the others have the least sum."""
    for place in range(len(sums)):
        row, total = triangle[place * (place - 1) // 2 :], 0.0
        for earlier in range(place):
            sums[earlier] += row[earlier]
            total += row[earlier]
        sums[place] = total
    best = 0
    for place in range(len(sums)):
        if sums[place] < sums[best]:
            best = place
    return best


@called
def _shuffle_to_front(ids: NDArray[np.int32], count: int, seed: int) -> None:
    state = _splitmix64(np.uint64(seed))
    for place in range(count):
        state = _splitmix64(state)
        drawn = place + np.int64(state % np.uint64(len(ids) - place))
        ids[place], ids[drawn] = ids[drawn], ids[place]


@inlined
def _splitmix64(state: np.uint64) -> np.uint64:
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@called
def _place_of_largest(values: NDArray[np.float64]) -> int:
    best, largest = 0, values[0]
    for place in range(len(values)):
        if values[place] > largest:
            best, largest = place, values[place]
    return best


@called
def _project_and_find_median(
    to_left: NDArray[np.float64], keys: NDArray[np.float64], span: float, weights: NDArray[np.int32]
) -> float:
    """Turn `keys` from distances to the right pole into projections on the poles' axis, in spans from its middle."""
    for place in range(len(keys)):
        near, far = to_left[place], keys[place]
        keys[place] = to_left[place] = (near - far) / span * ((near + far) / span) / 2
        weights[place] = 1
    return weighted_select(to_left, weights, len(keys) // 2)


first_stage, measure_parts, next_stage = kernel(_first_stage), kernel(_measure_parts), kernel(_next_stage)
