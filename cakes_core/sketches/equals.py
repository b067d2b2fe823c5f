"""Finding the points that are stored as the same bytes. A segment does it once, for its sketch and for its joins."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import map_runs
from cakes_core.jit import kernel, pin
from cakes_core.sketches.groups import NO_FOLLOWERS, Followers, Positions, join_by_hash
from cakes_core.spaces.base import Space
from cakes_core.spaces.function.space import FunctionSpace
from cakes_core.spaces.ragged import Ragged, row_at
from cakes_core.spaces.sparse.space import SparseSpace
from cakes_core.spaces.vectors import RowSpace

# If a typical point has one twin, then a sample of this many times the root of the count holds about eight pairs.
_SAMPLED_ROOTS, _FEWEST_SAMPLED_REPEATS = 4, 8
_WEIGHTS = np.random.default_rng(0).integers(2**32, size=1024, dtype=np.uint32) | np.uint32(1)
_SCRAMBLE = 2654435761


def find_repeats(space: Space, positions: Positions, threads: int) -> Followers:
    """Find the points that equal an earlier one, and the first of each group, as places in `positions`.

    If a sample shows that repeats are rare, none is looked for.
    """
    count, parts = len(positions), _as_bytes(space)
    width, pinned = sum(len(part.values) for part in parts) // (4 * count), list(map(pin, parts))

    def hashes_of(places: NDArray[Any]) -> NDArray[np.int64]:
        hashes, own = np.zeros(len(places), np.uint32), positions[places]
        for rows in pinned:
            _add_hashes(rows, own, _WEIGHTS, hashes)
        return hashes.astype(np.int64)

    def are_equal(ones: Positions, others: Positions) -> NDArray[np.bool_]:
        equal = np.ones(len(ones), np.bool_)
        for rows in pinned:
            _compare(rows, positions[ones], positions[others], equal)
        return equal

    drawn = np.random.default_rng(0).choice(count, min(_SAMPLED_ROOTS * math.isqrt(count), count), replace=False)
    sample = np.sort(np.concatenate(map_runs(lambda run: hashes_of(drawn[run]), len(drawn), width, threads)))
    if np.count_nonzero(sample[1:] == sample[:-1]) < _FEWEST_SAMPLED_REPEATS:
        return NO_FOLLOWERS
    return join_by_hash(np.arange(count, dtype=np.int32), hashes_of, are_equal, width, threads)


def _as_bytes(space: Any) -> list[Ragged]:
    """Return the points as one or more arrays of rows of bytes. Two points are equal if their rows are, in all."""
    if isinstance(space, FunctionSpace):
        seen: dict[Hashable, int] = {}
        numbers = [seen.setdefault(_key(point), len(seen)) for point in space.points_at(slice(None))]
        parts = [Ragged(np.array(numbers), np.arange(len(numbers) + 1))]
    elif isinstance(space, RowSpace):
        parts = [Ragged(space.rows.reshape(-1), np.arange(0, space.rows.size + 1, space.rows.shape[1]))]
    elif isinstance(space, SparseSpace):
        parts = [Ragged(values, space.rows.starts) for values in (space.rows.columns, space.rows.values)]
    else:
        parts = [space.rows]
    parts = [part.as_bytes() for part in parts]
    for part in parts:
        part.values.flags.writeable = False  # As in a loaded file, so that one compiled kernel serves both.
    return parts


def _key(point: Any) -> Hashable:
    """Return a key that equal arrays, sets, strings or bytes share. An object of any other kind equals no other."""
    if isinstance(point, np.ndarray) and not point.dtype.hasobject:
        return point.dtype, point.shape, point.tobytes()
    return frozenset(point) if type(point) is set else point if type(point) in (str, bytes) else object()


@kernel
def _add_hashes(rows: Ragged, positions: Positions, weights: NDArray[np.uint32], hashes: NDArray[np.uint32]) -> None:
    for place, position in enumerate(positions):
        row = row_at(rows, position)
        hashed = np.uint32(hashes[place] + len(row))
        for start in range(0, len(row), len(weights)):
            hashed, part = np.uint32(hashed * _SCRAMBLE), row[start : start + len(weights)]
            for byte in range(len(part)):
                hashed = np.uint32(hashed + part[byte] * weights[byte])
        hashes[place] = hashed


@kernel
def _compare(rows: Ragged, ones: Positions, others: Positions, are_equal: NDArray[np.bool_]) -> None:
    for place in range(len(ones)):
        one, other, differences = row_at(rows, ones[place]), row_at(rows, others[place]), np.uint8(0)
        for byte in range(min(len(one), len(other))):
            differences = np.uint8(differences | one[byte] ^ other[byte])
        are_equal[place] &= len(one) == len(other) and differences == 0
