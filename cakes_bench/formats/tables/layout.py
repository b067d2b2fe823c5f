"""Finds a text table's columns and its header. Only the cells in columns of numbers or lists have a say in that."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

from cakes_bench.formats.codes import code_in
from cakes_bench.formats.model import FormatError, NoPoints, ReadOptions
from cakes_bench.formats.tables.cells import (
    held_by,
    is_fraction,
    is_list,
    is_missing,
    is_number,
    is_numeric,
    is_unit,
    is_value,
    list_items,
    to_number,
)
from cakes_bench.formats.tables.columns import Column, is_id_title, is_known_title, is_text_title, is_vector_title
from cakes_bench.formats.tables.dialect import Sample
from cakes_bench.formats.tables.rows import Row
from cakes_bench.formats.text import Text

_COUNTING = re.compile(r"# +\d+ +[^\W\d]")  # as in "# 3 rows"
_MOST_ROWS_ABOVE = 20
_YEARS = range(1800, 2101)


class Layout(NamedTuple):
    columns: list[Column]  # without the blank ones
    header: Row | None
    rows: list[Row]  # the first of the data
    skipped: list[Row]  # titles and comments above the data
    padded: bool  # with spaces around its cells, which are then no part of a name


def find_layout(text: Text, sample: Sample, options: ReadOptions) -> Layout:
    header, first = _find_header(text, sample, options)
    if first == len(sample.rows):
        raise NoPoints("holds a header but no points")
    rows = sample.rows[first:]
    titles = None if header is None else _titles(header, sample)
    plain = [row for row in rows if row in sample.body or not row.starts_with_hash] or rows
    cells = [[_cell(row.cells, position) for row in plain] for position in range(sample.width)]
    columns = []
    for position in range(sample.width):
        title = None if titles is None else _cell(titles, position).strip()
        if title or any(map(str.strip, cells[position])):
            holds = "text" if is_text_title(title) else held_by(cells[position])
            columns.append(Column.of(position, title, holds, [cell for cell in cells[position] if cell]))
    columns = [column._replace(holds="text") if _only_cites(column, columns, cells) else column for column in columns]
    tidy = [*(titles or ()), *(cell for column in columns if column.holds != "text" for cell in cells[column.position])]
    skipped = [row for row in sample.rows[:first] if row != header]
    return Layout(columns, header, rows, skipped, any(cell != cell.strip() for cell in tidy))


def is_comment(row: Row, width: int, values: Collection[int]) -> bool:
    """A line that starts with # is a comment only if it cannot be a row, with a text in its first cell."""
    return row.starts_with_hash and not is_missing(row.cells[0]) and (0 in values or len(row.cells) != width)


def _find_header(text: Text, sample: Sample, options: ReadOptions) -> tuple[Row | None, int]:
    """The header, and the place in the sample of the first point."""
    rows, values = sample.rows, _value_columns(sample)
    if not values and rows and options.decode not in (None, "none") and options.header is None:
        coded = [at for at, cell in enumerate(rows[-1].cells) if code_in([cell])]
        if coded:
            return (None, 0) if any(code_in([_cell(rows[0].cells, at)]) for at in coded) else (rows[0], 1)
    if not values:  # strings, then, if the user has asked for them
        if not rows or not (options.columns or options.decode):
            raise _no_numbers(rows)
        named = options.columns and options.columns[0] in map(str.strip, rows[0].cells)
        if options.header is None and not named:
            raise FormatError(f"line {text.line(rows[0].start)} could be a header; set `header` to true or false")
        return (None, 0) if options.header is False else (rows[0], 1)
    possible = [place for place, row in enumerate(rows) if not _is_wordy_remark(row, sample, values)]
    if _describes_table(sample, values) and not options.header:
        return None, 1
    for place in range(min(len(rows) - 2, _MOST_ROWS_ABOVE)) if options.header is not False else ():
        if _is_point(rows[place], sample.width, values):
            break
        if _has_units_below(rows[place:], sample, values):
            return rows[place], place + 2
    first = next((place for place in possible if _is_point(rows[place], sample.width, values)), len(rows))
    titled = [place for place in range(first) if _could_be_header(rows[place], sample, values)]
    # A comment is a header only as numpy.savetxt writes one, just above the numbers.
    titled = [place for place in titled if not rows[place].starts_with_hash or place == first - 1 or sample.is_regular]
    titled = [place for place in titled if place in possible or titled[-1] not in possible]
    if first < len(rows) and len(values) > 1 and _counts_from_zero(rows[first], values):  # a better header, maybe
        titled = [place for place in titled if len(_titles(rows[place], sample)) >= sample.width]
    if titled and options.header is False:
        return None, next((place for place in titled[-1:] if not rows[place].starts_with_hash), first)
    if titled and "vectors" in values.values():
        apt = (at for at in titled if any(is_vector_title(_titles(rows[at], sample)[p].strip()) for p in values))
        places = list(apt)
        if not places and options.header is None and _is_like_next(rows[titled[0] :], values):
            raise _header_or_point(text, rows[titled[0]])
        place = (places or titled)[0]
        return rows[place], place + 1
    if titled:  # there are several when a row of units follows the header
        place = max(titled, key=lambda place: (any(map(is_known_title, _titles(rows[place], sample))), place))
        return rows[place], titled[-1] + 1
    # Only a line with nothing in the columns of values can be a title. Any other is a point with a fault.
    faulty = (place for place in possible if _has_failed_values(rows[place], sample.width, values))
    first = min(next(faulty, first), first)
    if first < len(rows) and _is_header_of_numbers(text, rows[first:], values, options.header):
        return rows[first], first + 1
    return None, first


