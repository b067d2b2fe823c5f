"""Opening HDF5 files and their arrays, for the layouts that are stored in HDF5."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from cakes_bench.datasets.formats._checks import require_memory, require_numbers
from cakes_bench.datasets.formats._model import Array, FormatError


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    try:
        # Locks fail on read-only and network file systems, and a reader needs none.
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:  # h5py raises them all
        raise FormatError(f"not an HDF5 file, or cut off or damaged ({error})") from error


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
    require_numbers(array.dtype)
    require_memory(array.nbytes)
    return np.asarray(array[()])


def array_names(file: h5py.File) -> list[str]:
    names: list[str] = []
    file.visititems(lambda name, item: names.append(str(name)) if isinstance(item, h5py.Dataset) else None)
    return names
