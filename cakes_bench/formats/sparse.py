"""Sparse vectors: SciPy's matrices and their npz, svmlight, and pgvector's sparsevec."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cakes_bench.formats.checks import require_rows
from cakes_bench.formats.model import Array, FormatError, NoPoints, PointFile, ReadOptions
from cakes_bench.formats.streams import one_a_line, open_bytes, read_lines
from cakes_core.advanced import SPARSE_ROW

_LABELS = re.compile(r"(?i:[-+\d.,]|(?<=[\d.])e|nan|inf)+")
# With several labels to a row, a row may have none.
_SVMLIGHT_ROW = re.compile(
    rf"(?P<labels>{_LABELS.pattern}\s+)?(?:qid:\S+\s+)?(?P<pairs>(?:\d+:(?i:[-+.\de]|nan|inf)+\s+)*+)"
)
SPARSEVEC = re.compile(r"\{((?:\d+:[-+.\deE]+,? ?)*)\}/(\d+)")
_LAST_COLUMN = 2**63 - 2  # so that the number of columns fits in 64 bits too


def from_matrix(matrix: Any, names: list[str] | None = None, note: str | None = None) -> PointFile:
    """Make a point of each row of a SciPy sparse matrix."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise FormatError(f"holds a sparse array of {matrix.dtype} and shape {matrix.shape}, not rows of real numbers")
    require_rows(int(matrix.shape[0]), int(matrix.data.size))
    if hasattr(matrix, "check_format"):
        matrix.check_format()
    rows = matrix.tocsr()
    rows.sum_duplicates()
    return PointFile(_split(rows.indices, rows.data, rows.indptr), names, note=note, width=int(matrix.shape[1]))


@contextmanager
def faults_named(title: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, IndexError, OverflowError, TypeError, NotImplementedError) as error:
        raise FormatError(f"not {title}, or cut off or damaged ({str(error)[:200]})") from error


def read_npz(path: Path) -> PointFile:
    from scipy.sparse import load_npz

    with open_bytes(path) as stream, faults_named("a SciPy sparse matrix"):
        return from_matrix(load_npz(stream))


def looks_like_svmlight(sample: Sequence[str]) -> bool:
    """Whether most lines are svmlight rows. A file with a faulty line is then refused, and not read as strings."""
    lines = [text for line in sample if (text := line.partition("#")[0].strip())]
    rows = [row for line in lines if (row := _SVMLIGHT_ROW.fullmatch(f"{line} "))]
    return 2 * len(rows) >= len(lines) and any(row["labels"] and row["pairs"].count(":") > 1 for row in rows)


def read_svmlight(path: Path, options: ReadOptions) -> PointFile:
    """Columns keep their numbers, since one file cannot show whether they count from 0 or from 1."""
    labels, rows, numbers = [], [], []
    for number, line in enumerate(read_lines(path, options.encoding), start=1):
        if fields := line.partition("#")[0].split():
            numbers.append(number)
            labels.append(fields.pop(0) if _LABELS.fullmatch(fields[0]) else "")
            rows.append(_row([field for field in fields if not field.startswith("qid:")], f"line {number}"))
    if not rows:
        raise NoPoints("holds no points")
    note = "names from the labels; columns numbered as they are written"
    return PointFile(rows, labels, note=note, write_kept=one_a_line(path, options, numbers))


def from_sparsevecs(strings: Sequence[str]) -> list[Array]:
    rows, widths = [], set()
    for number, string in enumerate(strings):
        where = f"point {number} (counting from 0)"
        if not (found := SPARSEVEC.fullmatch(string.strip())):
            raise FormatError(f"{where} cannot be decoded as sparsevec: {string[:40]!r}")
        rows.append(row := _row(found[1].replace(",", " ").split(), where))
        widths.add(int(found[2]))
        if len(widths) > 1 or (len(row) and not 1 <= row["column"][0] <= row["column"][-1] <= int(found[2])):
            raise FormatError(f"{where} should have columns from 1 to its length, and the length of the others")
        row["column"] -= 1
    return rows


def _row(pairs: Sequence[str], where: str) -> Array:
    try:
        entries = [(int(column), float(value)) for column, value in (pair.split(":") for pair in pairs)]
    except ValueError:
        raise FormatError(f"{where} should hold pairs such as 7:0.5") from None
    if entries and not 0 <= min(entries)[0] <= max(entries)[0] <= _LAST_COLUMN:
        raise FormatError(f"{where} has a column that is not from 0 to {_LAST_COLUMN}")
    row = np.array(entries, SPARSE_ROW)
    row = row[row["column"].argsort()]
    if not (np.isfinite(row["value"]).all() and np.diff(row["column"]).all()):
        raise FormatError(f"{where} repeats a column, or holds a value that is not finite")
    return row


def _split(columns: Array, values: Array, starts: Array) -> list[Array]:
    if len(odd := np.flatnonzero(~np.isfinite(values))):
        raise FormatError(f"point {starts.searchsorted(odd[0], 'right') - 1} (counting from 0) holds {values[odd[0]]}")
    entries, edges = np.empty(len(columns), SPARSE_ROW), starts.tolist()
    entries["column"], entries["value"] = columns, values
    return list(map(entries.__getitem__, map(slice, edges, edges[1:])))


def as_matrix(rows: Sequence[Array], columns: Array) -> Any:
    """Make a SciPy matrix of sparse rows, restricted to these ascending columns.

    One extra column holds the norm of each row's other values, so that the row's norm is unchanged.
    """
    from scipy.sparse import csr_array

    entries = np.frombuffer(b"".join(row.tobytes() for row in rows), SPARSE_ROW)
    owners = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    is_kept = np.isin(entries["column"], columns)
    rests = np.sqrt(np.bincount(owners[~is_kept], entries["value"][~is_kept] ** 2, len(rows)))
    places = (
        np.append(owners[is_kept], np.flatnonzero(rests)).astype(np.int32),
        np.append(
            columns.searchsorted(entries["column"][is_kept]), np.full(np.count_nonzero(rests), len(columns))
        ).astype(np.int32),
    )
    return csr_array((np.append(entries["value"][is_kept], rests[rests > 0]), places), (len(rows), len(columns) + 1))


def columns_of(rows: Sequence[Array]) -> Array:
    return np.unique(np.concatenate([row["column"] for row in rows]))
