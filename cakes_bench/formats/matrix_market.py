"""Matrix Market. A point is a row, but in 10x Genomics' files it is a column."""

import mmap
import re
from pathlib import Path

import numpy as np

from cakes_bench.formats import sparse
from cakes_bench.formats.checks import require_memory, require_points
from cakes_bench.formats.model import FormatError, PointFile, ReadOptions
from cakes_bench.formats.streams import open_bytes, plain_name, read_lines, unzipped

MAGIC = rb"%%MatrixMarket"
_CELL_RANGER_START = re.compile(rb".*\n%+metadata_json:")
_SIZE_LINE = re.compile(rb"^[ \t]*[^%\s]", re.MULTILINE)
_START_BYTES = 256
_SHORTEST_ENTRY = len("1 1\n")


def read(path: Path, options: ReadOptions) -> PointFile:
    from scipy.io import mminfo, mmread

    with unzipped(path) as plain, sparse.faults_named("a Matrix Market file"):
        rows, columns, entries, layout, field, _ = mminfo(plain)
        _require_body(rows, columns, entries if layout == "coordinate" else None, plain.stat().st_size)
        _require_plain_numbers(plain, field.endswith("integer"))
        is_by_column, names, note = _orientation(path, rows, columns)
        matrix = mmread(plain, spmatrix=False)
        points = matrix.T if is_by_column else matrix
        if isinstance(points, np.ndarray):
            return PointFile(points, names, note=note)
        return sparse.from_matrix(points, names, note)


def _require_body(rows: int, columns: int, entries: int | None, size: int) -> None:
    """Refuse a header that claims more than the file or the memory can hold, since SciPy allocates before it reads.

    `entries` is None for a dense file.
    """
    require_points((rows, columns))
    # A dense value takes two bytes or more, and a symmetric file may hold only those below the diagonal.
    claimed, least = (rows * columns, rows * (columns - 1)) if entries is None else (entries, entries * _SHORTEST_ENTRY)
    if max(least, rows if entries is None else 0) > size:
        raise FormatError(f"cut off or damaged: its header claims {claimed:,} entries, but it has only {size:,} bytes")
    require_memory(8 * claimed)


def _require_plain_numbers(plain: Path, are_integers: bool) -> None:
    """Refuse numbers that SciPy would misread: it stops at an unexpected character, and keeps the digits before it."""
    advices = dict.fromkeys((b",", b"d", b"D"), "write numbers as 0.5 or 5e-1")
    if are_integers:
        advices |= dict.fromkeys((rb"\.0*[1-9]", b"e", b"E"), "change integer to real in the first line")
    with plain.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        body = next(_SIZE_LINE.finditer(content)).end()
        for pattern, advice in advices.items():  # a search for each is many times quicker than one for all
            if found := re.compile(pattern).search(content, body):
                line = 1 + content[: found.start()].count(b"\n")
                raise FormatError(f"line {line} holds {found[0].decode()!r}; {advice}")


def _orientation(path: Path, rows: int, columns: int) -> tuple[bool, list[str] | None, str]:
    """Whether the points are the columns, any names that they have, and a note that says so."""
    if beside := _barcodes_beside(path):
        names = [line.split()[0] for line in read_lines(beside, None) if line.strip()]
        if len(names) not in (rows, columns):
            raise FormatError(f"is {rows:,} x {columns:,}, but {beside.name} beside it names {len(names):,} cells")
        is_by_column = len(names) == columns
        return is_by_column, names, f"each {'column' if is_by_column else 'row'} is a point; names from {beside.name}"
    with open_bytes(path) as stream:
        if _CELL_RANGER_START.match(stream.read(_START_BYTES)):
            return True, None, "each column is a point, as Cell Ranger writes them"
    return False, None, "each row is a point"


def _barcodes_beside(path: Path) -> Path | None:
    """Find the 10x barcodes file beside a matrix. Archives such as GEO put a sample's name in front of both."""
    prefix, found, _ = plain_name(path).rpartition("matrix.mtx")
    candidates = (path.with_name(f"{prefix}barcodes.tsv{suffix}") for suffix in ("", ".gz") if found)
    return next(filter(Path.is_file, candidates), None)
