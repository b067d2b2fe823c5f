"""The quantized codes, interleaved so that one instruction works on four coordinates of 16 rows, and their scoring.

A code's coordinates are cut into *stages*, each stored apart, so that a block which an early one rules out costs no
more. A 32-bit word holds four coordinates of a byte each, or eight of a nibble each. A row's *score* is the squared
distance between its code and the query's so far, but for the query's own square and less a term for the row's error.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.layouts import stored
from cakes_core.jit import inlined
from cakes_core.simd import (
    LANES,
    Vector,
    aligned_empty,
    convert,
    keep_rolled,
    load,
    multiply_add,
    prefetch_far,
    reinterpret,
    splat,
)
from cakes_core.simd.bytes import QUAD, add_byte_products, add_nibble_products, widened
from cakes_core.simd.memory import CACHE_LINE

_WORD_BYTES = 4
MOST_STAGES = 3
STEP_BITS = 12
BLOCK_ROWS = 2 * LANES

ByRow = tuple[Vector, Vector]
Visit = tuple[int, int]
"""A block, and the number of the query that it is scored for."""


@stored("vector-sketch-strips", 2, block_count="strip_count")
class Blocks(NamedTuple):
    # By stage, then by block: each row's first word, then each one's second, and so on, then each one's *header*. As a
    # float32, that is the part of the stage's score that needs no query, or NaN where there is no row. Its lowest bits
    # are also the highest of another: the *step*, which is the length that one unit of the code stands for.
    words: NDArray[np.int32]
    block_count: int
    word_starts: NDArray[np.int64]  # By stage, with one more: how many words of a code come before it.
    balance: float
    in_nibbles: bool


class Stage(NamedTuple):
    """One stage's share of the blocks."""

    words: NDArray[np.int32]
    word_count: int
    in_nibbles: bool
    first_quad: int  # A query's code is always in bytes, whose words are called quads.
    quad_count: int


class Scoring(NamedTuple):
    """A stage, and each query's code for it."""

    stage: Stage
    quads: NDArray[np.int32]
    records: NDArray[Any]


