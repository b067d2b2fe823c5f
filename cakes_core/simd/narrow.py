"""Reading real numbers from rows of any stored type. Bytes and float16 are *narrow*, and are read as float32.

Numba has no arrays of float16, so compiled code is given their bits: here, a row of uint16 holds finite float16.
A narrow row must have at least `LANES` values.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from cakes_core.jit import inlined
from cakes_core.simd.memory import load, load_first
from cakes_core.simd.vector import INT32, LANES, Lowering, Vector, VectorType, intrinsic


def as_compiled(rows: NDArray[Any]) -> NDArray[Any]:
    return rows.view(np.uint16) if rows.dtype == np.float16 else rows


@inlined
def real_at(row: NDArray[Any], place: int) -> Any:
    return _as_real(row[place])


@inlined
def load_reals(row: NDArray[Any], start: int) -> Vector:
    return _as_real(load(row, start))


@inlined
def load_first_reals(row: NDArray[Any], start: int, count: int) -> Vector:
    """Like `load_first`. AVX2 and ARM cannot mask narrow lanes, so those are read from further back, and shifted."""
    if row.itemsize >= 4:
        return _as_real(load_first(row, start, count))
    return _as_real(_drop_lanes(load(row, start + count - LANES), LANES - count))


@intrinsic
def _drop_lanes(_typing: Any, vector: Any, count: Any) -> Lowering:
    """Move each lane down by `count` places, and fill up with zeros."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        whole = ir.IntType(LANES * vector.dtype.bitwidth)
        bits = builder.mul(builder.zext(values[1], whole), whole(vector.dtype.bitwidth))
        return builder.bitcast(builder.lshr(builder.bitcast(values[0], whole), bits), values[0].type)

    return vector(vector, types.intp), emit


@intrinsic
def _as_real(_typing: Any, stored: Any) -> Lowering:
    """Takes a vector or one value."""
    is_vector = isinstance(stored, VectorType)
    dtype = stored.dtype if is_vector else stored
    if isinstance(dtype, types.Float):
        return stored(stored), lambda _context, _builder, _signature, values: values[0]

    def shaped(lane: Any) -> Any:
        return ir.VectorType(lane, LANES) if is_vector else lane

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        floats = shaped(ir.FloatType())
        if dtype != types.uint16:
            return (builder.sitofp if dtype.signed else builder.uitofp)(values[0], floats)
        if _converts_float16(context):
            return builder.fpext(builder.bitcast(values[0], shaped(ir.HalfType())), floats)
        return _float16_by_hand(builder, builder.zext(values[0], shaped(INT32)), floats)

    return (VectorType(types.float32) if is_vector else types.float32)(stored), emit


def _converts_float16(context: Any) -> bool:
    """Elsewhere LLVM would call a library function that the process may not have."""
    triple, _, features = context.codegen().magic_tuple()
    return bool(triple.startswith(("aarch64", "arm64")) or "+f16c" in features.split(","))


def _float16_by_hand(builder: Any, bits: Any, floats: Any) -> Any:
    words = bits.type
    size = builder.and_(bits, words(0x7FFF))
    normal = builder.add(builder.shl(size, words(13)), words((127 - 15) << 23))
    subnormal = builder.bitcast(builder.fmul(builder.sitofp(size, floats), floats(2.0**-24)), words)
    magnitude = builder.select(builder.icmp_signed("<", size, words(1 << 10)), subnormal, normal)
    return builder.bitcast(builder.or_(magnitude, builder.shl(builder.xor(bits, size), words(16))), floats)
