"""The index file: a header, a record for each segment, and a last record that lists them.

Compiled code checks no bounds, and one wrong byte in a point would be a wrong neighbour. So nothing in a record is used
until it has passed its checksum, unless the caller asks for the quick check of `paging`.

From version 2 on, numbers are little-endian, and a checksum is XXH3-128 in its canonical byte order:

    8 bytes    0x89, "CAKES", CR, LF
    4, 4, 8    the format version, zero, and the file's size, which is written last and so is 0 in an unfinished file
    8, 16      the start and the checksum of the listing
    16         the checksum of the 48 bytes above
               a record for each segment, and then the listing, which is a record too

Version 3 adds the attributes, which a reader of version 2 would drop.

Version 1 has one segment, and one document with the keys of both. The second number in its header is the number of
sections. After the file's size come each one's start and size (8 bytes each), the sections at multiples of 64, and one
checksum of all that.
"""

import contextlib
import functools
import os
import struct
import sys
import weakref
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np
import xxhash

from cakes_core.common.files import replacing
from cakes_core.simd import aligned_empty
from cakes_core.storage.blocks import FORMAT_VERSION, Block, Document, Packed, check_version, pack
from cakes_core.storage.mapping import Mapping
from cakes_core.storage.records import CHECKSUM_BYTES, Section, read_record, write_record

MAGIC = b"\x89CAKES\r\n"
_PREAMBLE = struct.Struct("<8sIIQ")  # The magic, the format version, version 1's number of sections, the file's size.
_LISTING = struct.Struct("<Q16s")  # The last record's start and checksum.
_HEADER_BYTES = _PREAMBLE.size + _LISTING.size
_FIRST_SECTION = struct.Struct("<QQ")  # In version 1, a section's start and size.
# Windows cannot replace a file that is mapped, so an index could not be saved over its own file.
_CAN_MAP = sys.platform != "win32"


