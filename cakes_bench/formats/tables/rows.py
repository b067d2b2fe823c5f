"""Splits a text table into rows and cells."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from cakes_bench.formats.text import Text

SPACES = " "  # as a delimiter, any run of spaces and tabs


class Row(NamedTuple):
    start: int
    stop: int  # where the next one starts
    cells: list[str]
    quoted: bool = False  # its first cell
    indented: bool = False  # where spaces are the delimiter

    @property
    def is_blank(self) -> bool:
        return not any(map(str.strip, self.cells))

    @property
    def starts_with_hash(self) -> bool:
        return not self.quoted and self.cells[0].startswith("#")


def split_rows(text: Text, delimiter: str, start: int) -> Iterator[Row]:
    """Yield a row for every line, or run of lines that quotes hold together, but for empty ones."""
    while start < text.end:
        stop = text.line_end(start)
        line = text.content[start:stop].rstrip(b"\r")
        if b'"' in line:
            row = _split_quoted(text, delimiter, start)
        elif delimiter == SPACES:
            row = Row(start, stop + 1, [text.decode(cell, start) for cell in line.split()], indented=line[:1].isspace())
        else:
            row = Row(start, stop + 1, text.decode(line, start).split(delimiter))
        if row.quoted or len(row.cells) > 1 or not row.is_blank:
            yield row
        start = row.stop


def _split_quoted(text: Text, delimiter: str, start: int) -> Row:
    pattern, cells, quoted, offset = _cell_pattern(delimiter, text.newline), list[str](), False, start
    while found := pattern.match(text.content, offset, text.end):
        if found["doubled"] is not None:
            raw = found["doubled"].replace(b'""', b'"')
        elif found["escaped"] is not None:
            raw = re.sub(rb'\\(["\\])', rb"\1", found["escaped"])
        else:
            raw = found["plain"] if found["last"] is None else found["plain"].rstrip(b"\r")
        quoted = quoted if cells else found["plain"] is None
        cells.append(text.decode(raw, offset))
        offset = found.end()
        if found["last"] is not None:
            break
    return Row(start, offset, cells, quoted)


@cache
def _cell_pattern(delimiter: str, newline: bytes) -> re.Pattern[bytes]:
    """A cell and what ends it. It is quoted only if its closing quote ends it; any other quote is part of the text.

    Inside, a quote is doubled or, as R and Spark write it, follows a backslash.
    """
    if delimiter == SPACES:
        between, before, after = rb" \t", rb"[ \t]*+", rb"[ \t]*+"
    else:
        between, before, after = re.escape(delimiter.encode()), b"", b""
    quoted = rb' *+"(?:(?P<doubled>(?:[^"]++|"")*+)|(?P<escaped>(?:[^"\\]++|\\.)*+))" *?'
    end = rb"(?:(?P<last>%b\r*?(?:%b|\Z))|[%b])" % (after, newline, between)
    return re.compile(rb"%b(?:%b|(?P<plain>[^%b%b]*+))%b" % (before, quoted, between, newline, end), re.DOTALL)
