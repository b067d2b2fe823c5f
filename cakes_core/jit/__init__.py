"""The decorators that compile the package.

Compiled code never allocates: Python hands it every buffer. That lets Numba's reference counting stay off, which would
otherwise put an atomic operation, contended between threads, around each use of an array.
"""

import functools
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import infer_getattr, make_overload_method_template
from numba.extending import intrinsic, overload, register_jitable

from cakes_core.common.forking import postponing_forks
from cakes_core.jit.pinned import PinnedType, pin

__all__ = [
    "brief_kernel",
    "called",
    "expanded",
    "inlined",
    "is_compiled",
    "kernel",
    "method",
    "pin",
    "releasing_gil",
    "viewing",
    "with_fixed_types",
]

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_METHODS: dict[str, set[Callable[..., Any]]] = {}

# These two rest on Numba's private parts. Without them, plain `njit` gives the same answers, but compiles more slowly.
try:
    from cakes_core.jit.cache import SourceKeyedCache
    from cakes_core.jit.fragments import FragmentCompiler, KernelCompiler
except (ImportError, AttributeError) as error:
    logging.getLogger("cakes_core").warning(
        "compiling with plain njit and no cache, since Numba has changed: %r", error
    )
    _IS_PLAIN, _HELPER, _KERNEL = True, dict[str, Any](), dict[str, Any]()
else:
    _IS_PLAIN, _HELPER, _KERNEL = False, {"pipeline_class": FragmentCompiler}, {"pipeline_class": KernelCompiler}

_CALLED = {**_OPTIONS, **_HELPER, "forceinline": False}  # Else it takes its caller's.
_INLINED = {**_CALLED, "forceinline": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    return _kernel(function, nogil=True)


def brief_kernel(function: _Function) -> _Function:
    """Like `kernel`, but keep the GIL, which takes microseconds to hand to a waiting thread and longer to get back."""
    return _kernel(function, nogil=False)


def releasing_gil(function: Callable[..., None]) -> Callable[[bool, tuple[Any, ...]], None]:
    """Wrap a function so that a `brief_kernel` can choose at run time whether to release the GIL around it.

    The wrapper takes that choice, and a tuple of the function's arguments.
    """
    dispatcher: Any = numba.njit(no_cpython_wrapper=True, **_CALLED)(function)

    def call(_typing: Any, _releases: Any, arguments: Any) -> Any:
        dispatcher.compile(tuple(arguments))
        compiled = dispatcher.overloads[tuple(arguments)]

        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
            python, unpacked = context.get_python_api(builder), cgutils.unpack_tuple(builder, values[1])
            context.add_linking_libs([compiled.library])
            thread = cgutils.alloca_once(builder, cgutils.voidptr_t)
            with builder.if_then(values[0]):
                builder.store(python.save_thread(), thread)
            status, _ = context.call_internal_no_propagate(builder, compiled.fndesc, compiled.signature, unpacked)
            with builder.if_then(values[0]):  # Also if it raised.
                python.restore_thread(builder.load(thread))
            with builder.if_then(status.is_error, likely=False):
                context.call_conv.return_status_propagate(builder, status)

        return types.void(types.boolean, arguments), emit

    return cast(Callable[[bool, tuple[Any, ...]], None], intrinsic(call))


def _kernel(function: _Function, nogil: bool) -> _Function:
    dispatcher: Any = numba.njit(nogil=nogil, **_KERNEL, **_OPTIONS)(function)
    dispatcher.compile = postponing_forks()(dispatcher.compile)
    if not _IS_PLAIN:
        dispatcher._cache = SourceKeyedCache(function)
    return cast(_Function, dispatcher)


def is_compiled(dispatcher: Any, first_argument: Any = None) -> bool:
    """Whether this process or the cache has the kernel for a first argument of this type, or at all."""
    if first_argument is None:
        return bool(dispatcher.signatures) or (not _IS_PLAIN and dispatcher._cache.holds(None))
    kind = numba.typeof(first_argument)
    is_loaded = any(signature[0] == kind for signature in dispatcher.signatures)
    return is_loaded or (not _IS_PLAIN and dispatcher._cache.holds(kind))


def with_fixed_types(dispatcher: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a kernel whose arguments always have the same types as in its first call. Nothing checks that they do.

    This skips Numba's dispatch, which takes longer than a small search.
    """
    compiled: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        compiled = compiled or cast(Any, dispatcher).compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return call


def inlined(function: _Function) -> _Function:
    """Compile a function into its compiled callers. A real call would copy every field of every tuple."""
    return cast(_Function, register_jitable(**_INLINED)(function))


def expanded(function: _Function) -> _Function:
    """Like `inlined`, for a function that returns a record inside a tuple, which Numba cannot do from a real call."""
    return cast(_Function, register_jitable(inline="always", **_CALLED)(function))


def viewing(function: _Function) -> _Function:
    """Like `expanded`, for a function that returns a slice, which Numba types only with reference counting on."""
    return cast(_Function, register_jitable(inline="always", _nrt=True, **_HELPER)(function))


def called(function: _Function) -> _Function:
    """Compile a long or rarely run function once, for compiled code to call."""
    return cast(_Function, register_jitable(**_CALLED)(function))


def method(function: _Function) -> _Function:
    """Let compiled code call this method of a NamedTuple. Methods that share a name must share their arity."""
    name = function.__name__
    if name not in _METHODS:
        _METHODS[name] = set()
        _register_method_name(function)
    _METHODS[name].add(function)
    return function


def _register_method_name(first: Callable[..., Any]) -> None:
    """Numba's `overload_method`, but for just the classes that have the method: other NamedTuples may use its name."""
    name = first.__name__

    @functools.wraps(first)
    def pick_by_class(owner: Any, *_: Any) -> Any:
        function = getattr(owner.instance_class, name, None)
        return function if function in _METHODS[name] else None

    overload(pick_by_class, jit_options=_INLINED, strict=False)(pick_by_class)
    for owner_type in (types.BaseNamedTuple, PinnedType):
        for_all: Any = make_overload_method_template(owner_type, name, pick_by_class, inline="never")

        @infer_getattr
        class _ForOwners(for_all):
            def _resolve(self, owner: Any, attribute: str) -> Any:
                return super()._resolve(owner, attribute) if attribute == name and pick_by_class(owner) else None
