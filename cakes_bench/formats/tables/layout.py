"""Finding the header of a table that was laid out for people, and the rows below it that are not data."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from cakes_bench.common.errors import flag
from cakes_bench.common.naming import listed
from cakes_bench.formats.model import Array, FormatError, NoPoints, ReadOptions
from cakes_bench.formats.tables.cells import column_of, is_fraction, is_missing, is_number, is_value
from cakes_bench.formats.tables.model import Column
from cakes_bench.formats.tables.rule import is_known_title

Row = Sequence[str]  # of trimmed cells, and as long as any other

_MOST_LISTED = 3
_LONGEST_UNIT = 6


class Layout(NamedTuple):
    header: int | None  # places among the rows
    first: int


def find_layout(rows: Sequence[Row], options: ReadOptions, place: Callable[[int], str]) -> Layout:
    """Find the header, if there is one, and the first row of data.

    The header is the fullest row of words above the first row that has all its values.
    """
    filled = [at for at, row in enumerate(rows) if any(row)]
    if not filled:
        raise NoPoints("holds no points")
    plain = [at for at in filled if not rows[at][0].startswith("# ")] or filled
    values = _value_columns([rows[at] for at in plain[(len(plain) + 2) // 3 :] or plain])
    counts = {at: sum(is_value(rows[at][position]) for position in values) for at in plain}
    complete = max(plain, key=counts.__getitem__)
    above = [at for at in filled if at < complete] if values else plain[:-1] or plain
    named = [title.casefold() for title in options.columns or () if not re.fullmatch(r"[\d-]+", title)]
    headers = [at for at in filled if named and set(named) <= {cell.casefold() for cell in titles_in(rows[at])}][:1]
    headers = headers or [at for at in above if _could_be_header(rows[at], values, rows[complete], at + 1 == complete)]
    if headers and options.header is not False:
        header = max(headers, key=lambda at: _header_rank(rows, at, values))
        is_sure = values or named or options.header or any(map(is_known_title, rows[header]))
        if not is_sure or (options.header is None and _is_like(rows[header], rows[complete], values)):
            raise _header_or_point(place(header))
        below = next((at for at in filled if at > header), len(rows))
        return Layout(header, below + 1 if below < complete and _are_units(rows[below], values) else header + 1)
    widest = max(sum(map(bool, rows[at])) for at in plain)
    first = next(at for at in plain if at == plain[-1] or not _is_title(rows[at], values, widest))
    is_header = options.header
    if is_header is None:
        is_header = _is_numbered(rows[first], [rows[at] for at in plain if at > first], values, place(first))
    return Layout(first, first + 1) if is_header else Layout(None, first)


def titles_in(row: Row) -> list[str]:
    """A header row's titles, without the "# " that numpy.savetxt puts before the first."""
    return [row[0].removeprefix("# "), *row[1:]]


def columns_in(rows: Sequence[Row], titles: Sequence[str] | None, width: int) -> list[Column]:
    plain = [row for row in rows if not row[0].startswith("# ")] or rows
    return [column_of(at, titles[at] if titles else None, [row[at] for row in plain]) for at in range(width)]


def _value_columns(rows: Sequence[Row]) -> list[int]:
    """The positions of the columns that mostly hold numbers, lists or encoded vectors, where a word stands out."""
    columns = ([cell for cell in cells if not is_missing(cell)] for cells in zip(*rows, strict=True))
    return [at for at, cells in enumerate(columns) if 2 * sum(map(is_value, cells + cells[-1:])) > len(cells) + 1]


def _could_be_header(row: Row, values: Sequence[int], point: Row, is_just_above: bool) -> bool:
    if row[0].startswith("# ") and not (is_just_above and not re.match(r"# \d", row[0])):
        return False
    words = sum(not is_value(row[at]) and not is_missing(row[at]) for at in values)
    is_wide = 2 * sum(map(bool, row)) > sum(map(bool, point)) or not row[0]
    return is_wide and (not values or 2 * words > len(values) or words == len(values) - (not row[0]) > 0)


def _header_rank(rows: Sequence[Row], at: int, values: Sequence[int]) -> tuple[int, ...]:
    """A sort key for the rows that could be the header, where the highest wins.

    A title above the table may have as many cells as the header. But it is usually followed by a blank row, or holds a
    number.
    """
    is_apart = at + 1 == len(rows) or not any(rows[at + 1])
    if not values:
        return sum(map(bool, rows[at])) + (not rows[at][0] and at == 0), not is_apart or at == 0, -at
    is_prose = any(re.search(r"(^| )\d+$", cell) for cell in rows[at]) or rows[at][0].startswith("# ")
    return sum(map(bool, rows[at][1:])), any(map(is_known_title, rows[at])), not is_apart and not is_prose, -at


