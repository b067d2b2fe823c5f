"""Handing a NamedTuple of arrays to compiled code as one pointer.

Numba passes a tuple by value, at seven words or more an array. For a structure of dozens of arrays, that makes most of
the code to compile, and most of a small search's time. A pinned structure is a table of its arrays' addresses and
shapes and of its numbers, made once. Compiled code reads its fields and calls its methods as it would the tuple's.
"""

import functools
import hashlib
import struct
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.np.arrayobj import populate_array

_WORD = ir.IntType(64)


class PinnedType(types.Type):
    def __init__(self, structure: Any) -> None:
        self.instance_class = structure.instance_class
        self.field_types = dict(zip(structure.fields, structure, strict=True))
        super().__init__(name=f"Pinned{structure}")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        # Kernels cached by different processes meet in one, where no two may share a symbol.
        return f"{self.instance_class.__name__}_{hashlib.sha256(self.name.encode()).hexdigest()[:16]}", ()


_TYPES: dict[tuple[Any, ...], PinnedType] = {}


class _Pinned:
    def __init__(self, structure: Any) -> None:
        words, kinds = list[int](), list[Any]()
        _flatten(structure, words, kinds)
        key = tuple(kinds)  # Numba's own typing would take longer than a small batch.
        self._numba_type_ = _TYPES.get(key) or _TYPES.setdefault(key, PinnedType(numba.typeof(structure)))
        self._kept_alive = structure, np.array(words, np.int64)
        self.address = self._kept_alive[1].ctypes.data


def pin(structure: Any) -> Any:
    """Make a kernel's argument from a NamedTuple of numbers, contiguous arrays and such tuples. None stays None."""
    return None if structure is None else _Pinned(structure)


def _flatten(value: Any, words: list[int], kinds: list[Any]) -> None:
    """Append a value's words to `words`, and all that decides its type to `kinds`."""
    kinds.append(type(value))
    if isinstance(value, tuple):
        for field in value:
            _flatten(field, words, kinds)
    elif isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("only contiguous arrays can be pinned")
        kinds += value.dtype, value.ndim, value.flags.writeable
        words += value.ctypes.data, *value.shape
    else:
        is_real = isinstance(value, float | np.floating)
        words.append(struct.unpack("q", struct.pack("d", value))[0] if is_real else int(value))


@functools.cache
def _word_count(kind: Any) -> int:
    if isinstance(kind, types.BaseNamedTuple):
        return sum(map(_word_count, kind))
    return 1 + kind.ndim if isinstance(kind, types.Array) else 1


@extending.register_model(PinnedType)
class _PinnedModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PinnedType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.unbox(PinnedType)
def _unbox(_kind: PinnedType, pinned: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(pinned, "address")
    pointer = context.builder.bitcast(context.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    context.pyapi.decref(address)
    return extending.NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = PinnedType

    def generic_resolve(self, owner: PinnedType, name: str) -> Any:
        kind = owner.field_types.get(name)
        return PinnedType(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@extending.lower_getattr_generic(PinnedType)
def _read_field(context: Any, builder: Any, owner: PinnedType, table: Any, name: str) -> Any:
    kinds, kind = list(owner.field_types.values()), owner.field_types[name]
    start = sum(map(_word_count, kinds[: list(owner.field_types).index(name)]))

    def read(word: int, as_type: Any = _WORD) -> Any:
        value = builder.load(builder.bitcast(builder.gep(table, [_WORD(start + word)]), as_type.as_pointer()))
        # The table never changes, so no store to an array makes a loop read it again.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, types.BaseNamedTuple):
        return builder.gep(table, [_WORD(start)])
    if isinstance(kind, types.Float):
        return context.cast(builder, read(0, ir.DoubleType()), types.float64, kind)
    if not isinstance(kind, types.Array):
        return context.cast(builder, read(0), types.int64, kind)
    array = context.make_array(kind)(context, builder)
    shape = [read(1 + axis) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, read(0, array.data.type), shape, strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