def _has_units_below(rows: Sequence[Row], sample: Sample, values: dict[int, str]) -> bool:
    """Whether these are a header, a row of units and a point."""
    header, units, point = rows[:3]
    if "vectors" in values.values() or not len(header.cells) == len(units.cells) == sample.width:
        return False
    is_worded = any(not is_numeric(units.cells[position]) for position in values)
    is_titled = all(header.cells[position].strip() for position in values) and _could_be_header(header, sample, values)
    are_units = all(is_unit(cell) or cell == "#" for cell in units.cells)
    return is_worded and is_titled and are_units and _is_point(point, sample.width, values)


def _no_numbers(rows: Sequence[Row]) -> FormatError:
    if not rows:
        return NoPoints("holds no points")
    if all(cell.strip().lower() in ("true", "false") for cell in rows[-1].cells):
        return FormatError("holds true and false, not numbers; write them as 1 and 0, or save it as parquet")
    return (FormatError if len(rows) > 1 else NoPoints)(
        "holds no rows of numbers; for one string a line, set `format` to lines, "
        "and for a column of strings, set `columns` to its title"
    )


def _value_columns(sample: Sample) -> dict[int, str]:
    """The columns of lists or, if there is none, of numbers, by position."""
    columns = enumerate(zip(*(row.cells for row in sample.body), strict=True))
    kinds = {position: held_by(cells) for position, cells in columns if any(map(str.strip, cells))}
    best = "vectors" if "vectors" in kinds.values() else "numbers"
    return {position: kind for position, kind in kinds.items() if kind == best}


def _counts_from_zero(row: Row, values: dict[int, str]) -> bool:
    return all(_cell(row.cells, position).strip() == str(number) for number, position in enumerate(values))


def _is_wordy_remark(row: Row, sample: Sample, values: dict[int, str]) -> bool:
    """Such as "# 3 rows, 2 columns". It is no point, not even a faulty one."""
    cells = (_cell(row.cells, position) for position in values)
    return sample.is_remark(row) and not all(is_value(cell) or is_missing(cell) for cell in cells)


def _is_point(row: Row, width: int, values: dict[int, str]) -> bool:
    """A title or a header may hold a year or the like, but not as many numbers as words."""
    if is_comment(row, width, values):
        return False
    filled = [cell for cell in row.cells if cell.strip()]
    cells = [row.cells[position] for position in values] if len(row.cells) == width else filled
    numbers = sum(map(is_number, cells))
    if any(map(is_list, cells)) or ("vectors" in values.values() and (len(row.cells) == width or numbers < 2)):
        return any(is_list(cell) or cell.lstrip().startswith("[") or code_in([cell]) for cell in cells)
    return numbers >= min(2, len(filled) / 2, len(cells)) or any(map(is_fraction, cells))


def _has_failed_values(row: Row, width: int, values: dict[int, str]) -> bool:
    if len(row.cells) != width or is_comment(row, width, values):
        return False
    cells = [row.cells[position].strip() for position in values]
    return any(cells) and all(map(is_numeric, cells))


def _could_be_header(row: Row, sample: Sample, values: dict[int, str]) -> bool:
    titles = [title.strip() for title in _titles(row, sample)]
    if len(titles) <= max(values) or any(titles[sample.width :]):
        return False
    if sample.is_remark(row) and not titles[0] and titles[1:3] == ["0", "1"]:  # pandas's, commented out
        return True
    if sample.is_remark(row) and _COUNTING.match(" ".join(row.cells)):
        return False
    above = [titles[position] for position in values]
    if "vectors" in values.values():
        return not all(map(is_missing, above))
    # pandas and R leave the first titles blank. A title padded to the table's width leaves the last ones so.
    last = above[next((place for place, title in enumerate(above) if title), 0) :]
    enough = 2 * len(last) >= len(above) and last.count("") <= (len(above) > 2)
    return enough and not all(map(is_numeric, above))


