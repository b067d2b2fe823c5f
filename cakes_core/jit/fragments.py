"""Compiling a helper only as far as LLVM's intermediate code.

Numba optimises every function, with all that it calls, and makes machine code of it. For a helper that only kernels
call, that is wasted, and wasted again at each level of calls above it. Here only the kernel is optimised, once.
"""

import gc
from typing import Any

from numba.core import codegen, compiler, types

from cakes_core.common.waiting import waiting

_COMPILED: dict[tuple[Any, ...], Any] = {}

# An override of a method that has gone would do nothing, so let its absence show here.
for _step in ("_optimize_functions", "_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals"):
    getattr(codegen.JITCodeLibrary, _step)


class _Fragment(codegen.JITCodeLibrary):
    """Code that can be linked into a kernel, but not run by itself."""

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironment(self._codegen)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")  # A copy at each call would be optimised again.
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _WithoutEnvironment:
    """A codegen that does not write a function's environment into its machine code, since a fragment has none."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        pass


class FragmentCompiler(compiler.Compiler):
    """Compiles a helper to a fragment, once for each set of argument types.

    Numba would also compile it anew for each constant argument, and for each set of its callers' options.
    """

    def compile_extra(self, func: Any) -> Any:
        self.state.args = tuple(map(types.unliteral, self.state.args))
        key = func, self.state.args
        if key not in _COMPILED:
            self.state.library = _Fragment(self.state.targetctx.codegen(), func.__qualname__)
            _COMPILED[key] = super().compile_extra(func)
        return _COMPILED[key]._replace(metadata={})  # Each dispatcher writes its timings there.


class KernelCompiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()  # Looking for cycles among all that Numba makes would add 7% to the time.
        try:
            with waiting(f"compiling {func.__name__.strip('_').replace('_', ' ')}, which is then cached"):
                return super().compile_extra(func)
        finally:
            if was_collecting:
                gc.enable()
