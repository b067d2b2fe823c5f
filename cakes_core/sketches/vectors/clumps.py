"""Rows of a sketch: each stands for one point, its *leader*, and for any others too close to it to be worth resolving.

Near-duplicates nearly always fall in the same cell of a coarse grid. Shifting the grid joins those that it parted.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_pieces
from cakes_core.jit import kernel, pin
from cakes_core.sketches.vectors.frame import Floats
from cakes_core.spaces.base import Space

Positions = NDArray[np.int32]

_MOST_ROUNDS = 8
_WORTHWHILE_SHARE = 0.02
_POINTS_PER_PIECE = 1 << 15
_PREFETCH_AHEAD = 4


class Clumps(NamedTuple):
    leaders: Positions
    radii: NDArray[np.float64]
    leader_of: Positions  # By position.


def lone_points(count: int) -> Clumps:
    positions = np.arange(count, dtype=np.int32)
    return Clumps(positions, np.zeros(count), positions)


def find_clumps(space: Space, coordinates: Floats, cell_width: float, largest_gap: float, threads: int) -> Clumps:
    """Join points that share a cell over `coordinates`, and are at most `largest_gap` apart in the space's metric."""
    rng = np.random.default_rng(0)
    everyone = leaders = np.arange(len(coordinates), dtype=np.int32)
    leader_of = everyone.copy()
    for _ in range(_MOST_ROUNDS):
        keys = _cell_keys(coordinates, leaders, cell_width, rng, threads)
        order = np.argsort(keys)
        is_first = np.concatenate([[True], np.diff(keys[order]) != 0])
        by_cell = leaders[order]
        firsts, others = by_cell[is_first][np.cumsum(is_first) - 1][~is_first], by_cell[~is_first]
        joins = _distances(space, firsts, others, threads) <= largest_gap
        leader_of[others[joins]] = firsts[joins]
        leader_of = leader_of[leader_of]
        leaders = leaders[leader_of[leaders] == leaders]
        if joins.sum() < _WORTHWHILE_SHARE * len(leaders):
            break
    followers = everyone[leader_of != everyone]
    followers = followers[np.argsort(leader_of[followers])]
    radii = np.zeros(len(everyone))
    np.maximum.at(radii, leader_of[followers], _distances(space, leader_of[followers], followers, threads))
    return Clumps(leaders, radii[leaders], leader_of)


def list_positions(clumps: Clumps) -> tuple[Positions, Positions]:
    """Every row's leader, then every row's followers; and where each row's followers start, if there are any."""
    rows, row_of = len(clumps.leaders), np.empty_like(clumps.leader_of)
    if rows == len(row_of):
        return clumps.leaders, np.empty(0, np.int32)
    row_of[clumps.leaders] = np.arange(rows)
    followers = np.flatnonzero(clumps.leader_of != np.arange(len(row_of)))
    their_rows = row_of[clumps.leader_of[followers]]
    starts = np.cumsum(np.concatenate([[rows], np.bincount(their_rows, minlength=rows)]), dtype=np.int32)
    return np.concatenate([clumps.leaders, followers[np.argsort(their_rows)]], dtype=np.int32), starts


def _cell_keys(
    coordinates: Floats, positions: Positions, width: float, rng: np.random.Generator, threads: int
) -> NDArray[np.int64]:
    shifts, weights = rng.random(coordinates.shape[1]), rng.integers(2**62, size=coordinates.shape[1])

    def hash_cells(piece: slice) -> Any:
        return np.floor(coordinates[positions[piece]] / np.float64(width) + shifts).astype(np.int64) @ weights

    return np.concatenate(map_pieces(hash_cells, len(positions), _POINTS_PER_PIECE, threads))


def _distances(space: Space, origins: Positions, targets: Positions, threads: int) -> NDArray[np.float64]:
    distances, pinned = np.empty(len(targets)), pin(space)

    def measure(piece: slice) -> None:
        _measure_pairs(pinned, space.own_probes(), origins[piece], targets[piece], distances[piece])

    map_pieces(measure, len(targets), _POINTS_PER_PIECE, threads)
    return distances


@kernel
def _measure_pairs(
    space: Space, probes: Any, origins: Positions, targets: Positions, distances: NDArray[np.float64]
) -> None:
    pair = 0
    while pair < len(targets):
        origin = origins[pair]
        probe = space.probe_at(probes, origin)
        while pair < len(targets) and origins[pair] == origin:
            space.prefetch(targets[min(pair + _PREFETCH_AHEAD, len(targets) - 1)])
            distances[pair] = space.estimate(probe, targets[pair], math.inf)
            pair += 1
