"""Big-ANN's fbin, u8bin and i8bin (the row count and the dimension as uint32, then the rows), and its sparse rows."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cakes_bench.formats import sparse
from cakes_bench.formats.arrays import Rows, rows_ahead
from cakes_bench.formats.model import Array, FormatError, PointFile, ReadOptions
from cakes_bench.formats.streams import Stream, bytes_left, open_bytes, plain_name, read_header

CROPPED = re.compile(r"\.crop_nb_(\d+)$")  # how big-ann names the first rows of a larger file


@contextmanager
def open_rows(value_type: str, path: Path, options: ReadOptions) -> Iterator[Rows]:
    def write_kept(out: Stream, is_kept: Array) -> None:
        with open_rows(value_type, path, options) as again:
            kept = np.asarray(again.read_all().points)[is_kept]
        out.write(struct.pack("<II", *kept.shape) + kept.tobytes())

    with open_bytes(path, trust_magic=False) as stream:
        rows = rows_ahead(stream, _lengths(stream, path, value_type), np.dtype(value_type))
        yield rows._replace(write_kept=write_kept)


def read_sparse(path: Path, options: ReadOptions) -> PointFile:
    return sparse.from_matrix(read_matrix(path))


def read_matrix(path: Path) -> Any:
    """A .spmat or .csr: the rows, columns and entries as int64, then CSR's `indptr`, `indices` and `data`."""
    from scipy.sparse import csr_array

    with open_bytes(path, trust_magic=False) as stream, sparse.faults_named("big-ann's sparse matrix"):
        rows, columns, entries = struct.unpack("<3q", read_header(stream, 24))
        sizes = {"<i8": rows + 1, "<i4": entries, "<f4": entries}
        starts, places, values = (
            rows_ahead(stream, (size,), np.dtype(kind), whole_file=kind == "<f4").read_all().points if size else []
            for kind, size in sizes.items()
        )
        matrix = csr_array((np.asarray(values, np.float32), np.asarray(places, np.int32), starts), (rows, columns))
        matrix.check_format()
        return matrix


def _lengths(stream: Stream, path: Path, value_type: str) -> tuple[int, int]:
    """Read the number of rows and the dimension.

    A cropped file may still have the whole file's header. Only its name tells it from a download that broke off.
    """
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
