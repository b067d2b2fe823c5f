"""Groups of points that a sketch need not tell apart. It keeps only each group's *leader*.

Points are hashed, and each joins the first of its bucket if it proves near enough: see `_join`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_pieces
from cakes_core.jit import kernel, pin
from cakes_core.spaces.base import Space
from cakes_core.spaces.vectors import Rows

Positions = NDArray[np.int32]

_MOST_ROUNDS = 8
_WORTHWHILE_SHARE = 0.02
_POINTS_PER_PIECE = 1 << 15
_WORDS_PER_PIECE = 1 << 16
_PREFETCH_AHEAD = 4
# If a typical point has one twin, then a sample of this many times the root of the count holds about eight pairs.
_SAMPLED_ROOTS, _FEWEST_SAMPLED_REPEATS = 4, 8


class Groups(NamedTuple):
    leaders: Positions
    radii: NDArray[np.float64]
    leader_of: Positions  # By position.

    def in_order(self, order: NDArray[Any]) -> "Groups":
        return Groups(self.leaders[order], self.radii[order], self.leader_of)

    def listed(self, leaders_apart: bool) -> tuple[Positions, Positions]:
        """The positions, group by group, and where each group starts; no starts if each is one point.

        With `leaders_apart`, all the leaders come first, and the starts are those of their followers.
        """
        count, group_of = len(self.leaders), np.empty_like(self.leader_of)
        if count == len(group_of):
            return self.leaders, np.empty(0, np.int32)
        group_of[self.leaders] = np.arange(count)
        places = group_of[self.leader_of].astype(np.int64) + count * leaders_apart
        places[self.leaders] = np.arange(count)
        starts = np.append(0, np.bincount(places, minlength=count * (1 + leaders_apart)).cumsum())
        return _sorted_by(places, np.arange(len(places)))[1], starts[count * leaders_apart :].astype(np.int32)


def no_groups(count: int) -> Groups:
    positions = np.arange(count, dtype=np.int32)
    return Groups(positions, np.zeros(count), positions)


def equal_rows(rows: Rows) -> Groups:
    """Where repeats are rare, none is looked for."""
    words: Any = rows.view(np.uint8 if rows[0].nbytes % 4 else np.uint32)
    count, rng, step = len(rows), np.random.default_rng(0), _WORDS_PER_PIECE // words.shape[1] + 1
    weights, groups = rng.integers(2**63, size=words.shape[1]), no_groups(count)
    drawn = rng.choice(count, min(_SAMPLED_ROOTS * math.isqrt(count), count), replace=False)
    if len(drawn) - len(np.unique(words[drawn] @ weights)) < _FEWEST_SAMPLED_REPEATS:
        return groups

    def are_equal(ones: Positions, others: Positions) -> Any:
        pieces = (slice(start, start + step) for start in range(0, len(ones) + 1, step))
        return np.concatenate([(rows.take(ones[at], 0) == rows.take(others[at], 0)).all(axis=1) for at in pieces])

    hashes = np.concatenate([words[start : start + step] @ weights for start in range(0, count, step)])
    return _join(groups, hashes, are_equal)


def near_duplicates(space: Space, coordinates: Rows, cell_width: float, largest_gap: float, threads: int) -> Groups:
    """Join points that are at most `largest_gap` apart in the space's metric.

    They nearly always fall in the same cell of a coarse grid over `coordinates`. A shift joins those that it parted.
    """
    rng, groups = np.random.default_rng(0), no_groups(len(coordinates))
    for _ in range(_MOST_ROUNDS):
        before, hashes = len(groups.leaders), _cell_hashes(coordinates, groups.leaders, cell_width, rng, threads)
        groups = _join(groups, hashes, lambda a, b: _distances(space, a, b, threads) <= largest_gap)
        if before - len(groups.leaders) < _WORTHWHILE_SHARE * len(groups.leaders):
            break
    followers = groups.listed(leaders_apart=True)[0][len(groups.leaders) :]
    radii, their_leaders = np.zeros(len(coordinates)), groups.leader_of[followers]
    np.maximum.at(radii, their_leaders, _distances(space, their_leaders, followers, threads))
    return groups._replace(radii=radii[groups.leaders])


def _join(groups: Groups, hashes: NDArray[np.int64], are_near: Callable[[Positions, Positions], Any]) -> Groups:
    """Join leaders by their hashes. Two that collide by chance can only leave a group in several pieces."""
    buckets, by_bucket = _sorted_by(hashes >> 32, groups.leaders)
    is_first = np.append(True, buckets[1:] != buckets[:-1])
    firsts, others = by_bucket[is_first][np.cumsum(is_first) - 1][~is_first], by_bucket[~is_first]
    joins, leader_of = are_near(firsts, others), groups.leader_of.copy()
    leader_of[others[joins]] = firsts[joins]
    leaders = groups.leaders[leader_of[groups.leaders] == groups.leaders]
    return Groups(leaders, np.zeros(len(leaders)), leader_of[leader_of])


def _sorted_by(keys: NDArray[np.int64], positions: NDArray[Any]) -> tuple[NDArray[np.int64], Positions]:
    """Keys of 32 bits. Sorting them with their positions is several times as fast as `argsort`."""
    packed = np.sort(keys << 32 | positions)
    return packed >> 32, packed.astype(np.int32)


def _cell_hashes(
    coordinates: Rows, positions: Positions, width: float, rng: np.random.Generator, threads: int
) -> NDArray[np.int64]:
    shifts, weights = rng.random(coordinates.shape[1]), rng.integers(2**63, size=coordinates.shape[1])

    def hash_cells(piece: slice) -> Any:
        with np.errstate(invalid="ignore"):  # cells beyond 64 bits share a hash, which only costs measuring them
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
