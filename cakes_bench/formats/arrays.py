"""Formats that hold a plain array. Each only has to open its file as `Rows`, which can be read whole or in blocks."""

import gzip
import math
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cakes_bench.common.errors import flag
from cakes_bench.common.naming import listed
from cakes_bench.formats.checks import require_memory, require_points
from cakes_bench.formats.model import Array, FormatError, PointFile, Points, ReadOptions, WriteKept
from cakes_bench.formats.streams import Stream, bytes_left, read_up_to

_MOST_GZIP_CAN_SHRINK = 1032
_MOST_LISTED = 20


class Rows(NamedTuple):
    """An open array. `read` gives the rows from a start to a stop, and is quickest when they are taken in order."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[int, int], PointFile]
    queries: "Rows | None" = None
    write_kept: WriteKept | None = None

    def read_all(self) -> PointFile:
        file = replace(self.read(0, self.shape[0]), write_kept=self.write_kept)
        return replace(file, queries=self.queries.read_all().points) if self.queries else file


OpenRows: TypeAlias = Callable[[Path, ReadOptions], AbstractContextManager[Rows]]


def rows_ahead(stream: Stream, shape: tuple[int, ...], dtype: np.dtype[Any], *, whole_file: bool = True) -> Rows:
    """Open the array that comes next in a stream, given its header's shape and type.

    With `whole_file`, nothing may follow the array.
    """
    _require_body(stream, shape, dtype, whole_file)
    origin, row_bytes = stream.tell(), math.prod(shape[1:]) * dtype.itemsize

    def read(start: int, stop: int) -> PointFile:
        require_memory(wanted := (stop - start) * row_bytes)
        stream.seek(origin + start * row_bytes)
        body = read_up_to(stream, wanted)
        if len(body) < wanted:
            raise _wrong_size(shape, dtype, f"{stream.tell() - origin:,}")
        # Reaching the end also verifies a compressed file's checksum.
        if whole_file and stop == shape[0] and stream.read(1):
            raise _wrong_size(shape, dtype, "more")
        return PointFile(np.frombuffer(body, dtype).reshape(stop - start, *shape[1:]))

    return Rows(shape, dtype, read)


def read(open_rows: OpenRows, path: Path, options: ReadOptions) -> PointFile:
    with open_rows(path, options) as rows:
        return rows.read_all()


def _require_body(stream: Stream, shape: tuple[int, ...], dtype: np.dtype[Any], whole_file: bool) -> None:
    """Check, as far as is possible without reading it, that such an array comes next."""
    require_points(shape)
    claimed = math.prod(shape) * dtype.itemsize
    if isinstance(stream, gzip.GzipFile) and claimed > os.fstat(stream.fileno()).st_size * _MOST_GZIP_CAN_SHRINK:
        raise _wrong_size(shape, dtype, "far fewer")
    if (left := bytes_left(stream)) is not None and (claimed > left or (whole_file and claimed < left)):
        raise _wrong_size(shape, dtype, f"{max(0, left):,}")


def _wrong_size(shape: tuple[int, ...], dtype: np.dtype[Any], held: str) -> FormatError:
    values, claimed = " x ".join(f"{length:,}" for length in shape), math.prod(shape) * dtype.itemsize
    return FormatError(
        f"cut off or damaged: its header claims {values} values in {claimed:,} bytes, but it holds {held}"
    )


def split_rows(numbers: Array, lengths: Array) -> Points:
    """Split a flat array into rows of these lengths. Returns a 2-D array if they are all equal, and else a list."""
    if len(lengths) and (lengths == lengths[0]).all():
        return numbers.reshape(len(lengths), int(lengths[0]))
    return np.split(numbers, np.cumsum(lengths))[:-1]


def choose_array(shapes: Mapping[str, tuple[int, ...]], key: str | None) -> str:
    """Choose the array that holds the points: the one that `key` names, or else `train`.

    Failing those, it is the only array with two or more axes, or the only array of all. If there are several, or a 1-D
    array holds more values, the user is asked.
    """
    if key is not None and key not in shapes:
        raise FormatError(f"has no array named {key!r}; it has: {listed(shapes, _MOST_LISTED) or 'none'}")
    if key is not None or "train" in shapes:
        return key or "train"
    candidates = [name for name, shape in shapes.items() if len(shape) > 1] or list(shapes)
    if not candidates:
        raise FormatError("holds no arrays")
    if len(candidates) == 1:
        candidates += [name for name, shape in shapes.items() if math.prod(shape) > math.prod(shapes[candidates[0]])]
    if len(candidates) > 1:
        raise FormatError(
            f"has no 'train' array; set {flag('key')} to the one with the points: {listed(candidates, _MOST_LISTED)}"
        )
    return candidates[0]
