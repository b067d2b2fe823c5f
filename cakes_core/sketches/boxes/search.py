"""The box search: walk down to the nearest open box, and rank in float64 only the images that stay within the limit.

Ranking is the costly step, so a k-NN search puts it off, and meanwhile *guesses* its limit from the k least squares so
far. No answer rests on that. If ranking shows that the limit must be wider, the search is repeated without a guess.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import inlined
from cakes_core.search.heap import is_before
from cakes_core.search.query import Points, query_at
from cakes_core.search.tile import Tile, search_kernel
from cakes_core.simd import (
    LANES,
    Vector,
    aligned_empty,
    lanes_at_most,
    load,
    lowest_bit,
    prefetch,
    prefetch_all,
    splat,
    store,
)
from cakes_core.simd.memory import CACHE_LINE
from cakes_core.simd.sorting import merge_lanes, smallest, sort_lanes
from cakes_core.sketches.boxes.bounds import (
    NO_LIMIT,
    Floats,
    Margin,
    place_query,
    squares_to_children,
    squares_to_images,
)
from cakes_core.spaces.vectors import PREFETCHED_BYTES

# For each leaf or finalist, guessing and ordering take time in proportion to k.
_MOST_GUESSED, _MOST_ORDERED = 1024, 256
_MOST_PENDING = 512
_LANE_BITS = LANES.bit_length() - 1
_PENDING_UNGUESSED = 16  # With no guess, only ranking narrows the limit.


class BoxScratch(NamedTuple):
    image: Floats
    open_squares: Floats  # By level, to the children of the node being visited. Infinite for those that are done.
    least_squares: Floats  # Ascending.
    pending_leaves: NDArray[np.int64]  # Those that were measured and are not yet ranked.
    pending_squares: Floats
    finalists: NDArray[np.int64]  # Their images' numbers.
    finalist_squares: Floats
    ordered_finalists: NDArray[np.int64]


def new_box_scratch(dimensions: int, levels: int) -> BoxScratch:
    return BoxScratch(
        np.empty(dimensions, np.float32),
        aligned_empty((levels, LANES), np.float32),
        aligned_empty((_MOST_GUESSED,), np.float32),
        np.empty(_MOST_PENDING, np.int64),
        aligned_empty((_MOST_PENDING, LANES), np.float32),
        np.empty(_MOST_PENDING * LANES, np.int64),
        np.empty(_MOST_PENDING * LANES, np.float32),
        np.empty(_MOST_ORDERED, np.int64),
    )


@search_kernel
def box_search(points: Points, sketch: Any, probes: Any, tile: Tile, scratch: BoxScratch) -> None:
    for number in range(tile.query_count()):
        query = query_at(points, probes, tile, number)
        is_in_step = len(tile.scope.ranks) > 0 and len(sketch.group_starts) + len(tile.scope.allowed) == 0
        first_leaf = (tile.first_slot() + number * is_in_step) // LANES
        probe: Any = query.probe
        query.start(tile)
        margin = place_query(sketch.frame, probe.vector, query.space.relative_error, probe.slack, scratch.image)
        k = query.hits.capacity()
        guessed = k if k <= _MOST_GUESSED and not query.hits.wants_all() else 0
        if query.is_masked() and len(sketch.group_starts):
            guessed = 0  # An image may stand for points of which none is allowed.
        while not _walk(query, sketch, margin, guessed, first_leaf, scratch):
            query.start_again()
            guessed = 0


@inlined
def _walk(query: Any, sketch: Any, margin: Margin, guessed: int, first_leaf: int, scratch: BoxScratch) -> bool:
    """Search, guessing from this many least squares. Returns whether the limit was wide enough."""
    for start in range(0, guessed, LANES):
        store(scratch.least_squares, start, splat(math.inf, np.float32))
    limit = margin.square_limit(query.progress.pruning_radius * sketch.frame.scale)
    top = len(sketch.level_starts) - 1
    level, node, pending, most_pending = top, 0, 0, _MOST_PENDING if guessed else _PENDING_UNGUESSED
    _open(sketch, level, node, scratch)
    while True:
        while level <= top and pending < most_pending and not query.is_abandoned():
            lane = _take_nearest(scratch.open_squares[level], limit)
            if lane < 0:
                level, node = level + 1, node // LANES
            elif node * LANES + lane < first_leaf >> _LANE_BITS * level:
                continue
            elif level > 0:
                level, node = level - 1, node * LANES + lane
                _open(sketch, level, node, scratch)
                if level == 0 and limit < NO_LIMIT:
                    _prefetch_leaves(sketch, node, limit, scratch)
            else:
                leaf = node * LANES + lane
                squares = squares_to_images(sketch.leaves[leaf], scratch.image)
                if guessed and query.is_masked():
                    squares = _only_allowed(query, sketch, leaf, squares, limit, scratch.pending_squares[pending])
                if lanes_at_most(squares, splat(limit, np.float32)):
                    prefetch(sketch.positions, leaf * LANES * sketch.positions.itemsize)
                    scratch.pending_leaves[pending] = leaf
                    store(scratch.pending_squares[pending], 0, squares)
                    pending += 1
                    if guessed:
                        kth = math.sqrt(_kth_least(scratch.least_squares, guessed, squares))
                        limit = min(limit, margin.square_limit(margin.widened(kth)))
        _rank(query, sketch, pending, limit, scratch)
        needed = margin.square_limit(query.progress.pruning_radius * sketch.frame.scale)
        if level > top or query.is_abandoned():
            return bool(not guessed or needed <= limit or query.is_abandoned())
        limit, pending = min(limit, needed), 0


@inlined
def _only_allowed(query: Any, sketch: Any, leaf: int, squares: Vector, limit: np.float32, room: Floats) -> Vector:
    """Return a leaf's squares, with infinity for the points that the mask does not allow."""
    store(room, 0, squares)
    lanes = lanes_at_most(squares, splat(limit, np.float32))
    while lanes:
        lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
        room[lane] = room[lane] if query.allows(sketch.positions[leaf * LANES + lane]) else math.inf
    return load(room, 0)


