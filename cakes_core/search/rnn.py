"""Radius search (the paper's rho-NN): tree-search with the supplement's child pruning, then leaf-search.

It measures no point twice. `frontier.first` lists the clusters found, and `frontier.second` those that are *waiting*:
beyond the radius so far, but not beyond the pruning radius. So a search at a larger radius goes on from there.
"""

import math
from typing import Any

from cakes_core.jit import inlined
from cakes_core.search.frontier import Frontier, Memo, prefetch_centers, prefetch_children
from cakes_core.search.query import Points, Query, query_at
from cakes_core.search.tile import Tile, search_kernel
from cakes_core.tree.layout import NO_CHILD, ROOT, Tree

_CUT_ERROR = 2.0**-22  # A split's cut is stored as a float32.


@search_kernel
def rnn(points: Points, tree: Tree, probes: Any, tile: Tile, frontier: Frontier) -> None:
    for number in range(tile.query_count()):
        query = query_at(points, probes, tile, number)
        query.start(tile)
        found, _ = tree_search(query, tree, query.pruning_radius(), frontier, 0, start_at_root(frontier))
        leaf_search(query, tree, frontier, found)


@inlined
def start_at_root(frontier: Frontier) -> int:
    """Start a new query, with only the root waiting. Returns how many clusters are waiting."""
    frontier.memo.forget()
    return frontier.second.put(0, ROOT, -math.inf)


@inlined
def tree_search(
    query: Query, tree: Tree, radius: float, frontier: Frontier, found: int, waiting: int
) -> tuple[int, int]:
    """Find the leaves that overlap the query's ball and the clusters inside it. Returns the two lists' new lengths."""
    stack, memo = frontier.stack, frontier.memo
    height, waiting = _wake(frontier, waiting, radius)
    while height > 0 and not query.is_abandoned():
        height -= 1
        number = stack[height]
        cluster = tree.clusters[number]
        prefetch_children(tree, cluster.left)
        # A centre that is cut off is never asked for again, since its cluster is then dropped for good.
        to_center = memo.measure_once(query, cluster.center, query.cutoff_for(cluster, query.progress.pruning_radius))
        nearest = query.nearest_possible(to_center, cluster.radius)
        if nearest > radius:
            waiting = _postpone(query, frontier, waiting, number, nearest)
        elif cluster.left == NO_CHILD or query.farthest_possible(to_center, cluster.radius) <= radius:
            found = frontier.first.put(found, number, nearest)
        else:
            prefetch_centers(query, tree, cluster.left)
            gaps = _gaps_to_children(query, tree, cluster, memo)
            for side in range(1, -1, -1):  # so that the stack goes through memory in order
                if gaps[side] > radius:  # A gap that overflowed to NaN prunes nothing.
                    waiting = _postpone(query, frontier, waiting, cluster.left + side, gaps[side])
                else:
                    stack[height] = cluster.left + side
                    height += 1
    return found, waiting


@inlined
def leaf_search(query: Query, tree: Tree, frontier: Frontier, found: int) -> None:
    for place in range(found):
        if not frontier.first.bounds[place] > query.pruning_radius():
            cluster = tree.clusters[frontier.first.numbers[place]]
            for position in range(cluster.offset, cluster.offset + cluster.cardinality):
                if frontier.memo.knows(position):
                    query.offer(position, frontier.memo.entries[position].estimate)
                elif query.allows(position):
                    query.enqueue(position)
            query.flush()


@inlined
def _wake(frontier: Frontier, waiting: int, radius: float) -> tuple[int, int]:
    """Move the waiting clusters that the radius reaches to the stack. Returns how many moved, and how many stay."""
    listed, height, kept = frontier.second, 0, 0
    for place in range(waiting):
        if listed.bounds[place] > radius:
            kept = listed.put(kept, listed.numbers[place], listed.bounds[place])
        else:
            frontier.stack[height] = listed.numbers[place]
            height += 1
    return height, kept


@inlined
def _postpone(query: Query, frontier: Frontier, waiting: int, number: int, bound: float) -> int:
    return waiting if bound > query.progress.pruning_radius else frontier.second.put(waiting, number, bound)


@inlined
def _gaps_to_children(query: Query, tree: Tree, cluster: Any, memo: Memo) -> tuple[float, float]:
    """Lower bounds on the distance to each child's points, from the side of the split on which the query lies."""
    # A pair's poles are its children. And only in Euclidean space does a balanced cut bound anything.
    if cluster.cardinality == 2 or (tree.balanced and not query.space.is_euclidean()):
        return 0.0, 0.0
    split = tree.splits[cluster.left // 2]
    query.space.prefetch(split.left_pole)
    query.space.prefetch(split.right_pole)
    to_left = memo.measure_once(query, split.left_pole, math.inf)
    to_right = memo.measure_once(query, split.right_pole, math.inf)
    # A point of the cluster is within one span of the left pole and two of the right, and was sorted by estimates too.
    lengths = to_left + to_right + 3 * split.span
    if query.space.is_euclidean():
        past_cut = (to_left - to_right) / split.span * (to_left + to_right) / 2 - split.cut * split.span
        error = 4 * query.error(lengths) * (lengths / split.span) + abs(split.cut) * split.span * _CUT_ERROR
    else:
        past_cut = (to_left - to_right) / 2
        error = 2 * query.error(lengths)
    return past_cut - error, -past_cut - error