def _are_units(row: Row, values: Sequence[int]) -> bool:
    is_worded = any(row[at] == "-" or not (is_value(row[at]) or is_missing(row[at])) for at in values)
    are_brief = all(len(cell) <= _LONGEST_UNIT or cell[0] in "[(" for cell in row)
    has_other_text = any(cell and cell[0] not in "[(-" for at, cell in enumerate(row) if at not in values)
    return is_worded and are_brief and not has_other_text and not any(is_value(cell) and cell != "1" for cell in row)


def _is_like(row: Row, point: Row, values: Sequence[int]) -> bool:
    """Whether a row's text differs from a point's only in its digits, as a0 from a1, so that it may be a point."""
    own, below = (
        [re.sub(r"\d+", "0", cell) for at, cell in enumerate(one) if at not in values] for one in (row, point)
    )
    return bool(values) and own == below and "0" in "".join(own)


def _is_title(row: Row, values: Sequence[int], widest: int) -> bool:
    """Whether a row is a title above the table. A point with a missing value is not; its fault is reported later."""
    filled = [cell for cell in row if cell]
    is_worded = any(not is_value(cell) and not is_missing(cell) for cell in filled)
    is_narrow = (
        2 * len(filled) <= widest
        or len(filled) == 1 < widest
        or (len(filled) < widest and not any(is_value(row[at]) for at in values))
    )
    return is_worded and is_narrow and not any(map(is_fraction, filled)) and not (values and len(filled) == widest)


def _is_numbered(row: Row, below: Sequence[Row], values: Sequence[int], place: str) -> bool:
    """Whether a row of numbers is a header all the same, like the 0,1,2 that pandas writes."""
    numbers = [row[at] for at in values if is_number(row[at])]
    whole = [int(cell) for cell in numbers if cell.isdecimal()]
    counts = len(whole) == len(numbers) > 1 and all(after == before + 1 for before, after in pairwise(whole))
    has_fractions = any(is_fraction(other[at]) for other in below for at in values)
    is_led = is_known_title(row[0]) or (not row[0] and bool(below) and bool(below[0][0]))
    if counts and ((is_led and whole[0] <= 1) or (has_fractions and whole[0] == 0 and len(whole) > 2)):
        return True
    has_words = any(not is_value(row[at]) and not is_missing(row[at]) for at in values)
    if below and ((is_known_title(row[0]) and numbers) or has_words or (counts and (has_fractions or whole[0] == 0))):
        raise _header_or_point(place)
    return False


def _header_or_point(place: str) -> FormatError:
    return FormatError(f"{place} could be a header or a point; set {flag('header')} to true or false")


def strays_in(body: pl.DataFrame, columns: Sequence[Column], header: Row | None, footer: int) -> dict[str, Array]:
    """Find a table's empty rows, comments, repeated headers and footer. Returns their positions, by reason."""
    used = [column for column in columns if column.holds != "nothing"] or columns
    # Nearly every row is cleared by one cell, which saves looking at the others.
    probe = next((column for column in body if column.dtype != pl.String), body.to_series(used[0].position))
    is_odd = probe.is_null()
    if probe.dtype == pl.String:
        is_odd |= (
            probe.str.contains(r"^[\s#\x{feff}]")
            | (probe == "")
            | (probe == (header or [""] * body.width)[used[0].position])
        )
    odd = is_odd.arg_true().to_numpy()
    cells = body[odd].select(pl.all().cast(pl.String).fill_null("").str.strip_chars().str.strip_prefix("\ufeff"))
    first, last = pl.nth(0), pl.nth(used[-1].position)
    starts_with_value, is_wide = columns[0].holds in ("numbers", "vectors"), len(used) > 1
    is_alone = pl.all_horizontal(True, *(pl.nth(at) == "" for at in range(1, body.width))) & (
        is_wide or starts_with_value
    )
    is_comment = (
        first.str.starts_with("# ") & (starts_with_value or (last == "") & is_wide)
        | first.str.starts_with("#") & is_alone
    )
    tests = {"empty": pl.all_horizontal(pl.all() == ""), "a comment": is_comment & (first != "#N/A")}
    if header and not all(map(is_number, filter(None, header))) and is_wide:
        tests["the header again"] = pl.all_horizontal(pl.nth(at) == title for at, title in enumerate(header))
    strays = {reason: odd[cells.select(test).to_series().to_numpy()] for reason, test in tests.items() if len(odd)}
    if footer:
        strays["the footer"] = np.delete(np.arange(len(body)), np.concatenate([odd[:0], *strays.values()]))[-footer:]
    return strays


def left_out(lines: Mapping[str, Sequence[int] | Array], noun: str) -> list[str]:
    return [
        f"left out {noun}{'s' * (len(some) > 1)} {listed(some, _MOST_LISTED)} ({reason})"
        for reason, some in lines.items()
        if len(some)
    ]