@inlined
def _open(sketch: Any, level: int, node: int, scratch: BoxScratch) -> None:
    squares = squares_to_children(sketch.nodes[sketch.level_starts[level] + node], scratch.image)
    store(scratch.open_squares[level], 0, squares)


@inlined
def _prefetch_leaves(sketch: Any, node: int, limit: np.float32, scratch: BoxScratch) -> None:
    lanes = lanes_at_most(load(scratch.open_squares[0], 0), splat(limit, np.float32))
    while lanes:
        prefetch_all(sketch.leaves[node * LANES + lowest_bit(lanes)], PREFETCHED_BYTES)
        lanes &= lanes - 1


@inlined
def _take_nearest(open_squares: Floats, limit: np.float32) -> int:
    """Close the nearest child and return its lane, or -1 if it is beyond the limit."""
    squares = load(open_squares, 0)
    nearest = smallest(squares)
    if nearest > limit:
        return -1
    lane: int = lowest_bit(lanes_at_most(squares, splat(nearest, np.float32)))
    open_squares[lane] = math.inf
    return lane


@inlined
def _kth_least(least_squares: Floats, k: int, squares: Vector) -> float:
    """Merge a leaf's squares into the k least."""
    rest = sort_lanes(squares)
    for start in range(0, k, LANES):
        least, rest = merge_lanes(load(least_squares, start), rest)
        store(least_squares, start, least)
    return float(least_squares[k - 1])


@inlined
def _rank(query: Any, sketch: Any, pending: int, limit: np.float32, scratch: BoxScratch) -> None:
    """Offer the points of the pending leaves that are within the limit."""
    finalists, is_grouped = scratch.finalists, len(sketch.group_starts) > 0
    count = _list_finalists(query, sketch, pending, limit, scratch)
    if count <= _MOST_ORDERED and not query.hits.wants_all():
        # Hits that come farthest first cost the heap least. But the nearest group may shut out all the others.
        finalists = scratch.ordered_finalists
        for finalist in range(count):
            rank = _count_before(scratch.finalist_squares, count, finalist)
            finalists[rank if is_grouped else count - 1 - rank] = scratch.finalists[finalist]
    for finalist in range(count):
        image = finalists[finalist]
        start, stop = (sketch.group_starts[image], sketch.group_starts[image + 1]) if is_grouped else (image, image + 1)
        # Equal points come in the order of their ids, so none after one that is turned away could be kept.
        while start < stop and query.offer_unmeasured(sketch.positions[start]):
            start += 1


@inlined
def _list_finalists(query: Any, sketch: Any, pending: int, limit: np.float32, scratch: BoxScratch) -> int:
    """List the images within the limit, and start fetching their points. Returns how many."""
    count = 0
    for place in range(pending):
        squares = scratch.pending_squares[place]
        lanes = lanes_at_most(load(squares, 0), splat(limit, np.float32))
        while lanes:
            image = scratch.pending_leaves[place] * LANES + lowest_bit(lanes)
            scratch.finalists[count], scratch.finalist_squares[count] = image, squares[lowest_bit(lanes)]
            position = sketch.positions[sketch.group_starts[image] if len(sketch.group_starts) else image]
            prefetch(query.points.ids, position * query.points.ids.itemsize)
            query.space.prefetch(position)
            prefetch(query.space.rows[position], CACHE_LINE - 1)  # Loading a short row waits for a whole vector's.
            count, lanes = count + 1, lanes & (lanes - 1)
    return count


@inlined
def _count_before(squares: Floats, count: int, place: int) -> int:
    before = 0
    for other in range(count):
        before += is_before(squares[other], other, squares[place], place)
    return before
