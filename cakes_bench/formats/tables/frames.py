"""Parquet and Arrow: whole, or a window of rows at a time, since each trip to a file is slow."""

import dataclasses
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cakes_bench.formats.arrays import Rows
from cakes_bench.formats.model import Array, FormatError, NoPoints, PointFile, ReadOptions
from cakes_bench.formats.streams import is_compressed, open_bytes, read_bytes, unzipped
from cakes_bench.formats.tables.cells import column_of, is_fraction, is_number
from cakes_bench.formats.tables.model import HEAD_ROWS, Column, Source, Table, unique_titles
from cakes_bench.formats.tables.points import points_in
from cakes_bench.formats.tables.rule import choose

_PARQUET_START, _ARROW_FILE_START = b"PAR1", b"ARROW1"
_WINDOW_BYTES = 1 << 24
_MOST_ROWS = 1 << 17


def open_source(path: Path, options: ReadOptions) -> Source:
    kind = _kind(path, options)
    scan = _scan(io.BytesIO(read_bytes(path)) if is_compressed(path) else path, kind)

    def write_kept(out: Any, is_kept: Array) -> None:
        getattr(scan.collect().filter(is_kept), f"write_{kind}")(out)

    columns, cells = described(scan)
    return Source(columns, lambda _: Table(cells, _place, write_kept))


def described(scan: pl.LazyFrame) -> tuple[list[Column], pl.LazyFrame]:
    """Describe a frame's columns, and give its cells plain types. Arrow and Hugging Face tensors become lists."""
    plain = [_plain(pl.nth(at), dtype) for at, dtype in enumerate(scan.collect_schema().dtypes())]
    head = scan.head(HEAD_ROWS).select(plain).collect()
    if head.is_empty():
        raise NoPoints("holds no points")
    titles = unique_titles(head.columns)
    cells = scan.select(column.alias(title) for column, title in zip(plain, titles, strict=True))
    return [_column(at, series) for at, series in enumerate(head)], cells


@contextmanager
def open_rows(path: Path, options: ReadOptions) -> Iterator[Rows | None]:
    """Open the table as `Rows`. Yields None for an Arrow stream, which does not say where its rows are."""
    if (kind := _kind(path, options)) == "ipc_stream":
        yield None
        return
    with unzipped(path) as plain:
        windows = _Windows(_scan(plain, kind), options)
        yield Rows((windows.count, windows.row_bytes), np.dtype(np.uint8), windows.read)


class _Windows:
    def __init__(self, scan: pl.LazyFrame, options: ReadOptions) -> None:
        columns, self._cells = described(scan)
        self._source, self._options = Source(columns, lambda _: Table(self._cells, _place)), options
        self._choice = choose(columns, options)
        self.count: int = scan.select(pl.len()).collect().item()
        used = [column.position for column in columns if column.holds != "other"]
        head = self._cells.select(pl.nth(used)).head(HEAD_ROWS).collect()
        self.row_bytes = int(head.estimated_size()) // len(head) + 1
        self._window_rows = min(max(_WINDOW_BYTES // self.row_bytes, HEAD_ROWS), _MOST_ROWS)
        self._span, self._window, self._length = range(0), PointFile([]), 0

    def read(self, start: int, stop: int) -> PointFile:
        if not self._span:
            self._fetch(0, 1)
        if not self._span.start <= start < stop <= self._span.stop:
            self._fetch(start, stop)
        return self._window.sliced(start - self._span.start, stop - self._span.start)

    def _fetch(self, start: int, stop: int) -> None:
        span = range(start, min(max(stop, start + self._window_rows), self.count))
        table = Table(self._cells.slice(start, len(span)), lambda row: _place(start + row))
        file = points_in(table, self._source, self._choice, self._options)
        if len(file.points) != len(span):
            raise FormatError("changed while it was being read, or is damaged")
        length = file.points[0].size if isinstance(file.points, np.ndarray) and not self._options.series else 0
        if self._span and length != self._length:
            raise FormatError(f"{_place(start)} has {length} values, but the first point has {self._length}")
        self._window = dataclasses.replace(file, attributes=file.attributes and file.attributes.settled())
        self._span, self._length = span, length


def _kind(path: Path, options: ReadOptions) -> str:
    """Detect the file's format, and return polars' name for it."""
    with open_bytes(path) as stream:
        start = stream.read(len(_ARROW_FILE_START))
    return "ipc" if start == _ARROW_FILE_START else "ipc_stream" if start.startswith(b"\xff" * 4) else "parquet"


def _scan(source: Path | io.BytesIO, kind: str) -> pl.LazyFrame:
    place = source.absolute() if isinstance(source, Path) else source
    if kind == "ipc_stream":
        return pl.read_ipc_stream(place.read_bytes() if isinstance(place, Path) else place).lazy()
    return (pl.scan_parquet if kind == "parquet" else pl.scan_ipc)(place, glob=False, hive_partitioning=False)


def _place(row: int) -> str:
    return f"row {row} (counting from 0)"


def _plain(column: pl.Expr, dtype: Any) -> pl.Expr:
    if isinstance(dtype, pl.Categorical | pl.Enum):
        return column.cast(pl.String)
    return column.ext.storage() if hasattr(dtype, "ext_storage") else column


def _column(position: int, head: pl.Series) -> Column:
    inner: Any = head.dtype
    while isinstance(inner, pl.List | pl.Array):
        inner = inner.inner
    if inner.is_numeric() or inner == pl.Boolean:
        holds: Any = "vectors" if head.dtype.is_nested() else "numbers"
        return Column(position, head.name, holds, not inner.is_float() and not inner.is_decimal())
    if head.dtype == pl.List(pl.String):  # Whole numbers in quotes are more likely ids.
        items = head.explode().drop_nulls().head(HEAD_ROWS).to_list()
        return Column(
            position, head.name, "vectors" if all(map(is_number, items)) and any(map(is_fraction, items)) else "other"
        )
    if head.dtype != pl.String:
        return Column(position, head.name, "nothing" if inner == pl.Null else "other")
    column = column_of(position, head.name, [cell.strip() for cell in head.drop_nulls()])
    return column._replace(holds="text") if column.is_whole else column
