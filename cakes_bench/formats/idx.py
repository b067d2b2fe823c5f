"""IDX, the format of MNIST: two zero bytes, a type code, the number of axes, then big-endian lengths and values."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cakes_bench.formats.arrays import Rows, rows_ahead
from cakes_bench.formats.model import FormatError, ReadOptions
from cakes_bench.formats.streams import open_bytes, read_header

_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_MOST_AXES = 8

MAGIC = rb"\0\0[\x08\x09\x0b-\x0e]"


@contextmanager
def open_rows(path: Path, options: ReadOptions) -> Iterator[Rows]:
    with open_bytes(path) as stream:
        zero, code, axes = struct.unpack(">HBB", read_header(stream, 4))
        if zero != 0 or code not in _TYPES or not 1 <= axes <= _MOST_AXES:
            raise FormatError("not an IDX file: its first four bytes are wrong")
        yield rows_ahead(stream, struct.unpack(f">{axes}I", read_header(stream, 4 * axes)), np.dtype(_TYPES[code]))
