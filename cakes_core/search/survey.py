"""Measuring how far a few of the points are from all the others. The choices in building a sketch start from this."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import filled
from cakes_core.common.footprint import array_bytes
from cakes_core.common.parallel import map_pieces
from cakes_core.jit import kernel, pin
from cakes_core.spaces.base import Space

_POINTS_PER_PIECE = 1 << 15
_FEWEST_PIECES = 16
_DISTANCES_PER_PIECE = 1 << 18
_BYTES_PER_RUN, _SHORTEST_RUN = 1 << 18, 32
_MOST_SCATTERED = 1024
# A near-duplicate group is a few points that are this many times closer to each other than to the rest.
_GROUP_TIGHTNESS, _CROWDED_TIGHTNESS = 16, 4
_LARGEST_GROUP, _LARGEST_GROUP_SHARE = 2048, 1 / 64
_LEAST_TELLING_SHARE = 1 / 4


class Surroundings(NamedTuple):
    """What a survey found. Each array has a row for each surveyed point, and lengths are in the tree's metric."""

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
        table = np.empty((len(positions), piece.stop - piece.start))
        _measure_all(pinned, space.probes(queries), np.arange(piece.start, piece.stop, dtype=np.int32), run, table)
        scattered = table[:, -piece.start % stride :: stride].copy()
        table.partition(min(wanted, table.shape[1]) - 1, axis=1)
        return table[:, :wanted].copy(), scattered, table.max()

    def merge(rows: slice) -> NDArray[np.float64]:
        (table := np.hstack([one[rows] for one in nearests])).partition(wanted - 1, axis=1)
        return np.sort(table[:, :wanted], axis=1)

    # A thread keeps the memory that its pieces took, which for few points would rival the points' own.
    piece_size = min(_POINTS_PER_PIECE, max(count // _FEWEST_PIECES, 4 * wanted), space.affordable_distances())
    run, stride = _run_length(space), count // _MOST_SCATTERED + 1
    nearests, scattereds, farthests = zip(*map_pieces(measure, count, piece_size, threads), strict=True)
    nearest = filled(np.empty((len(positions), wanted)), merge, threads, wanted * len(nearests))
    rows, sizes = np.arange(len(positions)), _group_sizes(nearest[:, : largest_group + 1])
    radii = nearest[rows, np.minimum(sizes + k, wanted) - 1]
    return Surroundings(nearest, np.hstack(scattereds), radii, sizes, nearest[rows, sizes - 1], max(farthests))


def distance_table(
    space: Space, origins: NDArray[np.int32], targets: NDArray[np.int32], convert: Callable[[Any], Any], threads: int
) -> NDArray[np.float32]:
    """Estimate the distances between stored points, a row for each origin, and pass them through `convert`."""
    pinned, queries, run = pin(space), space.queries_at(origins), _run_length(space)
    table = np.empty((len(origins), len(targets)), np.float32)

    def measure(piece: slice) -> None:
        estimates = np.empty((len(origins), piece.stop - piece.start))
        _measure_all(pinned, space.probes(queries), targets[piece], run, estimates)
        table[:, piece] = convert(estimates)

    affordable = min(space.affordable_distances(), _DISTANCES_PER_PIECE)
    map_pieces(measure, len(targets), max(affordable // len(origins), _SHORTEST_RUN), threads)
    return table


def _run_length(space: Space) -> int:
    """Return how many points to measure from all the origins at a time, so that they stay in the processor's cache."""
    if space.is_costly:  # Then preparing an origin again would cost more than fetching the points.
        return space.cardinality()
    return max(_BYTES_PER_RUN * space.cardinality() // max(array_bytes(space), 1), _SHORTEST_RUN)


def typical_positions(space: Space, count: int) -> NDArray[np.int32]:
    """A random sample, without the few longest points."""
    lengths = space.lengths()
    drawn = np.random.default_rng(0).choice(len(lengths), min(count, len(lengths)), replace=False).astype(np.int32)
    return drawn[lengths[drawn] <= np.quantile(lengths[drawn], 0.9)]


def _group_sizes(nearest: NDArray[np.float64]) -> NDArray[np.int64]:
    """Count each surveyed point's near-duplicates, itself included, by the gap that parts them from the rest.

    Among crowded points that gap is narrow. So the clear groups elsewhere tell what size of group to look for.
    """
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
def _measure_all(space: Space, probes: Any, positions: NDArray[np.int32], run: int, table: NDArray[np.float64]) -> None:
    for start in range(0, len(positions), run):
        for number in range(len(table)):
            probe = space.probe_at(probes, number)
            space.estimate_many(probe, positions[start : start + run], math.inf, table[number][start : start + run])


def measure_selves(space: Space, positions: NDArray[np.int32]) -> NDArray[np.float64]:
    """Measure each of these points from itself. That distance need not be zero, as under inner product."""
    distances = np.empty(len(positions))
    _measure_selves(pin(space), space.probes(space.queries_at(positions)), positions, distances)
    return distances


@kernel
def _measure_selves(space: Space, probes: Any, positions: NDArray[np.int32], distances: NDArray[np.float64]) -> None:
    for number, position in enumerate(positions):
        probe = space.probe_at(probes, number)
        distances[number] = space.exact(probe, position, space.estimate(probe, position, math.inf))
