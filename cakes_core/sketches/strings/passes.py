"""Listing the pairs of strings that share a signature, in passes that bound the memory.

A *slot* numbers a string in the order of length. A pass puts the signatures of a range of slots in a hash table, and
every string that could be near one of them probes it. A table holds at most about 4 million signatures, or 4 for each
string if that is more, and is dropped after its pass.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_pieces, stop_if_cancelled
from cakes_core.jit import pin
from cakes_core.sketches.strings.buckets import Buckets, Candidates, Filling, Slots, probe
from cakes_core.sketches.strings.signatures import DELETIONS, PARTS, Hashes, new_signing, sign, signature_counts
from cakes_core.spaces.ragged import Ragged

_CACHED_SIGNATURES = 1 << 18  # Lengths share a pass up to this many.
# One length is divided among passes only beyond this many, since each of them is probed in full.
_LARGE_PASS, _SIGNATURES_HELD_PER_STRING, _LARGEST_PASS = 1 << 22, 4, 1 << 30
_STRINGS_PER_PIECE, _PIECES_PER_THREAD, _FEWEST_PER_PIECE = 8192, 4, 256
_INDEXED = (0, -1)


class Census(NamedTuple):
    """How many indexed strings have each length, and how many signatures that length takes."""

    lengths: NDArray[np.int64]  # Those that occur, ascending.
    strings: NDArray[np.int64]
    each: NDArray[np.float64]  # The signatures of one indexed string.
    probing: NDArray[np.float64]  # The signatures of all the strings that probe for the length.
    most: NDArray[np.float64]  # The most signatures of any one such string.

    def passes(self) -> NDArray[np.float64]:
        """Return how many passes each length is divided among."""
        held = min(max(_LARGE_PASS, _SIGNATURES_HELD_PER_STRING * int(self.strings.sum())), _LARGEST_PASS)
        return np.minimum(np.ceil(self.strings * self.each / held), self.strings)


class Side(NamedTuple):
    first_slot: int
    lengths: NDArray[np.int64]  # Ascending.

    def slots(self, shortest: int, longest: int) -> range:
        return range(*(self.first_slot + self.lengths.searchsorted((shortest, longest + 1))).tolist())


class Pairing(NamedTuple):
    """Pairs each probing string with the indexed strings that are longer, or as long and in a later slot.

    So one side that is paired with itself has every pair once, and so have two sides that are paired both ways.
    """

    probing: Side
    indexed: Side
    edits: int
    has_indels: bool

    def is_backwards(self) -> bool:
        return self.probing.first_slot > self.indexed.first_slot

    def census(self, uses_deletions: NDArray[np.bool_]) -> Census:
        """Count the strings and signatures of each length. `uses_deletions` gives each length's scheme."""
        every, others = self.indexed.lengths, self.probing.lengths
        firsts = np.append(0, np.flatnonzero(every[1:] != every[:-1]) + 1)
        lengths, fewer = every[firsts], np.arange(self.edits + 1)[:, None]
        deletions, parts = (signature_counts(one, lengths, self.edits, self.has_indels) for one in (DELETIONS, PARTS))
        counts = np.where(uses_deletions[lengths], np.minimum(deletions, 2.0**64), parts)
        probers = others.searchsorted(lengths - fewer, "right") - others.searchsorted(lengths - fewer)
        probing = (counts * probers)[int(self.is_backwards()) :].sum(axis=0)
        each = np.where(uses_deletions[lengths], counts[0], self.edits + 1)
        return Census(lengths, np.diff(firsts, append=len(every)), each, probing, counts.max(axis=0))


