"""The pairs that a matrix product could not rule out. Each thread lists its own, and then groups them by query."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import called, inlined, kernel, viewing
from cakes_core.search.limits import Batch
from cakes_core.search.panels import Floats

Positions = NDArray[np.int32]

_SPARE, _SPARE_WITHIN_RADIUS = 1 << 13, 1 << 16


class Candidates(NamedTuple):
    """The lists of candidate pairs. Each array has a row for each thread."""

    counts: NDArray[np.int64]
    are_full: NDArray[np.bool_]  # A full row must be reranked before any more pairs are listed.
    room: int  # A row that has more must drop some.
    numbers: NDArray[np.int32]  # Each pair's query.
    positions: Positions
    scores: Floats
    # The same once they are grouped:
    starts: NDArray[np.int32]
    grouped_positions: Positions
    grouped_scores: Floats


def new_candidates(query_count: int, k: int, parts: int, most_at_once: int) -> Candidates:
    """Allocate the lists. Only the pages that are used take memory."""
    room = query_count * (3 * k + 32) * 2 // max(parts, 2) + (_SPARE if k else _SPARE_WITHIN_RADIUS)
    shape = parts, room + most_at_once + 1
    return Candidates(
        counts=np.zeros((parts, 16), np.int64),  # Far enough apart to share no cache line.
        are_full=np.zeros(parts, np.bool_),
        room=room,
        numbers=np.empty(shape, np.int32),
        positions=np.empty(shape, np.int32),
        scores=np.empty(shape, np.float32),
        starts=np.empty((parts, query_count + 2), np.int32),
        grouped_positions=np.empty(shape, np.int32),
        grouped_scores=np.empty(shape, np.float32),
    )


@inlined
def add(batch: Batch, candidates: Candidates, part: int, count: int, number: int, position: int, score: Any) -> int:
    """Write a pair after the `count` listed, and count it too if it is within the limit."""
    at = np.uint64(part), np.uint64(count)
    candidates.numbers[at], candidates.positions[at], candidates.scores[at] = number, position, score
    return int(count + (score <= batch.limits[np.uint64(number)]))


@inlined
def is_full(batch: Batch, candidates: Candidates, part: int) -> bool:
    if candidates.counts[part, 0] > candidates.room:
        candidates.are_full[part] = 3 * _drop_passed(batch, candidates, part) > 2 * candidates.room
    return bool(candidates.are_full[part])


@kernel
def group_candidates(batch: Batch, candidates: Candidates, part: int) -> None:
    """Empty a thread's list into its groups."""
    count, starts, numbers = _drop_passed(batch, candidates, part), candidates.starts[part], candidates.numbers[part]
    for number in range(len(starts)):
        starts[number] = 0
    for number in numbers[:count]:
        starts[np.uint64(number + 2)] += 1
    for number in range(1, len(starts)):
        starts[number] += starts[number - 1]
    for pair in range(count):
        after = np.uint64(numbers[pair] + 1)
        to = np.uint64(starts[after])
        candidates.grouped_positions[part, to] = candidates.positions[part, pair]
        candidates.grouped_scores[part, to] = candidates.scores[part, pair]
        starts[after] += 1
    candidates.counts[part, 0], candidates.are_full[part] = 0, False


@viewing
def passing_positions(batch: Batch, candidates: Candidates, part: int, number: int) -> Positions:
    """Return a query's candidates that are still within its limit, having moved them to the front of its group."""
    positions, scores, limit = candidates.grouped_positions[part], candidates.grouped_scores[part], batch.limits[number]
    start = stop = np.uint64(candidates.starts[part, number])
    for pair in range(start, np.uint64(candidates.starts[part, number + 1])):
        positions[stop] = positions[pair]
        stop += np.uint64(scores[pair] <= limit)
    passing: Positions = positions[start:stop]
    return passing


@called
def _drop_passed(batch: Batch, candidates: Candidates, part: int) -> int:
    """Drop the candidates that the limits have since fallen below. Returns how many remain."""
    numbers, positions, scores = candidates.numbers[part], candidates.positions[part], candidates.scores[part]
    kept = np.uint64(0)
    for pair in range(candidates.counts[part, 0]):
        number, score = numbers[pair], scores[pair]
        numbers[kept], positions[kept], scores[kept] = number, positions[pair], score
        kept += np.uint64(score <= batch.limits[np.uint32(number)])
    candidates.counts[part, 0] = kept
    return int(np.int64(kept))
