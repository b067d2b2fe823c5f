"""Big-ANN's fbin, u8bin and i8bin: the row count and the dimension as little-endian uint32, then the rows."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cakes_bench.formats.arrays import Rows, rows_ahead
from cakes_bench.formats.model import FormatError, ReadOptions
from cakes_bench.formats.streams import Stream, bytes_left, open_bytes, plain_name, read_header

CROPPED = re.compile(r"\.crop_nb_(\d+)$")  # how big-ann names the first rows of a larger file


@contextmanager
def open_rows(value_type: str, path: Path, options: ReadOptions) -> Iterator[Rows]:
    with open_bytes(path, trust_magic=False) as stream:
        yield rows_ahead(stream, _lengths(stream, path, value_type), np.dtype(value_type))


def _lengths(stream: Stream, path: Path, value_type: str) -> tuple[int, int]:
    """A cropped file may still have the whole one's header. Only its name tells it from a download that broke off."""
    count, dimension = struct.unpack("<II", read_header(stream, 8))
    if cropped := CROPPED.search(plain_name(path)):
        return min(count, int(cropped[1])), dimension
    rows, left_over = divmod(bytes_left(stream) or 0, max(1, dimension) * np.dtype(value_type).itemsize)
    if 0 < rows < count and not left_over:
        raise FormatError(
            f"cut off: its header claims {count:,} rows, but it holds {rows:,}; "
            f"if it was cropped on purpose, name it {path.name}.crop_nb_{rows}"
        )
    return count, dimension