def share_signatures(
    strings: Ragged,
    pairing: Pairing,
    uses_deletions: NDArray[np.bool_],
    threads: int,
    take: Callable[[Candidates, int], None],
    advance: Callable[[int], None] = lambda _: None,
) -> int:
    """Hand `take` each pair of strings that share a signature, once.

    `take` is called from any thread, with a buffer that is then used again. `advance` is called with how many more
    indexed strings are done. Returns how many entries of the tables were looked at.
    """
    (probing, indexed, edits, has_indels), census = pairing, pairing.census(uses_deletions)
    schemes = np.zeros(census.lengths[-1] + 1, np.uint8)
    schemes[census.lengths] = np.where(uses_deletions[census.lengths], DELETIONS, PARTS)
    signing = new_signing(edits, has_indels, int(pairing.is_backwards()), schemes, int(census.most.max()))
    signer, seen = _Signer(pin(strings), signing, _Spares(signing.new_batch), threads), 0
    for start, stop, signatures in _passes(census):
        shortest, longest = indexed.lengths[[start, stop - 1]].tolist()
        slots = range(indexed.first_slot + start, indexed.first_slot + stop)
        askers = probing.slots(shortest - edits, longest - pairing.is_backwards())
        if probing.first_slot == indexed.first_slot:
            askers = range(askers.start, slots.stop)
        if askers:
            seen += _probe_all(signer, _index(signer, slots, signatures), askers, (shortest, longest), take, advance)
        else:
            advance(len(slots))
    return seen


def _passes(census: Census) -> Iterator[tuple[int, int, int]]:
    """Yield, for each pass, where its indexed strings start and stop, and the most signatures that they have."""
    start = stop = signatures = 0
    for strings, each, passes in np.stack([census.strings, census.each, census.passes()], 1).astype(int).tolist():
        for low, high in itertools.pairwise(strings * number // passes for number in range(passes + 1)):
            if signatures and signatures + (high - low) * each > _CACHED_SIGNATURES:
                yield start, stop, signatures
                start, signatures = stop, 0
            stop, signatures = stop + high - low, signatures + (high - low) * each
    yield start, stop, signatures


class _Spares(list[Any]):
    """Scratch memory that no thread is using."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    def take(self) -> Any:
        try:
            return self.pop()
        except IndexError:
            return self._make()


class _Signer(NamedTuple):
    strings: Any
    signing: Any
    batches: _Spares
    threads: int

    def run(self, slots: range, sought: tuple[int, int], work: Callable[[Hashes, Slots, range], None]) -> None:
        """Give `work` the signatures of some of these slots at a time, and those slots, from any thread."""

        def sign_piece(piece: slice) -> None:
            batch, left = self.batches.take(), slots[piece]
            while left:
                stop, count = sign(self.strings, self.signing, left.start, left.stop, sought, batch)
                work(batch.hashes[:count], batch.owners[:count], range(left.start, stop))
                left = range(stop, left.stop)
                stop_if_cancelled()
            self.batches.append(batch)

        even = max(len(slots) // (_PIECES_PER_THREAD * self.threads), _FEWEST_PER_PIECE)
        threads = min(self.threads, len(slots) // _FEWEST_PER_PIECE + 1)
        map_pieces(sign_piece, len(slots), min(even, _STRINGS_PER_PIECE), threads)


def _index(signer: _Signer, slots: range, signatures: int) -> Buckets:
    filling = Filling(slots, signatures)
    signer.run(slots, _INDEXED, lambda hashes, owners, _: filling.add(hashes, owners))
    return filling.finished(signer.threads)


def _probe_all(
    signer: _Signer,
    buckets: Buckets,
    askers: range,
    sought: tuple[int, int],
    take: Callable[[Candidates, int], None],
    advance: Callable[[int], None],
) -> int:
    idle, entries_seen = _Spares(buckets.new_candidates), list[int]()

    def look_up(hashes: Hashes, owners: Slots, slots: range) -> None:
        found, done = idle.take(), 0
        while done < len(hashes):
            done, count, seen = probe(buckets, hashes, owners, done, found)
            entries_seen.append(seen)
            if count:
                take(found, count)
            stop_if_cancelled()
        idle.append(found)
        before, after = (buckets.size * (slot - askers.start) // len(askers) for slot in (slots.start, slots.stop))
        advance(after - before)

    signer.run(askers, sought, look_up)
    return sum(entries_seen)
