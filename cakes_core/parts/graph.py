"""Every point's nearest neighbours among the others."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.choice.catalogue import Catalogue
from cakes_core.common.footprint import array_bytes
from cakes_core.jit import kernel, pin
from cakes_core.parts.forms import points_at
from cakes_core.parts.share import Share
from cakes_core.parts.snapshot import Snapshot
from cakes_core.search import relay
from cakes_core.search.results import Neighbors
from cakes_core.spaces.base import Space

# Bounds the memory that a piece's copies of the points, and its hits, take.
_BYTES_PER_PIECE, _BYTES_PER_HIT = 1 << 22, 16
_FEWEST_PER_THREAD = 1024
# A piece of a large index's graph costs a pass over its file, so these are longer.
_BYTES_PER_LARGE_PIECE = 1 << 23

GraphPiece = tuple[NDArray[np.int64], Neighbors]  # Some points' ids, and their rows.


def neighbor_graph(snapshot: Snapshot, k: int, include_self: bool, algorithm: str, threads: int) -> Neighbors:
    width, first_row = k + (not include_self), 0
    graph = Neighbors(np.empty((snapshot.size, k)), np.empty((snapshot.size, k), np.int64))
    if algorithm == "auto":
        snapshot.expect(snapshot.size, width, threads)
    for share in snapshot.shares:
        part, mask = share
        part.check()
        if algorithm != "auto":
            part.searcher(algorithm)
        catalogue, rows = (
            part.catalogue,
            first_row + (np.arange(part.size) if mask is None else mask.allowed.cumsum() - 1),
        )
        order = _near_ones_together(catalogue)
        order = order if mask is None else order[mask.allowed[catalogue.points.ids[order]]]
        point_bytes = array_bytes(catalogue.points) // part.size
        length = max(_BYTES_PER_PIECE // (point_bytes + _BYTES_PER_HIT * width), _FEWEST_PER_THREAD * threads)
        for positions in np.array_split(order, -(-len(order) // length)):
            own_ids = catalogue.points.ids[positions]
            legs = snapshot.legs(points_at(catalogue.space, positions), algorithm, width, threads)
            found = relay.nearest(legs, width, threads)
            piece = _around_selves(found, part.ids_of(own_ids), include_self, catalogue.space, positions)
            graph.distances[rows[own_ids]], graph.ids[rows[own_ids]] = piece
        first_row += share.size
    return graph


def graph_in_pieces(
    shares: Iterable[Share], knn: Callable[[Any, int], Neighbors], k: int, include_self: bool
) -> Iterator[GraphPiece]:
    """The same rows, in order, for a graph that need not fit in memory. `knn` searches all of the shares."""
    width = k + (not include_self)
    for part, mask in shares:
        part.check()
        catalogue = part.catalogue
        own_ids = np.arange(part.size, dtype=np.int32) if mask is None else mask.own_ids
        length = _BYTES_PER_LARGE_PIECE // (array_bytes(catalogue.points) // part.size + _BYTES_PER_HIT * width) + 1
        for first in range(0, len(own_ids), length):
            positions, ids = catalogue.positions_of(own_ids[first:][:length]), part.ids_of(own_ids[first:][:length])
            found = knn(points_at(catalogue.space, positions), width)
            yield ids, _around_selves(found, ids, include_self, catalogue.space, positions)


def _near_ones_together(catalogue: Catalogue) -> NDArray[np.int32]:
    """All the positions, in an order in which a batch of queries visits the same few places."""
    order: NDArray[np.int32] = (
        catalogue.sketch.positions if catalogue.sketch else np.arange(len(catalogue.points.ids), dtype=np.int32)
    )
    return order


def _around_selves(
    found: Neighbors, ids: NDArray[np.int64], include_self: bool, space: Space, positions: NDArray[np.int32]
) -> Neighbors:
    """Take each point out of its row, or move it to the front.

    It may not be in the row, if it has many duplicates, or under inner product. Then the farthest makes way.
    """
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


def measure_selves(space: Space, positions: NDArray[np.int32]) -> NDArray[np.float64]:
    """A point's distance from itself need not be zero."""
    distances = np.empty(len(positions))
    _measure_selves(pin(space), space.probes(space.queries_at(positions)), positions, distances)
    return distances


@kernel
def _measure_selves(space: Space, probes: Any, positions: NDArray[np.int32], distances: NDArray[np.float64]) -> None:
    for number, position in enumerate(positions):
        probe = space.probe_at(probes, number)
        distances[number] = space.exact(probe, position, space.estimate(probe, position, math.inf))
