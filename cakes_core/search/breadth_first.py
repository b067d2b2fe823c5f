"""Breadth-First Sieve: open every cluster still in contention, a level at a time.

The paper keeps a cluster's centre in the list after opening the cluster, and so counts it again among the children.
Here the list is made anew from each level's clusters and the hits, which share no point.
"""

import math
from typing import Any

from cakes_core.jit import inlined, kernel
from cakes_core.search.frontier import Frontier
from cakes_core.search.query import Points, Query, query_at
from cakes_core.search.results import Results
from cakes_core.tree.layout import NO_CHILD, ROOT, Tree
from cakes_core.tree.quickselect import weighted_select

_PREFETCH_AHEAD = 2


@kernel
def breadth_first(points: Points, tree: Tree, probes: Any, results: Results, frontier: Frontier) -> None:
    for number in range(len(results.progress)):
        query = query_at(points, probes, results, number)
        query.start(results)
        threshold = _sieve(query, tree, frontier)
        if not query.hits.is_full() and threshold < math.inf and not query.is_abandoned():
            # Under a distance that is no metric, the threshold may turn out to hold fewer than k points.
            query.start_again()
            query.scan(0, len(tree.ids))
        query.hits.finish()


@inlined
def _sieve(query: Query, tree: Tree, frontier: Frontier) -> float:
    level, next_level = frontier.first, frontier.second
    size = level.put(0, ROOT, query.measure(tree.clusters[ROOT].center, math.inf))
    threshold = math.inf
    while size > 0:
        threshold = min(threshold, _radius_holding_k(query, tree, level, size, frontier))
        next_size = 0
        for place in range(size):
            coming = tree.clusters[level.numbers[min(place + _PREFETCH_AHEAD, size - 1)]]
            if coming.left != NO_CHILD:
                query.space.prefetch(tree.clusters[coming.left].center)
                query.space.prefetch(tree.clusters[coming.left + 1].center)
            cluster, to_center = tree.clusters[level.numbers[place]], level.to_centers[place]
            if query.nearest_possible(to_center, cluster.radius) > min(threshold, query.pruning_radius()):
                continue
            if cluster.left == NO_CHILD:
                query.scan_cluster(cluster, to_center)
                continue
            for number in range(cluster.left, cluster.left + 2):
                to_child = query.measure_center(tree.clusters[number], query.progress.pruning_radius)
                next_size = next_level.put(next_size, number, to_child)
        level, next_level, size = next_level, level, next_size
    return threshold


@inlined
def _radius_holding_k(query: Query, tree: Tree, level: Any, size: int, frontier: Frontier) -> float:
    """The paper's tau: the least radius around the query that is sure to hold k points."""
    values, weights = frontier.values, frontier.weights
    # Leaving hits out only loosens it, and those of earlier segments may outnumber the points here.
    count = min(query.progress.found, len(values) - 2 * size)
    for place in range(count):
        values[place], weights[place] = query.space.to_metric(query.probe, query.hits.distances[place]), 1
    for place in range(size):
        cluster, to_center = tree.clusters[level.numbers[place]], level.to_centers[place]
        values[count], weights[count] = query.farthest_possible(to_center, 0.0), query.allows(cluster.center)
        values[count + 1] = query.farthest_possible(to_center, cluster.radius)
        weights[count + 1] = 0 if query.is_masked() else cluster.cardinality - 1
        count += 2
    return weighted_select(values[:count], weights[:count], query.hits.capacity())
