"""Grouping the coordinates, and coding the points."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import column_quantiles, map_runs
from cakes_core.common.layouts import stored
from cakes_core.common.parallel import map_pieces
from cakes_core.jit import pin
from cakes_core.search.probed import robust_frame
from cakes_core.search.query import Points
from cakes_core.search.searcher import Searcher
from cakes_core.search.survey import survey
from cakes_core.simd import LANES, aligned_empty
from cakes_core.sketches.family import Family
from cakes_core.sketches.matrices import product
from cakes_core.sketches.sums.search import (
    LARGEST_CODE,
    QUERIES_PER_CALL,
    WORD_BYTES,
    Coder,
    encode_points,
    new_sum_scratch,
    sum_search,
)
from cakes_core.spaces.norms.space import NormSpace

Matrix = NDArray[np.float64]

_FEWEST_DIMENSIONS, _MOST_DIMENSIONS, _FEWEST_WORTHWHILE_POINTS = 12, 4096, 512
_SAMPLED_ROWS, _SAMPLED_QUERIES, _TYPICAL_K = 2048, 16, 30
# In typical offsets. Clamping there never stretches a distance, and keeps the sums exact enough.
_FARTHEST_OFFSET = 64.0
_LARGEST_SCALE = 2.0**900
_CLIPPED_SHARE = 0.002
_MATCHING_ROUNDS = 8
_SECONDS_PER_CODE, _SECONDS_PER_FETCH = 2e-11, 3e-8
_ROWS_PER_PIECE = 1 << 13


@stored("sum-sketch", 1)
class SumSketch(NamedTuple):
    coder: Coder
    positions: NDArray[np.int32]
    # By block of `LANES` rows, then by word of codes: that word of the even rows, and then of the odd ones.
    words: NDArray[np.int32]
    error: float  # The most that rounding moved any row's codes in all.

    def searcher(self, points: Points) -> Searcher:
        new_scratch = functools.partial(new_sum_scratch, self.coder)
        return Searcher(sum_search, points, self, new_scratch, QUERIES_PER_CALL, is_divisible=True)


def _suits(space: Any) -> bool:
    is_manhattan = isinstance(space, NormSpace) and not space.takes_largest
    return is_manhattan and _FEWEST_DIMENSIONS <= space.rows.shape[1] <= _MOST_DIMENSIONS


def _seconds_to_build(space: Any) -> float:
    count, dimensions = map(int, space.rows.shape)
    return 0.02 + 4e-4 * dimensions + 5e-9 * count * dimensions if count >= _FEWEST_WORTHWHILE_POINTS else math.inf


def build_sum_sketch(space: Any, threads: int) -> SumSketch:
    coder = _choose_coder(space, threads)
    count, width = len(space.rows), len(coder.lows)
    blocks = aligned_empty((-(-count // LANES), width // WORD_BYTES, 2, LANES // 2, WORD_BYTES), np.uint8)
    pinned = pin(space), pin(coder)

    def encode(piece: slice) -> float:
        codes = np.zeros((LANES * (piece.stop - piece.start), width), np.uint8)
        error = encode_points(*pinned, piece.start * LANES, codes, np.empty(width))
        blocks[piece] = codes.reshape(-1, LANES // 2, 2, width // WORD_BYTES, WORD_BYTES).transpose(0, 3, 2, 1, 4)
        return float(error)

    error = max(map_pieces(encode, len(blocks), _ROWS_PER_PIECE // LANES, threads))
    return SumSketch(coder, np.arange(count, dtype=np.int32), blocks.reshape(-1).view(np.int32), error)


def _choose_coder(space: Any, threads: int) -> Coder:
    """Choose the size of group at which scanning the codes, and measuring the points that pass, costs least."""
    count, rng = len(space.rows), np.random.default_rng(0)
    drawn = rng.choice(count, min(count, _SAMPLED_ROWS), replace=False).astype(np.int32)
    radii = survey(space, drawn[:_SAMPLED_QUERIES], _TYPICAL_K, threads).pruning_radii
    center, scale = robust_frame((rows := space.queries_at(drawn)).T)
    scale = min(scale, _LARGEST_SCALE)
    with np.errstate(over="ignore"):
        offsets = ((rows - center) * scale).clip(-_FARTHEST_OFFSET, _FARTHEST_OFFSET)
    choices = []
    for groups, signs, sums in _groupings(offsets, threads):
        lows, highs = (column_quantiles(sums, share, threads) for share in (_CLIPPED_SHARE, 1 - _CLIPPED_SHARE))
        step = max(float(np.quantile(highs - lows, 0.9)), 2.0**-20) / LARGEST_CODE
        lows = np.minimum(lows, np.maximum(highs - LARGEST_CODE * step, lows - LARGEST_CODE * step / 8))
        passing = _passing_share(sums, lows, step, radii * scale, threads)
        padded = np.pad(lows, (0, -len(lows) % WORD_BYTES))
        seconds = len(padded) * _SECONDS_PER_CODE + passing * (_SECONDS_PER_FETCH + 5 * space.seconds_per_distance())
        is_too_large = 2 * len(lows) > space.rows[0].nbytes
        coder = Coder(center, signs * scale, _FARTHEST_OFFSET, groups, padded, step, scale / step)
        choices.append(((is_too_large, seconds), coder))
    return min(choices, key=lambda choice: choice[0])[1]


def _passing_share(sums: Matrix, lows: Matrix, step: float, radii: Matrix, threads: int) -> float:
    """Estimate the share of the sample that passes the codes, with its first rows as the queries."""

    def codes_of(run: slice) -> NDArray[np.float32]:
        return np.asarray(((sums[run] - lows) / step).clip(0, LARGEST_CODE), np.float32)

    def count_passing(run: slice) -> int:
        gaps = codes_of(run)[:, None] - queries
        return int(np.count_nonzero((np.abs(gaps, out=gaps).sum(axis=2) - 0.6 * len(lows)) * step <= radii))

    queries = codes_of(slice(len(radii)))
    return sum(map_runs(count_passing, len(sums), queries.size, threads)) / (len(sums) * len(radii))


def _groupings(offsets: Matrix, threads: int) -> Iterator[tuple[NDArray[np.int32], Matrix, Matrix]]:
    """Each coordinate's group and sign, and the sample's sums, as the groups are joined two by two."""
    groups, signs, sums = np.arange(offsets.shape[1], dtype=np.int32), np.ones(offsets.shape[1]), offsets
    while True:
        yield groups, signs, sums
        if sums.shape[1] <= WORD_BYTES:
            return
        units = (sums - sums.mean(axis=0)).astype(np.float32)
        units /= np.linalg.norm(units, axis=0) + 1e-20
        correlations = product(units.T, units, threads)
        partners, own = _matched(np.abs(correlations)), np.arange(sums.shape[1])
        flips = np.where((partners < own) & (correlations[own, partners] < 0), -1.0, 1.0)
        leaders, joined = np.unique(np.minimum(own, partners), return_inverse=True)
        sums = sums[:, leaders] + (sums * flips)[:, partners[leaders]] * (partners[leaders] != leaders)
        groups, signs = joined[groups].astype(np.int32), signs * flips[groups]


def _matched(likeness: NDArray[Any]) -> NDArray[np.int64]:
    """Pair the groups, and return each one's partner.

    Those that are each other's best match are paired first, and in the end any two. An odd one out is its own partner.
    """
    partners, left = np.arange(len(likeness)), np.arange(len(likeness))
    np.fill_diagonal(likeness, -1)
    for _ in range(_MATCHING_ROUNDS):
        if len(left) < 2:
            break
        best = likeness[np.ix_(left, left)].argmax(axis=1)
        is_mutual = best[best] == np.arange(len(left))
        partners[left[is_mutual]], left = left[best[is_mutual]], left[~is_mutual]
    firsts, seconds = left[: len(left) & -2].reshape(-1, 2).T
    partners[firsts], partners[seconds] = seconds, firsts
    return partners


SUMS = Family(_suits, build_sum_sketch, _seconds_to_build, sum_search, 4.0)
