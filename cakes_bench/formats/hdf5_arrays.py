"""Opening HDF5 files and their arrays, for the layouts that are stored in HDF5."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cakes_bench.formats.checks import require_memory, require_numbers
from cakes_bench.formats.model import Array, FormatError
from cakes_bench.formats.streams import count_bytes, unzipped

_BYTES_PER_READ = 1 << 26


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file to read. HDF5's locking is off, since it fails on file systems that have no `flock`."""
    try:
        with unzipped(path) as plain, h5py.File(plain, "r", locking=False) as file:
            yield file
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:  # h5py raises them all
        raise FormatError(f"not an HDF5 file, or cut off or damaged ({error})") from error


class _QuietFile(io.FileIO):
    """A file that records a failed write in `failure` and does not raise, since HDF5 crashes if it sees one."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        left = memoryview(content).cast("B")
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return memoryview(content).nbytes

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0


@contextmanager
def writing_hdf5(path: Path) -> Iterator[h5py.File]:
    with _QuietFile(path, "w+") as stream:
        try:
            with h5py.File(stream, "w") as file:
                yield file
        finally:
            if stream.failure:
                raise stream.failure


def find_array(file: h5py.File, key: str) -> h5py.Dataset:
    """Give the named array, after checking that the file really stores all of it."""
    array = file.get(key)
    if not isinstance(array, h5py.Dataset) or not array.shape:
        raise FormatError(f"has no array named {key!r}; it has: {', '.join(array_names(file)) or 'none'}")
    if array.chunks is None:
        complete = array.is_virtual or array.id.get_storage_size() >= array.nbytes
    else:
        chunks = math.prod(-(-length // chunk) for length, chunk in zip(array.shape, array.chunks, strict=True))
        complete = array.id.get_num_chunks() >= chunks
    if not complete:
        raise FormatError(f"its array {key!r} claims the shape {array.shape}, but part of it was never written")
    return array


def load_numbers(file: h5py.File, key: str) -> Array:
    array = find_array(file, key)
    return load_rows(array, 0, len(array))


def load_rows(array: h5py.Dataset, start: int, stop: int) -> Array:
    require_numbers(array.dtype)
    row_bytes = math.prod(array.shape[1:]) * array.dtype.itemsize
    require_memory((stop - start) * row_bytes)
    values, step = np.empty((stop - start, *array.shape[1:]), array.dtype), _BYTES_PER_READ // max(1, row_bytes) + 1
    step += -step % (array.chunks or (1,))[0]  # no compressed chunk is unpacked twice
    for first in range(0, len(values) if values.size else 0, step):
        piece = values[first : first + step]
        array.read_direct(piece, np.s_[start + first : start + first + len(piece)])
        count_bytes(piece.nbytes)
    return values


def load_strings(file: h5py.File, key: str) -> list[str]:
    array = find_array(file, key)
    require_memory(array.nbytes)
    return list(array.asstr("utf-8")[()])


def load_text_attribute(file: h5py.Group, key: str) -> str | None:
    if key not in file.attrs:
        return None
    value = file.attrs[key]
    return value.decode() if isinstance(value, bytes) else str(value)


def array_names(file: h5py.File) -> list[str]:
    names: list[str] = []
    file.visititems(lambda name, item: names.append(str(name)) if isinstance(item, h5py.Dataset) else None)
    return names
