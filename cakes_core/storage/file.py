"""The index file: a preamble, the JSON text, the blocks, and a checksum of all those.

Compiled code checks no bounds, and one wrong byte in a point would be a wrong neighbour. So nothing in a file is used
until every byte of it has passed the checksum.
"""

import contextlib
import itertools
import mmap
import os
import shutil
import struct
import sys
import uuid
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import xxhash

from cakes_core.simd import aligned_empty
from cakes_core.storage.blocks import FORMAT_VERSION, Block, Packed, check_version

MAGIC = b"\x89CAKES\r\n"
_PREAMBLE = struct.Struct("<8sIIQ")  # The magic, the format version, the number of sections and the file's size.
_SECTION = struct.Struct("<QQ")  # Its start and its size. The first section is the text; the others are the blocks.
_ALIGNMENT = 64
_CHECKSUM_BYTES = 16
# Windows cannot replace a file that is mapped, so an index could not be saved over its own file.
_CAN_MAP = sys.platform != "win32"


class MappedFile:
    """A mapping shows whatever is later written into its file, and reading past a new end kills the process."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path = path
        self._descriptor = os.dup(file.fileno())
        weakref.finalize(self, os.close, self._descriptor)
        self._stamp = self._current_stamp()
        # Copy-on-write makes the arrays writable, and so of the types that the kernels were compiled for.
        self.content = np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY), np.uint8)
        self._checksum = _stated_checksum(self.content)

    def check_unchanged(self) -> None:
        """A file that was only touched, or replaced as `write_file` does it, is unchanged."""
        stamp = self._current_stamp()
        if stamp == self._stamp:
            return
        if stamp[0] != len(self.content) or _actual_checksum(self.content) != self._checksum:
            raise ValueError(f"{self._path} was overwritten after this index was loaded from it: load it again")
        self._stamp = stamp

    def _current_stamp(self) -> tuple[int, int, int]:
        status = os.fstat(self._descriptor)
        return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def write_file(path: Path, packed: Packed) -> None:
    """Write beside `path`, then rename: a crash leaves the old file whole, and so it stays for whoever maps it."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot save to {path}: it is a {'folder' if target.is_dir() else 'device or a pipe'}")
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            _write(file, packed)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def read_file(path: Path, memory_map: bool) -> tuple[Packed, MappedFile | None]:
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a saved index: it is not a file")
    with path.open("rb") as file:
        count, size = _read_preamble(path, file)
        mapped = MappedFile(path, file) if memory_map and _CAN_MAP else None
        if mapped:
            content = mapped.content
        else:
            content = aligned_empty((size,), np.uint8)
            file.seek(0)
            file.readinto(content.data)
    if _actual_checksum(content) != _stated_checksum(content):
        raise ValueError(f"{path} is damaged: its checksum does not match")
    places = _SECTION.iter_unpack(content[_PREAMBLE.size :][: count * _SECTION.size].data)
    text, *blocks = (content[start : start + length] for start, length in places)
    return Packed(text.tobytes().decode(), blocks), mapped


def _write(file: BinaryIO, packed: Packed) -> None:
    checksum = xxhash.xxh3_128()
    for piece in _pieces([np.frombuffer(packed.text.encode(), np.uint8), *packed.blocks]):
        checksum.update(piece)
        file.write(piece)
    file.write(checksum.digest())
    file.flush()
    os.fsync(file.fileno())


def _pieces(sections: list[Block]) -> Iterator[bytes | memoryview]:
    table_end = _PREAMBLE.size + len(sections) * _SECTION.size
    sizes = [len(section) for section in sections]
    *starts, end = itertools.accumulate(size + -size % _ALIGNMENT for size in (table_end, *sizes))
    yield _PREAMBLE.pack(MAGIC, FORMAT_VERSION, len(sections), end + _CHECKSUM_BYTES)
    yield from map(_SECTION.pack, starts, sizes)
    yield bytes(-table_end % _ALIGNMENT)
    for section in sections:
        yield section.data
        yield bytes(-len(section) % _ALIGNMENT)


def _read_preamble(path: Path, file: BinaryIO) -> tuple[int, int]:
    """Returns the number of sections, and the file's size."""
    preamble, size = file.read(_PREAMBLE.size), os.fstat(file.fileno()).st_size
    if not MAGIC.startswith(preamble[: len(MAGIC)]):
        raise ValueError(f"{path} is not a saved index, or its start is damaged")
    if size < _PREAMBLE.size + _CHECKSUM_BYTES:
        raise ValueError(f"{path} is cut short: it has only {size} bytes")
    _, version, count, stated_size = _PREAMBLE.unpack(preamble)
    check_version(version, str(path))
    if size != stated_size:
        problem = "cut short" if size < stated_size else "damaged"
        raise ValueError(f"{path} is {problem}: it has {size:,} bytes, and should have {stated_size:,}")
    return count, size


def _stated_checksum(content: Block) -> bytes:
    return content[-_CHECKSUM_BYTES:].tobytes()


def _actual_checksum(content: Block) -> bytes:
    return xxhash.xxh3_128_digest(content[:-_CHECKSUM_BYTES].data)
