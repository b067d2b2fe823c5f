"""A *record* is a document's text and blocks, each with its checksum. It says nothing of where in a file it is.

    8 bytes         the number of sections
    24 a section    its size, and the checksum of it with its padding
                    zeros, up to 16 bytes short of a multiple of 64
    16              the checksum of the above, which is the record's checksum
                    the sections, each padded with zeros to a multiple of 64: the JSON text, then blocks 0, 1, ...

In the text, an array is ``{"block", "dtype", "shape"}``.
"""

import struct
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

import numpy as np
import xxhash

from cakes_core.storage.blocks import Block, Packed

ALIGNMENT, CHECKSUM_BYTES = 64, 16

_COUNT = struct.Struct("<Q")
_SECTION = struct.Struct("<Q16s")  # Its size, and its checksum with its padding. The text is first, then the blocks.

# Takes a start, a size and a checksum, and returns those bytes once they match it. With None, they are not checked.
Reader = Callable[[int, int, bytes | None], Block]


class Section(NamedTuple):
    padded: Block
    checksum: bytes


def write_record(file: BinaryIO, packed: Packed) -> bytes:
    """Write a record, and return the checksum of its head, which covers the whole record through the sections'."""
    sections = [np.frombuffer(packed.text.encode(), np.uint8), *packed.blocks]
    table = b"".join(_SECTION.pack(len(section), _padded_checksum(section)) for section in sections)
    head = (_COUNT.pack(len(sections)) + table).ljust(_head_size(len(sections)), b"\0")
    checksum = xxhash.xxh3_128_digest(head)
    file.write(head + checksum)
    for section in sections:
        file.write(section.data)
        file.write(_padding(len(section)))
    return checksum


def read_record(read: Reader, start: int, checksum: bytes) -> tuple[Packed, list[Section]]:
    """Read a record, and check its head and its text. The blocks are also returned as sections, to be checked later."""
    (count,) = _COUNT.unpack(read(start, _COUNT.size, None).data)
    head = read(start, _head_size(count), checksum)
    start += len(head)
    read(start, CHECKSUM_BYTES, xxhash.xxh3_128_digest(checksum))  # The record's own copy of it.
    start += CHECKSUM_BYTES
    (text_size, text_checksum), *table = _SECTION.iter_unpack(head[_COUNT.size :][: count * _SECTION.size].data)
    text = read(start, _padded_size(text_size), text_checksum)
    start += len(text)
    blocks, sections = [], []
    for size, section_checksum in table:
        sections.append(Section(read(start, _padded_size(size), None), section_checksum))
        blocks.append(sections[-1].padded[:size])
        start += _padded_size(size)
    return Packed(text[:text_size].tobytes().decode(), blocks), sections


def _head_size(sections: int) -> int:
    """Return the size of a record's head, padded so that the checksum after it ends on a multiple of `ALIGNMENT`."""
    size = _COUNT.size + sections * _SECTION.size
    return size + len(_padding(size + CHECKSUM_BYTES))


def _padded_size(size: int) -> int:
    return size + -size % ALIGNMENT


def _padding(size: int) -> bytes:
    return bytes(-size % ALIGNMENT)


def _padded_checksum(section: Block) -> bytes:
    checksum = xxhash.xxh3_128(section.data)
    checksum.update(_padding(len(section)))
    return checksum.digest()
