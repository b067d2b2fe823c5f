"""NumPy's npz: a zip archive of npy files."""

import math
import tokenize
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cakes_bench.formats import npy, sparse
from cakes_bench.formats.arrays import Rows, choose_array
from cakes_bench.formats.checks import require_memory
from cakes_bench.formats.model import FormatError, PointFile, ReadOptions
from cakes_bench.formats.streams import on_disk, open_bytes

MAGIC = rb"PK\x03\x04.{26}[ -~]+?\.npy"
_FAULTS = (zipfile.BadZipFile, RuntimeError, ValueError, TypeError, SyntaxError, tokenize.TokenError)
_SPARSE_MATRIX = {"data", "format", "shape"}


class _Header(NamedTuple):
    shape: tuple[int, ...]
    by_column: bool
    dtype: np.dtype[Any]


def read(path: Path, options: ReadOptions) -> PointFile:
    with open_rows(path, options) as rows:
        return sparse.read_npz(path) if rows is None else rows.read_all()


@contextmanager
def open_rows(path: Path, options: ReadOptions) -> Iterator[Rows | None]:
    """Open the points as `Rows`. Yields None for a SciPy sparse matrix, which is only read whole."""
    try:
        with open_bytes(path) as stream, zipfile.ZipFile(stream) as archive, ExitStack() as members:
            yield _rows(archive, options.key, members)
    except _FAULTS as error:
        raise FormatError(f"not an npz file, or cut off or damaged ({error})") from error


def _rows(archive: zipfile.ZipFile, key: str | None, members: ExitStack) -> Rows | None:
    """Open the archive's array of points, or return None for a sparse matrix.

    If that is `train`, then `test` holds the queries. If exactly one other array has a string for each point, it gives
    their names.
    """

    def rows_of(name: str) -> Rows:
        with archive.open(f"{name}.npy") as member:
            return npy.rows_in(members.enter_context(on_disk(member)))

    headers = {
        name.removesuffix(".npy"): _header(archive, name) for name in archive.namelist() if name.endswith(".npy")
    }
    if key is None and headers.keys() >= _SPARSE_MATRIX:
        _require_members(archive, headers)
        return None
    key = choose_array({name: header.shape for name, header in headers.items()}, key)
    points, queries = rows_of(key), rows_of("test") if key == "train" and "test" in headers else None
    texts = [name for name, header in headers.items() if header.dtype.kind in "SU" and header.shape == points.shape[:1]]
    names = rows_of(texts[0]) if len(texts) == 1 and texts != [key] else None
    note = f"the array {key!r}" + (f"; names from {texts[0]!r}" if names else "") if len(headers) > 1 else None

    def read(start: int, stop: int) -> PointFile:
        named = [str(name) for name in names.read(start, stop).points] if names else None
        return PointFile(points.read(start, stop).points, named, note=note)

    return points._replace(read=read, queries=queries)


def _header(archive: zipfile.ZipFile, name: str) -> _Header:
    with archive.open(name) as member, warnings.catch_warnings(action="ignore"):
        is_first = np.lib.format.read_magic(member) == (1, 0)
        return _Header(
            *(np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0)(member)
        )


def _require_members(archive: zipfile.ZipFile, headers: dict[str, _Header]) -> None:
    """Refuse headers that claim more than the archive or the memory holds, since NumPy allocates before it reads."""
    claims = {name: math.prod(header.shape) * header.dtype.itemsize for name, header in headers.items()}
    for name, claimed in claims.items():
        if claimed > (held := archive.getinfo(f"{name}.npy").file_size):
            raise FormatError(f"cut off or damaged: its array {name!r} claims {claimed:,} bytes, but has {held:,}")
    require_memory(sum(claims.values()))
