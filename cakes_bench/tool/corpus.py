"""The rows that a command works on, from a file or a saved index: their points, their filters and their columns."""

import dataclasses
import operator
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cakes_bench.common.errors import InputError
from cakes_bench.common.terminal import say
from cakes_bench.datasets.filters import Columns, check_dates, named_in, respelt, titled
from cakes_bench.datasets.reading import Reading
from cakes_bench.datasets.rows import take
from cakes_bench.formats import PointFile, Points
from cakes_bench.formats.reading import blaming as blaming_file
from cakes_bench.formats.tables.attributes import LINE, Names
from cakes_bench.tool.indexing import Building, blaming, build_index, names_of, open_index
from cakes_bench.tool.output import Output, write_table
from cakes_core.advanced import AdvancedIndex, ShardedIndex, is_index_file

Ids: TypeAlias = NDArray[np.int64]
Searchable: TypeAlias = AdvancedIndex | ShardedIndex

_ROWS_PER_TABLE = 1 << 18


class RowFlags(NamedTuple):
    where: str | None = None
    match: tuple[str, ...] | None = None
    keep_columns: tuple[str, ...] | None = None
    ignore_case: bool = False

    def kept_of(self, titles: Sequence[str], source: object, may_lack: Sequence[str] = ()) -> list[str]:
        """The titles of this table's columns to write. Those in `may_lack`, another table's titles, may be absent."""
        if self.keep_columns == ("all",):
            return list(titles)
        own, others = {title.casefold() for title in titles}, {title.casefold() for title in may_lack}
        wanted = [name for name in self.keep_columns or () if name.casefold() in own or name.casefold() not in others]
        return titled([*wanted, *[LINE] * (LINE in titles)], titles, "--keep-columns", source)


class Labels(NamedTuple):
    """The names and the kept columns that are written beside each row's id."""

    names: Any = None  # by id
    kept: pl.DataFrame | None = None
    ids: Ids | None = None  # of `kept`'s rows. None: 0, 1, 2 and so on

    @classmethod
    def of_file(cls, file: PointFile, path: Path, flags: RowFlags, output: Output, may_lack: Sequence[str] = ()) -> Any:
        names, attributes = names_of(file), file.attributes
        series = names.series() if isinstance(names, Names) else names and pl.Series(names, dtype=pl.String)
        if not (kept := flags.kept_of(attributes.titles if attributes else [], path, may_lack)) or not attributes:
            return cls(series)
        with blaming_file(path):
            return cls(series, attributes.typed(kept) if output.suffix == ".parquet" else attributes.as_written(kept))

    def added_to(self, table: pl.DataFrame, id_title: str, prefix: str = "") -> pl.DataFrame:
        """Add the name and the kept columns of each id in the column `id_title`.

        A kept column titled `name` replaces the names. One whose title is taken gets `prefix` again, or `data_`.
        """
        ids, columns = table[id_title].to_numpy(), dict[str, pl.Series]()
        if isinstance(self.names, pl.Series):
            columns["name"] = self.names.gather(ids)
        elif self.names is not None:
            columns["name"] = pl.Series([self.names[id_] for id_ in ids.tolist()], dtype=pl.String)
        if self.kept is not None:
            columns = {} if "name" in map(str.casefold, self.kept.columns) else columns
            columns |= self.kept[ids if self.ids is None else self.ids.searchsorted(ids)].to_dict()
        for title, column in columns.items():
            new = prefix + title
            while new in table.columns or (new != prefix + title and new in columns):
                new = (prefix or "data_") + new
            table = table.with_columns(column.alias(new))
        return table


@dataclasses.dataclass
class Corpus:
    """An index to search, and what is needed to write its results.

    An index built from a file holds only the rows that take part, so its ids may differ from the file's row numbers.
    `in_file` converts them.
    """

    path: Path
    index: Searchable
    labels: Labels
    count: int  # of the rows, whether they take part or not
    match: pl.Schema  # of the columns to match
    titles: tuple[str, ...] | None  # of the coordinates
    rows: Ids | None = None  # by the index's id
    where: str | None = None  # if the index has yet to apply it
    missing: int = 0

    def in_file(self, ids: Ids) -> Ids:
        return ids if self.rows is None else self.rows[ids]

    def every_id(self) -> pl.DataFrame:
        return pl.DataFrame({"id": self.index.ids if self.rows is None else np.arange(self.count)})

    def wanted_by(self, queries: Columns, ignore_case: bool) -> pl.DataFrame | None:
        """The queries' values to match."""
        return _folded_columns(queries.values_like(self.match), ignore_case) if self.match else None


