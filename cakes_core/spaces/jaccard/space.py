"""Sets under Jaccard distance."""

import hashlib
import numbers
from collections.abc import Iterable, Iterator, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.layouts import stored
from cakes_core.jit import method
from cakes_core.spaces.base import NEGLIGIBLE_ERROR, NEW
from cakes_core.spaces.bits import BitSpace, bit_space, jaccard_distance
from cakes_core.spaces.forms import DIGEST_MARK, Document, ragged_form
from cakes_core.spaces.ragged import Ragged, RaggedSpace, list_of, pack_rows, row_at

Members = NDArray[np.int32]

# The vocabulary is as wide as its widest member, so a longer one than this stands there as a digest.
_LONGEST_PLAIN = 32
_FEWEST_COUNTS = 16


class SetProbes(NamedTuple):
    sets: Ragged
    marks: NDArray[np.int32]  # By member: the stamp of the last query that held it.


class SetProbe(NamedTuple):
    marks: NDArray[np.int32]
    stamp: int
    size: int
    slack: float


class _Fields(NamedTuple):
    rows: Ragged  # Each member is its place in the vocabulary.
    vocabulary: NDArray[np.uint8]  # The bytes of each distinct member, in sorted order.
    holds_strings: bool
    relative_error: float
    long_members: NDArray[np.uint8]  # Those that stand as digests, end to end in the same order.


@stored("set-space", 3)
class SetSpace(_Fields, RaggedSpace):
    has_vocabulary = True

    def check_queries(self, queries: Any, what: str = "queries") -> list[Members]:
        longest = max(_LONGEST_PLAIN, self.vocabulary.shape[1])  # An older file's has no digests.
        sets = [_members(item, what, row, longest, {}) for row, item in enumerate(_one_or_more(queries, what))]
        if len(self.vocabulary):
            _check_one_kind(sets, self.holds_strings, what)
        return [self.number_members(members) for members in sets]

    def check_new_points(self, points: Any) -> list[set[Any]]:
        items = [list(item) if isinstance(item, Iterator) else item for item in _one_or_more(points, NEW)]
        self.check_queries(items, NEW)
        return [set(item) for item in items]

    def form(self) -> Document:
        name = "string-sets" if self.holds_strings else "integer-sets"
        return ragged_form(name, self.rows, vocabulary=self.vocabulary, long_members=self.long_members)

    def number_members(self, members: NDArray[Any]) -> Members:
        """Return each member's place in the vocabulary. Members that no point holds get the number after the last."""
        unknown = len(self.vocabulary)
        if not unknown or not len(members):
            return np.full(len(members), unknown, np.int32)
        known = self.vocabulary.view(f"S{self.vocabulary.shape[1]}" if self.holds_strings else np.int64)[:, 0]
        places = np.searchsorted(known, members.astype(known.dtype, copy=False))
        return np.where(known.take(places, mode="clip") == members, places, unknown).astype(np.int32)

    def probes(self, queries: list[Members]) -> SetProbes:
        return self.own_probes()._replace(sets=pack_rows(queries, np.int32))

    def own_probes(self) -> SetProbes:
        return SetProbes(self.rows, np.zeros(len(self.vocabulary) + 1, np.int32))

    @method
    def probe_at(self, probes: SetProbes, number: int) -> SetProbe:
        members = row_at(probes.sets, number)
        for member in members:
            probes.marks[member] = number + 1
        return SetProbe(probes.marks, number + 1, len(members), 0.0)

    @method
    def estimate(self, probe: SetProbe, position: int, cutoff: float) -> float:
        members = row_at(self.rows, position)
        by_size = jaccard_distance(abs(len(members) - probe.size), max(len(members), probe.size))
        if by_size > cutoff:
            return by_size
        shared = 0
        for member in members:
            shared += probe.marks[np.uint32(member)] == probe.stamp
        in_either = len(members) + probe.size - shared
        return jaccard_distance(in_either - shared, in_either)


