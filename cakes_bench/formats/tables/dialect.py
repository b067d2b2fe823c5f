"""How a text table separates its cells and writes its numbers."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import dropwhile, zip_longest

from cakes_bench.formats.codes import is_base64
from cakes_bench.formats.model import FormatError
from cakes_bench.formats.tables.cells import held_by, is_list, is_number, is_value, to_number
from cakes_bench.formats.tables.columns import is_text_title
from cakes_bench.formats.tables.rows import SPACES, Row, split_rows
from cakes_bench.formats.text import Text

_DELIMITERS = ("\t", ";", "|", ",", SPACES)  # ties go to the earlier one
_BY_NAME = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_EXCEL_LINE = re.compile(rb'"?sep=([^"\r\n])"?[,;\t]*[\r\n]+')
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL_COMMA = re.compile(r"[^,]*,\d+([eE][-+]?\d+)?")
_FEWEST_ROWS, _MOST_ROWS, _MOST_COMMENTS = 8, 60, 1000
_ENOUGH_BYTES = 1 << 15


class Sample:
    """A table's first rows under one delimiter."""

    def __init__(self, text: Text, delimiter: str, start: int) -> None:
        self.delimiter, self.start, self.rows = delimiter, start, list[Row]()
        valued = []
        for row in split_rows(text, delimiter, start):
            if not row.is_blank:
                self.rows.append(row)
                valued += [row] if any(map(is_value, row.cells)) else []
            counted = sum(not row.starts_with_hash for row in self.rows) + len(self.rows) // _MOST_COMMENTS * _MOST_ROWS
            if counted >= _MOST_ROWS or (len(valued) >= _FEWEST_ROWS and row.stop - valued[0].start > _ENOUGH_BYTES):
                break
        # Titles, headers and comments would mislead about the columns.
        uncommented = list(dropwhile(self.is_remark, self.rows))
        self.is_regular, self.is_regular_below_remarks = _are_as_wide(self.rows), _are_as_wide(uncommented)
        title = self.rows[0] if not self.is_regular and _is_prose(self.rows[0]) else None
        # Numbers and lists hold commas, so below a title only tabs are sure to be delimiters.
        below = [row for row in uncommented if row is not title or delimiter != "\t"]
        self.is_regular_below_preamble = _are_as_wide(below)
        plain = [row for row in valued if not row.starts_with_hash and row is not title]
        # Under the wrong delimiter, the numbers in a title or a comment may be the only ones.
        self._has_rows_of_values = bool(plain) or any(row in valued for row in self.rows[-1:])
        widths = Counter(len(row.cells) for row in plain or valued or self.rows)
        every = Counter(len(row.cells) for row in uncommented)
        self.width = max(widths, key=lambda width: (widths[width], every[width], width), default=0)
        self.body = [row for row in valued if len(row.cells) == self.width and not (plain and row is title)]
        columns = zip_longest(*(row.cells for row in self.body))
        self.values = [cell for cells in columns if held_by(cells) != "text" for cell in cells if self._counts(cell)]

    @property
    def holds_lists(self) -> bool:
        return any(map(is_list, self.values))

    def _counts(self, cell: str) -> bool:
        """A whole line is a number or a bare list under every wrong delimiter, so that is no evidence."""
        return is_value(cell) if self.width > 1 else is_list(cell, bare=False) or is_base64(cell)

    def weight(self) -> float:
        """The share of the text that is numbers. Spaces count for less, since any text holds them."""
        size = sum(len(cell) + 1 for row in self.rows for cell in row.cells)
        share = sum(len(cell) + 1 for cell in self.values) / max(1, size)
        share *= (1 if self.is_regular_below_remarks else 0.8) * (1 if self._has_rows_of_values else 0.01)
        return share * (0.6 if self.delimiter == SPACES and not self.joins(",") else 1)

    def is_remark(self, row: Row) -> bool:
        """Whether a # and a space start it."""
        return row.starts_with_hash and (row.cells[0] == "#" if self.delimiter == SPACES else row.cells[0][1:2] == " ")

    def joins(self, delimiter: str) -> bool:
        """Whether that other delimiter stands inside some list, or is a decimal comma."""
        holding = (cell for cell in self.values if delimiter in cell)
        return any(is_list(cell, bare=False) or _DECIMAL_COMMA.fullmatch(cell.strip()) for cell in holding)


def _are_as_wide(rows: Sequence[Row]) -> bool:
    return len({len(row.cells) for row in rows}) < 2


