"""Signatures: hashes of parts of a string, of which two strings within some number of edits must share one.

The longer string of a pair is *indexed*, and the other *probes* for it. The indexed string's length picks the scheme:

- *Deletions* (Mor and Fraenkel, 1982). Deleting `edits` letters from it, and enough from the other to leave the same
  length, can make them equal. These are selective, but their number grows as the length to the power of `edits`.
- *Parts* (the segments of Pass-Join: Li, Deng, Wang and Feng, 2011). Of its ``edits + 1`` parts, one has no edit, no
  more edits before it than parts, and no more after it than parts. So the other string has that part in about the same
  place. These are few, but short or common parts are shared by many strings.

A hash that collides only adds a candidate.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import inlined, kernel
from cakes_core.spaces.ragged import Ragged, row_at
from cakes_core.spaces.strings import Letters

Hashes = NDArray[np.uint64]

ABSENT, PARTS, DELETIONS = range(3)

_BASE = 0x9E3779B97F4A7C15
_SIGNATURES_PER_CALL, _LETTERS_PER_CALL = 1 << 15, 1 << 24


class Signing(NamedTuple):
    edits: int
    has_indels: bool  # False for Hamming distance, under which no part moves.
    least_more: int  # A string probes for those that have at least so many more letters.
    schemes: NDArray[np.uint8]  # By length. `ABSENT` where no indexed string has it.
    powers: Hashes  # Of the base.
    most: int  # No string has more signatures, whether it is indexed or probes.

    def new_batch(self) -> "Batch":
        room, prefixes = _SIGNATURES_PER_CALL + self.most, np.zeros(len(self.powers), np.uint64)
        stack = np.empty(self.edits, np.int64), np.empty(self.edits + 1, np.uint64)
        return Batch(np.empty(room, np.uint64), np.empty(room, np.int32), self.powers, prefixes, *stack)


class Batch(NamedTuple):
    """The signatures of some strings, string by string, and one thread's memory for making them."""

    hashes: Hashes
    owners: NDArray[np.int32]
    powers: Hashes
    prefixes: Hashes  # By length: the hash of so many of the string's first letters.
    cuts: NDArray[np.int64]  # The places of the letters deleted so far.
    heads: Hashes  # The hash of what is kept before each.


def new_signing(edits: int, has_indels: bool, least_more: int, schemes: NDArray[np.uint8], most: int) -> Signing:
    """Make the settings for signing. No string has more than `most` signatures for any one length."""
    powers = np.full(len(schemes), _BASE, np.uint64)
    powers[0] = 1
    return Signing(edits, has_indels, least_more, schemes, np.cumprod(powers, out=powers), (edits + 1) * most)


def signature_counts(scheme: int, lengths: NDArray[np.int64], edits: int, has_indels: bool) -> NDArray[np.float64]:
    """At most how many signatures probe for each of these lengths, in a row for each of 0 to `edits` letters fewer.

    An indexed string has as many deletions as the first row says, or ``edits + 1`` parts.
    """
    fewer = np.arange(edits + 1)[:, None]
    if scheme == PARTS:
        return np.zeros(len(lengths)) + (edits**2 - fewer**2) // 2 * has_indels + edits + 1
    counts = np.ones((edits + 1, len(lengths)))
    with np.errstate(over="ignore"):
        for deleted in range(edits):
            factors = np.maximum(lengths - fewer - deleted, 1) / (deleted + 1)
            counts *= np.where((deleted < edits - fewer) & (lengths > edits), factors, 1)
    return np.rint(counts)


