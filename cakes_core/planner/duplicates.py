"""Going through the points in order, and dropping each that has an earlier kept point within the radius.

Where near points are few, one join finds all the pairs. Where they are too many to hold, the join is given up and the
points are taken a *block* at a time. A join decides within the block, and a radius search from the points that it keeps
drops the later ones. So the pairs between points that were dropped that way are never found.
"""

import math
import threading
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.memory import available_memory
from cakes_core.planner.equals import without_repeats, without_zeros
from cakes_core.planner.joins import Join
from cakes_core.planner.pairs import TooManyPairsError, held_pairs
from cakes_core.planner.snapshot import Snapshot
from cakes_core.search.greedy import drop_near
from cakes_core.search.handlers import Ids

# A block may have this many pairs a point, and a few more, since each block has a fixed cost too.
_PAIRS_PER_POINT, _SPARE_PAIRS = 16, 1 << 16
_SHRINKING = 4
_FEWEST_QUERIES, _MOST_QUERIES, _HITS_PER_PIECE = 16, 8192, 1 << 20
_BYTES_PER_HIT = 128


def find_duplicates(snapshot: Snapshot, asked: Join) -> Ids:
    """Return, by id, the point itself if it is kept, or else the nearest earlier kept point within the radius."""
    nearest, least = np.arange(snapshot.next_id), np.full(snapshot.next_id, math.inf)
    distinct, (leaders, followers) = without_repeats(without_zeros(snapshot, asked.radius), asked)
    asked.advance(snapshot.size - distinct.size)
    _drop_by_blocks(distinct.without_masked(), asked, nearest, least)
    # A kept leader is nearest to its followers. If it was dropped, a point kept after it may be their nearest.
    has_kept_leader = nearest[leaders] == leaders
    nearest[followers[has_kept_leader]] = leaders[has_kept_leader]
    if len(others := followers[~has_kept_leader]):
        kept = distinct.among(distinct.ids[nearest[distinct.ids] == distinct.ids])
        for askers, hits, distances in _hits(snapshot, others, kept, asked):
            drop_near(nearest, least, hits, askers, distances)
    return nearest


def _drop_by_blocks(points: Snapshot, asked: Join, nearest: Ids, least: NDArray[np.float64]) -> None:
    is_unjoined = np.zeros(points.next_id, np.bool_)
    is_unjoined[points.ids] = True
    is_undecided, length, progress = is_unjoined.copy(), points.size, _Progress(asked.advance)
    most_hits = available_memory() // _BYTES_PER_HIT
    while len(undecided := np.flatnonzero(is_undecided)):
        progress.start_at(points.size - len(undecided))
        block = undecided[:length]
        most = min(_PAIRS_PER_POINT * len(block), most_hits) + _SPARE_PAIRS
        try:
            pairs = held_pairs(points.among(block).without_masked(), asked._replace(advance=progress.advance), most)
        except TooManyPairsError:
            length = len(block) // _SHRINKING or 1
            continue
        drop_near(nearest, least, *pairs)
        # Pairs grow as the square of the block at worst.
        length = int(len(block) * min(math.sqrt(most / (2 * len(pairs.first) + 1)), _SHRINKING)) or 1
        # Points that were dropped before may be nearer to one of these, so they are searched too.
        is_unjoined[: block[0]] = is_unjoined[block] = is_undecided[block] = False
        if (later := points.among(is_unjoined.copy())).size:
            for askers, hits, distances in _hits(points, block[nearest[block] == block], later, asked):
                drop_near(nearest, least, askers, hits, distances)
                is_undecided[hits[askers < hits]] = False
    progress.start_at(points.size)


def _hits(
    points: Snapshot, askers: Ids, searched: Snapshot, asked: Join
) -> Iterator[tuple[Ids, Ids, NDArray[np.float64]]]:
    """Search `searched` from the `askers` among `points`. Yields pieces of askers' ids, hits' ids and distances."""
    safe = min(max(available_memory() // _BYTES_PER_HIT // searched.size, _FEWEST_QUERIES), _MOST_QUERIES)
    for view in points.views():
        segment, local_ids, length = view.segment, view.local_ids_among(np.sort(askers)), _FEWEST_QUERIES
        while len(local_ids):
            piece, local_ids = local_ids[:length], local_ids[length:]
            queries = segment.space.points_at(segment.positions_of(piece))
            distances, ids = zip(*searched.within(queries, asked.radius, asked.algorithm, asked.threads), strict=True)
            counts = list(map(len, ids))
            yield segment.ids_of(piece).repeat(counts), np.concatenate(ids), np.concatenate(distances)
            length = min(max(length * _HITS_PER_PIECE // (sum(counts) + 1), _FEWEST_QUERIES), safe)


class _Progress:
    """Reports progress, counting each point once even if its join is given up and done again."""

    def __init__(self, tell: Callable[[int], None]) -> None:
        self._tell, self._lock, self._done, self._told = tell, threading.Lock(), 0, 0

    def start_at(self, done: int) -> None:
        self._done = 0
        self.advance(done)

    def advance(self, count: int) -> None:
        with self._lock:
            self._done += count
            if self._done > self._told:
                self._tell(self._done - self._told)
                self._told = self._done