def _is_prose(row: Row) -> bool:
    """Whether it has at least as many words as numbers, however it is split."""
    tokens = re.findall(r"[\w.+-]+", " ".join(row.cells))
    return 2 * sum(map(is_number, tokens)) <= len(tokens)


def find_delimiter(text: Text, given: str | None, usual: str | None) -> Sample:
    """`usual` is what the file's suffix promises.

    If it gives every row the same cells, it stands: only a delimiter that does so too, and shows that the usual one cut
    numbers in half as it does 1,5;2,5, can replace it. Otherwise the one that makes most of the text numbers wins.
    """
    declared = _EXCEL_LINE.match(text.content, text.start)
    start = declared.end() if declared else text.start
    if given is not None or declared:
        return Sample(text, _checked(given if given is not None or not declared else chr(declared[1][0])), start)
    own = [Sample(text, usual, start)] if usual else []
    head = text.content[start : own[0].rows[-1].stop] if own and own[0].rows else None
    present = [
        each for each in _DELIMITERS if each != usual and (head is None or each.encode() in head or each == "\t")
    ]
    others = [Sample(text, delimiter, start) for delimiter in present]
    if usual and own[0].is_regular_below_preamble and own[0].width > 1 and own[0].values:
        others = [other for other in others if other.is_regular_below_remarks and other.joins(usual)]
        # "Route 66,2" is a name and a number, far more often than it is 66.2.
        others = [other for other in others if other.delimiter != SPACES or own[0].width > 2 or other.holds_lists]
    elif usual and own[0].is_regular and (own[0].width > 1 or any(is_text_title(r.cells[0]) for r in own[0].rows[:1])):
        others = [other for other in others if other.is_regular and (not own[0].values or other.joins(usual))]
    return max([*own, *others], key=Sample.weight)


def _checked(given: str | None) -> str:
    delimiter = _BY_NAME.get(str(given).lower(), str(given))
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise FormatError(f"`delimiter` must be one ASCII character, or tab or space, and not {given!r}")
    return delimiter


def looks_like_table(lines: Sequence[str]) -> bool:
    """Whether text that its name does not explain is rows of numbers, and not one string a line."""
    sample = find_delimiter(Text("\n".join(lines).encode()), None, None)
    rows = [row for row in sample.rows if not row.starts_with_hash] or sample.rows
    are_points = [_is_mostly_numbers(row.cells) for row in rows]
    is_one_under_titles = are_points == [False, False, True] and (
        len(rows[1].cells) == len(rows[2].cells) or len(sample.values) > 3
    )
    return bool(sample.values) and (2 * sum(are_points) >= len(rows) or is_one_under_titles)


def columns_among_text(lines: Sequence[str]) -> tuple[int, bool]:
    """How many cells all of these lines have, or 1, and whether that is too orderly to be chance."""
    text = Text("\n".join(lines).encode())
    for sample in (Sample(text, delimiter, text.start) for delimiter in _DELIMITERS if delimiter != SPACES):
        if sample.is_regular_below_remarks and sample.width > 1:
            rows = [row.cells for row in sample.rows if len(row.cells) == sample.width]
            valued = sum(any(cells) and held_by(cells) != "text" for cells in zip(*rows, strict=True))
            return sample.width, len(rows) > 1 and (
                valued > 1 or (sample.delimiter == "\t" and valued + sample.width > 2)
            )
    return 1, False


def _is_mostly_numbers(cells: Sequence[str]) -> bool:
    in_a_list = any(is_list(cell) and len(cell.replace(",", " ").split()) > 1 for cell in cells)
    return in_a_list or any(map(is_base64, cells)) or sum(map(is_number, cells)) >= max(2, len(cells) / 2)


def find_decimal(text: Text, cells: Iterable[tuple[Row, str]], delimiter: str) -> str:
    """Take the decimal mark from the first number that can be read in only one way."""
    doubtful = None
    for row, cell in cells:
        readings = [mark for mark in ".," if to_number(cell, mark) is not None]
        if len(readings) == 1:
            return readings[0]
        # Those who separate cells by commas, tabs or spaces mean 1.234 as a fraction.
        if _COULD_BE_THOUSANDS.fullmatch(cell) and ("," in cell or delimiter == ";"):
            doubtful = doubtful or (row, cell)
    if doubtful:
        raise FormatError(
            f"line {text.line(doubtful[0].start)}: {doubtful[1]} could be a fraction or thousands; "
            "set `decimal` to . or ,"
        )
    return "."