@kernel
def sign(
    strings: Ragged, signing: Signing, start: int, stop: int, sought: tuple[int, int], batch: Batch
) -> tuple[int, int]:
    """Fill the batch with the signatures of the strings from `start` on.

    The strings probe for the lengths from ``sought[0]`` to ``sought[1]``. If the latter is negative, they are indexed
    instead. Returns the first string that is left, and how many signatures the batch has.
    """
    count, edits, is_probe = 0, signing.edits, sought[1] >= 0
    for slot in range(start, stop):
        if count > _SIGNATURES_PER_CALL or strings.starts[slot] - strings.starts[start] > _LETTERS_PER_CALL:
            return slot, count
        letters, hashed = row_at(strings, slot), np.uint64(0)
        for place in range(len(letters)):
            hashed = hashed * np.uint64(_BASE) + np.uint64(letters[np.uint64(place)])
            batch.prefixes[np.uint64(place + 1)] = hashed
        own, first = len(letters), count
        shortest = max(own + signing.least_more, sought[0]) if is_probe else own
        for length in range(shortest, (min(own + edits, sought[1]) if is_probe else own) + 1):
            if signing.schemes[length] == DELETIONS:
                count = _add_deletions(letters, max(length - edits, 0), _seed(length), batch, count)
            elif signing.schemes[length] == PARTS:
                count = _add_parts(own, length, edits, is_probe and signing.has_indels, batch, count)
        for place in range(first, count):
            batch.owners[np.uint64(place)] = slot
    return stop, count


@inlined
def _add_parts(own: int, length: int, edits: int, may_move: bool, batch: Batch, count: int) -> int:
    """Add the substrings of a string of `own` letters that could be the parts of a string of `length`."""
    for part in range(edits + 1):
        start, stop = length * part // (edits + 1), length * (part + 1) // (edits + 1)
        before, after = part * may_move, (edits - part) * may_move
        leftmost = max(-before, own - length - after, -start)
        for shift in range(leftmost, min(before, own - length + after, own - stop) + 1):
            hashed = _extended(_seed(length * (edits + 1) + part), start + shift, stop + shift, batch)
            batch.hashes[np.uint64(count)] = mixed(hashed)
            count += 1
    return count


@inlined
def _add_deletions(letters: Letters, kept: int, seed: np.uint64, batch: Batch, count: int) -> int:
    """Add a signature for each way to keep `kept` letters. Of a run of equal letters, only the first are deleted."""
    deleted = len(letters) - kept
    if deleted == 0 or kept == 0:
        batch.hashes[count] = mixed(_extended(seed, 0, kept, batch))
        return count + 1
    depth, start, cut, batch.heads[0] = 0, 0, 0, seed
    while True:
        if depth == deleted - 1:
            head = batch.heads[depth]
            for last in range(start, len(letters)):
                hashed = _extended(_extended(head, start, last, batch), last + 1, len(letters), batch)
                batch.hashes[np.uint64(count)] = mixed(hashed)
                count += (last == start) | (letters[np.uint64(last)] != letters[np.uint64(max(last - 1, 0))])
        elif cut <= kept + depth:
            if cut == start or letters[cut] != letters[cut - 1]:
                batch.cuts[depth], batch.heads[depth + 1] = cut, _extended(batch.heads[depth], start, cut, batch)
                depth, start = depth + 1, cut + 1
            cut += 1
            continue
        if depth == 0:
            return count
        depth -= 1
        start, cut = batch.cuts[depth - 1] + 1 if depth else 0, batch.cuts[depth] + 1


@inlined
def _extended(hashed: np.uint64, start: int, stop: int, batch: Batch) -> np.uint64:
    """The hash of some letters, followed by the string's from `start` to `stop`."""
    shifted = (hashed - batch.prefixes[np.uint64(start)]) * batch.powers[np.uint64(stop - start)]
    return np.uint64(shifted + batch.prefixes[np.uint64(stop)])


@inlined
def _seed(number: int) -> np.uint64:
    return mixed(np.uint64(number + 1) * np.uint64(_BASE))


@inlined
def mixed(hashed: np.uint64) -> np.uint64:
    return (hashed ^ (hashed >> np.uint64(32))) * np.uint64(_BASE)
