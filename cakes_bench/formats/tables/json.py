"""JSON Lines, and a JSON array of the same rows. A row is a list of numbers, a string, or a record of columns."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from itertools import compress, islice
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cakes_bench.formats.checks import EXACT_IN_FLOAT
from cakes_bench.formats.model import Array, FormatError, NoPoints, ReadOptions, WriteKept
from cakes_bench.formats.streams import one_a_line, read_lines
from cakes_bench.formats.tables.cells import is_number
from cakes_bench.formats.tables.frames import described
from cakes_bench.formats.tables.model import Source, Table


def open_source(path: Path, options: ReadOptions) -> Source:
    """Open JSON or JSON Lines, told apart by content: pandas and Hugging Face write JSON Lines as .json."""
    with closing(read_lines(path, options.encoding)) as lines:
        first = list(islice(filter(str.strip, lines), 2))
    if not first:
        raise NoPoints("holds no points")
    if _is_one_document(first):
        document = _parse("\n".join(read_lines(path, options.encoding)), 1)
        if not isinstance(document, list):
            raise FormatError(
                'is JSON, but not a list of rows; save one row a line, as pandas does with orient="records"'
            )

        def write_items(out: Any, is_kept: Array) -> None:
            out.write(
                json.dumps(list(compress(document, is_kept)), ensure_ascii=False).encode(errors="backslashreplace")
            )

        return _source(document, lambda row: f"item {row} (counting from 0)", write_items, [])
    numbers: list[int] = []

    def rows() -> Iterable[Any]:
        for number, line in enumerate(read_lines(path, options.encoding), start=1):
            if line.strip():
                numbers.append(number)
                yield _parse(line, number)

    return _source(rows(), lambda row: f"line {numbers[row]}", one_a_line(path, options, numbers), numbers)


def looks_like_json(lines: Sequence[str]) -> bool:
    starts_document = re.match(r'\s*(\[\s*[\[{]\s*["\d-]|[\[{]\s*\n([ \t]+\S|".+"))', "\n".join(lines[:2]))
    return bool(starts_document) or 2 * sum(map(_is_row, lines)) > len(lines)


def _is_one_document(first: Sequence[str]) -> bool:
    """Whether a file is one JSON document and not JSON Lines, judging by its first two lines.

    It is if the first value goes on past its line, or if the only line is a list of rows.
    """
    try:
        rows = _parse(first[0], 1)
    except FormatError:
        return len(first) > 1 and (not _is_row(first[1]) or first[0].strip() == "[")
    kinds = set(map(type, rows)) if isinstance(rows, list) else set()
    return len(first) == 1 and kinds in ({dict}, {list}, {str})


def _is_row(line: str) -> bool:
    try:
        return isinstance(row := _parse(line, 1), dict | list) and (isinstance(row, dict) or len(row) > 1)
    except FormatError:
        return False


def _parse(text: str, line: int) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise FormatError(f"line {line + error.lineno - 1} is not JSON ({error.msg}: column {error.colno})") from None
    except (ValueError, RecursionError) as error:
        raise FormatError(f"line {line} cannot be read as JSON ({str(error)[:80]})") from None


def _source(rows: Iterable[Any], place: Callable[[int], str], write_kept: WriteKept, lines: list[int]) -> Source:
    by_title, count = defaultdict[str, list[Any]](list), 0
    for count, row in enumerate(rows, start=1):
        for title, cell in dict(_fields(row)).items():
            cells = by_title[title]
            cells += [*[None] * (count - 1 - len(cells)), _compact(cell)]
    frame = pl.DataFrame({title: _series(cells + [None] * (count - len(cells))) for title, cells in by_title.items()})
    columns, plain = described(frame.lazy())
    columns = [column._replace(title=None) if column.title == "\0" else column for column in columns]
    plain = plain.rename({"\0": f"column_{frame.columns.index(chr(0)) + 1}"} if "\0" in by_title else {})
    table = Table(plain, place, write_kept, lines=np.array(lines) if lines and lines[-1] > count else None)
    return Source(columns, lambda _: table)


def _fields(row: Any, title: str | None = None) -> Iterable[tuple[str, Any]]:
    """Flatten a row into (title, value) pairs.

    A nested record gives titles such as data.embedding, and a row such as ["a", [1, 2]] gives numbered ones.
    """
    if isinstance(row, list) and len(row) == 1 and isinstance(row[0], dict | list):
        return _fields(row[0], title)
    if isinstance(row, list) and title is None and any(_is_no_number(item) for item in row[:1] + row[-1:]):
        row = {f"column_{at}": item for at, item in enumerate(row, start=1)}
    if not isinstance(row, dict):
        return [("\0" if title is None else title, row)]
    return (field for key, item in row.items() for field in _fields(item, key if title is None else f"{title}.{key}"))


def _is_no_number(item: Any) -> bool:
    return isinstance(item, list) or (isinstance(item, str) and not is_number(item))


def _compact(cell: Any) -> Any:
    """Turn a list of floats into an array, which takes a quarter of the memory."""
    if isinstance(cell, list) and float in (kinds := set(map(type, cell))) and kinds <= {int, float, type(None)}:
        with suppress(OverflowError):
            return np.array(cell, np.float64)
    return cell


def _series(cells: list[Any]) -> pl.Series:
    """Make a column from JSON values. Values of mixed types become text, whose type is then inferred as in CSV."""
    kinds = set(map(type, cells)) - {type(None)}
    with suppress(TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        if np.ndarray in kinds and kinds <= {np.ndarray, list}:
            if any(isinstance(cell, list) and any(isinstance(item, str | list) for item in cell) for cell in cells):
                raise TypeError
            arrays = [None if cell is None else pl.Series(np.asarray(cell, np.float64)) for cell in cells]
            return pl.Series(arrays, dtype=pl.List(pl.Float64))
        if kinds == {int, float} and all(abs(cell) < EXACT_IN_FLOAT for cell in cells if type(cell) is int):
            return pl.Series(cells, dtype=pl.Float64)
        if len(kinds) < 2:
            return pl.Series(cells)
    texts = (cell if cell is None or isinstance(cell, str) else json.dumps(cell, default=list) for cell in cells)
    # JSON can spell half of a surrogate pair, which no output could hold.
    return pl.Series([text and text.encode(errors="replace").decode() for text in texts], dtype=pl.String)
