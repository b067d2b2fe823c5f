"""CSV, TSV and other text tables. polars parses them, after any unusual quoting or spacing has been rewritten."""

import dataclasses
import functools
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cakes_bench.formats.codes import is_base64
from cakes_bench.formats.model import Array, FormatError, NoPoints, PointFile, ReadOptions
from cakes_bench.formats.streams import copy_lines, decoded_text, plain_name, utf8_bytes
from cakes_bench.formats.tables.cells import is_fraction, is_list, is_number, is_value
from cakes_bench.formats.tables.dialect import ROW, SPACES, bare_cells, checked_delimiter, find_delimiter, standardised
from cakes_bench.formats.tables.layout import columns_in, find_layout, left_out, strays_in, titles_in
from cakes_bench.formats.tables.model import HEAD_ROWS, Column, Source, Table, unique_titles
from cakes_bench.formats.tables.points import read_source

_USUAL_DELIMITERS = {".csv": ",", ".tsv": "\t", ".tab": "\t"}
_EXCEL_LINE = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*(?=\r?\n)')
_UCR_NAME = re.compile(r".+_(TRAIN|TEST)(?i:\.tsv|\.txt)?")
_LONE_RETURN = re.compile(rb'(?:[^"\r\n]++|"[^"]*+"|")*+\r(?![\r]*\n)')
_ROW_BYTES = re.compile(rb'(?:[^"\n]++|(?<![^,;|\t \n])"(?:[^"]++|"")*+"(?![^,;|\t \r\n])|")*+\n')
_FEWEST_HEAD_ROWS, _ENOUGH_BYTES = 12, 1 << 16


def read(path: Path, options: ReadOptions) -> PointFile:
    source = open_source(path, options)
    first, *others = source.columns
    is_ucr = _UCR_NAME.fullmatch(plain_name(path)) and first.title is None and first.holds == "numbers" and others[1:]
    if not is_ucr or options.id_column == "none":
        return read_source(source, options)
    classes = options.id_column or (None if options.columns else "1")
    file = read_source(source, dataclasses.replace(options, series=True, id_column=classes))
    is_padded = isinstance(file.points, np.ndarray) and np.isnan(file.points[:, -1]).any()
    return dataclasses.replace(file, metric="dtw") if is_padded else file


def open_source(path: Path, options: ReadOptions) -> Source:
    text = _TextTable(path, options)
    return Source(text.columns, text.load, is_sheet=True, may_group_by_dots=text.delimiter == ";")