def words_for(length: int, in_nibbles: bool) -> int:
    return -(-length // (2 * QUAD if in_nibbles else QUAD))


def new_blocks(count: int, rows: int, stage_ends: tuple[int, ...], in_nibbles: bool, balance: float) -> Blocks:
    """Allocate `count` blocks. The first `rows` rows are left to be encoded, and the rest are marked as missing."""
    word_starts = np.array([words_for(end, in_nibbles) for end in (0, *stage_ends)])
    words = aligned_empty(((int(word_starts[-1]) + len(stage_ends)) * count * BLOCK_ROWS,), np.int32)
    for stage in np.split(words, (word_starts + np.arange(len(word_starts)))[1:-1] * count * BLOCK_ROWS):
        stage.view(np.float32).reshape(count, -1)[rows // BLOCK_ROWS :] = np.nan
    return Blocks(words, count, word_starts, balance, in_nibbles)


def quad_count(blocks: Blocks) -> int:
    return int(blocks.word_starts[-1] * (2 if blocks.in_nibbles else 1))


@inlined
def stage_count(blocks: Blocks) -> int:
    return len(blocks.word_starts) - 1


@inlined
def stage_at(blocks: Blocks, number: int) -> Stage:
    earlier_words, quads_per_word = blocks.word_starts[number], 2 if blocks.in_nibbles else 1
    word_count = blocks.word_starts[number + 1] - earlier_words
    words = blocks.words[(earlier_words + number) * blocks.block_count * BLOCK_ROWS :]
    quads = earlier_words * quads_per_word, word_count * quads_per_word
    return Stage(words, word_count, blocks.in_nibbles, quads[0], quads[1])


@inlined
def scoring_at(blocks: Blocks, number: int, queries: Any) -> Scoring:
    """Return a stage with the queries' codes for it. Those lie together, so that the first stage's stay in cache."""
    stage = stage_at(blocks, number)
    return Scoring(stage, queries.quads[stage.first_quad * len(queries.states) :], queries.stages[number])


@inlined
def first_word(stage: Stage, block: int) -> int:
    return block * (stage.word_count + 1) * BLOCK_ROWS


@inlined
def score_visits(scoring: Scoring, one: Visit, other: Visit, coming: tuple[int, int] | None) -> tuple[ByRow, ByRow]:
    """What a stage adds to the scores in two visits, which is as many as fill AVX2's registers.

    Where a caller repeats the block or the query, the compiler loads and unpacks it only once. The `coming`
    blocks are fetched meanwhile, a word at a time: all at once, they would wait on each other with nothing to do.
    """
    sums, other_sums = _biases(scoring, one), _biases(scoring, other)
    if scoring.stage.in_nibbles:
        for word in range(scoring.stage.word_count):
            sums, other_sums = _add_nibbles(sums, scoring, one, word), _add_nibbles(other_sums, scoring, other, word)
            _fetch_both(scoring.stage, coming, word)
    else:
        for word in range(scoring.stage.word_count):
            sums, other_sums = _add_bytes(sums, scoring, one, word), _add_bytes(other_sums, scoring, other, word)
            _fetch_both(scoring.stage, coming, word)
    _fetch_both(scoring.stage, coming, scoring.stage.word_count)
    return _scores(sums, scoring, one), _scores(other_sums, scoring, other)


@inlined
def fetch_word(stage: Stage, block: int, word: int) -> None:
    start = (first_word(stage, block) + word * BLOCK_ROWS) * _WORD_BYTES
    prefetch_far(stage.words, start)
    prefetch_far(stage.words, start + CACHE_LINE)


@inlined
def _fetch_both(stage: Stage, blocks: tuple[int, int] | None, word: int) -> None:
    if blocks is not None:
        fetch_word(stage, blocks[0], word)
        fetch_word(stage, blocks[1], word)
    keep_rolled()


@inlined
def _biases(scoring: Scoring, visit: Visit) -> ByRow:
    biases = splat(scoring.records[np.uint64(visit[1])].bias, np.int32)
    return biases, biases


@inlined
def _words(stage: Stage, visit: Visit, word: int) -> ByRow:
    start = first_word(stage, visit[0]) + word * BLOCK_ROWS
    return load(stage.words, start), load(stage.words, start + LANES)


@inlined
def _quad(scoring: Scoring, visit: Visit, quad: int) -> Vector:
    return splat(scoring.quads[np.uint64(visit[1] * scoring.stage.quad_count + quad)], np.int32)


@inlined
def _add_nibbles(sums: ByRow, scoring: Scoring, visit: Visit, word: int) -> ByRow:
    words, lows, highs = (
        _words(scoring.stage, visit, word),
        _quad(scoring, visit, 2 * word),
        _quad(scoring, visit, 2 * word + 1),
    )
    return add_nibble_products(sums[0], words[0], lows, highs), add_nibble_products(sums[1], words[1], lows, highs)


@inlined
def _add_bytes(sums: ByRow, scoring: Scoring, visit: Visit, word: int) -> ByRow:
    words, quad = _words(scoring.stage, visit, word), _quad(scoring, visit, word)
    return add_byte_products(sums[0], words[0], quad), add_byte_products(sums[1], words[1], quad)


@inlined
def _scores(sums: ByRow, scoring: Scoring, visit: Visit) -> ByRow:
    headers = _words(scoring.stage, visit, scoring.stage.word_count)
    units = splat(scoring.records[np.uint64(visit[1])].unit, np.float32)
    return _score(sums[0], headers[0], units), _score(sums[1], headers[1], units)


@inlined
def _score(sums: Vector, headers: Vector, units: Vector) -> Vector:
    steps = reinterpret(headers * splat(1 << 32 - STEP_BITS, np.int32), np.float32)
    return multiply_add(convert(widened(sums), np.float32) * steps, units, reinterpret(headers, np.float32))