def of_file(
    path: Path,
    file: PointFile,
    metric: str,
    building: Building,
    flags: RowFlags,
    labels: Labels,
    rows: Ids | None = None,
) -> Corpus:
    """Index a file's points, except missing values and those that fail `--where`. `rows` restricts them further."""
    columns, is_present = Columns(file.attributes, path), ~are_missing(file.points)
    if not is_present.any():
        raise InputError(f"{path} holds only missing values")
    with blaming_file(path):
        takes_part = is_present if flags.where is None else is_present & columns.passing(flags.where)
        matched = columns.titled(flags.match or (), "--match")
        values = _folded_columns(columns.typed(matched), flags.ignore_case) if matched else None
    if rows is not None or not takes_part.all():
        rows = np.flatnonzero(takes_part) if rows is None else rows[takes_part[rows]]
        if not len(rows):
            raise InputError(f"no point of {path} passes --where")
        file, values = (
            dataclasses.replace(file, points=take(file.points, rows)),
            values if values is None else values[rows],
        )
    if flags.where is not None:
        say(f"Points that pass --where: {len(file.points):,} of {len(is_present):,}")
    points = dataclasses.replace(file, points=folded(file.points, flags.ignore_case))
    index, schema = build_index(points, metric, building, path, attributes=values), pl.Schema()
    schema = schema if values is None else values.schema
    return Corpus(path, index, labels, len(is_present), schema, file.columns, rows, None, int((~is_present).sum()))


def of_index(path: Path, index: Searchable, flags: RowFlags, may_lack: Sequence[str] = ()) -> Corpus:
    if not len(index):
        raise InputError(f"every point of {path} has been removed")
    if flags.ignore_case:
        raise InputError(f"--ignore-case needs the file of points, and {path} is an index")
    with blaming(path):
        schema = index.attributes_titled().schema
        matched, kept = titled(flags.match or (), [*schema], "--match", path), flags.kept_of([*schema], path, may_lack)
        if texts := [title for title in named_in(flags.where or "", [*schema]) if schema[title] == pl.String]:
            check_dates(index.attributes_titled(texts), flags.where or "")
        labels = Labels(index.names_by_id(), *(index.attributes_titled(kept), index.ids) if kept else ())
    match = pl.Schema({title: schema[title] for title in matched})
    return Corpus(
        path, index, labels, len(index), match, index.columns, where=flags.where and respelt(flags.where, [*schema])
    )


def are_missing(points: Points) -> NDArray[np.bool_]:
    """Mark the points that are missing values, which are the empty strings. They are near nothing."""
    if isinstance(points[0], str):
        return np.fromiter(map(operator.not_, points), bool, len(points))
    return np.zeros(len(points), bool)


def folded(points: Any, ignore_case: bool) -> Any:
    if not ignore_case or not isinstance(points[0], str):
        return points
    return [unicodedata.normalize("NFC", text.casefold()) for text in points]


def _folded_columns(table: pl.DataFrame, ignore_case: bool) -> pl.DataFrame:
    def fold(text: pl.Expr) -> pl.Expr:
        return text.str.to_uppercase().str.to_lowercase()

    lists = pl.col(pl.List(pl.String)).list.eval(fold(pl.element()))
    return table.with_columns(fold(pl.col(pl.String)), lists) if ignore_case else table


def open_corpus(
    path: Path, building: Building, flags: RowFlags, reading: Reading, output: Output, like: Corpus | None = None
) -> tuple[Corpus, PointFile | None]:
    """Open a saved index, or read and index a file of points. Returns the corpus, and the file if there was one.

    If `like` is given, a file is read with that corpus's distance and columns.
    """
    if like:
        building = building._replace(metric=building.metric or like.index.metric)
    if is_index_file(path):
        return of_index(path, open_index(path, building), flags), None
    building = building._replace(window=like.index.window) if like else building
    file, metric = reading.data(path, building.metric, (like.titles or ()) if like else None)
    return of_file(path, file, metric, building, flags, Labels.of_file(file, path, flags, output)), file


def write_rows(corpus: Corpus, table: pl.DataFrame, output: Output) -> None:
    """Write a table that has a row for each point: `id`, any name, the table's other columns, and the kept columns."""

    def labelled(some: pl.DataFrame) -> pl.DataFrame:
        some = corpus.labels.added_to(some, "id")
        return some.select("id", *{"name"} & {*some.columns}, pl.exclude("id", "name"))

    write_table(map(labelled, table.iter_slices(_ROWS_PER_TABLE)), output)