class SavedFile:
    """An open file, of which only what is asked for is read and checked.

    A mapping shows whatever is later written into its file, and reading past a new end kills the process.
    """

    def __init__(self, path: Path, memory_map: bool) -> None:
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is not a saved index: it is not a file")
        self._path, self._file = path, path.open("rb")
        self.close = weakref.finalize(self, self._file.close)
        self._stamp = self._current_stamp()
        self._checked: list[Section] = []
        self._content: Block | None = None
        try:
            self.version, self._section_count, self._size = self._read_preamble()
        except ValueError:
            self.close()
            raise
        if memory_map and _CAN_MAP:
            self._mapping = Mapping(self._file)
            self._content = self._mapping.content()

    @property
    def is_mapped(self) -> bool:
        return self._content is not None

    def listing(self) -> Packed:
        """The last record. In version 1, that is all there is."""
        if self.version == 1:
            return self._first_version()
        packed, sections = read_record(self._read, *self._listing_place())
        self.check(sections)
        return packed

    def identity(self) -> bytes:
        """Return a checksum that identifies the file's whole content."""
        if self.version == 1:
            return self._read(self._size - CHECKSUM_BYTES, CHECKSUM_BYTES, None).tobytes()
        return self._listing_place()[1]

    def record(self, place: Document) -> tuple[Packed, list[Section]]:
        """A segment's record, from its place in the listing, and the sections that are still to be checked."""
        return read_record(self._read, place["start"], bytes.fromhex(place["checksum"]))

    def check(self, sections: Iterable[Section]) -> None:
        for section in sections:
            if not _matches(*section):
                raise DamageError(f"{self._path} is damaged: its checksum does not match")
            self._checked.append(section)

    def advise(self, block: Block, is_scattered: bool) -> None:
        self._mapping.advise(block, is_scattered)

    def check_unchanged(self) -> None:
        """Raise ValueError if the file has been written into since it was opened.

        A file that was only touched, or was replaced as `write_file` does it, counts as unchanged.
        """
        stamp = self._current_stamp()
        if stamp == self._stamp:
            return
        if stamp[0] != self._size or not all(_matches(*pair) for pair in self._checked):
            raise ValueError(f"{self._path} was overwritten after this index was loaded from it: load it again")
        self._stamp = stamp

    def _read(self, start: int, size: int, checksum: bytes | None) -> Block:
        if not 0 <= start <= start + size <= self._size:
            raise DamageError(f"{self._path} is damaged: a record runs past its end")
        if self._content is None:
            content = aligned_empty((size,), np.uint8)
            self._file.seek(start)
            self._file.readinto(content.data)
        else:
            content = self._content[start : start + size]
        if checksum is not None:
            self.check([Section(content, checksum)])
        return content

    def _listing_place(self) -> tuple[int, bytes]:
        header = self._read(0, _HEADER_BYTES, self._read(_HEADER_BYTES, CHECKSUM_BYTES, None).tobytes())
        return _LISTING.unpack(header[_PREAMBLE.size :].data)

    def _first_version(self) -> Packed:
        end = self._size - CHECKSUM_BYTES
        content = self._read(0, end, self._read(end, CHECKSUM_BYTES, None).tobytes())
        table = content[_PREAMBLE.size :][: self._section_count * _FIRST_SECTION.size]
        text, *blocks = (content[start : start + length] for start, length in _FIRST_SECTION.iter_unpack(table.data))
        return Packed(text.tobytes().decode(), blocks)

    def _read_preamble(self) -> tuple[int, int, int]:
        path, preamble, size = self._path, self._file.read(_PREAMBLE.size), self._stamp[0]
        if not MAGIC.startswith(preamble[: len(MAGIC)]):
            raise ValueError(f"{path} is not a saved index, or its start is damaged")
        if size < _PREAMBLE.size + CHECKSUM_BYTES:
            raise ValueError(f"{path} is cut short: it has only {size} bytes")
        _, version, count, stated_size = _PREAMBLE.unpack(preamble)
        check_version(version, str(path))
        if not stated_size:
            raise ValueError(f"{path} was never finished, or its start is damaged")
        if size != stated_size:
            problem = "cut short" if size < stated_size else "damaged"
            raise ValueError(f"{path} is {problem}: it has {size:,} bytes, and should have {stated_size:,}")
        return version, count, size

    def _current_stamp(self) -> tuple[int, int, int]:
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def is_index_file(path: Path) -> bool:
    """Whether this is a file that starts as a saved index does, even if its line ends were converted."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(MAGIC)).startswith(MAGIC.rstrip())
    return False


class DamageError(ValueError):
    pass


def write_file(path: Path, document: Document) -> None:
    """Write a document to a new file beside `path`, and then rename it.

    So a crash leaves the old file whole, and whoever has mapped the old file can go on using it. The document's `parts`
    may be an iterator: each is written, and let go, before the next is asked for.
    """
    with replacing(target_of(path)) as draft, draft.open("wb") as file:
        start_file(file)
        entries = list(map(functools.partial(write_segment, file), document["parts"]))
        finish_file(file, {**document, "parts": entries})


def target_of(path: Path) -> Path:
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot save to {path}: it is a {'folder' if target.is_dir() else 'device or a pipe'}")
    return target


def start_file(file: BinaryIO) -> None:
    """Write the header of an unfinished file."""
    file.write(_header(0, 0, b""))


def write_segment(file: BinaryIO, entry: Document) -> Document:
    """Write an entry's record, and return the entry with the record's place in the file instead of the record."""
    start, checksum = file.tell(), write_record(file, pack(entry["record"]))
    return {**entry, "record": {"start": start, "size": file.tell() - start, "checksum": checksum.hex()}}


def finish_file(file: BinaryIO, listing: Document) -> None:
    start, checksum, size = file.tell(), write_record(file, pack(listing)), file.tell()
    file.seek(0)
    file.write(_header(size, start, checksum))
    file.flush()
    os.fsync(file.fileno())


def _header(size: int, listing_start: int, listing_checksum: bytes) -> bytes:
    header = _PREAMBLE.pack(MAGIC, FORMAT_VERSION, 0, size) + _LISTING.pack(listing_start, listing_checksum)
    return header + xxhash.xxh3_128_digest(header)


def _matches(content: Block, checksum: bytes) -> bool:
    return xxhash.xxh3_128_digest(content.data) == checksum