def jaccard_space(points: Any, threads: int = 1) -> SetSpace | BitSpace:
    if len(getattr(points, "shape", ())) == 2:
        return bit_space(points, is_jaccard=True, threads=threads)
    items = list_of(points, "points")
    if all(_looks_like_bits(item) for item in items) and len(set(map(len, items))) == 1:
        return bit_space(items, is_jaccard=True, threads=threads)
    spellings: dict[bytes, bytes] = {}
    sets = [_members(item, "points", row, _LONGEST_PLAIN, spellings) for row, item in enumerate(items)]
    _refuse_counts(items, sets)
    filled = [members for members in sets if len(members)] or [np.empty(0, np.int64)]
    holds_strings = filled[0].dtype.kind == "S"
    _check_one_kind(sets, holds_strings, "points")
    known = np.unique(np.concatenate(filled))
    long_members = np.frombuffer(bytearray().join(spellings[digest] for digest in sorted(spellings)), np.uint8)
    vocabulary = known[:, None].view(np.uint8)
    space = SetSpace(pack_rows([], np.int32), vocabulary, holds_strings, NEGLIGIBLE_ERROR, long_members)
    return space._replace(rows=pack_rows([space.number_members(members) for members in sets], np.int32))


def _one_or_more(sets: Any, what: str) -> list[Any]:
    """Return a list of sets. A single set, or a flat list of members, counts as one set."""
    items = [sets] if isinstance(sets, Set) else list_of(sets, what)
    return [items] if items and isinstance(items[0], numbers.Number | str | np.generic) else items


def _looks_like_bits(item: Any) -> bool:
    is_row = isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim == 1)
    return is_row and len(item) > 0 and set(item) <= {0, 1}


def _refuse_counts(items: list[Any], sets: list[NDArray[Any]]) -> None:
    lengths = {len(item) if isinstance(item, list | tuple | np.ndarray) else 0 for item in items}
    if len(lengths) > 1 or len(items) < 2 or (length := lengths.pop()) < _FEWEST_COUNTS or sets[0].dtype.kind == "S":
        return
    if 2 * sum(map(len, sets)) < length * len(sets):
        raise ValueError(
            "the rows are equally long and mostly repeats, as count fingerprints are: pass numpy.array(points) > 0 "
            "to compare the places that are set, or [set(row) for row in points] to compare the values"
        )


def _key(member: str, longest: int, spellings: dict[bytes, bytes]) -> bytes:
    # NumPy drops zero bytes from the end of a string, so each gets a last byte that UTF-8 never uses.
    plain = member.encode("utf-8", "surrogatepass") + b"\xff"
    if len(plain) <= longest:
        return plain
    digest = DIGEST_MARK + hashlib.blake2b(plain, digest_size=_LONGEST_PLAIN - 2).digest() + b"\xff"
    spellings[digest] = plain
    return digest


def _members(item: Any, what: str, row: int, longest: int, spellings: dict[bytes, bytes]) -> NDArray[Any]:
    """A set's distinct members, as int64 or as bytes. Adds to `spellings` those that are longer than `longest`."""
    if isinstance(item, np.ndarray) and item.ndim == 1 and item.dtype.kind == "i":
        return np.unique(item).astype(np.int64)
    if isinstance(item, str | bytes) or not isinstance(item, Iterable):
        raise TypeError(f"{what} must be sets or rows of bits for this metric, got {type(item).__name__} in row {row}")
    members = list(item)
    if all(isinstance(member, numbers.Integral) and not isinstance(member, bool) for member in members):
        if not all(-(2**63) <= member < 2**64 for member in members):
            raise ValueError(f"{what} have an integer of more than 64 bits in row {row}")
        return np.unique(np.array([int(member) % 2**64 for member in members], np.uint64).view(np.int64))
    if all(isinstance(member, str) for member in members):
        return np.unique([_key(member, longest, spellings) for member in members])
    kinds = ", ".join(sorted({type(member).__name__ for member in members}))
    raise TypeError(f"a set's members must be all integers or all strings, but row {row} of the {what} holds {kinds}")


def _check_one_kind(sets: list[NDArray[Any]], holds_strings: bool, what: str) -> None:
    for row, members in enumerate(sets):
        if len(members) and (members.dtype.kind == "S") != holds_strings:
            wanted, found = ("strings", "integers") if holds_strings else ("integers", "strings")
            raise TypeError(f"the sets hold {wanted}, but row {row} of the {what} holds {found}")
