"""The one place that opens files: it undoes compression, and decodes text."""

import io
import json
import mmap
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from xopen import xopen

from cakes_bench.common.errors import flag
from cakes_bench.formats.model import Array, FormatError, ReadOptions, WriteKept

Stream: TypeAlias = Any  # a buffered file, or what unpacks one: they share their methods, but no base class

COMPRESSIONS = (".gz", ".bz2", ".xz", ".zst")
_UNPACKERS = ("zlib", "isal_zlib", "igzip_lib", "zlib_ng", "_lzma", "zstd")  # each has an error of its own
_LONGEST_TOKEN = 1 << 20
_BYTES_PER_READ = 1 << 24
_NO_TEXT = re.compile("[\0\ud800-\udfff]")
_on_bytes: ContextVar[Callable[[int], None] | None] = ContextVar("on_bytes", default=None)


@contextmanager
def counting_bytes(listener: Callable[[int], None]) -> Iterator[None]:
    """Call `listener` with the bytes that readers consume, for a progress bar. A few count twice, or not at all."""
    token = _on_bytes.set(listener)
    try:
        yield
    finally:
        _on_bytes.reset(token)


def count_bytes(count: int) -> None:
    if listener := _on_bytes.get():
        listener(count)


class _CountedFile(io.FileIO):
    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        count_bytes(count)
        return count


def plain_name(path: Path) -> str:
    return path.stem if path.suffix.lower() in COMPRESSIONS else path.name


@contextmanager
def open_bytes(path: Path, *, trust_magic: bool = True) -> Iterator[Stream]:
    """Open a file to read bytes, decompressing it if need be.

    A format that starts with a count can look like gzip by chance. Its reader passes `trust_magic=False`, and the file
    is then decompressed only if its suffix says that it is compressed.
    """
    # With no name to go by, xopen looks at the first bytes.
    with io.BufferedReader(_CountedFile(os.open(path, os.O_RDONLY)), 1 << 16) as file:
        try:
            with xopen(file, "rb", threads=0) if trust_magic or plain_name(path) != path.name else file as stream:
                yield stream
        except Exception as error:
            if isinstance(error, EOFError) or {*type(error).__module__.split(".")} & {*_UNPACKERS}:
                raise FormatError(str(error)) from error
            raise


def is_compressed(path: Path) -> bool:
    with open_bytes(path) as stream:
        return bytes_left(stream) is None


def read_bytes(path: Path) -> bytes:
    with open_bytes(path) as stream:
        return bytes(stream.read())


@contextmanager
def unzipped(path: Path, trust_magic: bool = True) -> Iterator[Path]:
    """Yield the path of an uncompressed copy, or of the file itself if it is plain, for libraries that need to seek."""
    if not trust_magic or not is_compressed(path):
        yield path
        return
    with open_bytes(path) as stream, on_disk(stream) as plain:
        yield plain


@contextmanager
def on_disk(stream: Stream) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        with (Path(folder) / "plain").open("wb") as plain:
            shutil.copyfileobj(stream, plain)
        yield Path(plain.name)


def read_up_to(stream: Stream, size: int) -> bytearray:
    """Read at most `size` bytes, in pieces. One `read` would first allocate all that a damaged header claims."""
    content = bytearray()
    while len(content) < size and (piece := stream.read(min(_BYTES_PER_READ, size - len(content)))):
        content += piece
    return content


def read_header(stream: Stream, size: int) -> bytes:
    header = bytes(read_up_to(stream, size))
    if len(header) < size:
        raise FormatError("cut off inside its header")
    return header


def read_until(stream: Stream, mark: bytes) -> bytes:
    """Read up to the next `mark` byte, or to the end. The mark is consumed but not returned."""
    found = b""
    while (ahead := stream.peek(1)) and (place := ahead.find(mark)) < 0 and len(found) < _LONGEST_TOKEN:
        found += stream.read(len(ahead))
    return found + stream.read(place + 1)[:-1] if ahead else found


