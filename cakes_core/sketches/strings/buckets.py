"""A hash table from signatures to the strings that have them, which several threads fill and then probe.

The table has the strings of one range of slots. A hash's upper half picks a bucket. An entry is a string's place in
that range, under as many bits of the hash's lower half as fit. Threads first sort their own signatures into
*partitions*, which are runs of buckets, and then fill a partition each. So no two write to the same memory, and a
partition stays in the cache.
"""

import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_pieces
from cakes_core.jit import inlined, kernel
from cakes_core.simd import LANES, lanes_at_most, load, lowest_bit, prefetch, splat
from cakes_core.sketches.strings.signatures import Hashes

Slots = NDArray[np.int32]
Edges = NDArray[np.int64]

_AHEAD = 16
_LOAD = 6  # Entries for each bucket. One vector reads most buckets whole.
_PARTITIONS = 256
_CANDIDATES_PER_CALL, _ENTRIES_PER_CALL, _ENTRIES_PER_PIECE = 1 << 15, 1 << 24, 1 << 16


class Buckets(NamedTuple):
    starts: NDArray[np.int32]  # One more than there are buckets.
    entries: NDArray[np.uint32]
    first_slot: int
    size: int  # How many slots.
    place_mask: int

    def new_candidates(self) -> "Candidates":
        firsts, seconds = np.empty((2, _CANDIDATES_PER_CALL), np.int32)
        return Candidates(firsts, seconds, np.empty(_CANDIDATES_PER_CALL), np.zeros(self.size, np.int32))


class Candidates(NamedTuple):
    """One thread's pairs of slots. Those with the same first slot stand together."""

    firsts: Slots
    seconds: Slots
    distances: NDArray[np.float64]
    last_askers: Slots  # By place: 1 more than the slot that last found it. A pair may share many signatures.


