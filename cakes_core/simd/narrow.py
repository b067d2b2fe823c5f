"""Reading real numbers from rows of any stored type. Bytes and float16 are *narrow*, and are read as float32.

Numba has no arrays of float16, so compiled code is given their bits: here, a row of uint16 holds finite float16.
A narrow row must have at least `LANES` values. All is written for LLVM, since each function that Numba must type
delays the first search.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from cakes_core.simd.memory import load, load_first
from cakes_core.simd.vector import INT32, LANES, Lowering, VectorType, intrinsic, pick


def as_compiled(rows: NDArray[Any]) -> NDArray[Any]:
    return rows.view(np.uint16) if rows.dtype == np.float16 else rows


@intrinsic
def as_real(_typing: Any, value: Any) -> Lowering:
    """Read one value of a row as a float."""
    return _real_type(value)(value), lambda context, builder, _, values: _widen(context, builder, value, values[0])


@intrinsic
def load_reals(_typing: Any, row: Any, start: Any) -> Lowering:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _widen(context, builder, row.dtype, _call(context, builder, load, row, *values))

    return VectorType(_real_type(row.dtype))(row, types.intp), emit


@intrinsic
def load_first_reals(_typing: Any, row: Any, start: Any, count: Any) -> Lowering:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _widen(context, builder, row.dtype, _load_first(context, builder, row, *values))

    return VectorType(_real_type(row.dtype))(row, types.intp, types.intp), emit


@intrinsic
def whole_squares(_typing: Any, row: Any, shorts: Any) -> Lowering:
    """Int32 lanes that sum to that of ``(row - shorts) ** 2``, for bytes and for int16 padded with `LANES` zeros.

    A row of any other type gives zeros, so that code for every stored type may hold the call.
    """
    zeros = ir.Constant(ir.VectorType(INT32, LANES), None)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        length = context.make_array(row)(context, builder, values[0]).nitems
        sums, step = cgutils.alloca_once_value(builder, zeros), length.type(LANES)

        def differences(stored: Any, start: Any) -> Any:
            asked = _call(context, builder, load, shorts, values[1], start)
            return builder.sub((builder.sext if row.dtype.signed else builder.zext)(stored, asked.type), asked)

        def add_squares(low: Any, high: Any) -> None:
            wide = builder.sext(pick(builder, low, range(2 * LANES), high), ir.VectorType(INT32, 2 * LANES))
            squares = builder.mul(wide, wide)  # With the sum of neighbours, LLVM makes this one instruction.
            evens, odds = (pick(builder, squares, range(first, 2 * LANES, 2)) for first in (0, 1))
            builder.store(builder.add(builder.load(sums), builder.add(evens, odds)), sums)

        paired = builder.and_(length, length.type(-2 * LANES))
        with cgutils.for_range_slice(builder, length.type(0), paired, length.type(2 * LANES)) as (start, _):
            starts = start, builder.add(start, step)
            add_squares(*(differences(_call(context, builder, load, row, values[0], at), at) for at in starts))
        with cgutils.for_range_slice(builder, paired, length, step) as (start, _):
            left = builder.sub(length, start)
            count = builder.select(builder.icmp_signed("<", left, step), left, step)
            last = differences(_load_first(context, builder, row, values[0], start, count), start)
            add_squares(last, ir.Constant(last.type, None))
        return builder.load(sums)

    return VectorType(types.int32)(row, shorts), emit if row.dtype.bitwidth == 8 else lambda *_: zeros


def _call(context: Any, builder: Any, operation: Any, row: Any, *values: Any) -> Any:
    """Emit an operation on a row and some whole numbers."""
    typing = context.typing_context
    function = typing.resolve_value_type(operation)
    signature = function.get_call_type(typing, (row, *[types.intp] * (len(values) - 1)), {})
    return context.get_function(function, signature)(builder, values)


def _load_first(context: Any, builder: Any, row: Any, array: Any, start: Any, count: Any) -> Any:
    """Load the last few values of a row.

    AVX2 and ARM cannot mask narrow lanes, so those are read from further back, and shifted down.
    """
    if isinstance(row.dtype, types.Float):
        return _call(context, builder, load_first, row, array, start, count)
    spare, whole = builder.sub(count.type(LANES), count), ir.IntType(LANES * row.dtype.bitwidth)
    lanes = _call(context, builder, load, row, array, builder.sub(start, spare))
    bits = builder.mul(builder.zext(spare, whole), whole(row.dtype.bitwidth))
    return builder.bitcast(builder.lshr(builder.bitcast(lanes, whole), bits), lanes.type)


def _real_type(dtype: Any) -> Any:
    return dtype if isinstance(dtype, types.Float) else types.float32


def _widen(context: Any, builder: Any, dtype: Any, stored: Any) -> Any:
    """Convert a stored vector, or one stored value, to floats."""

    def shaped(lane: Any) -> Any:
        return ir.VectorType(lane, LANES) if isinstance(stored.type, ir.VectorType) else lane

    if isinstance(dtype, types.Float):
        return stored
    floats = shaped(ir.FloatType())
    if dtype != types.uint16:
        return (builder.sitofp if dtype.signed else builder.uitofp)(stored, floats)
    if _converts_float16(context):
        return builder.fpext(builder.bitcast(stored, shaped(ir.HalfType())), floats)
    return _float16_by_hand(builder, builder.zext(stored, shaped(INT32)), floats)


def _converts_float16(context: Any) -> bool:
    """Whether the processor converts float16. If not, LLVM would call a function that the process may not have."""
    triple, _, features = context.codegen().magic_tuple()
    return bool(triple.startswith(("aarch64", "arm64")) or "+f16c" in features.split(","))


def _float16_by_hand(builder: Any, bits: Any, floats: Any) -> Any:
    words = bits.type
    size = builder.and_(bits, words(0x7FFF))
    normal = builder.add(builder.shl(size, words(13)), words((127 - 15) << 23))
    subnormal = builder.bitcast(builder.fmul(builder.sitofp(size, floats), floats(2.0**-24)), words)
    magnitude = builder.select(builder.icmp_signed("<", size, words(1 << 10)), subnormal, normal)
    return builder.bitcast(builder.or_(magnitude, builder.shl(builder.xor(bits, size), words(16))), floats)
