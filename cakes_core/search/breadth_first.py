"""Breadth-First Sieve: open every cluster still in contention, a level at a time.

The paper keeps a cluster's centre in the list after opening the cluster, and so counts it again among the children.
Here the list is made anew from each level's clusters and the hits, which share no point.
"""

import math
from typing import Any

import numpy as np

from cakes_core.jit import inlined
from cakes_core.search.frontier import Frontier, prefetch_centers, prefetch_children
from cakes_core.search.query import Points, Query, query_at
from cakes_core.search.tile import Tile, search_kernel
from cakes_core.tree.layout import NO_CHILD, ROOT, Tree
from cakes_core.tree.quickselect import weighted_select

_AHEAD = 6  # Clusters, for each step of fetching: their children, and then the children's centres.


@search_kernel
def breadth_first(points: Points, tree: Tree, probes: Any, tile: Tile, frontier: Frontier) -> None:
    for number in range(tile.query_count()):
        query = query_at(points, probes, tile, number)
        query.start(tile)
        threshold = _sieve(query, tree, frontier)
        if not query.hits.is_full() and threshold < math.inf and not query.is_abandoned():
            # Under a distance that is no metric, the threshold may turn out to hold fewer than k points.
            query.start_again()
            query.scan(0, len(tree.ids))


@inlined
def _sieve(query: Query, tree: Tree, frontier: Frontier) -> float:
    level, next_level = frontier.first, frontier.second
    size, threshold = level.put(0, _entry(tree, ROOT), 0.0), math.inf
    while size > 0:
        next_size = noted = 0
        for place in range(size):
            prefetch_children(tree, level.numbers[min(place + 2 * _AHEAD, size - 1)])
            prefetch_centers(query, tree, level.numbers[min(place + _AHEAD, size - 1)])
            limit = min(threshold, query.pruning_radius())
            if level.bounds[place] > limit:
                continue
            left = np.int64(level.numbers[place])
            if left < 0:
                leaf = tree.clusters[~left]
                query.scan(leaf.offset, leaf.offset + leaf.cardinality)
                continue
            for number in range(left, left + 2):
                child = tree.clusters[number]
                to_center = query.measure(child.center, query.cutoff_for(child, limit))
                nearest = query.nearest_possible(to_center, child.radius)
                if child.cardinality == 1:
                    if nearest <= limit:
                        query.offer(child.center, to_center)
                elif nearest <= limit:
                    next_size = next_level.put(next_size, _entry(tree, number), nearest)
                    noted = _note_points(query, child, to_center, limit, frontier, noted)
        threshold = min(threshold, _radius_holding_k(query, frontier, noted))
        level, next_level, size = next_level, level, next_size
    return threshold


@inlined
def _entry(tree: Tree, number: int) -> int:
    """Return a cluster's entry in the list: its left child, to save fetching it again, or ``~number`` for a leaf."""
    left = tree.clusters[number].left
    return ~number if left == NO_CHILD else int(left)


@inlined
def _note_points(query: Query, cluster: Any, to_center: float, limit: float, frontier: Frontier, count: int) -> int:
    """List how far away a cluster's centre and its other points can be. Beyond `limit` they cannot lower tau."""
    values, weights = frontier.values, frontier.weights
    if query.farthest_possible(to_center, 0.0) < limit:
        values[count], weights[count] = query.farthest_possible(to_center, 0.0), query.allows(cluster.center)
        values[count + 1] = query.farthest_possible(to_center, cluster.radius)
        weights[count + 1] = 0 if query.is_masked() else cluster.cardinality - 1
        count += 2
    return count


@inlined
def _radius_holding_k(query: Query, frontier: Frontier, noted: int) -> float:
    """The paper's tau: the least radius around the query that is sure to hold k of the noted points and the hits."""
    values, weights = frontier.values, frontier.weights
    # Leaving hits out only loosens it, and those of earlier segments may outnumber the points here.
    count = min(noted + query.progress.found, len(values))
    for place in range(noted, count):
        values[place], weights[place] = query.space.to_metric(query.probe, query.hits.distances[place - noted]), 1
    return weighted_select(values[:count], weights[:count], query.hits.capacity())
