"""Splitting a document into JSON text and its arrays' bytes, and joining them again."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

from cakes_core.simd import aligned_empty

FORMAT_VERSION = 3

Block = NDArray[np.uint8]
Document = dict[str, Any]


class Packed(NamedTuple):
    text: str
    blocks: Sequence[Block]


def pack(document: Document) -> Packed:
    """Split a document into JSON text and blocks of bytes.

    Arrays over the same bytes share a block, so the points are kept once however many structures hold them.
    """
    blocks: list[Block] = []
    numbers: dict[tuple[int, int], int] = {}

    def refer(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        block = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
        number = numbers.setdefault((block.ctypes.data, len(block)) if len(block) else (0, 0), len(blocks))
        if number == len(blocks):
            blocks.append(block)
        return {"block": number, "dtype": dtype_to_descr(value.dtype), "shape": value.shape}

    return Packed(json.dumps(document, default=refer, separators=(",", ":")), blocks)


def unpack(packed: Packed) -> Document:
    """Rebuild a document, whose arrays are views of the blocks. NumPy refuses a view that misfits or holds objects."""
    arrays: dict[str, NDArray[Any]] = {}  # An array that structures share is one object again.

    def resolve(value: dict[str, Any]) -> Any:
        if value.keys() != {"block", "dtype", "shape"}:
            return value
        array = packed.blocks[value["block"]].view(descr_to_dtype(value["dtype"])).reshape(value["shape"])
        return arrays.setdefault(repr(value), array)

    document: Document = json.loads(packed.text, object_hook=resolve)
    return document


def to_pickle(document: Document) -> tuple[int, str, Sequence[Block]]:
    return FORMAT_VERSION, *pack(document)


def from_pickle(version: int, text: str, blocks: Sequence[Block]) -> Document:
    """Rebuild a document from a pickle, with a copy of each block.

    joblib and Dask may hand over read-only or unaligned memory, for which Numba would compile again.
    """
    check_version(version, "the pickled index")
    copies = [aligned_empty(block.shape, np.uint8) for block in blocks]
    for copy, block in zip(copies, blocks, strict=True):
        copy[:] = block
    return unpack(Packed(text, copies))


def check_version(version: int, name: str) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has format version {version}, newer than this release's {FORMAT_VERSION}: upgrade cakes-bench"
        )
