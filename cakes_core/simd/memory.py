"""Moving vectors to and from contiguous one-dimensional arrays."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import DTypeLike, NDArray

from cakes_core.jit import inlined
from cakes_core.simd.vector import INT32, LANES, Lowering, VectorType, broadcast, call_llvm, intrinsic, llvm_suffix

CACHE_LINE = 64


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.empty(size + CACHE_LINE, np.uint8)
    start = -buffer.ctypes.data % CACHE_LINE
    return buffer[start : start + size].view(dtype).reshape(shape)


def _is_row(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 1 and array.layout == "C"


def _vector_address(context: Any, builder: Any, kind: Any, array: Any, start: Any, count: Any) -> Any:
    fields = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for index in (start, builder.add(start, builder.sub(count, count.type(1)))):
            cgutils.do_boundscheck(context, builder, index, fields.nitems)
    vector = context.get_value_type(VectorType(kind.dtype))
    return builder.bitcast(builder.gep(fields.data, [start]), vector.as_pointer())


@intrinsic
def load(_typing: Any, array: Any, start: Any) -> Lowering | None:
    """``array[start : start + LANES]``."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(
            _vector_address(context, builder, array, values[0], values[1], values[1].type(LANES)), align=1
        )

    return (VectorType(array.dtype)(array, types.intp), emit) if _is_row(array) else None


@intrinsic
def load_first(_typing: Any, array: Any, start: Any, count: Any) -> Lowering | None:
    """``array[start : start + count]``, padded with zeros, for a count from 1 to LANES. Reads nothing beyond."""
    vector = VectorType(array.dtype)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = _vector_address(context, builder, array, *values)
        numbers = ir.Constant(ir.VectorType(INT32, LANES), list(range(LANES)))
        wanted = builder.icmp_signed("<", numbers, broadcast(builder, builder.trunc(values[2], INT32)))
        zeros = ir.Constant(context.get_value_type(vector), None)
        name = f"llvm.masked.load.{llvm_suffix(vector)}.p0"
        return call_llvm(builder, name, zeros.type, address, INT32(1), wanted, zeros)

    return (vector(array, types.intp, types.intp), emit) if _is_row(array) else None


@intrinsic
def store(_typing: Any, array: Any, start: Any, vector: Any) -> Lowering | None:
    """``array[start : start + LANES] = vector``."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = _vector_address(context, builder, array, values[0], values[1], values[1].type(LANES))
        builder.store(values[2], address, align=1)

    return (types.void(array, types.intp, VectorType(array.dtype)), emit) if _is_row(array) else None


def _prefetcher(nearness: int) -> Callable[..., Any]:
    @intrinsic
    def operation(_typing: Any, array: Any, byte: Any) -> Lowering:
        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            data = context.make_array(array)(context, builder, values[0]).data
            address = builder.gep(builder.bitcast(data, ir.IntType(8).as_pointer()), [values[1]])
            for_reading, is_data = INT32(0), INT32(1)
            call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, INT32(nearness), is_data)

        return types.void(array, types.intp), emit

    return operation


# Start fetching the cache line that lies `byte` bytes into an array. Harmless past its end.
prefetch = _prefetcher(3)
# Likewise, but only into the second-level cache, which can wait for many more lines at once.
prefetch_far = _prefetcher(2)


@inlined
def prefetch_all(array: NDArray[Any], most_bytes: int) -> None:
    """Start fetching a contiguous array, or its first `most_bytes`: the processor follows on by itself."""
    for byte in range(0, min(array.size * array.itemsize, most_bytes), CACHE_LINE):
        prefetch(array, byte)


@inlined
def prefetch_all_far(array: NDArray[Any], most_bytes: int) -> None:
    for byte in range(0, min(array.size * array.itemsize, most_bytes), CACHE_LINE):
        prefetch_far(array, byte)
