"""What one cell of text holds: a number, a list of numbers, or something that failed to be one."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from cakes_bench.formats.codes import code_in, is_base64
from cakes_bench.formats.model import Array
from cakes_bench.formats.sparse import SPARSEVEC

_MINUS_SIGN = "\u2212"
_DIGITS = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PLAIN = re.compile(_DIGITS)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group} '\u00a0\u202f]\d{{3}})+([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
# Cells that stand where a number should be. They make a column numeric, so that it is refused and not dropped as text.
_MISSING = re.compile(
    r"(?i:|-|\?|[-+]?(nan|inf|infinity)|n/?a|<na>|\\N|\(?null\)?|none|nil|undefined|#(n/a|[a-z/0]+[!?]))"
)
_DECORATED = re.compile(r"(?i:true|false)|['=]?[-+(\"]?[$€£¥]? ?-?\d([\d.,']| \d{3})*( [^\d\s]+|[%$€£)\"-])?")
_UNIT = re.compile(
    r"|-|1|\[[^,]*\]|\([^,]*\)|.*[%°^²³µ].*|\w{1,3}(/\w{1,3})+|[kMGcmnu]?(m|g|s|l|L|A|K|V|W|J|N|Pa|Hz|mol)"
    r"|(?i:units?|deg(rees?)?( ?[cf])?|rad|sec|min|h|days?|years?|ppm|px|db|bar|ft|in|lbs?|usd|eur|count)"
)

# As NumPy 2 prints each number of a list, and as NumPy and PyTorch show an array.
_TYPED_ITEM = re.compile(r"np\.\w+\(([^()]*)\)")
_QUOTED_ITEM = re.compile(rf"""(['"])({_DIGITS})\1""")
_CALL = re.compile(r"(?:array|tensor)\((\[.*\])[^\[\]]*\)", re.DOTALL)
_BRACKETED = re.compile(r"\[\[([^\[\]]*)\]\]|\[([^\[\]]*)\]|\(([^()]*,[^()]*)\)|\{([^{}]*,[^{}]*)\}")
_BARE_LIST = re.compile(rf"(?=.*\.){_DIGITS}(?:(?:, ?|[ ;|]){_DIGITS}){{2,}}")
_LIST_ITEM = re.compile(rf"{_DIGITS}|\.\.\.|(?i:[-+]?(?:nan|inf|infinity)|null|none)")
_SEPARATORS = str.maketrans(",;|", "   ")


def to_number(cell: str, decimal: str) -> float | None:
    text = cell.strip().lstrip("\ufeff").replace(_MINUS_SIGN, "-")
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-+\d{decimal}]", "", text)
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(_PLAIN.fullmatch(cell)) or any(to_number(cell, mark) is not None for mark in ".,")


def is_fraction(cell: str) -> bool:
    return is_number(cell) and ("." in cell or "," in cell)


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def is_numeric(cell: str) -> bool:
    """Whether the cell is a number or was meant as one, like NaN or 5%."""
    return is_number(cell) or is_missing(cell) or _DECORATED.fullmatch(cell.strip()) is not None


def list_items(cell: str, *, bare: bool = True) -> list[str] | None:
    """Split a list that was written into one cell. Without brackets, it takes three numbers and a decimal point."""
    text = cell.strip()
    if "np." in text:
        text = _TYPED_ITEM.sub(r"\1", text)
    if "'" in text or '"' in text:
        text = _QUOTED_ITEM.sub(r"\2", text)
    if call := _CALL.fullmatch(text):
        text = call[1]
    if found := _BRACKETED.fullmatch(text):
        return found[found.lastindex or 0].translate(_SEPARATORS).split()
    return text.translate(_SEPARATORS).split() if bare and _BARE_LIST.fullmatch(text) and not is_number(text) else None


def is_list(cell: str, *, bare: bool = True) -> bool:
    items = list_items(cell, bare=bare)
    if "." not in cell and _QUOTED_ITEM.search(cell):  # whole numbers in quotes are more likely ids
        return False
    return items is not None and all(map(_LIST_ITEM.fullmatch, items[:8]))


def prints_lists(strings: Sequence[str]) -> bool:
    """Whether a column that its format types as strings holds vectors, as it does if it has been through CSV."""
    return 2 * sum(is_list(text, bare=False) and len(list_items(text) or ()) > 1 for text in strings) > len(strings)


def quotes_numbers(items: object) -> bool:
    """Whether it is a list of numbers in quotes."""
    return bool(isinstance(items, list) and items and all(isinstance(at, str) and _PLAIN.fullmatch(at) for at in items))


def quote_points(cells: Sequence[object]) -> bool:
    """Whether a column is of such lists. Whole numbers alone are more likely ids."""
    return all(map(quotes_numbers, cells)) and any("." in str(cell) for cell in cells)


def printed_numbers(cell: str) -> Array | None:
    try:
        return np.array(items, np.float64) if (items := list_items(cell)) else None
    except ValueError:
        return None


def is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(cell.strip()) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_list(cell) or is_base64(cell) or SPARSEVEC.fullmatch(cell) is not None


def held_by(cells: Sequence[str]) -> Literal["numbers", "vectors", "text"]:
    """What most of a column's cells hold."""
    if all(map(_PLAIN.fullmatch, cells)) and not (cells and cells[0].isdigit() and code_in(cells)):
        return "numbers"
    present = [cell for cell in cells if not is_missing(cell)]
    if code_in(present) not in (None, "hex") or 2 * sum(map(is_list, present)) >= len(present) > 0:
        return "vectors"
    return "numbers" if 2 * sum(map(is_numeric, present)) >= len(present) else "text"
