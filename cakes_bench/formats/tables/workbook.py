"""A sheet of an Excel workbook. Its cells are read as text, so that it gives what it would if it were saved as CSV."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import fastexcel
import numpy as np
import polars as pl

from cakes_bench.common.errors import flag
from cakes_bench.formats.model import Array, FormatError, NoPoints, ReadOptions
from cakes_bench.formats.streams import read_bytes
from cakes_bench.formats.tables.layout import columns_in, find_layout, left_out, strays_in
from cakes_bench.formats.tables.model import HEAD_ROWS, Column, Source, Table, unique_titles


def open_source(path: Path, options: ReadOptions) -> Source:
    content = read_bytes(path)
    try:
        name, cells = _sheet(fastexcel.read_excel(content), options.key)
    except fastexcel.FastExcelError as error:
        raise FormatError(f"not a workbook, or cut off or damaged ({str(error)[:200]})") from error
    head = [[cell.strip() for cell in row] for row in cells.head(HEAD_ROWS).fill_null("").rows()]
    header, first = find_layout(head, options, lambda at: f"row {at + 1}")
    titles = None if header is None else head[header]
    if not (rows := [row for row in head[first:] if any(row)]):
        raise NoPoints("holds a header but no points")
    columns, body = columns_in(rows, titles, cells.width), cells[first:]
    body.columns = unique_titles([column.title for column in columns])

    def load(_: Sequence[Column]) -> Table:
        strays = strays_in(body, columns, titles, options.footer or 0)
        places = np.delete(np.arange(len(body)), np.concatenate([np.empty(0, int), *strays.values()]))
        numbers, above = places + first + 1, [at + 1 for at in range(first) if any(head[at]) and at != header]
        notes = left_out({"above the table": above} | {why: at + first + 1 for why, at in strays.items()}, "row")
        return Table(
            body[places].lazy(),
            lambda row: f"row {numbers[row]}",
            lambda out, is_kept: _write_without(content, name, numbers[: len(is_kept)][~is_kept], out),
            [f"the sheet {name!r}", *notes],
            numbers if len(places) and places[-1] >= len(places) else None,
        )

    return Source(columns, load, is_sheet=True)


def _sheet(book: fastexcel.ExcelReader, key: str | None) -> tuple[str, pl.DataFrame]:
    def loaded(name: str, dtypes: Any) -> pl.DataFrame:
        return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtypes).to_polars()

    names = [name for name in book.sheet_names if key is None or name.casefold() == key.casefold()]
    filled = [name for name in names if book.load_sheet(name, header_row=None).height] if names[1:] else names
    if len(filled) != 1:
        problem = "has several sheets" if filled else f"has no sheet named {key!r}" if key else "has only empty sheets"
        raise FormatError(f"{problem}; set {flag('key')} to one of: {', '.join(filled or book.sheet_names)}")
    columns = []
    for text, numbers in zip(loaded(filled[0], "string"), loaded(filled[0], "float"), strict=True):
        is_rounded = (text.cast(pl.Float64, strict=False) != numbers).fill_null(False)  # to nine places, as text
        columns.append(numbers.cast(pl.String).zip_with(is_rounded, text.str.replace(r"^([\d-]{10}) 00:00:00$", "$1")))
    return filled[0], pl.DataFrame(columns)


def _write_without(content: bytes, name: str, dropped: Array, out: Any) -> None:
    """Write the workbook without these rows. Formulas become values, since they would refer to rows that moved."""
    import openpyxl  # fastexcel only reads

    book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    sheet = book[name]
    last, right = sheet.max_row, openpyxl.utils.get_column_letter(sheet.max_column)
    for gone, (row, next_row) in enumerate(zip(dropped.tolist(), [*dropped[1:].tolist(), last + 1], strict=False), 1):
        if row + 1 < next_row:
            sheet.move_range(f"A{row + 1}:{right}{next_row - 1}", rows=-gone)
    if len(dropped):
        sheet.delete_rows(last - len(dropped) + 1, len(dropped))
    book.save(out)
