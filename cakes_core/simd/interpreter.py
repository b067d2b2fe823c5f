"""Calls out of compiled code, to addresses known only at run time, so that the caller can be cached on disk."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from cakes_core.simd.vector import Lowering, intrinsic

NATIVE_SIGNATURE = types.float64(types.voidptr, types.intp, types.voidptr, types.intp)


@intrinsic
def call_native(_typing: Any, address: Any, a: Any, b: Any) -> Lowering:
    """Call a C function of `NATIVE_SIGNATURE` with the start and the length of each of two arrays."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        arguments = []
        for kind, value in zip((a, b), values[1:], strict=True):
            array = context.make_array(kind)(context, builder, value)
            arguments += [builder.bitcast(array.data, cgutils.voidptr_t), array.nitems]
        function = ir.FunctionType(ir.DoubleType(), [argument.type for argument in arguments])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), arguments)

    return types.float64(types.intp, a, b), emit


@intrinsic
def call_python(_typing: Any, address: Any, first: Any, second: Any) -> Lowering:
    """Call the Python object whose `id` is `address` with two integers, for a float.

    An exception unwinds the compiled callers and reaches whoever called the kernel. A ctypes callback would lose it.
    """

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        numbers = [python.long_from_ssize_t(value) for value in values[1:]]
        returned = python.call_function_objargs(builder.inttoptr(values[0], python.pyobj), numbers)
        for number in numbers:
            python.decref(number)
        with builder.if_then(cgutils.is_null(builder, returned), likely=False):
            python.gil_release(gil)
            context.call_conv.return_exc(builder)
        result = python.float_as_double(returned)
        python.decref(returned)
        python.gil_release(gil)
        return result

    return types.float64(types.intp, types.intp, types.intp), emit