class Filling:
    """A table in the making. Any thread may add to it."""

    def __init__(self, slots: range, most_signatures: int) -> None:
        self._slots, self._place_mask = slots, (1 << (len(slots) - 1).bit_length()) - 1
        self._staged, self._count, self._lock = np.empty(most_signatures, np.uint64), 0, threading.Lock()
        self._edges: list[Edges] = []  # For each batch, where its share of each partition is staged.

    def add(self, hashes: Hashes, owners: Slots) -> None:
        with self._lock:
            first, self._count = self._count, self._count + len(hashes)
        self._edges.append(edges := np.zeros(_PARTITIONS + 1, np.int64))
        _stage(hashes, owners, self._slots.start, self._place_mask, self._staged, first, edges)

    def finished(self, threads: int) -> Buckets:
        count, edges = self._count, np.stack(self._edges, axis=1)
        starts = np.zeros(_PARTITIONS * (count // (_LOAD * _PARTITIONS) + 1) + 1, np.int32)
        starts[-1], firsts = count, (edges - edges[0]).sum(axis=1)
        entries = np.empty(count + LANES, np.uint32)
        buckets = Buckets(starts, entries, self._slots.start, len(self._slots), self._place_mask)

        def fill(piece: slice) -> None:
            _fill(buckets, self._staged, edges, piece.start, piece.stop, firsts[piece.start])

        pieces = count // _ENTRIES_PER_PIECE + 1
        map_pieces(fill, _PARTITIONS, _PARTITIONS // pieces or 1, min(threads, pieces))
        return buckets


@kernel
def _stage(hashes: Hashes, owners: Slots, first_slot: int, mask: int, staged: Hashes, first: int, edges: Edges) -> None:
    """Sort a batch of signatures by partition, with a counting sort. A staged hash has its entry as its lower half."""
    for hashed in hashes:
        edges[_share(hashed, _PARTITIONS)] += 1
    for edge in range(len(edges)):
        edges[edge] = first = first + edges[edge]
    for number in range(len(hashes)):
        partition = _share(hashes[number], _PARTITIONS)
        edges[partition] = place = edges[partition] - 1
        staged[np.uint64(place)] = hashes[number] & np.uint64(~mask) | np.uint64(owners[number] - first_slot)


@kernel
def _fill(buckets: Buckets, staged: Hashes, edges: Edges, first: int, stop: int, filled: int) -> None:
    """A counting sort of these partitions by bucket. Those before them have `filled` entries."""
    starts, count = buckets.starts, len(buckets.starts) - 1
    for partition in range(first, stop):
        for batch in range(edges.shape[1]):
            for hashed in staged[edges[partition, batch] : edges[partition + 1, batch]]:
                starts[_share(hashed, count)] += 1
        for bucket in range(count // _PARTITIONS * partition, count // _PARTITIONS * (partition + 1)):
            starts[bucket] = filled = filled + starts[bucket]
        for batch in range(edges.shape[1]):
            for hashed in staged[edges[partition, batch] : edges[partition + 1, batch]]:
                starts[_share(hashed, count)] = place = starts[_share(hashed, count)] - 1
                buckets.entries[np.uint64(place)] = np.uint32(hashed)


@kernel
def probe(buckets: Buckets, hashes: Hashes, owners: Slots, first: int, found: Candidates) -> tuple[int, int, int]:
    """List each owner with the slots that share a signature, from the signature numbered `first`.

    An owner that is itself in the table is listed only with later slots. Returns the number at which to go on, how
    many pairs it listed, and how many entries it looked at.
    """
    starts, entries, count, seen = buckets.starts, buckets.entries, 0, 0
    for number in range(first, len(hashes)):
        prefetch(starts, 4 * _bucket(buckets, hashes, number + 2 * _AHEAD))
        coming = starts[_bucket(buckets, hashes, number + _AHEAD)]
        prefetch(entries, 4 * coming)
        prefetch(entries, 4 * (coming + LANES))
        bucket, owner, tag = _bucket(buckets, hashes, number), owners[number], _tag(buckets, hashes[number])
        start, stop = int(np.int64(starts[bucket])), int(np.int64(starts[bucket + np.uint64(1)]))
        earliest = max(owner + 1 - buckets.first_slot, 0) if owner < buckets.first_slot + buckets.size else 0
        least, most = splat(tag + earliest, np.uint32), splat(tag + buckets.place_mask, np.uint32)
        for at in range(start, stop if earliest < buckets.size else start, LANES):
            some = load(entries, at)
            lanes = lanes_at_most(least, some) & lanes_at_most(some, most) & ~(-1 << min(stop - at, LANES))
            while lanes:
                place = np.uint64(entries[np.uint64(at + lowest_bit(lanes))] - tag)
                lanes &= lanes - 1
                if count == len(found.firsts):
                    return number, count, seen
                found.firsts[np.uint64(count)] = owner
                found.seconds[np.uint64(count)] = buckets.first_slot + np.int64(place)
                count += found.last_askers[place] != owner + 1
                found.last_askers[place] = owner + 1
        seen += stop - start
        if seen > _ENTRIES_PER_CALL:
            return number + 1, count, seen
    return len(hashes), count, seen


@kernel
def keep_near(space: Any, probes: Any, found: Candidates, count: int, radius: float) -> int:
    """Measure the first `count` candidates, and move those within the radius to the front. Returns how many."""
    firsts, seconds, distances, _ = found
    start = kept = 0
    while start < count:
        stop = start
        while stop < count and firsts[stop] == firsts[start]:
            space.prefetch(seconds[min(stop + _AHEAD, count - 1)])
            stop += 1
        asker = space.probe_at(probes, np.int64(firsts[start]))
        space.estimate_many(asker, seconds[start:stop], radius, distances[start:stop])
        start = stop
    for pair in range(count):
        distance = distances[pair]
        firsts[kept], seconds[kept], distances[kept] = firsts[pair], seconds[pair], distance
        kept += distance <= radius
    return kept


@inlined
def _bucket(buckets: Buckets, hashes: Hashes, number: int) -> np.uint64:
    return _share(hashes[np.uint64(min(number, len(hashes) - 1))], len(buckets.starts) - 1)


@inlined
def _share(hashed: np.uint64, count: int) -> np.uint64:
    """Which of so many equal ranges the hash's upper half is in."""
    return np.uint64((hashed >> np.uint64(32)) * np.uint64(count) >> np.uint64(32))


@inlined
def _tag(buckets: Buckets, hashed: np.uint64) -> np.uint32:
    return np.uint32(np.uint32(hashed) & np.uint32(~buckets.place_mask))
