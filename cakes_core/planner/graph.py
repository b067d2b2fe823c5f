"""Every point's nearest neighbours among the others."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.footprint import array_bytes
from cakes_core.common.memory import total_memory
from cakes_core.common.parallel import even_pieces, map_pieces
from cakes_core.planner.snapshot import Snapshot
from cakes_core.planner.symmetric import scan_both_ways
from cakes_core.search import grid
from cakes_core.search.candidates import Positions
from cakes_core.search.results import Neighbors
from cakes_core.search.survey import measure_selves
from cakes_core.segments.segment import Segment
from cakes_core.segments.view import SegmentView
from cakes_core.spaces.base import Space

# Bounds the memory that a piece's copies of the points, and its hits, take.
_BYTES_PER_PIECE, _BYTES_PER_HIT = 1 << 22, 16
_FEWEST_PER_THREAD, _PIECES_PER_THREAD = 1024, 8

Knn = Callable[[Any, int], Neighbors]
GraphPiece = tuple[NDArray[np.int64], Neighbors]  # Some points' ids, and their rows.


def new_graph(count: int, k: int) -> Neighbors:
    if (needed := _BYTES_PER_HIT * count * k) > total_memory():
        raise MemoryError(f"{k:,} neighbours of each of {count:,} points take {needed / 1e9:,.1f} GB")
    return Neighbors(np.empty((count, k)), np.empty((count, k), np.int64))


def neighbor_graph(snapshot: Snapshot, k: int, include_self: bool, algorithm: str, threads: int) -> Neighbors:
    graph = new_graph(snapshot.size, k)
    width, device = k + (not include_self), snapshot.recipe.device

    def keep(ids: NDArray[np.int64], found: Neighbors) -> None:
        rows = ids if snapshot.size == snapshot.next_id else snapshot.ids.searchsorted(ids)
        graph.distances[rows], graph.ids[rows] = found

    def knn_here(points: Any, width: int) -> Neighbors:
        return grid.nearest(snapshot.plan(points, algorithm, width, threads), width, 1)

    def search(segment: Segment, leader_of: Positions, order: Positions, piece: slice) -> None:
        keep(*_searched(segment, leader_of, order[piece], knn_here, width, include_self))

    if not device and (scanned := scan_both_ways(snapshot, width, algorithm, threads)):
        segment, positions, rows, found = scanned

        def copy(piece: slice) -> None:
            keep(*_as_piece(segment, positions[piece], found, rows[piece], include_self))

        map_pieces(copy, len(positions), _BYTES_PER_PIECE // (_BYTES_PER_HIT * width) + 1, threads)
    elif device or any(segment.is_large for segment, _ in snapshot.views()):  # Each call is a pass over the points.
        fewest = device.queries_per_call(snapshot.views(), width) if device else _FEWEST_PER_THREAD * threads
        knn = functools.partial(snapshot.nearest, algorithm=algorithm, threads=threads)
        for piece in graph_pieces(snapshot.views(), knn, k, include_self, fewest, in_order=False):
            keep(*piece)
    else:
        for view in snapshot.views():
            even = min(view.size // (_PIECES_PER_THREAD * threads), _fitting(view.segment, width))
            length = max(even, view.segment.space.affordable_queries(_FEWEST_PER_THREAD))
            leader_of = view.segment.repeats(threads).leader_of_each(view.segment.size)
            search_piece = functools.partial(search, view.segment, leader_of, _near_together(view))
            map_pieces(search_piece, view.size, length, threads)
    return graph


def graph_pieces(
    views: Iterable[SegmentView], knn: Knn, k: int, include_self: bool, fewest: int = 0, in_order: bool = True
) -> Iterator[GraphPiece]:
    """Yield the graph of the views' points, a piece at a time.

    `knn` must search all of the views. It is given about `fewest` points at a time, or more. Unless the rows must come
    `in_order`, points that are near each other are searched together, which is quickest.
    """
    width = k + (not include_self)
    for view in views:
        (segment := view.segment).check()
        order = segment.positions_of(view.local_ids()) if in_order else _near_together(view)
        # In order, each piece costs a pass over a large file.
        length = max((2 if in_order else 1) * _fitting(segment, width), fewest)
        leader_of = segment.repeats(1).leader_of_each(segment.size)
        for piece in even_pieces(len(order), -(-len(order) // length)):
            yield _searched(segment, leader_of, order[piece], knn, width, include_self)


def _near_together(view: SegmentView) -> Positions:
    segment, mask = view
    segment.check()
    order: Positions = segment.sketch.positions if segment.sketch else np.arange(segment.size, dtype=np.int32)
    return order[mask.allowed[segment.points.ids[order]]] if mask else order


def _fitting(segment: Segment, width: int) -> int:
    return _BYTES_PER_PIECE // (array_bytes(segment.points) // segment.size + _BYTES_PER_HIT * width) + 1


def _searched(
    segment: Segment, leader_of: Positions, positions: Positions, knn: Knn, width: int, include_self: bool
) -> GraphPiece:
    # Equal points have the same neighbours, and each would have to rank all the others, which tie.
    distinct, rows = _distinct(leader_of[segment.points.ids[positions]])
    found = knn(segment.space.points_at(positions[distinct]), width)
    return _as_piece(segment, positions, found, rows if len(distinct) < len(rows) else slice(None), include_self)


def _as_piece(segment: Segment, positions: Positions, found: Neighbors, rows: Any, include_self: bool) -> GraphPiece:
    ids, own = segment.ids_of(segment.points.ids[positions]), Neighbors(found.distances[rows], found.ids[rows])
    return ids, around_selves(own, ids, include_self, segment.space, positions)


def _distinct(leaders: NDArray[np.int32]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return where each distinct leader first occurs, ascending, and for each leader its index in that list."""
    _, firsts, numbers = np.unique(leaders, return_index=True, return_inverse=True)
    return np.unique(firsts[numbers], return_inverse=True)


def around_selves(
    found: Neighbors, ids: NDArray[np.int64], include_self: bool, space: Space, positions: NDArray[np.int32]
) -> Neighbors:
    """Take each point out of its own row, or with `include_self` move it to the front.

    A point may be missing from its row, if it has many duplicates or under inner product. Then the row's farthest
    neighbour is dropped instead.
    """
    if np.array_equal(found.ids[:, 0], ids):  # As is usual.
        return found if include_self else Neighbors(found.distances[:, 1:], found.ids[:, 1:])
    is_self = found.ids == ids[:, None]
    is_absent = ~is_self.any(axis=1)
    is_self[:, -1] |= is_absent
    others = Neighbors(*(values[~is_self].reshape(len(ids), -1) for values in found))
    if not include_self:
        return others
    own_distances = found.distances[is_self]
    if is_absent.any():
        own_distances[is_absent] = measure_selves(space, positions[is_absent])
    return Neighbors(np.column_stack([own_distances, others.distances]), np.column_stack([ids, others.ids]))
