"""One step of Myers's bit-parallel edit distance (1999), for one string or for 16 in lanes.

A word holds 64 rows of a column of the matrix, as the rows where the value `rises` from the one above, and those where
it `falls`. `stalls` are the rows where the value does not gain from left to right, and `drops` those where it drops.
Their top bits pass to the word below.
"""

from typing import Any

from llvmlite import ir
from numba import types

from cakes_core.jit import inlined
from cakes_core.simd.memory import _vector_address
from cakes_core.simd.vector import LANES, Lowering, Vector, VectorType, call_llvm, intrinsic, pick
from cakes_core.simd.words import WORD


def _step(builder: Any, matches: Any, rises: Any, falls: Any, stalls: Any, drops: Any) -> tuple[Any, Any, Any, Any]:
    kind, both, either, negated = matches.type, builder.and_, builder.or_, builder.not_
    lanes = getattr(kind, "count", 0)

    def shift_in(word: Any, source: Any) -> Any:
        suffix, one = (f"v{lanes}{kind.element}", kind([1] * lanes)) if lanes else (kind, kind(1))
        return call_llvm(builder, f"llvm.fshl.{suffix}", kind, word, source, one)

    seeds = either(matches, shift_in(kind(None), drops))
    carried = builder.add(both(seeds, rises), rises)
    row_stalls = both(negated(falls), either(carried, either(rises, seeds)))
    row_drops = both(rises, either(negated(carried), seeds))
    level, stalls_above = either(matches, falls), shift_in(row_stalls, stalls)
    rises = either(shift_in(row_drops, drops), both(stalls_above, negated(level)))
    return rises, both(level, negated(stalls_above)), row_stalls, row_drops


@intrinsic
def next_column(_typing: Any, matches: Any, _rises: Any, _falls: Any, _stalls: Any, _drops: Any) -> Lowering:
    """Advance the rises, falls, stalls and drops by one column. `matches` are the rows that hold its letter."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_tuple(builder, signature.return_type, _step(builder, *values))

    kind = matches if isinstance(matches, VectorType) else types.int64
    return types.UniTuple(kind, 4)(*[kind] * 5), emit


@intrinsic
def next_column_in_lanes(
    _typing: Any, matches: Any, _at: Any, column: Any, _start: Any, stalls: Any, drops: Any
) -> Lowering:
    """Like `next_column`, for 16 strings whose words are in memory. Returns the stalls and the drops.

    The vector of `matches` is read from `at`, and those of rises and falls are kept in `column` from `start`. One
    register's lanes are finished before the next is started: given whole vectors, LLVM interleaves them and spills.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        features = context.codegen().magic_tuple()[2].split(",")
        width = 8 if "+avx512f" in features else 4 if "+avx2" in features else 2
        part, index = ir.VectorType(ir.IntType(WORD), width), values[1].type
        rows = _vector_address(context, builder, matches, values[0], values[1], index(LANES))
        words = _vector_address(context, builder, column, values[2], values[3], index(2 * LANES))
        outputs = []
        for number in range(LANES // width):
            addresses = [
                builder.gep(builder.bitcast(base, part.as_pointer()), [index(first + number)])
                for base, first in ((rows, 0), (words, 0), (words, LANES // width))
            ]
            inputs = [pick(builder, vector, range(number * width, (number + 1) * width)) for vector in values[4:]]
            rises, falls, *passed_on = _step(builder, *(builder.load(at, align=1) for at in addresses), *inputs)
            builder.store(rises, addresses[1], align=1)
            builder.store(falls, addresses[2], align=1)
            outputs.append(passed_on)
        joined = [_joined(builder, parts) for parts in zip(*outputs, strict=True)]
        return context.make_tuple(builder, signature.return_type, joined)

    return types.UniTuple(VectorType(types.int64), 2)(matches, types.intp, column, types.intp, stalls, drops), emit


@inlined
def next_cell(
    matches: Vector, rises: Vector, falls: Vector, stalls: Vector, drops: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    """Like `next_column`, for one cell of many matrices, a bit for each. `stalls` and `drops` are the upper cell's."""
    is_level = matches | falls | drops  # With the cell before it on its diagonal.
    return drops | (stalls & ~is_level), is_level & ~stalls, (is_level | rises) & ~falls, rises & is_level


def _joined(builder: Any, parts: Any) -> Any:
    while len(parts) > 1:
        parts = [pick(builder, a, range(2 * a.type.count), b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]
