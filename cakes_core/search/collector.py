"""The hits of one query. A search only offers it points, as in nanoflann's result set or Lucene's collector."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, method
from cakes_core.search import heap


class Collector(NamedTuple):
    """One query's part of `Hits`.

    Its heap may already hold hits from earlier segments, and may have room for more points than this segment has.
    """

    distances: NDArray[np.float64]
    ids: NDArray[np.int64]
    progress: Any
    number: int  # The query's number in the tile.
    asker: int  # Its number in the whole call.
    askers: NDArray[np.int64]
    filled: NDArray[np.int64]

    @method
    def capacity(self) -> int:
        return len(self.ids)

    @method
    def wants_all(self) -> bool:
        """Whether this is a radius search, which keeps every hit."""
        return len(self.askers) > 0

    @method
    def is_full(self) -> bool:
        return bool(self.progress.found == len(self.ids))

    @method
    def has_overflowed(self) -> bool:
        """Whether a radius search has filled its block. The tile is then given up, and searched again in pieces."""
        return self.wants_all() and self.filled[0] == len(self.askers) - 1

    @method
    def collect(self, distance: float, id_: int) -> bool:
        """Keep a point if it is a hit, and return whether it was kept."""
        if not self.wants_all():
            return keep(self.distances, self.ids, self.progress, distance, id_)
        if self.has_overflowed():
            self.progress.limit = -1
            return False
        place, is_kept = np.uint64(self.filled[0]), distance <= self.progress.worst
        self.distances[place], self.ids[place], self.askers[place] = distance, id_, self.asker
        self.filled[0] += is_kept
        return bool(is_kept)

    @method
    def forget_from(self, first_id: int) -> None:
        """Drop the hits with ids from `first_id` on, so that a segment's points can be offered again.

        All the dropped hits must be offered again, since `worst` stays where they left it.
        """
        self.progress.found = heap.keep_below(self.distances, self.ids, self.progress.found, first_id)


@called
def keep(distances: NDArray[np.float64], ids: NDArray[np.int64], progress: Any, distance: float, id_: int) -> bool:
    if progress.found < len(ids):
        if distance <= progress.worst:
            heap.push(distances, ids, progress.found, distance, id_)
            progress.found += 1
            return True
    elif heap.is_before(distance, id_, distances[0], ids[0]):
        heap.replace_top(distances, ids, len(ids), distance, id_)
        return True
    return False