def _titles(row: Row, sample: Sample) -> list[str]:
    cells = row.cells
    if cells[0] == "#" and (len(cells) > sample.width or any(is_fraction(row.cells[0]) for row in sample.body)):
        return cells[1:]
    if row.starts_with_hash and cells[0].startswith("# "):
        return [cells[0][2:], *cells[1:]]
    if len(cells) == sample.width - 1 > 1 and (row.quoted or row.indented or sample.delimiter == "\t"):
        labelled = row.indented or all(below.quoted or not is_numeric(below.cells[0]) for below in sample.body)
        return ["", *cells] if labelled else cells  # R's write.table and pandas's to_string give row labels no cell
    return cells


def _is_header_of_numbers(text: Text, rows: Sequence[Row], values: dict[int, str], given: bool | None) -> bool:
    """Whether a first row that holds numbers is a header all the same, like the 0,1,2 that pandas writes."""
    if given is not None or len(rows) < 2 or "vectors" in values.values():
        return bool(given)
    lead, cells = rows[0].cells[0].strip(), [_cell(rows[0].cells, position).strip() for position in values]
    numbers = [cell for cell in cells if is_number(cell)]
    whole = [int(cell) for cell in numbers if cell.isdecimal()]
    counts = bool(numbers) and len(whole) == len(numbers) and all(b == a + 1 for a, b in pairwise(whole))
    start = whole[0] if counts else None
    leads = (is_id_title(lead) or is_text_title(lead)) and bool(lead or rows[1].cells[0].strip())
    if leads and (start in (0, 1) or (lead and 0 in values)):
        return True
    has_fractions = any(is_fraction(_cell(row.cells, position)) for row in rows[1:] for position in values)
    if start == 0 and has_fractions and len(numbers) > 1 and len(rows[0].cells) > 2:
        return True
    numbered = len(numbers) > 1 and (start == 0 or (has_fractions and (start == 1 or start in _YEARS)))
    if numbered or not all(map(is_numeric, cells)) or (leads and lead and _is_a_scale(numbers)):
        raise _header_or_point(text, rows[0])
    return False


def _header_or_point(text: Text, row: Row) -> FormatError:
    return FormatError(f"line {text.line(row.start)} could be a header or a point; set `header` to true or false")


def _is_like_next(rows: Sequence[Row], values: dict[int, str]) -> bool:
    """Whether a row's other cells are numbered as the next one's are, as a0 is above a1."""
    if len(rows) < 2 or any(is_number(_cell(rows[0].cells, position)) for position in values):
        return False
    own, below = ([re.sub(r"\d+", "0", c) for at, c in enumerate(row.cells) if at not in values] for row in rows[:2])
    return own == below and "0" in "".join(own)


def claimed_rows(sample: Sample) -> int | None:
    """scikit-learn's data sets start with the numbers of rows and of features, and then any names of classes."""
    cells = [cell.strip() for cell in sample.rows[0].cells] if len(sample.rows) > 1 else []
    if len(cells) < 2 or not (cells[0].isdecimal() and cells[1].isdecimal()) or not all(cells):
        return None
    is_unlike_a_point = not any(map(is_numeric, cells[2:])) and (len(cells) > 2 or sample.width > 2)
    return int(cells[0]) if is_unlike_a_point and sample.width - int(cells[1]) in (0, 1) else None


def _describes_table(sample: Sample, values: dict[int, str]) -> bool:
    return len(values) == sample.width and claimed_rows(sample) is not None


def _is_a_scale(cells: Sequence[str]) -> bool:
    """As years or wavelengths are."""
    steps = {after > before for before, after in pairwise(to_number(cell, ".") or 0 for cell in cells)}
    return len(steps) == 1 and (len(cells) > 3 or not any(map(is_fraction, cells)))


def _only_cites(column: Column, columns: Sequence[Column], cells: Sequence[Sequence[str]]) -> bool:
    """Whether it is a column of such as [1], beside better points."""

    def is_brief(column: Column) -> bool:
        return all(len(list_items(cell) or ()) < 2 for cell in cells[column.position])

    if column.holds != "vectors" or is_vector_title(column.title) or not is_brief(column):
        return False
    numbers = sum(other.holds == "numbers" for other in columns)
    return numbers > 1 or any(other.holds == "vectors" and not is_brief(other) for other in columns)


def _cell(cells: Sequence[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""
