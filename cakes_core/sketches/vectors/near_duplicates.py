"""Points that are so close together that they can share a row of the sketch."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import filled, taken
from cakes_core.jit import kernel, pin
from cakes_core.sketches.groups import Followers, Positions, join_by_hash
from cakes_core.spaces.base import Space
from cakes_core.spaces.vectors import Rows

_MOST_ROUNDS = 8
_WORTHWHILE_SHARE = 0.02
_PREFETCH_AHEAD = 4
_FEWEST_TIES = 32


def near_duplicates(
    space: Space, coordinates: Rows, cell_width: float, largest_gap: float, threads: int
) -> tuple[Followers, NDArray[np.float64]]:
    """Group points that are at most `largest_gap` apart in the space's metric. Also returns each leader's radius.

    Such points nearly always fall in the same cell of a coarse grid over `coordinates`. The grid is then shifted, to
    join those that it parted.
    """
    (count, width), rng, pinned = coordinates.shape, np.random.default_rng(0), pin(space)

    def measure(origins: Positions, targets: Positions) -> NDArray[np.float64]:
        _measure_pairs(pinned, space.own_probes(), origins, targets, distances := np.empty(len(targets)))
        return distances

    leaders, is_leader, rounds = np.arange(count, dtype=np.int32), np.ones(count, np.bool_), list[Followers]()
    for _ in range(_MOST_ROUNDS):
        hashes_of = _cell_hasher(coordinates, cell_width, rng)
        rounds.append(join_by_hash(leaders, hashes_of, lambda a, b: measure(a, b) <= largest_gap, width, threads))
        is_leader[rounds[-1].followers] = False
        leaders = np.flatnonzero(is_leader).astype(np.int32)
        if len(rounds[-1].followers) < _WORTHWHILE_SHARE * len(leaders):
            break
    leader_of = np.arange(count, dtype=np.int32)
    for joined in reversed(rounds):  # A leader may have joined another since.
        leader_of[joined.followers] = joined.leaders[:] = taken(leader_of, joined.leaders, threads)
    every = Followers(*map(np.concatenate, zip(*rounds, strict=True)))
    gaps = filled(
        np.empty(len(every[0])), lambda run: measure(every.leaders[run], every.followers[run]), threads, width
    )
    np.maximum.at(radii := np.zeros(count), every.leaders, gaps)
    return every, radii


def with_ties_last(
    near: Followers, repeats: Callable[[], Followers], count: int
) -> tuple[Followers, NDArray[np.int32]]:
    """Move the copies of each large group's commonest point to the group's end, in the order of their ids.

    They tie, and ties go to the lower id, so a query need measure only the first few. Also returns how many there are,
    by leader.
    """
    if np.bincount(near.leaders).max(initial=0) < _FEWEST_TIES:
        return near, np.zeros(count, np.int32)
    equal, leader_of = repeats(), near.leader_of_each(count)
    sizes = np.bincount(equal.leaders)
    common = np.flatnonzero(sizes >= _FEWEST_TIES)
    common = common[np.argsort(-sizes[common], kind="stable")]
    leaders, places = np.unique(leader_of[common], return_index=True)
    commonest, is_tied = np.full(count, -1, np.int32), np.zeros(count, np.bool_)
    commonest[leaders] = common[places]
    their_leaders = leader_of[equal.followers]
    tied = equal.followers[(commonest[their_leaders] == equal.leaders) & (their_leaders != equal.followers)]
    is_tied[tied] = True
    followers = np.concatenate([near.followers[~is_tied[near.followers]], tied])
    return Followers(leader_of[followers], followers), np.bincount(leader_of[tied], minlength=count).astype(np.int32)


def _cell_hasher(coordinates: Rows, width: float, rng: np.random.Generator) -> Callable[[Positions], Any]:
    shifts, weights = rng.random(coordinates.shape[1]), rng.integers(2**63, size=coordinates.shape[1])

    def hashes_of(positions: Positions) -> Any:
        with np.errstate(invalid="ignore"):  # cells beyond 64 bits share a hash, which only costs measuring them
            cells = np.floor(coordinates.take(positions, 0) / np.float64(width) + shifts).astype(np.int64)
        return cells @ weights >> 32

    return hashes_of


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
