"""Operations on 64-bit words. Each takes int64 scalars, vectors or a mix, so one kernel can serve one string or 16."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from cakes_core.jit import inlined
from cakes_core.simd.memory import _is_row, _vector_address
from cakes_core.simd.vector import (
    INT32,
    LANES,
    Lowering,
    Vector,
    VectorType,
    broadcast,
    call_llvm,
    intrinsic,
    llvm_suffix,
    pick,
)

WORD = 64

_INT64 = ir.IntType(WORD)
_WORDS = VectorType(types.int64)


def _on_words(emit: Callable[..., Any], *kinds: Any, returns: Any = None) -> Lowering:
    """Lower an operation on words. If any argument is a vector, the scalar ones are spread over its lanes."""
    kinds = tuple(_WORDS if isinstance(kind, VectorType) else types.int64 for kind in kinds)
    widest = _WORDS if _WORDS in kinds else types.int64

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pairs = zip(kinds, values, strict=True)
        return emit(builder, *(value if kind == widest else broadcast(builder, value) for kind, value in pairs))

    return (returns or widest)(*kinds), lower


def _is_vector(value: Any) -> bool:
    return isinstance(value.type, ir.VectorType)


def _llvm(builder: Any, name: str, first: Any, *others: Any) -> Any:
    suffix = llvm_suffix(_WORDS) if _is_vector(first) else "i64"
    return call_llvm(builder, f"llvm.{name}.{suffix}", first.type, first, *others)


def _constant(builder: Any, number: int, like: Any) -> Any:
    return broadcast(builder, _INT64(number)) if _is_vector(like) else _INT64(number)


@intrinsic
def spread(_typing: Any, value: Any, like: Any) -> Lowering:
    """`value`, in every lane if `like` is a vector."""
    return _on_words(lambda _builder, value, _like: value, value, like)


@intrinsic
def count_ones(_typing: Any, word: Any) -> Lowering:
    return _on_words(lambda builder, word: _llvm(builder, "ctpop", word), word)


@intrinsic
def shift_up(_typing: Any, word: Any, places: Any) -> Lowering:
    """``word << places``, for 0 to 64 places inclusive."""

    def emit(builder: Any, word: Any, places: Any) -> Any:
        keeps_some = builder.icmp_unsigned("<", places, _constant(builder, WORD, word))
        return builder.select(keeps_some, builder.shl(word, places), _constant(builder, 0, word))

    return _on_words(emit, word, places)


@intrinsic
def lesser(_typing: Any, a: Any, b: Any) -> Lowering:
    return _on_words(lambda builder, a, b: _llvm(builder, "smin", a, b), a, b)


@intrinsic
def greater(_typing: Any, a: Any, b: Any) -> Lowering:
    return _on_words(lambda builder, a, b: _llvm(builder, "smax", a, b), a, b)


@intrinsic
def any_at_most(_typing: Any, a: Any, b: Any) -> Lowering:
    """Whether ``a <= b`` in any lane."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        holds = builder.icmp_signed("<=", a, b)
        if not _is_vector(a):
            return holds
        return builder.icmp_unsigned("!=", builder.bitcast(holds, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return _on_words(emit, a, b, returns=types.boolean)


@inlined
def add_bits(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector]:
    """The sum of three bits and its carry, at every place."""
    differ = b ^ c
    return a ^ differ, (b & c) | (a & differ)


@intrinsic
def places_of(_typing: Any, letter: Any, letters: Any, start: Any) -> Lowering | None:
    """A word whose bit i says whether ``letters[start + i] == letter``. Reads 64 letters."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        block = _load_word_of_letters(context, builder, letters, values[1], values[2])
        wanted = builder.insert_element(ir.Constant(block.type, None), values[0], INT32(0))
        return builder.bitcast(builder.icmp_unsigned("==", block, pick(builder, wanted, [0] * WORD)), _INT64)

    return (types.int64(letters.dtype, letters, types.intp), emit) if _is_row(letters) else None


@intrinsic
def places_that_differ(_typing: Any, a: Any, a_start: Any, b: Any, b_start: Any) -> Lowering | None:
    """A word whose bit i says whether ``a[a_start + i] != b[b_start + i]``. Reads 64 letters of each."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = _load_word_of_letters(context, builder, a, *values[:2])
        second = _load_word_of_letters(context, builder, b, *values[2:])
        return builder.bitcast(builder.icmp_unsigned("!=", first, second), _INT64)

    return (types.int64(a, types.intp, b, types.intp), emit) if _is_row(a) and _is_row(b) else None


def _load_word_of_letters(context: Any, builder: Any, kind: Any, letters: Any, start: Any) -> Any:
    address = _vector_address(context, builder, kind, letters, start, start.type(WORD))
    block = ir.VectorType(ir.IntType(kind.dtype.bitwidth), WORD)
    return builder.load(builder.bitcast(address, block.as_pointer()), align=1)
