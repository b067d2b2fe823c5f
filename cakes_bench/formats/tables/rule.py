"""The rule that picks which of a table's columns are the points. If in doubt, it raises and names the flag to set."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from cakes_bench.common.errors import flag
from cakes_bench.common.naming import listed
from cakes_bench.formats.codes import decoding
from cakes_bench.formats.degrees import SPHERICAL
from cakes_bench.formats.model import Code, FormatError, ReadOptions
from cakes_bench.formats.tables.model import Column, Holds
from cakes_core.advanced import are_degrees, are_made_up

_ID_TITLE = re.compile(
    r"(?i:(.*[ _.-])?(ids?|uuid|guid|key)|id[ _.-].*|qid|index|idx|row|no\.?|nr\.?|#|unnamed: ?\d+|__index_level_\d+__)"
    r"|.*[a-z](Id|ID)|"  # pandas and R leave the title of their row labels blank
)
_NAME_TITLE = re.compile(r"(?i:(.*[ _.-])?name|sample|word)")
_LABEL_TITLE = re.compile(r"(?i:labels?|class|target|category)")
_TEXT_TITLE = re.compile(r"(?i:(.*[ _.-])?(text|title))")
_VECTOR_TITLE = re.compile(r"(?i:(.*[ _.-])?(emb|embeddings?|vec|vectors?)|features|values)")
_AXIS_TITLE = re.compile(r"(?i:[xyz]|(x|f|v|e|d|dim|pc)[ _]?\d+)")
_NUMBERED_TITLE = re.compile(r"(\D*)\d+")
_RANGE = re.compile(r"(\d+)-(\d+)")
_MOST_LISTED = 12
SHORTEST_RUN = 4


class Choice(NamedTuple):
    points: list[Column]
    holds: Holds
    names: Column | None
    decode: Code | None
    is_guess: bool  # every column of numbers was taken, so `doubts.check_columns` must look at their values


def is_id_title(title: str | None) -> bool:
    return _fits(_ID_TITLE, title)


def is_axis_title(title: str | None) -> bool:
    return _fits(_AXIS_TITLE, title)


def is_known_title(title: str) -> bool:
    kinds = (_ID_TITLE, _NAME_TITLE, _LABEL_TITLE, _TEXT_TITLE, _VECTOR_TITLE)
    return bool(title) and any(kind.fullmatch(title) for kind in kinds)


def choose(found: Sequence[Column], options: ReadOptions) -> Choice:
    every = [c._replace(holds="text") if _fits(_TEXT_TITLE, c.title) and c.holds != "other" else c for c in found]
    names = find(every, options.id_column)[0] if options.id_column and options.id_column != "none" else None
    columns = [column for column in every if column != names]
    if options.columns:
        points, is_guess = [column for wanted in options.columns for column in find(every, wanted)], False
        if names in points and names.holds == "numbers" and not options.wants_strings:
            raise FormatError(f"column {names} cannot both name the points and be one of the {flag('columns')}")
    else:
        points, is_guess = _by_rule(columns, every, options)
    decode = decoding(points[0].code, options.decode) if len(points) == 1 else None
    if decoding(None, options.decode) and not decode:
        raise FormatError(f"{flag('decode')} needs one column of strings; set {flag('columns')} to it")
    holds = "text" if decode else _held(points, options)
    if options.id_column is None:
        taken = {column.position for column in points}
        rest = [c for c in every if c.position not in taken and c.holds in ("numbers", "text")]
        # A string is a better name for itself than some other text of its row.
        texts = [c for c in rest if c.holds == "text" and (holds != "text" or decode)]
        names = next(iter([c for c in rest if is_id_title(c.title) or _fits(_NAME_TITLE, c.title)] + texts), None)
    return Choice(points, holds, names, decode, is_guess)


def question(doubt: str, likely: Sequence[Column], every: Sequence[Column]) -> FormatError:
    return FormatError(
        f"{doubt}; set {flag('columns')} to {_as_option(likely, every)}, or to others of: {listed(every, _MOST_LISTED)}"
    )


def described(columns: Sequence[Column]) -> str:
    if len(columns) >= SHORTEST_RUN and len(_spans(columns)) == 1:
        return f"columns {columns[0]} to {columns[-1]}"
    return f"column{'s' * (len(columns) > 1)} {listed(columns, _MOST_LISTED)}"


def find(columns: Sequence[Column], wanted: str) -> list[Column]:
    """Find the columns that the user means: by exact title, else by number or range, else by title in any case."""
    found = [c for c in columns if c.title == wanted] or [c for c in columns if str(c.position + 1) == wanted]
    if not found and (ends := _RANGE.fullmatch(wanted)) and 1 <= int(ends[1]) <= int(ends[2]) <= len(columns):
        return list(columns[int(ends[1]) - 1 : int(ends[2])])
    found = found or [c for c in columns if c.title and c.title.casefold() == wanted.casefold()]
    if len(found) != 1:
        raise FormatError(
            f"has {'more than one' if found else 'no'} column {wanted!r}; it has: {listed(columns, _MOST_LISTED)}"
        )
    return found


def _by_rule(columns: Sequence[Column], every: Sequence[Column], options: ReadOptions) -> tuple[list[Column], bool]:
    data = [c for c in columns if options.id_column == "none" or not _is_id_or_label(c)]
    numbers = [c for c in data if c.holds == "numbers" and not _fits(_NAME_TITLE, c.title)]
    texts = [c for c in data if c.holds == "text"]
    if options.wants_strings:
        rest = [c for c in data if c.holds in ("numbers", "nothing") and c.title != ""]
        return _only(texts or rest or list(columns), "the strings", every), False
    if found := _vectors(columns, every, options) or _places(columns, numbers, every, options) or _run(data, every):
        return found, False
    titled = {c.title: c for c in numbers}
    if options.like and all(options.like) and set(options.like) <= titled.keys():
        return [titled[title] for title in options.like], False
    if not numbers:
        return _only(texts or [c for c in columns if c.holds == "text"] or list(columns), "the points", every), False
    is_expected = len(numbers) == len(options.like or ()) or options.id_column == "none"
    # Beside text, a few numbers are more likely attributes, so ask the user. One column is doubted if it holds whole
    # numbers, or some text has a title and is not a name. Several are if all are whole, beside several columns of text.
    are_whole, is_prose = (
        all(c.is_whole for c in numbers),
        any(c.title and not _fits(_NAME_TITLE, c.title) for c in texts),
    )
    are_few = (are_whole or is_prose) if len(numbers) == 1 else are_whole and len(texts) > 1
    if texts and are_few and not is_expected and not all(is_axis_title(c.title) for c in numbers):
        raise question(f"the points could be the text in {described(texts)}, or {described(numbers)}", texts[:1], every)
    return numbers, not is_expected


def _vectors(columns: Sequence[Column], every: Sequence[Column], options: ReadOptions) -> list[Column]:
    titled = [c for c in columns if _fits(_VECTOR_TITLE, c.title) and c.holds != "numbers"]
    if asked := decoding(None, options.decode):
        others = [c for c in columns if not _is_id_or_label(c)]
        return _only([c for c in columns if c.code == asked] or titled or others or list(columns), asked, every)
    lists = [c for c in columns if c.holds == "vectors" or decoding(c.code, options.decode)]
    if titled and not lists and options.decode is None:
        raise FormatError(
            f"column {titled[0]} holds neither lists of numbers nor float32 in base64; "
            f"save it as such, or set {flag('columns')} or {flag('decode')}"
        )
    return _only([c for c in lists if c in titled] or lists, "the vectors", every) if lists else []


def _places(
    columns: Sequence[Column], numbers: Sequence[Column], every: Sequence[Column], options: ReadOptions
) -> list[Column]:
    latitudes = [c for c in columns if are_degrees((c.title or "", "longitude"), longitude_first=False)]
    longitudes = [c for c in columns if are_degrees(("latitude", c.title or "")) and c not in latitudes]
    pair, is_spherical = [*latitudes[:1], *longitudes[:1]], options.metric in SPHERICAL
    if len(pair) < 2:
        titles = [c.title or "0" for c in numbers]
        is_like_data = options.like is not None and set(titles) == set(options.like)
        if is_spherical and not are_made_up(titles) and not is_like_data:
            likely = [c for c in numbers if not c.is_whole][:2] or numbers[:2]
            likely = likely[::-1] if [c.title for c in likely] in (["x", "y"], ["X", "Y"]) else likely
            raise question("the titles do not say which column is the latitude, which must come first", likely, every)
        return []
    if options.metric and not is_spherical:
        return []
    others = [c for c in numbers if c not in pair and not c.is_whole and not is_spherical]
    if others or len(latitudes) + len(longitudes) > 2:
        raise question(f"{described(pair)} are places, beside other fractions", pair, every)
    return sorted(pair)


def _run(columns: Sequence[Column], every: Sequence[Column]) -> list[Column]:
    by_stem = defaultdict[str, list[Column]](list)
    for column in columns:
        if found := _NUMBERED_TITLE.fullmatch(column.title or ""):
            by_stem[found[1]].append(column)
    runs = [run for run in by_stem.values() if len(run) >= SHORTEST_RUN and _are_mostly_numbers(run)]
    if len(runs) > 1:
        raise question(f"the points could be {' or '.join(map(described, runs[:3]))}", max(runs, key=len), every)
    # pandas numbers every column of an array, whatever it holds.
    return [] if not runs or are_made_up([c.title or "" for c in runs[0]]) else runs[0]


def _held(points: Sequence[Column], options: ReadOptions) -> Holds:
    kinds = {column.holds for column in points}
    if kinds == {"vectors"} and len(points) == 1 and not options.wants_strings:
        return "vectors"
    if options.wants_strings or (options.metric == "hamming" and len(points) == 1):
        return "text"
    if odd := [column for column in points if column.holds in ("vectors", "other")]:
        raise FormatError(
            f"column {odd[0]} does not hold numbers; "
            f"{flag('columns')} takes columns of numbers, columns of text, or one of lists"
        )
    are_places = are_degrees([column.title or "" for column in points])
    if "numbers" in kinds and "text" in kinds and not (are_places or options.metric or len(points) >= SHORTEST_RUN):
        raise FormatError(
            f"{described(points)} mix numbers and text; set {flag('metric')} to levenshtein to join them as text"
        )
    return "numbers" if are_places or "numbers" in kinds else "text"


def _only(columns: list[Column], what: str, every: Sequence[Column]) -> list[Column]:
    if len(columns) > 1:
        raise question(f"{what} could be in any of {described(columns)}", columns[:1], every)
    return columns


def _are_mostly_numbers(columns: Sequence[Column]) -> bool:
    return 2 * sum(column.holds == "numbers" for column in columns) > len(columns)


def _is_id_or_label(column: Column) -> bool:
    return is_id_title(column.title) or _fits(_LABEL_TITLE, column.title)


def _fits(pattern: re.Pattern[str], title: str | None) -> bool:
    return title is not None and pattern.fullmatch(title) is not None


def _spans(columns: Sequence[Column]) -> list[list[int]]:
    spans: list[list[int]] = []
    for number in (column.position + 1 for column in columns):
        if spans and spans[-1][1] == number - 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    return spans


def _as_option(chosen: Sequence[Column], every: Sequence[Column]) -> str:
    """Write a choice of columns as a value for the `columns` option.

    If a column's number is also some column's title, it is written as a range such as 3-3, since a title would win.
    """
    titles = [column.title or "" for column in every]
    if len(chosen) < SHORTEST_RUN and all(re.fullmatch(r"[^\W\d]\w*", titles[c.position]) for c in chosen):
        return ",".join(titles[column.position] for column in chosen)
    return ",".join(f"{a}-{b}" if a < b or str(a) in titles else str(a) for a, b in _spans(chosen))
