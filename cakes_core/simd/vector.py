"""The vector type, and what the operations on it share."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

LANES = 16

Vector: TypeAlias = Any
"""A vector in compiled code; it has no Python counterpart."""

Emitter: TypeAlias = Callable[[Any, Any, Any, Any], Any]
Lowering: TypeAlias = tuple[Any, Emitter]

intrinsic: Callable[[Callable[..., Lowering | None]], Callable[..., Any]] = extending.intrinsic
INT32 = ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@extending.register_model(VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, LANES))


def is_float(vector: VectorType) -> bool:
    return isinstance(vector.dtype, types.Float)


def llvm_suffix(vector: VectorType) -> str:
    return f"v{LANES}{'f' if is_float(vector) else 'i'}{vector.dtype.bitwidth}"


def call_llvm(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments)


def pick(builder: Any, vector: Any, lanes: Iterable[int], second: Any = None) -> Any:
    """Gather lanes by number; those of `second` are numbered after those of `vector`."""
    numbers = list(lanes)
    mask = ir.Constant(ir.VectorType(INT32, len(numbers)), numbers)
    return builder.shuffle_vector(vector, vector if second is None else second, mask)


def broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), None)
    return pick(builder, builder.insert_element(empty, scalar, INT32(0)), [0] * LANES)


@intrinsic
def has_wide_registers(_typing: Any) -> Lowering:
    """Whether a vector of float32 takes one register, of 32."""

    def emit(context: Any, *_: Any) -> Any:
        return ir.IntType(1)("+avx512f" in context.codegen().magic_tuple()[2].split(","))

    return types.boolean(), emit
