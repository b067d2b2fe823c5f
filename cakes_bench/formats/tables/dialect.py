"""Detecting how a text table separates and quotes its cells, and rewriting it in the form that polars reads."""

import re
from collections import Counter

from cakes_bench.common.errors import flag
from cakes_bench.formats.codes import is_base64
from cakes_bench.formats.model import FormatError
from cakes_bench.formats.tables.cells import is_fraction, is_number

SPACES = " "  # as a delimiter, any run of spaces and tabs
ROW = re.compile(r'(?:"[^"]*+"|[^"\n])*+\n')  # once it is `standardised`

_DELIMITERS = "\t;|,"
_BY_NAME = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_QUOTED = re.compile(r'"[^"]*+"')
_LIST = r"\['?[-+.\d][-+.\deE, ']*+\]"
_ONE_CELL = re.compile(rf'(?<![^{_DELIMITERS} \n])"(?:[^"]++|"")*+"(?![^{_DELIMITERS} \r\n])|{_LIST}')
_DIVIDING_COMMA = re.compile(r"(?<!\d),(?! )|,(?![\d ])")  # no decimal mark, and no comma of prose
_ROWS_TO_DETECT, _LETTERS_TO_DETECT = 30, 1 << 14


def checked_delimiter(given: str) -> str:
    delimiter = _BY_NAME.get(given.lower(), given)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise FormatError(f"{flag('delimiter')} must be one ASCII character, or tab or space, and not {given!r}")
    return delimiter


def find_delimiter(sample: str, usual: str | None, may_be_spaces: bool = True) -> str | None:
    """Detect the delimiter, or return None for a single column. `usual` is the one that the file's suffix implies.

    The candidates are those that split the most lines into the same number of cells, and CleverCSV breaks a tie. Left
    to itself, it would split a column of names at spaces.
    """
    plain = _ONE_CELL.sub(_stand_in, sample)
    lines = [line.strip(" \r") for line in plain.split("\n")]
    lines = [line for line in lines if line and not line.startswith("# ")] or lines
    regular = {delimiter: _lines_split_alike(lines, delimiter) for delimiter in _DELIMITERS}
    best = [delimiter for delimiter, count in regular.items() if count == max(regular.values()) >= len(lines) / 2]
    if len(beside := _beside_lists(sample) & set(best)) == 1:  # else the commas of some names might split the lists
        return beside.pop()
    if "\t" in best and (usual != "," or "," not in best):
        return "\t"
    if may_be_spaces and _are_spaced_numbers(
        lines[len(lines) // 2 :], is_hinted=usual is None or "\n " in f"\n{sample}"
    ):
        return SPACES
    if usual == "," and "," in best and all(map(_DIVIDING_COMMA.search, lines[len(lines) // 2 :])):
        return usual
    if len(best) < 2:
        return next(iter(best), usual if usual and usual in "".join(lines) else None)
    from clevercsv import Detector  # it takes a quarter of a second to load

    found = Detector().detect("\n".join(lines[-_ROWS_TO_DETECT:])[:_LETTERS_TO_DETECT], delimiters=best)
    return found.delimiter if found and found.delimiter else usual if usual in best else best[0]


def _stand_in(cell: re.Match[str]) -> str:
    """The placeholder for a quoted cell or a list while the delimiter is detected. A vector counts as a number."""
    content = cell[0].strip('"')
    return "0.0" if content.startswith("[") or is_number(content) or is_base64(content) else "x"


def _beside_lists(sample: str) -> set[str]:
    """The characters just before and after each list that is not in quotes."""
    lists = (cell for cell in _ONE_CELL.finditer(sample) if cell[0].startswith("["))
    return {sample[at : at + 1] for cell in lists for at in (cell.start() - 1, cell.end())}


def _lines_split_alike(lines: list[str], delimiter: str) -> int:
    counts = Counter(count for line in lines if (count := line.count(delimiter)))
    return max(counts.values(), default=0)


def _are_spaced_numbers(lines: list[str], is_hinted: bool) -> bool:
    words = [word for line in lines for word in line.split()]
    numbers = [word for word in words if (is_number(word) and word[-1] != ",") or is_base64(word)]
    is_split_otherwise = any(mark in word for word in set(words) - set(numbers) for mark in _DELIMITERS)
    is_telling = len(numbers) >= 2 * len(lines) and (is_hinted or len(numbers) >= 4 * len(lines))
    has_fractions = any(
        (is_fraction(word) or is_base64(word)) and ("," not in word or len(numbers) > len(lines)) for word in numbers
    )
    return len(words) > len(lines) and not is_split_otherwise and (is_telling or has_fractions)


def standardised(text: str, delimiter: str) -> str:
    """Rewrite a table's quoting to follow RFC 4180.

    In the input, a cell counts as quoted only if its closing quote ends it, and any other quote is text. Inside a
    quoted cell, a quote may be doubled or, as R and Spark write it, follow a backslash.
    """
    ends = " \t" if delimiter == SPACES else re.escape(delimiter)
    pad = "" if delimiter == SPACES else " *+"
    quoted = rf'{pad}"(?:(?P<doubled>(?:[^"]++|"")*+)|(?P<escaped>(?:[^"\\]++|\\.)*+))"{pad}'
    cell = rf'(?<![^{ends}\n])(?:{quoted}|(?P<list>{_LIST})|(?P<bare>[^{ends}\n"]*+"[^{ends}\r\n]*+))(?![^{ends}\r\n])'
    runs = r"|(?P<edge>(?<![^\n])[ \t]++|[ \t]++(?![^\r\n]))|(?P<run>\t[ \t]*+| [ \t]++)" * (delimiter == SPACES)

    def respelt(found: re.Match[str]) -> str:
        kind = found.lastgroup or ""
        if kind in ("edge", "run"):
            return " " * (kind == "run")
        content = re.sub(r'\\(["\\])', r"\1", found[kind]) if kind == "escaped" else found[kind]
        return '"' + (content if kind == "doubled" else content.replace('"', '""')) + '"'

    return re.sub(cell + runs, respelt, text, flags=re.DOTALL) if runs or '"' in text or "[" in text else text


def bare_cells(row: str, delimiter: str) -> list[str]:
    """A standardised row's cells, with an x for whatever is quoted."""
    return _QUOTED.sub("x", row).rstrip("\r\n").split(delimiter)
