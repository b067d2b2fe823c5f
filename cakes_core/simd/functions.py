"""Functions of each lane of a vector of floats."""

from collections.abc import Callable
from typing import Any

from cakes_core.simd.vector import Lowering, VectorType, call_llvm, intrinsic, is_float, llvm_suffix


def _function(name: str) -> Callable[..., Any]:
    @intrinsic
    def operation(_typing: Any, vector: Any) -> Lowering | None:
        def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return call_llvm(builder, f"llvm.{name}.{llvm_suffix(vector)}", values[0].type, values[0])

        return (vector(vector), emit) if isinstance(vector, VectorType) and is_float(vector) else None

    return operation


absolute = _function("fabs")
square_root = _function("sqrt")
