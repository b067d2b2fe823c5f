"""Groups of points that need not be told apart. A group's first point is its *leader*, and the rest are *followers*."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import filled, map_runs, places_in, sort

Positions = NDArray[np.int32]

# Sorting keys that hold a number in their low half is several times as fast as `argsort`.
_HALF = 32


class Followers(NamedTuple):
    leaders: Positions  # One for each follower.
    followers: Positions

    def others(self, count: int) -> Positions:
        """The numbers below `count` that follow none, ascending."""
        if not len(self.followers):
            return np.arange(count, dtype=np.int32)
        is_leader = np.ones(count, np.bool_)
        is_leader[self.followers] = False
        return np.flatnonzero(is_leader).astype(np.int32)

    def leader_of_each(self, count: int) -> Positions:
        leaders = np.arange(count, dtype=np.int32)
        leaders[self.followers] = self.leaders
        return leaders

    def by_group(self, leaders: Positions, count: int, threads: int) -> tuple[Positions, Positions]:
        """List the followers of each of these leaders in turn, in their old order, and where each list starts."""
        groups, size = places_in(leaders, count, threads), len(self.followers)
        keys = filled(np.empty(size, np.int64), lambda run: _keys(groups[self.leaders[run]], _numbers(run)), threads)
        sort(keys, threads)
        listed = filled(np.empty(size, np.int32), lambda run: self.followers[keys[run].astype(np.int32)], threads)
        starts = np.empty(len(leaders) + 1, np.int32)
        return listed, filled(starts, lambda run: keys.searchsorted(_numbers(run) << _HALF), threads)


NO_FOLLOWERS = Followers(np.empty(0, np.int32), np.empty(0, np.int32))


def join_by_hash(
    points: Positions,
    hashes_of: Callable[[Positions], NDArray[np.int64]],
    may_join: Callable[[Positions, Positions], NDArray[np.bool_]],
    width: int,
    threads: int,
) -> Followers:
    """Group points by a hash of 32 bits. Each follows the lowest point with its hash, if `may_join` allows.

    A leader's followers come together, ascending. Two hashes that collide by chance can only leave a group in several
    pieces. `width` is as in `map_runs`.
    """
    keys = filled(
        np.empty(len(points), np.int64), lambda run: _keys(hashes_of(points[run]), points[run]), threads, width
    )
    sort(keys, threads)

    def join(run: slice) -> tuple[Positions, Positions]:
        hashes, firsts = keys[run] >> _HALF, _numbers(run)
        firsts[1:] *= hashes[1:] != hashes[:-1]
        firsts[0] = keys.searchsorted(hashes[0] << _HALF)
        leaders, others = keys[np.maximum.accumulate(firsts)].astype(np.int32), keys[run].astype(np.int32)
        leaders, others = leaders[is_later := leaders != others], others[is_later]
        return leaders[joins := may_join(leaders, others)], others[joins]

    return Followers(*map(np.concatenate, zip(*map_runs(join, len(keys), width, threads), strict=True)))


def _keys(highs: NDArray[np.integer], lows: NDArray[np.integer]) -> NDArray[np.int64]:
    return highs.astype(np.int64, copy=False) << _HALF | lows


def _numbers(run: slice) -> NDArray[np.int64]:
    return np.arange(run.start, run.stop)
