"""What a cell of text holds, and turning a column of such cells into numbers, lists or strings."""

import re
from collections.abc import Callable, Sequence

import polars as pl

from cakes_bench.common.errors import flag
from cakes_bench.formats.codes import code_in
from cakes_bench.formats.model import FormatError
from cakes_bench.formats.tables.model import Column

_DIGITS = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# By decimal mark. The digits before it may be grouped.
_NUMBER = {
    mark: rf"[-+]?(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    rf"|[-+]?[1-9][0-9]{{0,2}}(?:[{group} '{chr(0xA0)}{chr(0x202F)}][0-9]{{3}})+(?:[{mark}][0-9]*)?"
    for mark, group in (".,", ",.")
}
_EITHER_NUMBER = re.compile(f"(?:{_NUMBER['.']}|{_NUMBER[',']})°?")
NO_VALUE = r"(?i:|-|\?|nan|n/?a|<na>|\\N|null|none|#n/a)"  # where a number, a date or a list should be
_NO_VALUE = re.compile(NO_VALUE)
# Such as 5% or $5. It makes its column one of numbers, which is then refused and not passed over as text.
_MEANT_AS_NUMBER = re.compile(r"(?i:[-+]?inf(inity)?|#[a-z/0]+[!?])|[-+]?[$€£¥]? ?\d[\d.,]*( ?[%$€£]|° ?[NSEW])?")
LOSES_DIGITS = r"\+[0-9 ]+|0[0-9][0-9 ]*"  # text that would lose its + or 0 as a number, such as a postcode
_LOSES_DIGITS = re.compile(LOSES_DIGITS)

_WRAPPING = r"""np\.\w+\(|^\s*(?:array|tensor)\(|, ?(?:dtype|device|grad_fn|requires_grad)=.*|['"]"""
_BRACKETED = re.compile(r"\[\[?([^\[\]]*)\]?\]\)?|[({]([^(){}]*,[^(){}]*)[)}]")
_BARE_LIST = re.compile(rf"(?=.*\.){_DIGITS}(?:(?:, ?|[ ;|]){_DIGITS}){{2,}}")
_LIST_ITEM = re.compile(rf"{_DIGITS}|\.\.\.|(?i:[-+]?(?:nan|inf|infinity)|null|none)")
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))  # as Python has them, which trims other formats
# Latin, Cyrillic and Chinese letters that are no marks are composed already. Finding that out is the quicker part.
_MAY_BE_UNTIDY = r"^\s|\s$|[^ -\x{2ff}\x{400}-\x{482}\x{4e00}-\x{9fff}]"
_PUNCTUATION = list("[](){},;|\t\r\n")


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either a point or a comma as its decimal mark."""
    return _EITHER_NUMBER.fullmatch(cell.replace("\u2212", "-")) is not None


def is_fraction(cell: str) -> bool:
    return is_number(cell) and any(mark in cell for mark in ".,eE")


def is_missing(cell: str) -> bool:
    return _NO_VALUE.fullmatch(cell) is not None


def is_list(cell: str) -> bool:
    """Whether a cell is a list of numbers.

    A single whole number in brackets is taken for a citation. A list without brackets needs at least three numbers and
    a decimal point.
    """
    if not (found := _BRACKETED.fullmatch(re.sub(_WRAPPING, "", cell))):
        return _BARE_LIST.fullmatch(cell) is not None and not is_number(cell)
    items = re.findall(r"[^\s,;|)]+", found[found.lastindex or 0][:200])[:5]
    are_ids = "." not in cell and ("'" in cell or '"' in cell)
    return (
        (len(items) > 1 or "." in cell or "e" in cell)
        and bool(items)
        and all(map(_LIST_ITEM.fullmatch, items))
        and not are_ids
    )


def is_value(cell: str) -> bool:
    return is_number(cell) or is_list(cell) or code_in([cell]) is not None


def column_of(position: int, title: str | None, cells: Sequence[str]) -> Column:
    """Classify a column by what most of these cells hold."""
    present = [cell for cell in cells if not is_missing(cell)]
    if not present:
        return Column(position, title, "numbers" if any(cells) else "nothing")
    if code := code_in(present):
        return Column(position, title, "text", code=code)
    if 2 * sum(is_number(cell) or bool(_MEANT_AS_NUMBER.fullmatch(cell)) for cell in present) >= len(present):
        is_whole = not any(map(is_fraction, present))
        if not (is_whole and any(map(_LOSES_DIGITS.fullmatch, present))):
            return Column(position, title, "numbers", is_whole)
    return Column(position, title, "vectors" if 2 * sum(map(is_list, present)) >= len(present) else "text")


def as_numbers(cells: pl.Series, decimal: str) -> pl.Series:
    """Parse cells as floats with this decimal mark. A cell that is not a number becomes null."""
    if decimal == "." and (plain := cells.cast(pl.Float64, strict=False)).null_count() == cells.null_count():
        return plain
    text = _without_signs(cells)
    digits = text.str.replace_all(f"[^-+0-9eE{decimal}]", "").str.replace(",", ".", literal=True)
    return digits.cast(pl.Float64, strict=False).set(~_fits(text, decimal), None)


def find_decimal(cells: pl.Series, may_group_by_dots: bool, place: Callable[[int], str]) -> str:
    """Detect the decimal mark, from the first number that can be read in only one way."""
    marked = cells.str.contains_any([",", "."] if may_group_by_dots else [","]).arg_true()
    if marked.is_empty():
        return "."
    marked = cells.str.contains_any([",", "."]).arg_true()
    text = _without_signs(cells.gather(marked))
    by_point, by_comma = _fits(text, "."), _fits(text, ",")
    if len(settling := (by_point ^ by_comma).arg_true()):
        return "." if by_point[settling[0]] else ","
    if len(doubtful := by_point.arg_true()):
        raise FormatError(
            f"{place(marked[doubtful[0]])}: {text[doubtful[0]]} could be a fraction or thousands; "
            f"set {flag('decimal')} to . or ,"
        )
    return "."


def as_lists(cells: pl.Series) -> pl.Series:
    """The items of each list, still as text."""
    text = cells.str.replace_all(_WRAPPING, "") if cells.str.contains_any(["(", "'", '"']).any() else cells
    return text.str.replace_many(_PUNCTUATION, [" "]).str.split(" ").list.filter(pl.element() != "")


def tidy(strings: pl.Series) -> pl.Series:
    """Strip outer spaces and normalise to NFC, so that strings that look the same are the same."""
    strings = strings.cast(pl.String)
    if (odd := strings.str.contains(_MAY_BE_UNTIDY).arg_true()).is_empty():
        return strings
    return strings.clone().scatter(odd, strings.gather(odd).str.strip_chars(_SPACES).str.normalize("NFC"))


def _without_signs(cells: pl.Series) -> pl.Series:
    return cells.str.strip_chars().str.strip_suffix("°").str.replace("\u2212", "-", literal=True)


def _fits(text: pl.Series, decimal: str) -> pl.Series:
    return text.str.contains(f"^(?:{_NUMBER[decimal]})$").fill_null(False)
