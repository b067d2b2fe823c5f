"""Decides which columns of a table are coordinates and which one names the points."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from cakes_bench.formats.codes import code_in, decoded, decoding, decoding_note
from cakes_bench.formats.model import Array, Code, FormatError, PointFile, Points, ReadOptions
from cakes_bench.naming import listed

Holds = Literal["numbers", "vectors", "text", "other"]

_ID_TITLE = re.compile(
    r"(?i:(.*[ _.-])?(id|ids|uuid|guid|key|name)|id[ _.-].*|index|idx|row|no\.?|nr\.?|#|sample|word"
    r"|unnamed: ?\d+|__index_level_\d+__)|.*[a-z](Id|ID)|"
)
_CLASS_TITLE = re.compile(r"(?i:labels?|class|target|category)")
_TEXT_TITLE = re.compile(r"(?i:(.*[ _.-])?(text|sentence|title|description|caption|passage))")
_VECTOR_TITLE = re.compile(r"(?i:(.*[ _.-])?(emb|embeddings?|vec|vectors?)|features|values)")
_AXIS_TITLE = re.compile(r"(?i:[xyz]|(x|f|v|d|dim|pc|feature|pixel)[ _]?\d+)")
_NUMBERED_TITLE = re.compile(r"(\D*)\d+")
_RANGE = re.compile(r"(\d+)-(\d+)")
_FEWEST_ROWS_TO_SUSPECT = 3
_FEWEST_IN_A_RUN = 8
_ROWS_THAT_SETTLE = 1000  # nearly every real coordinate, which saves sorting the whole column
_MOST_LISTED = 12
_LONG_TEXT = 40
_MOST_CLASSES = 100


class Column(NamedTuple):
    position: int  # from 0
    title: str | None  # None when the table has no header
    holds: Holds
    code: Code | None = None  # that its cells seem to be in
    is_long: bool = False  # too long to be names

    @classmethod
    def of(cls, position: int, title: str | None, holds: Holds, strings: Sequence[str]) -> "Column":
        """`strings` are its first cells, if they are stored as text."""
        if holds != "numbers" and (code := code_in(strings)):
            return cls(position, title, "text", code)
        return cls(
            position, title, holds, None, holds == "text" and 0 < _LONG_TEXT * len(strings) < len("".join(strings))
        )

    def __str__(self) -> str:
        return repr(self.title) if self.title else str(self.position + 1)


class Selection(NamedTuple):
    points: list[Column]
    names: Column | None
    every: Sequence[Column]
    decode: Code | None

    def decoded(self, points: Any) -> Points:
        return decoded(points, self.decode) if self.decode else points


def is_id_title(title: str | None) -> bool:
    """A blank title counts, because that is how pandas and R write their row labels."""
    return title is not None and _ID_TITLE.fullmatch(title) is not None


def is_text_title(title: str | None) -> bool:
    return _TEXT_TITLE.fullmatch(title or "") is not None


def is_vector_title(title: str | None) -> bool:
    return _VECTOR_TITLE.fullmatch(title or "") is not None


def is_known_title(title: str) -> bool:
    kinds = (_ID_TITLE, _CLASS_TITLE, _TEXT_TITLE, _VECTOR_TITLE, _AXIS_TITLE)
    return bool(title.strip()) and any(kind.fullmatch(title.strip()) for kind in kinds)


def select(columns: Sequence[Column], options: ReadOptions, *, strings_unasked: bool = True) -> Selection:
    """`strings_unasked`: whether the only column of text gives the points when no column holds numbers."""
    names = _find(columns, str(options.id_column))[0] if options.id_column not in (None, "none") else None
    if options.columns:
        points = [column for wanted in options.columns for column in _find(columns, wanted)]
        if names in points:
            raise FormatError(f"column {names} cannot both name the points and be one of the `columns`")
    else:
        points = _guess_points([c for c in columns if c != names], columns, options)
    decode = decoding(points[0].code, options.decode) if len(points) == 1 else None
    if decode and not strings_unasked:  # in a text table, codes may all be digits
        columns = [column._replace(holds="text") if column in points else column for column in columns]
        points = [points[0]._replace(holds="text")]
    kinds = [column.holds for column in points]
    if decoding(None, options.decode) and kinds != ["text"]:
        raise FormatError("`decode` needs one column of strings; set `columns` to it")
    if kinds == ["text"] and not (options.columns or strings_unasked or decode):
        raise FormatError(f"no column holds coordinates; to search strings, set `columns` to {points[0]}")
    if kinds not in (["text"], ["vectors"]) and set(kinds) != {"numbers"}:
        odd = next(column for column in points if column.holds != "numbers")
        raise FormatError(
            f"column {odd} does not hold numbers; `columns` takes columns of numbers, one of lists, or one of strings"
        )
    if options.id_column is None:
        taken = set(points)
        rest = [column for column in columns if column not in taken and column.holds in ("numbers", "text")]
        names = next(iter([c for c in rest if is_id_title(c.title)] + [c for c in rest if c.holds == "text"]), None)
    return Selection(points, names, columns, decode)


def to_point_file(
    points: Points, names: list[str] | None, selection: Selection, options: ReadOptions, notes: Sequence[str] = ()
) -> PointFile:
    """Say what was left out, and what was taken although it may not belong."""
    taken = {*selection.points, selection.names}
    ignored = [column for column in selection.every if column not in taken]
    said = [f"names from column {selection.names}"] if selection.names else []
    said += [*notes, f"ignored columns: {listed(ignored, _MOST_LISTED)}"] if ignored else notes
    holds, titles = selection.points[0].holds, tuple(column.title or "" for column in selection.points)
    said += decoding_note(selection.points[0].code, options.decode)
    if holds == "numbers" and isinstance(points, np.ndarray) and points.shape[1] > 1 and not options.columns:
        if not options.id_column:
            _refuse_hidden_ids(selection.points, points)
        if options.id_column != "none":
            said += _possible_class(selection, points) or _strays(selection)
    return PointFile(
        points,
        names,
        metric="levenshtein" if holds == "text" and not selection.decode else None,
        columns=titles if holds == "numbers" and all(titles) else None,
        columns_given=bool(options.columns),
        note="; ".join(said) or None,
    )


def spans(chosen: Sequence[Column], every: Sequence[Column]) -> str:
    """A value for the `columns` option. A lone number would mean the column that has it as a title, if one does."""
    runs: list[list[int]] = []
    for number in (column.position + 1 for column in chosen):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    titles = {column.title for column in every}
    return ",".join(f"{a}-{b}" if a < b or str(a) in titles else str(a) for a, b in runs)


def _guess_points(columns: Sequence[Column], every: Sequence[Column], options: ReadOptions) -> list[Column]:
    unlabelled = [column for column in columns if options.id_column == "none" or not _is_label(column)]
    numbers = [column for column in unlabelled if column.holds == "numbers"]
    others = [column for column in unlabelled if column.holds != "numbers"]
    if asked := decoding(None, options.decode):
        coded = [c for c in others if c.code == asked] or [c for c in others if is_vector_title(c.title)]
        return _only(coded or others or list(columns), f"cannot tell which column to decode as {asked}")
    if vectors := [c for c in columns if c.holds == "vectors" or (c in others and decoding(c.code, options.decode))]:
        return _only([c for c in vectors if is_vector_title(c.title)] or vectors, "several columns hold vectors")
    if odd := [c for c in others if is_vector_title(c.title) and (c.holds == "other" or numbers or c.is_long)]:
        raise FormatError(
            f"column {odd[0]} holds neither lists of numbers nor float32 in base64; "
            "save it as such, or set `columns` or `decode`"
        )
    if not numbers:
        texts = [column for column in others or columns if column.holds == "text"]
        if not texts:
            raise FormatError(f"found no coordinates; set `columns` to some of: {listed(columns, _MOST_LISTED)}")
        return _only(texts, "no column holds coordinates, and several hold text")
    # In a table with much else, a column of numbers may be anything, unless its title makes it an axis.
    run = _numbered_run(numbers)
    is_outweighed = len(numbers) == 1 and any(
        c.is_long or c.code or c.holds == "other" or is_text_title(c.title) for c in others
    )
    if (
        (len(others) > 1 or is_outweighed)
        and run != numbers
        and not all(_AXIS_TITLE.fullmatch(c.title or "") for c in numbers)
    ):
        likely = run or numbers
        subject = f"columns {listed(others, _MOST_LISTED)} do" if others[1:] else f"column {others[0]} does"
        raise FormatError(
            f"{subject} not hold numbers; "
            f"set `columns` to {spans(likely, every)} if the coordinates are {listed(likely, _MOST_LISTED)}"
        )
    return numbers


def _numbered_run(columns: Sequence[Column]) -> list[Column]:
    """The largest group of titles such as e0, e1, e2."""
    stems = [found[1] if (found := _NUMBERED_TITLE.fullmatch(column.title or "")) else None for column in columns]
    stem, count = (Counter(stem for stem in stems if stem is not None).most_common(1) or [("", 0)])[0]
    return [column for column, own in zip(columns, stems, strict=True) if own == stem and count > 1]


def _strays(selection: Selection) -> list[str]:
    run = _numbered_run(selection.points)
    if not _FEWEST_IN_A_RUN <= len(run) < len(selection.points):
        return []
    strays = sorted(set(selection.points) - set(run))
    return [
        f"beside {run[0]} to {run[-1]}, the coordinates include {listed(strays, _MOST_LISTED)}: "
        f"set `columns` to {spans(run, selection.every)} if they should not"
    ]


def _refuse_hidden_ids(columns: Sequence[Column], values: Array) -> None:
    """Stop at a column of numbers that behaves like an id although its title, if any, does not say so."""
    if len(values) < _FEWEST_ROWS_TO_SUSPECT:
        return
    unique = [place for place in range(len(columns)) if _whole_and_distinct(values[:, place])]
    for place in unique:
        column, cells = columns[place], values[:, place].astype(np.float64)
        counts_rows = np.ptp(cells) == len(cells) - 1
        stands_out = place in (0, len(columns) - 1) and (len(unique) == 1 or (np.diff(cells) > 0).all())
        if (counts_rows or stands_out) and not _AXIS_TITLE.fullmatch(column.title or ""):
            raise FormatError(
                f"column {column} holds a different whole number in each row, as ids do; "
                f"set `id_column` to {column}, or to none if it is a coordinate"
            )


def _possible_class(selection: Selection, values: Array) -> list[str]:
    """Point out a column at one end whose few whole values set it apart from the rest."""
    head, run, suspects = values[:_ROWS_THAT_SETTLE].astype(np.float64), _numbered_run(selection.points), []
    for place in (len(selection.points) - 1, 0):
        column, rest = selection.points[place], np.delete(head, place, axis=1)
        is_titled = not (column.title or "0").isdecimal()
        if (is_titled and column in run) or not _is_whole(head[:, place]):
            continue
        rest, classes = rest[np.isfinite(rest)], np.unique(values[:, place]).astype(np.float64)
        is_few = 1 < len(classes) <= min(_MOST_CLASSES, len(values) // 2 if is_titled else len(values) - 1)
        is_counted = np.ptp(classes) <= len(classes) and rest.size and np.ptp(rest) > 1.5 * len(classes)
        if is_few and _is_whole(classes) and (is_counted or not _is_whole(rest)):
            suspects.append((len(classes), column))
    if not suspects:
        return []
    column = min(suspects, key=lambda suspect: suspect[0])[1]
    others = spans([other for other in selection.points if other != column], selection.every)
    advice = f"`columns` to {others}" if selection.names else f"`id_column` to {column}"
    return [f"column {column} looks like a class, but is read as a coordinate: set {advice} to leave it out"]


def _is_label(column: Column) -> bool:
    return is_id_title(column.title) or _CLASS_TITLE.fullmatch(column.title or "") is not None


def _only(columns: list[Column], problem: str) -> list[Column]:
    if len(columns) > 1:
        raise FormatError(f"{problem}; set `columns` to one of: {listed(columns, _MOST_LISTED)}")
    return columns


def _find(columns: Sequence[Column], wanted: str) -> list[Column]:
    """By title, else by number or by a range of numbers."""
    found = [c for c in columns if c.title == wanted] or [c for c in columns if str(c.position + 1) == wanted]
    if not found and (ends := _RANGE.fullmatch(wanted)) and 1 <= int(ends[1]) <= int(ends[2]):
        found = [column for column in columns if int(ends[1]) <= column.position + 1 <= int(ends[2])]
        if found and int(ends[2]) <= columns[-1].position + 1:
            return found
        found = []
    if len(found) != 1:
        raise FormatError(
            f"has {'more than one' if found else 'no'} column {wanted!r}; it has: {listed(columns, _MOST_LISTED)}"
        )
    return found


def _is_whole(cells: Array) -> bool:
    return bool((cells == np.floor(cells)).all())


def _whole_and_distinct(cells: Array) -> bool:
    parts = (cells[:_ROWS_THAT_SETTLE].astype(np.float64), cells)
    return all(_is_whole(part) and len(np.unique(part)) == len(part) for part in parts)
