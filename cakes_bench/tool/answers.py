"""Reading the ids that some system gave for each query."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from cakes_bench.common.errors import InputError
from cakes_bench.formats import PointFile, ReadOptions, read_points, read_table
from cakes_bench.formats.ground_truth import read_ann_neighbors, read_ibin
from cakes_bench.formats.model import Array, FormatError
from cakes_bench.formats.reading import blaming
from cakes_bench.formats.tables.attributes import Attributes
from cakes_bench.formats.tables.rule import is_id_title
from cakes_bench.tool.output import ANN_SUFFIXES

_PADDING = ("-1", str(2**32 - 1), str(2**64 - 1))  # also as a library with unsigned ids writes it
_QUERY_TITLE = re.compile(r"(?i:q|qid|query([ _]?(id|index|no))?)")
_NO_ANSWERS = re.compile(r"(?i:.*(dist|score|sim).*)")


class Answers(NamedTuple):
    ids: list[Array]  # for each query, by row of the data
    reading: str  # how they were taken


def read_answers(path: Path, data: PointFile, queries: PointFile) -> list[Answers]:
    """Read a file of answers, and return every interpretation of it that fits the data.

    Ids may be row numbers, or values of the data's `id` column. The same goes for the queries, if the file names them.
    """
    with blaming(path):
        table, has_keys = _read(path, len(queries.points))
        found, faults = list[Answers](), list[FormatError]()
        for query_ids in _namings(queries) if has_keys else [None]:
            for point_ids in _namings(data):
                try:
                    asked = _rows(table["query"], query_ids, len(queries.points), "query", "queries")
                    ids = _rows(table["id"], point_ids, len(data.points), "id", "points")
                except FormatError as fault:
                    faults.append(fault)
                    continue
                order = np.argsort(asked, kind="stable")
                each = np.split(ids[order], asked[order].searchsorted(np.arange(len(queries.points))))[1:]
                found.append(Answers(each, "row numbers" if point_ids is None else f"the data's {point_ids.name!r}"))
        if not found:
            raise faults[-1]
        return found


def _namings(file: PointFile) -> Iterator[pl.Series | None]:
    """Yield the ways to identify a file's points: None for row numbers, then its ids or names if they are unique."""
    yield None
    if file.attributes and (titles := [title for title in file.attributes.titles if is_id_title(title)]):
        if not (ids := _as_text(file.attributes.as_written(titles[:1]).to_series())).is_duplicated().any():
            yield ids
    elif file.names and not (ids := _as_text(pl.Series("names", list(file.names)))).is_duplicated().any():
        yield ids


def _read(path: Path, queries: int) -> tuple[pl.DataFrame, bool]:
    """Return a table of query and id, in order of rank, and whether the file itself names the queries."""
    if path.suffix.lower() in (".ibin", *ANN_SUFFIXES):
        return _from_matrix(read_ibin(path) if path.suffix.lower() == ".ibin" else read_ann_neighbors(path), queries)
    try:
        table = read_table(path)
    except InputError:  # a first row such as 0,1,2 is a header if there is one row too many
        table = read_table(path, ReadOptions(header=False))
        assert table is not None
        table = table if len(table.rows.collect()) == queries else read_table(path, ReadOptions(header=True))
    return _from_matrix(read_points(path).points, queries) if table is None else _from_table(table, queries)


def _from_matrix(ids: object, queries: int) -> tuple[pl.DataFrame, bool]:
    if not isinstance(ids, np.ndarray) or ids.ndim != 2:
        raise FormatError("should hold a row of ids for each query, or the columns query and id")
    _require_count(len(ids), queries)
    return pl.DataFrame({"query": np.arange(len(ids)).repeat(ids.shape[1]), "id": ids.ravel()}), False


def _from_table(attributes: Attributes, queries: int) -> tuple[pl.DataFrame, bool]:
    table = attributes.typed(attributes.titles)
    plain = {title.casefold(): title for title in table.columns}
    keys = [title for title in table.columns if _QUERY_TITLE.fullmatch(title)]
    if keys and "id" in plain and not table.schema[plain["id"]].is_nested():
        table = table.sort(plain["rank"], maintain_order=True) if "rank" in plain else table
        return table.select(query=pl.col(keys[0]), id=pl.col(plain["id"])), True
    first, has_header = table.columns[0], not table.columns[-1].startswith("column_")
    is_key = (is_id_title(first) and not re.search(r"\d$", first)) or (has_header and first == "column_1")
    keys = keys or [first] * (is_key and table.width > 1 and not table.dtypes[0].is_nested())
    answers = [table[title] for title in table.columns if title not in keys and not _NO_ANSWERS.fullmatch(title)]
    answers = [column for column in answers if column.dtype.is_nested()] or answers
    if not answers or "rank" in plain or (answers[0].dtype.is_nested() and answers[1:]):
        raise FormatError("should hold a row or one list of ids for each query, or the columns query and id")
    if not keys:
        _require_count(len(table), queries)
    lists = answers[0] if answers[0].dtype.is_nested() else pl.concat_list(list(map(_as_text, answers)))
    return table.select(query=pl.col(keys[0]) if keys else pl.int_range(pl.len()), id=lists).explode("id"), bool(keys)


def _require_count(rows: int, queries: int) -> None:
    if rows != queries:
        raise FormatError(f"has {rows:,} rows of ids, but there are {queries:,} queries")


def _as_text(values: pl.Series) -> pl.Series:
    if values.dtype.is_float():
        values = values.fill_nan(None)
        if (values != values.floor()).any():
            raise FormatError("holds values that are not whole numbers, so they are not ids")
        values = values.cast(pl.Int128, strict=False).clip(None, 2**64 - 1)
    return values.cast(pl.String).str.strip_chars()


def _rows(values: pl.Series, known: pl.Series | None, count: int, noun: str, plural: str) -> Array:
    """Convert ids to row numbers, by looking them up in `known` if that is given. Padding becomes -1."""
    text = _as_text(values)
    if known is None:
        rows = text.cast(pl.Int64, strict=False)
        rows = rows.set(~rows.is_between(0, count - 1).fill_null(False), None)
    else:
        rows = text.replace_strict(known, pl.int_range(count, eager=True), default=None, return_dtype=pl.Int64)
    is_padding = text.is_in(_PADDING).fill_null(True) if noun == "id" else pl.repeat(False, len(text), eager=True)
    if len(strays := text.filter(rows.is_null() & ~is_padding)):
        by_id = "" if known is None else f", and none has that {known.name!r}"
        raise FormatError(f"holds the {noun} {strays[0]}, but there are {count:,} {plural}, numbered from 0{by_id}")
    return rows.fill_null(-1).to_numpy()
