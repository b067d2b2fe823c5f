"""How far a few of the points are from all the others: what deciding on a tree or a sketch starts from."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_pieces
from cakes_core.jit import kernel, pin
from cakes_core.spaces.base import Space

_POINTS_PER_PIECE = 1 << 15
_FEWEST_PIECES = 16
_RUNS_PER_PIECE = 32  # All the surveyed points visit a run while it is in the processor's cache.
_SCATTERED_STRIDE = 64
# A near-duplicate group is a few points that are this many times closer to each other than to the rest.
_GROUP_TIGHTNESS, _CROWDED_TIGHTNESS = 16, 4
_LARGEST_GROUP, _LARGEST_GROUP_SHARE = 2048, 1 / 64
_LEAST_TELLING_SHARE = 1 / 4


class Surroundings(NamedTuple):
    """Each array has a row for each surveyed point. Lengths are in the tree's metric."""

    nearest: NDArray[np.float64]  # Ascending, from the point itself.
    scattered: NDArray[np.float64]  # To an even sample of the points.
    pruning_radii: NDArray[np.float64]  # To the kth point past its own near-duplicates, as for a new query.
    group_sizes: NDArray[np.int64]  # How many those are, with itself.
    group_widths: NDArray[np.float64]  # To the farthest of them.
    farthest: float


def survey(space: Space, positions: NDArray[np.int32], k: int, threads: int) -> Surroundings:
    count, queries, pinned = space.cardinality(), space.queries_at(positions), pin(space)
    largest_group = max(min(int(count * _LARGEST_GROUP_SHARE), _LARGEST_GROUP), 1)
    wanted = min(largest_group + k, count)

    def measure(piece: slice) -> tuple[NDArray[np.float64], NDArray[np.float64], float]:
        runs = np.array_split(np.arange(piece.start, piece.stop, dtype=np.int32), _RUNS_PER_PIECE)
        tables = [np.empty((len(positions), len(run))) for run in runs]
        probes = space.probes(queries)
        for run, table in zip(runs, tables, strict=True):
            _measure_all(pinned, probes, run, table)
        table = np.hstack(tables)
        scattered = table[:, ::_SCATTERED_STRIDE].copy()
        table.partition(min(wanted, table.shape[1]) - 1, axis=1)
        return table[:, :wanted].copy(), scattered, table.max()

    # A thread keeps the memory that its pieces took, which for few points would rival the points' own.
    piece_size = min(_POINTS_PER_PIECE, max(count // _FEWEST_PIECES, 4 * wanted), space.affordable_distances())
    nearests, scattereds, farthests = zip(*map_pieces(measure, count, piece_size, threads), strict=True)
    nearest = np.sort(np.partition(np.hstack(nearests), wanted - 1, axis=1)[:, :wanted], axis=1)
    rows, sizes = np.arange(len(positions)), _group_sizes(nearest[:, : largest_group + 1])
    radii = nearest[rows, np.minimum(sizes + k, wanted) - 1]
    return Surroundings(nearest, np.hstack(scattereds), radii, sizes, nearest[rows, sizes - 1], max(farthests))


def distance_table(space: Space, origins: NDArray[np.int32], targets: NDArray[np.int32], threads: int) -> Any:
    """The estimates between stored points, a row for each origin."""
    pinned, queries = pin(space), space.queries_at(origins)

    def measure(piece: slice) -> NDArray[np.float64]:
        table = np.empty((len(origins), piece.stop - piece.start))
        _measure_all(pinned, space.probes(queries), targets[piece], table)
        return table

    piece_size = min(_POINTS_PER_PIECE // 8, max(space.affordable_distances() // len(origins), _RUNS_PER_PIECE))
    return np.hstack(map_pieces(measure, len(targets), piece_size, threads))


def typical_positions(space: Space, count: int) -> NDArray[np.int32]:
    """A random sample, without the few longest points."""
    lengths = space.lengths()
    drawn = np.random.default_rng(0).choice(len(lengths), min(count, len(lengths)), replace=False).astype(np.int32)
    return drawn[lengths[drawn] <= np.quantile(lengths[drawn], 0.9)]


def _group_sizes(nearest: NDArray[np.float64]) -> NDArray[np.int64]:
    """Among crowded points, the gap around a group is narrow. Plain groups elsewhere tell what size to look for."""
    sizes = _last_gaps(nearest, _GROUP_TIGHTNESS)
    if np.mean(sizes > 1) < _LEAST_TELLING_SHARE:
        return sizes
    largest = 2 * int(np.median(sizes[sizes > 1]))
    return np.maximum(sizes, _last_gaps(nearest[:, : largest + 1], _CROWDED_TIGHTNESS))


def _last_gaps(nearest: NDArray[np.float64], ratio: float) -> NDArray[np.int64]:
    """How many of each row's points come before its last step up by this ratio."""
    is_gap = nearest[:, 1:] / ratio > nearest[:, :-1]
    return np.asarray((np.arange(1, nearest.shape[1]) * is_gap).max(axis=1, initial=1))


@kernel
def _measure_all(space: Space, probes: Any, positions: NDArray[np.int32], table: NDArray[np.float64]) -> None:
    for number in range(len(table)):
        space.estimate_many(space.probe_at(probes, number), positions, math.inf, table[number])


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
