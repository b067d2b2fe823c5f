"""Changing an integer that other threads change too."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from cakes_core.simd.vector import Lowering, call_llvm, intrinsic


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    fields = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, place, fields.nitems)
    return builder.gep(fields.data, [place])


@intrinsic
def atomic_load(_typing: Any, array: Any, place: Any) -> Lowering:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load_atomic(_address(context, builder, array, *values), "monotonic", array.dtype.bitwidth // 8)

    return array.dtype(array, types.intp), emit


@intrinsic
def fetch_add(_typing: Any, array: Any, place: Any, amount: Any) -> Lowering:
    """Add `amount` to ``array[place]`` atomically, and return the old value."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", _address(context, builder, array, *values[:2]), values[2], "monotonic")

    return array.dtype(array, types.intp, array.dtype), emit


@intrinsic
def compare_and_swap(_typing: Any, array: Any, place: Any, expected: Any, new: Any) -> Lowering:
    """Set ``array[place]`` to `new` atomically, if it is `expected`. Returns whether it was."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values[:2])
        return builder.extract_value(builder.cmpxchg(address, values[2], values[3], "monotonic"), 1)

    return types.boolean(array, types.intp, array.dtype, array.dtype), emit


@intrinsic
def pause(_typing: Any) -> Lowering:
    """Spend a few dozen cycles of a wait, leaving the core to its other thread."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        if (triple := context.codegen().magic_tuple()[0]).startswith("x86"):
            call_llvm(builder, "llvm.x86.sse2.pause", ir.VoidType())
        elif triple.startswith(("aarch64", "arm64")):
            call_llvm(builder, "llvm.aarch64.isb", ir.VoidType(), ir.IntType(32)(15))

    return types.void(), emit
