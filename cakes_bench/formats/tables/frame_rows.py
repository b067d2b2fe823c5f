"""Parquet and Arrow files by rows. polars decodes a *window* of them at a time, since each trip to a file is slow."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cakes_bench.formats.arrays import Rows
from cakes_bench.formats.model import FormatError, PointFile, ReadOptions
from cakes_bench.formats.streams import unzipped
from cakes_bench.formats.tables import frames
from cakes_bench.formats.tables.columns import to_point_file

if TYPE_CHECKING:
    import polars as pl

_WINDOW_BYTES = 1 << 24
_MOST_ROWS = 1 << 17


@contextmanager
def open_rows(title: str, path: Path, options: ReadOptions) -> Iterator[Rows | None]:
    """None for an Arrow stream, which does not say where its rows are."""
    import polars as pl

    with unzipped(path) as plain:
        with plain.open("rb") as stream:
            is_stream = title == frames.ARROW and not stream.peek().startswith(frames.ARROW_FILE_START)
        if is_stream:
            yield None
            return
        with frames.faults_named(title):
            scan = pl.scan_parquet if title == frames.PARQUET else pl.scan_ipc
            table = _Table(scan(plain.absolute(), glob=False, hive_partitioning=False), title, options)
        yield Rows((table.count, table.row_bytes), np.dtype(np.uint8), table.read)


class _Table:
    """What the columns hold is judged from the first window."""

    def __init__(self, scan: "pl.LazyFrame", title: str, options: ReadOptions) -> None:
        import polars as pl

        head = scan.head(frames.SAMPLE_ROWS).collect()
        self._selection, self._title, self._options = frames.select_columns(head, options), title, options
        wanted = pl.nth(frames.positions_in(self._selection))
        self._scan = scan.select(wanted)
        self.count: int = scan.select(pl.len()).collect().item()
        self.row_bytes = int(head.select(wanted).estimated_size()) // len(head) + 1
        self._window_rows = min(max(_WINDOW_BYTES // self.row_bytes, frames.SAMPLE_ROWS), _MOST_ROWS)
        self._span, self._window, self._length = range(0), PointFile([]), 0

    def read(self, start: int, stop: int) -> PointFile:
        if not self._span:
            self._fetch(0, 1)
        if not self._span.start <= start < stop <= self._span.stop:
            self._fetch(start, stop)
        rows, window = slice(start - self._span.start, stop - self._span.start), self._window
        return dataclasses.replace(window, points=window.points[rows].copy(), names=window.names and window.names[rows])

    def _fetch(self, start: int, stop: int) -> None:
        span = range(start, min(max(stop, start + self._window_rows), self.count))
        with frames.faults_named(self._title):
            frame = self._scan.slice(start, len(span)).collect()
            try:
                points, names = frames.contents_of(frame, self._selection, self._options)
            except FormatError as error:
                raise FormatError(f"in the rows from {start:,} on, {error}" if start else str(error)) from None
        if len(points) != len(span):
            raise FormatError("changed while it was being read, or is damaged")
        length = points[0].size if isinstance(points, np.ndarray) and not self._options.series else 0
        if not self._span:
            self._window, self._length = to_point_file(points, names, self._selection, self._options), length
        elif length != self._length:
            raise FormatError(f"row {start} has {length} values, but row 0 has {self._length}")
        self._span, self._window = span, dataclasses.replace(self._window, points=points, names=names)
