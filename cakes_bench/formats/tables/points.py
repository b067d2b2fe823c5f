"""From a whole table to its points, their names and their attributes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from cakes_bench.common.errors import flag
from cakes_bench.formats.arrays import split_rows
from cakes_bench.formats.checks import EXACT_IN_FLOAT
from cakes_bench.formats.codes import decoded, decoding_note
from cakes_bench.formats.model import MISSING_TEXT, Array, FormatError, NoPoints, PointFile, Points, ReadOptions
from cakes_bench.formats.tables.attributes import LINE, Attributes, Names
from cakes_bench.formats.tables.cells import NO_VALUE, as_lists, as_numbers, find_decimal, tidy
from cakes_bench.formats.tables.doubts import check_columns, ends_in_totals
from cakes_bench.formats.tables.model import Column, Source, Table, unique_titles
from cakes_bench.formats.tables.rule import SHORTEST_RUN, Choice, choose, described, question

_TEXT_BYTES_AT_ONCE = 1 << 24


def read_source(source: Source, options: ReadOptions) -> PointFile:
    choice = choose(source.columns, options)
    return points_in(source.load(choice.points if choice.holds == "numbers" else ()), source, choice, options)


def points_in(table: Table, source: Source, choice: Choice, options: ReadOptions) -> PointFile:
    titles = unique_titles([column.title for column in source.columns])
    chosen = [titles[column.position] for column in choice.points]
    frame = table.cells.select(pl.nth(sorted({c.position for c in (*choice.points, choice.names) if c}))).collect()
    if frame.is_empty():
        raise NoPoints("holds no points")
    names = Names(frame[titles[choice.names.position]]) if choice.names else None
    columns, notes = [frame[title] for title in chosen], list(table.notes)
    if options.decimal == "," and choice.holds == "vectors":
        raise FormatError(f"{flag('decimal')} is for columns of numbers, and column {choice.points[0]} holds lists")
    points: Points
    if choice.holds == "numbers":
        points = _coordinates(columns, choice.points, table.place, source, options)
        may_total = source.is_sheet and options.footer is None and options.metric != "hamming"
        if may_total and ends_in_totals(points, names, table.place):
            points, names, notes = points[:-1], names and names[:-1], [*notes, "left out the last row (totals)"]
        if choice.is_guess and not options.series:
            check_columns(choice.points, points, source.columns)
    elif choice.holds == "vectors":
        points = _vectors(columns[0], lambda row: f"{table.place(row)}, column {choice.points[0]}", options.series)
    else:
        points = _strings(columns, choice, source.is_sheet and options.has_missing_words)
        notes += decoding_note(choice.points[0].code if len(columns) == 1 else None, options.decode)
    # A few coordinates or a string are worth having back with the other columns. An embedding is not.
    is_bulky = choice.holds == "vectors" or choice.decode or (choice.holds == "numbers" and len(chosen) >= SHORTEST_RUN)
    taken = {column.position for column in choice.points}
    others = [c for c in source.columns if c.position not in taken and (c.title or c.holds != "nothing")]
    kept = sorted({*others, *(() if is_bulky else choice.points)})
    rows = table.cells.select(pl.nth([column.position for column in kept])).head(len(points))
    if table.lines is not None and LINE not in titles:
        lines = pl.LazyFrame({LINE: table.lines[: len(points)]})
        rows = rows.with_columns(pl.Series(LINE, table.lines[: len(points)])) if kept else lines
    said = [f"points from {described(choice.points)}", *[f"names from column {choice.names}"] * bool(names)]
    said += [f"attributes from {described(rest)}"] if (rest := [c for c in others if c != choice.names]) else []
    return PointFile(
        points,
        names,
        metric="levenshtein" if choice.holds == "text" and not choice.decode else None,
        columns=tuple(chosen) if choice.holds == "numbers" and all(c.title for c in choice.points) else None,
        columns_given=bool(options.columns),
        note="; ".join(said + notes),
        attributes=Attributes(rows, source.is_sheet, options.decimal, are_only_points=not others),
        write_kept=table.write_kept,
    )


def _coordinates(
    columns: list[pl.Series],
    chosen: Sequence[Column],
    place: Callable[[int], str],
    source: Source,
    options: ReadOptions,
) -> Array:
    count = len(columns[0])
    if options.metric == "hamming" and (integers := _integers(columns)) is not None:
        return integers
    numbers, decimal = list(columns), str(options.decimal or ".")
    if texts := [at for at, column in enumerate(columns) if column.dtype == pl.String]:
        cells = pl.concat([columns[at] for at in texts])
        decimal = options.decimal or find_decimal(cells, source.may_group_by_dots, lambda at: place(at % count))
        parsed = as_numbers(cells, decimal)
        for number, at in enumerate(texts):
            numbers[at] = parsed.slice(number * count, count)
    frame = pl.DataFrame({str(at): column for at, column in enumerate(numbers)})
    for column, cells in zip(chosen, frame, strict=True):
        if (
            column.is_whole
            and (large := cells.cast(pl.Float64).abs().is_between(EXACT_IN_FLOAT, 2.0**64).arg_true()).len()
        ):
            raise FormatError(
                f"{place(large[0])}, column {column}: a float would round this number; "
                f"set {flag('metric')} to hamming or levenshtein to compare such numbers exactly"
            )
    values = frame.cast({pl.selectors.decimal(): pl.Float64}).to_numpy(order="c", writable=True)
    if values.dtype == object:
        values = frame.cast(pl.Float64).to_numpy(order="c", writable=True)
    if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        is_padding = np.logical_and.accumulate(_are_blank(columns)[:, ::-1], axis=1)[:, ::-1]
        is_padding[:, 0] = False
        if len(faults := np.argwhere(~finite & ~(is_padding & options.series))):
            row, at = map(int, faults[0])
            if source.is_sheet and not finite[row:].any() and row:
                raise FormatError(
                    f"{place(row)} holds no coordinates; set {flag('footer')} to {count - row} to leave out a footer"
                )
            if 2 * finite[:, at].sum() <= count and len(chosen) > 1 and not options.columns and count > 2:
                others = [column for column in chosen if column != chosen[at]]
                raise question(
                    f"column {chosen[at]} mostly holds no numbers, as at {place(row)}", others, source.columns
                )
            raise _fault(columns[at][row], chosen[at], place(row), decimal, is_padding[row, at])
    return values


def _integers(columns: list[pl.Series]) -> Array | None:
    for dtype in (pl.Int64, pl.UInt64) if not any(column.dtype.is_float() for column in columns) else ():
        exact = [(tidy(one) if one.dtype == pl.String else one).cast(dtype, strict=False) for one in columns]
        if not any(column.has_nulls() for column in exact):
            return np.column_stack(exact)
    return None


def _are_blank(columns: list[pl.Series]) -> Array:
    return np.column_stack([tidy(column).str.contains(f"^{NO_VALUE}$").fill_null(True) for column in columns])


def _fault(cell: Any, column: Column, place: str, decimal: str, may_be_padding: bool) -> FormatError:
    text, advice = "" if cell is None else str(cell).strip(), "mend or remove that row"
    problem = f": {text[:40]!r} is not a finite number" if text else " is empty"
    if as_numbers(pl.Series([text]), "," if decimal == "." else ".").is_finite().any():
        problem, advice = f": {text!r} does not use the decimal mark {decimal!r}", f"mend it, or set {flag('decimal')}"
    elif may_be_padding:
        advice += f"; if it pads a shorter series, set {flag('metric')} to dtw"
    return FormatError(f"{place}, column {column}{problem}; {advice}")


def _strings(columns: list[pl.Series], choice: Choice, has_missing_words: bool) -> Points:
    if odd := [at for at, column in enumerate(columns) if column.dtype.is_nested() or column.dtype == pl.Binary]:
        raise FormatError(f"column {choice.points[odd[0]]} does not hold strings")
    parts, blanks = list(map(tidy, columns)), ["", *MISSING_TEXT] if has_missing_words and not choice.decode else [""]
    if parts[1:] or blanks[1:]:
        parts = pl.select(
            pl.concat_str([one.replace(blanks, None) for one in parts], separator=" ", ignore_nulls=True)
        ).get_columns()
    strings = parts[0].fill_null("").to_list()
    return decoded(strings, choice.decode) if choice.decode else strings


def _vectors(cells: pl.Series, place: Callable[[int], str], as_series: bool) -> Points:
    items, axes = _parsed_lists(cells, place) if cells.dtype == pl.String else cells, list[Array]()
    while isinstance(dtype := items.dtype, pl.List | pl.Array):
        lengths = (items.list.len() if dtype == pl.List else items.arr.len()).fill_null(0).to_numpy()
        if not lengths.all():
            where = f"{place(int(lengths.argmin()))} is empty" if not axes else f"{cells.name!r} holds an empty list"
            raise FormatError(f"{where}; mend or remove that row")
        axes.append(lengths)
        items = items.explode()
    is_plain = items.dtype.is_float() or (not items.has_nulls() and (items.dtype.is_integer() or items.dtype == bool))
    numbers = (items if is_plain else items.cast(pl.Float64, strict=False)).to_numpy(writable=True)
    if as_series and len(axes) == 1:
        return split_rows(numbers, axes[0])
    for lengths in axes:
        if len(ragged := np.flatnonzero(lengths != lengths[0])):
            if lengths is not axes[0]:
                raise FormatError(f"the inner lists of {cells.name!r} differ in length")
            raise FormatError(
                f"{place(int(ragged[0]))} has {lengths[ragged[0]]} values, but the first point has {lengths[0]}; "
                f"for series of several lengths, set {flag('metric')} to dtw"
            )
    return numbers.reshape(len(axes[0]), *(int(lengths[0]) for lengths in axes))


def _parsed_lists(cells: pl.Series, place: Callable[[int], str]) -> pl.Series:
    """Parse lists that are written as text, a few rows at a time.

    Split into a string for each number, they take several times the memory.
    """
    step = _TEXT_BYTES_AT_ONCE * len(cells) // max(int(cells.estimated_size()), 1) + 1
    parse = partial(_parsed_piece, cells, place, step)
    return pl.concat(map(parse, range(0, len(cells), step)))


def _parsed_piece(cells: pl.Series, place: Callable[[int], str], count: int, start: int) -> pl.Series:
    piece = cells.slice(start, count)
    numbers = as_lists(piece).cast(pl.List(pl.Float64), strict=False)
    if len(faulty := (numbers.list.contains(None) | piece.str.contains(r"\]\s*,?\s*\[")).arg_true()):
        cell = piece[faulty[0]]
        problem = f"{cell[:40]!r} is not a list of numbers; mend or remove that row"
        if "..." in cell:
            problem = "the list was cut short with '...' when it was saved; save each as .tolist()"
        raise FormatError(f"{place(start + faulty[0])}: {problem}")
    return numbers