def looks_like_table(lines: Sequence[str]) -> tuple[int, bool, bool]:
    """Judge whether a text file with no known suffix is a table.

    Returns its number of columns, whether they are too regular to be chance, and whether they look like points.
    """
    sample = "\n".join(line for line in lines if not line.startswith("#")) + "\n"
    delimiter = find_delimiter(sample, None)
    rows = ROW.findall(standardised(sample, delimiter or "\0"))
    lower = [[cell.strip() for cell in row] for row in _grid(rows[2 * len(rows) // 3 :], delimiter or "\0")]
    numbers, values = (sum(test(cell) for row in lower for cell in row) for test in (is_number, is_value))
    width = len(lower[0])
    are_points = (
        width > 1 or is_list(lines[-1].strip('"')) or is_base64(lines[-1].strip('"')) > is_base64(lines[0])
    ) and values - numbers >= len(lower) / 2
    are_points |= numbers >= max(2, width / 2) * len(lower)
    is_orderly = len({len(bare_cells(row, delimiter or "\0")) for row in rows}) == 1 < len(rows)
    is_table = is_orderly and (numbers >= 2 * len(lower) or (delimiter == "\t" and width + (numbers > 0) > 2))
    return width, is_table, are_points


class _TextTable:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options = path, options
        content = utf8_bytes(path, options.encoding)
        content = content[:-1] if content[-1:] == b"\x1a" else content  # DOS ends a file with Ctrl-Z
        # Python's csv may leave a cell's carriage return unquoted, so one ends a line only where nothing else does.
        self._newline = "\r" if _LONE_RETURN.match(content) and not _ROW_BYTES.match(content) else "\n"
        self._content = content[:].replace(b"\r", b"\n") if self._newline == "\r" else content
        sample = self._sample()
        declared = _EXCEL_LINE.match(sample)
        sample, usual = sample[declared.end() if declared else 0 :], Path(plain_name(path)).suffix.lower()
        given = options.delimiter if options.delimiter is not None or not declared else declared[1]
        if given is None:
            found = find_delimiter(sample, _USUAL_DELIMITERS.get(usual), not options.wants_strings)
        self.delimiter = checked_delimiter(given) if given is not None else found or _USUAL_DELIMITERS.get(usual, ",")
        standard = standardised(sample, self.delimiter)
        self._is_standard = standard == sample and not (self._holds(b"\\") and self._holds(b'\\"'))
        self._lay_out(ROW.findall(standard), sample.split("\n"))

    def _holds(self, part: bytes) -> bool:
        return self._content.find(part) >= 0

    def _sample(self) -> str:
        """The first rows of the file, each one whole. Comments and blank lines do not count towards their number."""
        end = count = 0
        while count < HEAD_ROWS and (count < _FEWEST_HEAD_ROWS or end < _ENOUGH_BYTES) and end < len(self._content):
            row = _ROW_BYTES.match(self._content, end)
            count, end = count + (self._content[end] not in b"#\r\n"), row.end() if row else len(self._content)
        return decoded_text(self._content[:end]).removesuffix("\n") + "\n"

    def _lay_out(self, texts: list[str], originals: list[str]) -> None:
        lines = [1, *(1 + count for count in accumulate(text.count("\n") for text in texts))]
        widths = [len(bare_cells(text, self.delimiter)) for text in texts]
        rows = [[cell.strip() for cell in row] for row in _grid(texts, self.delimiter)]
        for at, row in enumerate(rows):
            if self.delimiter == SPACES and row[0] == "#" and row[1:2] != [""]:  # a mark, and no cell
                rows[at], widths[at] = [f"# {row[1]}", *row[2:], ""], widths[at] - 1
        plain = [at for at, row in enumerate(rows) if any(row) and not row[0].startswith("#")] or range(len(rows))
        usual = Counter(widths[at] for at in reversed(plain)).most_common(1)[0][0]
        for at in plain[:-1]:
            if (
                2 * sum(map(is_number, rows[at])) > usual
                or any(map(is_fraction, rows[at]))
                or self.delimiter not in " \t"
            ):
                break
            is_set_off = self.delimiter == "\t" or originals[lines[at] - 1][:1] in '" '
            if widths[at] == usual - 1 > 1 and is_set_off and not any(map(is_number, rows[at][:1])):
                rows[at], widths[at] = ["", *rows[at][:-1]], usual  # R and pandas give the row labels no title
            elif self.delimiter == SPACES and widths[at] != usual and not all(map(is_number, rows[at][: widths[at]])):
                rows[at], widths[at] = [" ".join(rows[at]).strip(), *[""] * (len(rows[at]) - 1)], 1  # a title's words
        header, first = find_layout(rows, self._options, lambda at: f"line {lines[at]}")
        body = [at for at in range(first, len(rows)) if any(rows[at])]
        if not body:
            raise NoPoints("holds a header but no points")
        if header is not None:
            self._needed = widths[header]
        else:
            self._needed = max(widths[at] for at in body) if self._options.series else usual
        self._width, self._first_line = max(self._needed, usual), lines[first]
        self._header = None if header is None else titles_in(rows[header])[: self._needed]
        self.columns = columns_in([rows[at] for at in body], self._header, self._needed)
        self._head = [rows[at] for at in body]
        self._above = [lines[at] for at in range(first) if any(rows[at]) and at != header]

    def load(self, numbers: Sequence[Column]) -> Table:
        body = self._quickly(numbers) if self._is_standard else None
        if (
            body is None
            or body.is_empty()
            or any(one.null_count() < len(body) for one in body.get_columns()[self._needed :])
        ):
            body = self._carefully()
        body = body[:, : self._needed]
        body.columns = unique_titles([column.title for column in self.columns])
        strays = strays_in(body, self.columns, self._header, self._options.footer or 0)
        is_row = np.ones(len(body), bool)
        is_row[np.concatenate([np.empty(0, int), *strays.values()])] = False

        @functools.cache
        def edges() -> Array:
            """The line at which each row of the body starts, and the one after the last."""
            breaks = [one.str.count_matches("\n").fill_null(0).to_numpy() for one in body if one.dtype == pl.String]
            return np.cumsum(np.append(self._first_line, sum(breaks, np.ones(len(body), int))))

        def write_kept(out: Any, is_kept: Array) -> None:
            dropped = np.flatnonzero(is_row)[: len(is_kept)][~is_kept]
            copy_lines(self._path, out, self._options.encoding, edges()[dropped], edges()[dropped + 1], self._newline)

        if self.delimiter == "\t" and self._holds(b'"') and (row := _with_rows_in_a_cell(body)) is not None:
            raise FormatError(f"a quote at line {edges()[row]} makes one cell of lines that look like rows; remove it")
        lines = {"above the table": self._above} | {why: edges()[at] for why, at in strays.items() if len(at)}
        has_gaps = not is_row[: np.count_nonzero(is_row)].all()
        return Table(
            (body if is_row.all() else body.filter(is_row)).lazy(),
            lambda row: f"line {edges()[np.flatnonzero(is_row)[row]]}",
            write_kept,
            left_out(lines, "line"),
            edges()[:-1][is_row] if has_gaps else None,
        )

    def _quickly(self, numbers: Sequence[Column]) -> pl.DataFrame | None:
        """Parse the file in one go, or return None if that fails.

        The columns in `numbers` are parsed straight to floats, unless their decimal mark is in doubt.
        """
        marks = " ".join(row[column.position] for row in self._head for column in numbers)
        decimal = self._options.decimal or ("," if "," in marks else ".")
        is_sure = self._options.decimal or (decimal == "." and self.delimiter != ";") or re.search(r"[.,]\d{4}", marks)
        if not is_sure or (decimal == "," and self._holds(b".")) or self._options.metric == "hamming":
            numbers = ()
        with suppress(pl.exceptions.PolarsError, OSError):
            return _parsed(
                self._content if isinstance(self._content, bytes) else self._path.absolute(),
                self.delimiter,
                self._width,
                {column.position for column in numbers},
                skip_lines=self._first_line - 1,
                decimal_comma=decimal == "," and bool(numbers),
            )
        return None

    def _carefully(self) -> pl.DataFrame:
        *_, text = decoded_text(self._content[:]).split("\n", self._first_line - 1)
        text, line = standardised(text.removesuffix("\n") + "\n", self.delimiter), self._first_line
        for row in (found[0] for found in ROW.finditer(text)):
            cells = bare_cells(row, self.delimiter) if row.count(self.delimiter) >= self._needed else []
            if any(map(str.strip, cells[self._needed :])) and not row.startswith("#"):
                hint = "; is a quote left open?" if '"""' in row else ""
                raise FormatError(f"line {line} has {len(cells)} cells, but the table has {self._needed} columns{hint}")
            line += row.count("\n")
        return _parsed_text(text, self.delimiter, self._needed)


def _with_rows_in_a_cell(body: pl.DataFrame) -> int | None:
    """Find a row with a quoted cell that seems to have swallowed other rows.

    Many tools write TSV with no quoting, so two stray quotes can pair up.
    """
    for cells in body.select(pl.col(pl.String)):
        breaks = cells.str.count_matches("\n")
        for row in ((breaks > 0) & (cells.str.count_matches("\t") == breaks * (body.width - 1))).arg_true():
            if body.width > 1 and any(is_value(piece.strip()) for piece in re.split("[\t\n]", cells[row])):
                return int(row)
    return None


def _grid(rows: list[str], delimiter: str) -> list[tuple[str, ...]]:
    width = max(len(bare_cells(row, delimiter)) for row in rows)
    return _parsed_text("".join(rows), delimiter, width).fill_null("").rows()


def _parsed_text(text: str, delimiter: str, width: int) -> pl.DataFrame:
    # Behind a row of ours, polars cannot take the first cell for a byte-order mark or a zlib stream.
    return _parsed(f"x{delimiter * (width - 1)}\n{text}".encode(), delimiter, width, truncate_ragged_lines=True)[1:]


def _parsed(content: bytes | Path, delimiter: str, width: int, numbers: Any = (), **options: Any) -> pl.DataFrame:
    schema = {str(at): pl.Float64 if at in numbers else pl.String for at in range(width)}
    return pl.read_csv(
        content, has_header=False, schema=schema, separator=delimiter, missing_columns="insert", glob=False, **options
    )
