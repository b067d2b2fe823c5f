"""Joins and the graph under `match`. The points that agree on its columns are a *block*, which is searched alone.

A block is copied, and joined like a small index. For a tiny block, setting that up would cost more than the search. So
tiny blocks are copied side by side into a *pack*, which is scanned in one call. A tiny block has at most 16 to 256
points, depending on the cost of a distance. Packs are scanned on the CPU, even if the index has a GPU.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cakes_core.attributes.forked import with_polars
from cakes_core.common.parallel import map_tasks
from cakes_core.planner.duplicates import find_duplicates
from cakes_core.planner.filter import Entry
from cakes_core.planner.graph import around_selves, neighbor_graph, new_graph
from cakes_core.planner.joins import Join
from cakes_core.planner.pairs import find_groups, find_pairs, most_pairs, too_many_pairs
from cakes_core.planner.planner import Planner
from cakes_core.planner.snapshot import K_FOR_RADIUS, Snapshot
from cakes_core.search.batched import seconds_per_pair
from cakes_core.search.greedy import drop_near
from cakes_core.search.handlers import Distances, Ids, NearestHandler, RangeHandler
from cakes_core.search.results import Neighbors, Pairs
from cakes_core.search.spans import Spans, scan_spans
from cakes_core.search.union_find import flatten, unite
from cakes_core.segments.merging import concatenated
from cakes_core.spaces.base import Space
from cakes_core.tuning import Tuning

_SECONDS_PER_BLOCK = 1e-3  # To set up a block's own join.
_SECONDS_WORTH_LOADING, _SECONDS_WORTH_TUNING = 0.2, 2.0
_TINY_RANGE, _POINTS_PER_PACK = (16, 256), 1 << 13


class _Blocks(NamedTuple):
    """One block, or a pack of tiny ones."""

    points: Snapshot
    ids: Ids | None  # The index's ids, by the copy's. None if `points` is not a copy.
    spans: Spans | None = None  # In a pack: each point's block.

    def in_index(self, ids: Ids) -> Ids:
        return ids if self.ids is None else self.ids[ids]


def blocked_pairs(snapshot: Snapshot, titles: Sequence[str], asked: Join) -> Pairs:
    if not titles:
        return find_pairs(snapshot, asked)
    found, held = [Pairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))], [0]
    most = most_pairs()

    def join(blocks: _Blocks) -> None:
        first, second, distances = _packed_pairs(blocks, asked) if blocks.spans else find_pairs(blocks.points, asked)
        found.append(Pairs(blocks.in_index(first), blocks.in_index(second), distances))
        held[0] += len(first)
        if held[0] > most:
            raise too_many_pairs(held[0], asked.radius, most)

    _each(snapshot, titles, join, asked.threads)
    every = [np.concatenate(values) for values in zip(*found, strict=True)]
    found.clear()
    order = every[0].argsort(kind="stable")  # All of a point's pairs are from one block, and so in order.
    return Pairs(*(every.pop(0)[order] for _ in range(3)))


def blocked_groups(snapshot: Snapshot, titles: Sequence[str], asked: Join) -> Ids:
    def of_pack(labels: Ids, pairs: Pairs) -> None:
        unite(labels, pairs.first, pairs.second)
        flatten(labels)

    return _labels(snapshot, titles, asked, find_groups, of_pack)


def blocked_duplicates(snapshot: Snapshot, titles: Sequence[str], asked: Join) -> Ids:
    def of_pack(labels: Ids, pairs: Pairs) -> None:
        drop_near(labels, np.full(len(labels), math.inf), *pairs)

    return _labels(snapshot, titles, asked, find_duplicates, of_pack)


def blocked_graph(
    snapshot: Snapshot, titles: Sequence[str], ids: Ids, k: int, include_self: bool, algorithm: str, threads: int
) -> Neighbors:
    """Find the graph within each block, with a row for each of `ids`. A row with too few neighbours ends in -1."""
    graph = new_graph(len(ids), k)
    graph.distances.fill(math.inf)
    graph.ids.fill(-1)

    def search(blocks: _Blocks) -> None:
        points, spans = blocks.points, blocks.spans
        largest = int((spans.stops - spans.starts).max()) if spans else points.size
        if (most := min(k, largest - (not include_self))) < 1:
            return
        if spans:
            segment = points.views()[0].segment
            scan_spans(segment.points, spans, handler := NearestHandler(points.size, most + (not include_self)))
            is_unfilled = np.arange(handler.k) >= handler.progress["found"][:, None]
            handler.distances[is_unfilled], handler.ids[is_unfilled] = math.inf, -1
            found, positions = Neighbors(handler.distances, handler.ids), segment.points.ids
            found = around_selves(found, points.ids, include_self, segment.space, positions)
        else:
            found = neighbor_graph(points.without_masked(), most, include_self, algorithm, threads)
        rows = ids.searchsorted(blocks.in_index(points.ids))
        graph.distances[rows, :most] = found.distances
        graph.ids[rows, :most] = np.where(found.ids < 0, -1, blocks.in_index(found.ids))

    _each(snapshot, titles, search, threads, k + (not include_self))
    return graph


def _labels(
    snapshot: Snapshot,
    titles: Sequence[str],
    asked: Join,
    find: Callable[[Snapshot, Join], Ids],
    of_pack: Callable[[Ids, Pairs], None],
) -> Ids:
    if not titles:
        return find(snapshot, asked)
    labels = np.arange(snapshot.next_id)

    def label(blocks: _Blocks) -> None:
        if blocks.spans:
            of_pack(found := np.arange(blocks.points.size), _packed_pairs(blocks, asked))
            asked.advance(len(found))
        else:
            found = find(blocks.points, asked)[blocks.points.ids]
        labels[blocks.in_index(blocks.points.ids)] = blocks.in_index(found)

    asked.advance(snapshot.size - _each(snapshot, titles, label, asked.threads))
    return labels


def _each(
    snapshot: Snapshot, titles: Sequence[str], work: Callable[[_Blocks], None], threads: int, k: int = K_FOR_RADIUS
) -> int:
    """Call `work` on each block or pack, and return how many points they held. A point with a null is in no block."""
    if not snapshot.size:
        return 0
    if not titles:
        work(_Blocks(snapshot, None))
        return snapshot.size
    schema = {title: snapshot.recipe.schema[title] for title in titles}
    rows, starts = with_polars("blocks", snapshot.pieces(titles), schema)
    ids, sizes = snapshot.ids[rows], np.diff(starts)
    for segment, _ in snapshot.views():
        segment.check()
    is_tiny = sizes <= np.clip(math.sqrt(_SECONDS_PER_BLOCK * snapshot.size / snapshot.scan_seconds), *_TINY_RANGE)
    largest_first = np.argsort(-sizes)[: np.count_nonzero(~is_tiny)].tolist()
    tasks: list[tuple[Ids, Ids | None]] = [(ids[starts[place] : starts[place + 1]], None) for place in largest_first]
    tasks += _packs(ids[is_tiny.repeat(sizes)], sizes[is_tiny])
    is_long = (sizes**2.0).sum() * snapshot.scan_seconds / snapshot.size > _SECONDS_WORTH_LOADING
    with snapshot.searching(snapshot.size // max(len(sizes), 1)):
        is_large = snapshot.views()[0].segment.is_large  # Then there may be room for only one copy.
        map_tasks(lambda task: work(_blocks_of(snapshot, *task, k, is_long)), tasks, 1 if is_large else threads)
    return len(ids)


def _packs(ids: Ids, sizes: Ids) -> Iterator[tuple[Ids, Ids]]:
    starts = np.append(0, sizes.cumsum())
    edges = np.unique(np.append(starts.searchsorted(np.arange(0, len(ids), _POINTS_PER_PACK)), len(sizes)))
    for first, last in itertools.pairwise(edges.tolist()):
        yield ids[starts[first] : starts[last]], sizes[first:last]


def _blocks_of(snapshot: Snapshot, ids: Ids, sizes: Ids | None, k: int, is_long: bool) -> _Blocks:
    recipe, whole = snapshot.recipe, sum(segment.size for segment, _ in snapshot.views())
    if sizes is None and len(ids) > min(whole / 2, recipe.segment_limit or whole):
        return _Blocks(snapshot.among(ids), None)
    segment = recipe.segment(_space_of(snapshot, ids), 0)
    first, tunings = snapshot.planners()[0], []
    # Timing each block's searches would take longer than they do.
    if len(ids) ** 2 * seconds_per_pair(segment.space, len(ids)) < _SECONDS_WORTH_TUNING:
        tunings = [first.ready.get(k) or Tuning(k, "sketch", "sketch", ())]
    planner = Planner(segment, recipe.threads_for(segment.space), tunings, model=first.segment)
    copy = Snapshot(recipe._replace(schema={}), [Entry(planner)], len(ids))
    copy.is_one_of_many = is_long
    if sizes is None:
        return _Blocks(copy, ids)
    return _Blocks(copy, ids, Spans((sizes.cumsum() - sizes).repeat(sizes), sizes.cumsum().repeat(sizes)))


def _space_of(snapshot: Snapshot, ids: Ids) -> Space:
    """Copy the points with these ids, in this order. Points from a single segment need not be checked again."""
    for view in snapshot.views():
        if view.segment.points.first_id <= ids.min() and ids.max() <= view.segment.last_id:
            local_ids = view.local_ids_among(ascending := np.sort(ids))[ascending.searchsorted(ids)]
            return view.segment.space.reordered(view.segment.positions_of(local_ids.astype(np.int32)), 1)
    pieces, places = snapshot.points(ids)
    points = concatenated(pieces)
    points = points[places] if isinstance(points, np.ndarray) else [points[place] for place in places.tolist()]
    return snapshot.recipe.space_like(snapshot.spaces(), points)


def _packed_pairs(blocks: _Blocks, asked: Join) -> Pairs:
    """Find the pairs in a pack. The lower id is the query, since a user's function may be asymmetric."""
    assert blocks.spans
    later = blocks.spans._replace(starts=np.arange(1, blocks.points.size + 1))
    scan_spans(blocks.points.views()[0].segment.points, later, handler := _Gatherer(asked.radius))
    first, second, distances = map(np.concatenate, zip(*handler.found, strict=True))
    order = np.lexsort((second, first))
    return Pairs(first[order], second[order], distances[order])


class _Gatherer(RangeHandler):
    def __init__(self, radius: float) -> None:
        super().__init__(radius)
        self.found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]

    def take(self, askers: Ids, ids: Ids, distances: Distances) -> None:
        self.found.append((askers.copy(), ids.copy(), distances.copy()))