def bytes_left(stream: Stream) -> int | None:
    """The number of bytes still to read, or None for a compressed file."""
    is_plain = isinstance(getattr(stream, "raw", None), io.FileIO)
    return os.fstat(stream.fileno()).st_size - stream.tell() if is_plain else None


@contextmanager
def open_text(path: Path, encoding: str | None, newline: str | None = None) -> Iterator[io.TextIOWrapper]:
    """Open a file as text. An invalid byte becomes a lone surrogate, so that the caller can name its line."""
    with open_bytes(path) as stream:
        marked = json.detect_encoding(stream.peek(4)[:4])
        chosen = marked if marked in ("utf-8-sig", "utf-16", "utf-32") else encoding or "utf-8"  # by a byte-order mark
        try:
            yield io.TextIOWrapper(stream, chosen, errors="surrogateescape", newline=newline)
        except UnicodeError as error:
            raise FormatError(f"not valid {chosen} text; it may be cut off") from error
        except LookupError as error:
            raise FormatError(f"unknown text encoding {chosen!r}") if type(error) is LookupError else error from None


def utf8_bytes(path: Path, encoding: str | None) -> bytes | mmap.mmap:
    """The whole text as UTF-8, with no byte-order mark. A file that is already in that form is memory-mapped."""
    with open_text(path, encoding, newline="") as text:
        if text.encoding != "utf-8":
            return text.read().encode(errors="surrogateescape")
        is_plain = bytes_left(text.buffer) is not None
        return mmap.mmap(text.fileno(), 0, access=mmap.ACCESS_READ) if is_plain else bytes(text.buffer.read())


def decoded_text(content: bytes) -> str:
    if b"\0" in content[:4]:
        raise FormatError(f"holds zero bytes: it is binary, or UTF-16 that needs {flag('encoding')} utf-16-le")
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        raise _not_text(1 + content.count(b"\n", 0, error.start)) from error


def read_lines(path: Path, encoding: str | None, *, strict: bool = True) -> Generator[str, None, None]:
    """Yield a text file's lines without their endings, which may be LF, CRLF or CR.

    Unless `strict`, a byte that the encoding lacks becomes a question mark.
    """
    with open_text(path, encoding) as text:
        for number, line in enumerate(text, start=1):
            if "\0" in line:
                raise FormatError(f"is binary; set {flag('format')} (fbin, say), or {flag('encoding')} for UTF-16")
            if not line.isascii() and _NO_TEXT.search(line):
                if strict:
                    raise _not_text(number)
                line = _NO_TEXT.sub("?", line)
            # Joining files leaves byte-order marks in the middle, and DOS ends a file with Ctrl-Z.
            yield line.rstrip("\n\x1a").lstrip("\ufeff")


def copy_lines(path: Path, out: Stream, encoding: str | None, starts: Array, stops: Array, newline: str = "") -> None:
    """Copy a text file without the lines in each range(start, stop). Lines count from 1."""
    size = int(np.max(stops, initial=0)) + 1
    is_dropped = (np.bincount(starts, minlength=size) - np.bincount(stops, minlength=size)).cumsum().tolist()
    with open_text(path, encoding, newline) as text:
        copy = io.TextIOWrapper(out, text.encoding, "surrogateescape", newline="")
        copy.writelines(line for number, line in enumerate(text, start=1) if number >= size or not is_dropped[number])
        copy.detach()


def one_a_line(path: Path, options: ReadOptions, numbers: Sequence[int] | Array) -> WriteKept:
    """Make the `write_kept` function of a file that has one point on each of these lines."""

    def write_kept(out: Stream, is_kept: Array) -> None:
        dropped = np.asarray(numbers)[~is_kept]
        copy_lines(path, out, options.encoding, dropped, dropped + 1)

    return write_kept


def _not_text(line: int) -> FormatError:
    return FormatError(f"line {line} is not UTF-8 text; save the file as that, or set {flag('encoding')} (cp1252, say)")
