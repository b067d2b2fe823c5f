"""Reading the ids that some system gave for each query."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cakes_bench.errors import InputError
from cakes_bench.formats import ReadOptions, read_points
from cakes_bench.formats.ground_truth import read_ann_neighbors, read_ibin
from cakes_bench.formats.model import Array, FormatError
from cakes_bench.formats.reading import blaming
from cakes_bench.terminal import say
from cakes_bench.tool.output import ANN_SUFFIXES

_UNSIGNED_PADDING = (2**32 - 1, 2**64 - 1)  # -1, as a library with unsigned ids writes it


def read_answers(path: Path, queries: int, points: int) -> list[Array]:
    """From a matrix with a row for each query, or a table with a row for each neighbour, as `search` writes."""
    with blaming(path):
        if (table := _read_neighbour_table(path)) is not None:
            return _by_query(table, queries, points)
        ids = _read_matrix(path)
        if not isinstance(ids, np.ndarray) or ids.ndim != 2:
            raise FormatError("should hold a row of ids for each query, or the columns query and id")
        if len(ids) != queries:
            raise FormatError(f"has {len(ids):,} rows of ids, but there are {queries:,} queries")
        return list(_as_ids(ids, points))


def _read_matrix(path: Path) -> Any:
    if path.suffix.lower() in (".ibin", *ANN_SUFFIXES):
        return read_ibin(path) if path.suffix.lower() == ".ibin" else read_ann_neighbors(path)
    file = None
    with suppress(InputError):
        file = read_points(path)
    if file is None or (file.names and not file.columns):  # with no title, a first column of 0, 1, 2 is answers too
        file = read_points(path, ReadOptions(id_column="none"))
    if {"query", "rank"} & {_plain(title) for title in file.columns or ()}:
        raise FormatError("should start with a line of titles that include query and id")
    if file.note:
        say(f"{path}: {file.note}")
    return file.points


def _read_neighbour_table(path: Path) -> pl.DataFrame | None:
    """None if it has no such columns."""
    try:
        if path.suffix.lower() == ".parquet":
            table = pl.scan_parquet(path, glob=False)
        else:
            with path.open("rb") as file:
                titles = file.readline(1000)
            if b"query" not in titles.lower() or b"\r" in titles.rstrip():
                return None
            table = pl.scan_csv(path, separator=max(",;\t", key=lambda mark: titles.count(mark.encode())), glob=False)
        table = table.rename(_plain)
        names = table.collect_schema().names()
        wanted = [name for name in ("query", "id", "rank") if name in names]
        return table.select(wanted).collect() if wanted[:2] == ["query", "id"] else None
    except pl.exceptions.PolarsError as error:
        raise FormatError(f"cannot be read as a table: {str(error).splitlines()[0]}") from error


def _plain(title: str) -> str:
    return title.strip().lower()


def _by_query(table: pl.DataFrame, queries: int, points: int) -> list[Array]:
    table = table.filter(~pl.all_horizontal(pl.all().is_null()))
    if not len(table):
        return [np.empty(0, np.int64)] * queries
    for column in table:
        if column.null_count() or not column.dtype.is_numeric():
            raise FormatError(f"its column {column.name!r} should hold a whole number in every row")
    table = table.sort(pl.exclude("id"), maintain_order=True)
    asked = table["query"].to_numpy()
    if len(strays := asked[(asked < 0) | (asked >= queries) | (asked % 1 != 0)]):
        raise FormatError(f"names query {strays[0]}, but there are {queries:,}, numbered from 0")
    return np.split(_as_ids(table["id"].to_numpy(), points), np.searchsorted(asked, np.arange(1, queries)))


def _as_ids(values: Array, points: int) -> Array:
    if values.dtype.kind not in "iuf" or (values != np.floor(values)).any():
        raise FormatError("holds values that are not whole numbers, so they are not ids")
    padding = (values == -1) | np.isin(values.astype(np.float64), np.array(_UNSIGNED_PADDING, np.float64))
    if len(strays := values[~padding & ((values < 0) | (values >= points))]):
        raise FormatError(
            f"holds the id {strays[0]:.0f}, but there are {points:,} points, numbered from 0; -1 is no answer"
        )
    return np.where(padding, -1, np.where(padding, 0, values).astype(np.int64))
