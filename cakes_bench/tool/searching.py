"""What `search` does: from its files to an index and queries, and from those to a table of neighbours."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from cakes_bench.cluster import connect
from cakes_bench.common.errors import InputError
from cakes_bench.common.terminal import say, working
from cakes_bench.datasets.filters import Columns
from cakes_bench.datasets.reading import Reading
from cakes_bench.datasets.rows import take
from cakes_bench.formats import PointFile
from cakes_bench.formats.ground_truth import require_ann_layout
from cakes_bench.formats.model import FormatError
from cakes_bench.tool import hits, indexing
from cakes_bench.tool.corpus import Corpus, Ids, Labels, RowFlags, Searchable, are_missing, folded, of_file, of_index
from cakes_bench.tool.indexing import DEFAULT_K, Building, blaming, check_k, check_radius
from cakes_bench.tool.output import ANN_SUFFIXES, TRUTH_SUFFIXES, Output, check_table_path, write_table, write_truth
from cakes_core.advanced import is_index_file

_MOST_HELD_OUT = 100
_HELD_OUT_AT_MOST = 10  # one point in this many
_ROWS_PER_TABLE = 1 << 18  # a row with its names takes several times a hit's memory


class Question(NamedTuple):
    building: Building
    flags: RowFlags
    k: int | None
    radius: float | None
    is_graph: bool
    include_self: bool
    both_strands: bool
    scheduler: str | None


class _Queries(NamedTuple):
    path: Path
    file: PointFile
    rows: Ids  # those of the file's points that ask
    labels: Labels


def run_search(data: Path, queries: Path | None, question: Question, reading: Reading, output: Output) -> None:
    _check(data, queries, question, output)
    if output.path is not None:
        check_table_path(output.path, data, queries, *reading.sidecars)
    reading.check(None if is_index_file(data) else data, queries)
    with ExitStack() as cleanup:
        if (saved := _saved_index(data, question, cleanup)) is None:
            corpus, asking, searched = _from_data(data, queries, question, reading, output)
        else:
            (corpus, asking), searched = _from_index(data, saved, queries, question, reading, output), None
        check_radius(question.radius, corpus.index.metric)
        is_among_others = question.is_graph and not question.include_self
        if not (most := corpus.count - is_among_others):
            raise InputError(f"{data} has too few points for any to have a neighbour")
        check_k(question.k, most, "other points" if is_among_others else "points")
        k = question.k or min(DEFAULT_K, most)
        count = corpus.count if asking is None or question.is_graph else len(asking.rows)
        with blaming(queries or data, data):
            found = _graph(corpus, k, question, output) if asking is None else _search(corpus, asking, k, question)
            _write(found, corpus, asking.labels if asking else corpus.labels, (count, k), output, searched)


def _check(data: Path, queries: Path | None, question: Question, output: Output) -> None:
    if question.radius is not None and math.isnan(question.radius):
        raise InputError("--radius must be a number")
    question.building.check()
    is_saved, flags = is_index_file(data), question.flags
    if question.scheduler and question.building.is_on_gpu:
        raise InputError("a cluster's workers search on their CPUs; give --device or --scheduler, not both")
    if is_saved and queries is None and not question.is_graph:
        raise InputError(f"{data} is an index, so give a file of queries after it, or --self")
    if is_saved and question.is_graph and question.both_strands:
        raise InputError(f"--self with --both-strands needs the file of sequences, and {data} is an index")
    if output.suffix in TRUTH_SUFFIXES and question.radius is not None:
        raise InputError(f"--out: {output.suffix} holds k ids for each query, so it needs -k and not --radius")
    if output.suffix in TRUTH_SUFFIXES and flags.keep_columns:
        raise InputError(f"--out: {output.suffix} has no room for --keep-columns; write .parquet or .csv")
    if output.suffix in ANN_SUFFIXES and (question.is_graph or is_saved):
        raise InputError(f"--out: {output.suffix} holds the points and the queries too, so it needs files of both")
    if output.suffix in ANN_SUFFIXES and (flags.where is not None or flags.match):
        raise InputError(f"--out: {output.suffix} cannot record a filter; write .ivecs, .ibin or .parquet")


def _saved_index(data: Path, question: Question, cleanup: ExitStack) -> Searchable | None:
    """Open `data` as a saved index, here or on a cluster. Returns None if it is a file of points."""
    if not is_index_file(data):
        if question.scheduler and data.exists():
            raise InputError(f"--scheduler is for a saved index; make one of {data} with `cakes-bench index --memory`")
        return None
    if not question.scheduler:
        return indexing.open_index(data, question.building)
    cluster = cleanup.enter_context(closing(connect(question.scheduler, "The search is unfinished")))
    return indexing.open_on_cluster(data, question.building, cluster)


def _from_data(
    data: Path, queries: Path | None, question: Question, reading: Reading, output: Output
) -> tuple[Corpus, _Queries | None, PointFile | None]:
    """Read and index a file of points. Returns the corpus, the queries, and what an HDF5 output must store.

    The last has the points and the queries, and is None for any other output.
    """
    (file, metric), flags, rows = reading.data(data, question.building.metric), question.flags, None
    asked = None if file.queries is None or question.is_graph else PointFile(file.queries)
    asked = reading.queries(queries, metric, file.columns, file.length) if queries else asked
    labels = Labels.of_file(file, data, flags, output, _titles(asked))
    asking = _queries(queries or data, asked, flags, output, _titles(file)) if asked else None
    if asking is None and not question.is_graph:
        if output.suffix in TRUTH_SUFFIXES and output.suffix not in ANN_SUFFIXES:
            raise InputError(
                f"--out: {output.suffix} cannot say which points were held out; give a file of queries, or --self"
            )
        rows, held = _hold_out(len(file.points), data)
        asking = _Queries(data, file, held, labels)
    if output.suffix in ANN_SUFFIXES and asking:
        try:
            require_ann_layout(file.kind, metric)
        except FormatError as error:
            raise InputError(f"--out: {error}. Write .ivecs or .parquet instead") from None
        points = file.points if rows is None else take(file.points, rows)
        searched = PointFile(points, queries=(held_out := take(asking.file.points, asking.rows)))
        asking = _queries(data, PointFile(held_out), flags, output)
        return of_file(data, PointFile(points), metric, question.building, flags, Labels()), asking, searched
    corpus = of_file(data, file, metric, question.building, flags, labels, rows)
    if question.is_graph and question.both_strands:
        asking = _Queries(data, file, corpus.in_file(np.arange(len(corpus.index))), labels)
    return corpus if rows is None else dataclasses.replace(corpus, count=len(rows)), asking, None


def _from_index(
    saved: Path, index: Searchable, queries: Path | None, question: Question, reading: Reading, output: Output
) -> tuple[Corpus, _Queries | None]:
    if queries is None:
        return of_index(saved, index, question.flags), None
    asked = reading.queries(queries, index.metric, index.columns, len(index.columns or ()) or None)
    corpus = of_index(saved, index, question.flags, _titles(asked))
    titles = [] if corpus.labels.kept is None else corpus.labels.kept.columns
    return corpus, _queries(queries, asked, question.flags, output, titles)


def _titles(file: PointFile | None) -> list[str]:
    return file.attributes.titles if file and file.attributes else []


def _queries(
    path: Path, file: PointFile, flags: RowFlags, output: Output, may_lack: list[str] | None = None
) -> _Queries:
    return _Queries(path, file, np.arange(len(file.points)), Labels.of_file(file, path, flags, output, may_lack or ()))


def _hold_out(count: int, data: Path) -> tuple[Ids, Ids]:
    if count < 2:
        raise InputError(f"{data} has too few points to hold a query out of; give a file of queries")
    held = max(1, min(_MOST_HELD_OUT, count // _HELD_OUT_AT_MOST))
    say(f"No queries were given, so {held} of the points are held out as queries")
    order = np.random.default_rng(0).permutation(count)
    return np.sort(order[held:]), np.sort(order[:held])


def _search(corpus: Corpus, asking: _Queries, k: int, question: Question) -> Iterator[pl.DataFrame]:
    points, ignore_case = asking.file.points, question.flags.ignore_case
    rows = asking.rows[~are_missing(points)[asking.rows]]
    match = corpus.wanted_by(Columns(asking.file.attributes, asking.path), ignore_case)
    if len(rows) < len(points):
        points, match = take(points, rows), match if match is None else match[rows]
    points = folded(points, ignore_case) if len(rows) else points
    asked = hits.Asked(points, match, k + question.is_graph, question.radius, question.both_strands)
    with working("Searching", len(rows), "queries") as advance:
        for table in hits.search(corpus, asked, advance):
            if question.is_graph:
                is_other = pl.col("id") != pl.col("query")
                own = (
                    table.sort("query", is_other, maintain_order=True)
                    if question.include_self
                    else table.filter(is_other)
                )
                table = hits.ranked(own, k)
            yield table.with_columns(query=rows[table["query"].to_numpy()])


def _graph(corpus: Corpus, k: int, question: Question, output: Output) -> Iterator[pl.DataFrame]:
    with working("Searching", len(corpus.index) if corpus.index.is_large else None, "points") as advance:
        for ids, found in hits.graph(corpus, k, question.include_self):
            if output.suffix in TRUTH_SUFFIXES and ids[-1] >= corpus.count:
                raise InputError(
                    f"--out: {output.suffix} numbers its rows, and points have been removed from {corpus.path}"
                )
            yield hits.as_table(corpus.in_file(ids), found)
            advance(len(ids))


def _write(
    found: Iterator[pl.DataFrame],
    corpus: Corpus,
    askers: Labels,
    shape: tuple[int, int],
    output: Output,
    searched: PointFile | None,
) -> None:
    answered, is_truth = 0, output.suffix in TRUTH_SUFFIXES

    def tables() -> Iterator[pl.DataFrame]:
        nonlocal answered
        is_empty = True
        for table in found:
            answered += int((table["rank"] == 1).sum())
            for start in range(0, len(table), _ROWS_PER_TABLE):
                is_empty = False
                yield labelled(table.slice(start, _ROWS_PER_TABLE))
        if is_empty:
            yield labelled(hits.as_table(np.empty(0, np.int64), hits.NO_HITS))

    def labelled(table: pl.DataFrame) -> pl.DataFrame:
        table = table.with_columns(id=corpus.in_file(table["id"].to_numpy()))
        return table if is_truth else corpus.labels.added_to(askers.added_to(table, "query", "query_"), "id")

    metric, path = corpus.index.metric, output.path
    count = write_truth(tables(), path, metric, shape, searched) if path and is_truth else write_table(tables(), output)
    noun = "points" if askers is corpus.labels and shape[0] == corpus.count else "queries"
    say(f"Found {count:,} neighbours of {shape[0]:,} {noun} under {metric}" + (f"; wrote {path}" if path else ""))
    if answered < shape[0]:
        say(f"{noun.capitalize()} with nothing to match: {shape[0] - answered:,}")
    if corpus.missing:
        say(f"Missing values in {corpus.path}, which are near nothing: {corpus.missing:,}")
