"""The paper's tables of throughput and recall, laid out as text that any format can print."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import polars as pl

from cakes_bench.report.names import AUTO_FROM_DISK, STRATEGIES, TREE_SEARCHES, in_order
from cakes_bench.report.notes import SOCKET_MARK, condition_notes, pairing_notes, radius_notes, recall_notes
from cakes_bench.report.studies import Study, measured
from cakes_bench.results.notation import format_qps, format_recall, format_size
from cakes_bench.results.schema import Row
from cakes_bench.results.tasks import TASK_COLUMNS, Task

BEST_TREE_SEARCH = "best tree search"
ABSENT = "–"
_PAPER_RIVALS = ("hnsw", "annoy", "faiss-ivf")
_ALGORITHMS_PER_TABLE = 5
_Series = tuple[str, pl.DataFrame]  # a column's heading, and its rows


class Column(NamedTuple):
    heading: str
    parts: tuple[str, ...] = ("",)  # the headings of the cells under it


class Table(NamedTuple):
    title: str
    columns: list[Column]
    rows: list[list[str]]
    notes: list[str]
    optional: tuple[str, ...] = ()  # the headings that a narrow terminal leaves out, in that order


def fastest_tree_search(rows: pl.DataFrame) -> pl.DataFrame:
    """The paper's CAKES column: for each size, k and mode, the row of the fastest of its three searches."""
    searches = measured(rows).filter(pl.col("adapter").is_in(TREE_SEARCHES))
    return (
        searches.sort("qps", descending=True).unique(["cardinality", *TASK_COLUMNS], keep="first").sort("cardinality")
    )


def study_tables(study: Study, task: Task, recall: str) -> list[Table]:
    """The paper's tables by size and by clustering strategy. `recall` names the recall column to show."""
    return [*_scaling_tables(study, task, recall), *strategy_tables(study, task)]


def strategy_tables(study: Study, task: Task) -> list[Table]:
    rows = task.of(study.strategies)
    return [_strategy_table(f"{study.title}, {task}", rows)] if len(rows) else []


def _scaling_tables(study: Study, task: Task, recall: str) -> Iterator[Table]:
    title, rows = f"{study.title}, {task}", task.of(study.search)
    ranked = [ranking.rows for ranking in study.ranker().at_each_size(task)]
    mark, pairing = pairing_notes(ranked)
    apart = {(row["algorithm"], row["cardinality"]) for size in ranked for row in size if row["is_apart"]}
    marks = [mark * (job in apart) for job in rows.select("algorithm", "cardinality").rows()]
    rows = rows.with_columns(mark=pl.Series(marks, dtype=pl.String))
    # An algorithm that never ran is listed among the jobs without figures, rather than given an empty column.
    shown = in_order(rows.filter(pl.col("status") != "skipped")["algorithm"])
    series = {name: (name, rows.filter(algorithm=name)) for name in shown}
    # A rival that is listed twice, such as tuned and untuned, has its columns side by side.
    first = [
        series.pop(name) for rival in _PAPER_RIVALS for name in in_order(_labels_of(rival, rows)) if name in series
    ]
    notes = []
    if len(fastest := fastest_tree_search(rows)):
        first.append((BEST_TREE_SEARCH, fastest))
        notes.append(
            f"The best tree search, the paper's CAKES, is the fastest of its three that ran: {_winners(fastest)}."
        )
    if "cakes" in series:
        first.append(series.pop("cakes"))
        notes.append(f"cakes is the search that its own tuner chose: {_choices(first[-1][1])}.")
    if AUTO_FROM_DISK in series:
        first.append(series.pop(AUTO_FROM_DISK))
    notes += radius_notes(rows)
    sizes = rows.select("multiplier", "cardinality").unique().sort("cardinality").rows()
    if first:
        yield _scaling_table(title, sizes, first, recall, notes + pairing)
    for place, group in enumerate(_by_sizes_run(series.values())):
        is_continued = bool(first or place)
        yield _scaling_table(
            title + ", continued" * is_continued, sizes, group, recall, pairing if is_continued else notes + pairing
        )


def _labels_of(adapter: str, rows: pl.DataFrame) -> pl.Series:
    return rows.filter(adapter=adapter)["algorithm"]


def _by_sizes_run(series: Iterable[_Series]) -> Iterator[list[_Series]]:
    """Split the algorithms into tables. Those in one table ran at the same sizes, so that no cell is empty."""
    groups = defaultdict[frozenset[int], list[_Series]](list)
    for name, rows in series:
        groups[_sizes_run(rows)].append((name, rows))
    for group in groups.values():
        per_table = math.ceil(len(group) / math.ceil(len(group) / _ALGORITHMS_PER_TABLE))
        yield from (group[start : start + per_table] for start in range(0, len(group), per_table))


def _sizes_run(rows: pl.DataFrame) -> frozenset[int]:
    return frozenset(rows.filter(pl.col("status") != "skipped")["cardinality"])


def _scaling_table(
    title: str,
    sizes: Sequence[tuple[int, ...]],
    series: Sequence[_Series],
    recall: str,
    notes: list[str],
) -> Table:
    body = [
        [format_size(*size), *(cell for _, rows in series for cell in _cells(rows.filter(cardinality=size[1]), recall))]
        for size in sizes
        if any(size[1] in _sizes_run(rows) for _, rows in series)
    ]
    shown = [row for _, rows in series for row in measured(rows).rows(named=True)]
    columns = [Column(name + SOCKET_MARK * any(rows["server"]), ("QPS", "Recall")) for name, rows in series]
    notes = [*notes, *recall_notes(shown, recall), *condition_notes(shown)]
    return Table(title, [Column("Points"), *columns], body, notes)


def _strategy_table(title: str, rows: pl.DataFrame) -> Table:
    names = [name for name in STRATEGIES.values() if name in rows["strategy"]]
    body = []
    for adapter in in_order(rows["adapter"]):
        for size in rows.filter(adapter=adapter).partition_by("cardinality"):
            cells = (cell for name in names for cell in _cells(size.filter(strategy=name), "distances_per_query"))
            body.append([adapter, format_size(size["multiplier"][0], size["cardinality"][0]), *cells])
    columns = [Column("Search"), Column("Points"), *(Column(name, ("QPS", "Distances")) for name in names)]
    note = "Permuted trees store their points in depth-first order. PermutedBall is the tree used everywhere else."
    return Table(f"{title}: clustering strategies", columns, body, [note])


def _cells(found: pl.DataFrame, second: str) -> list[str]:
    """Throughput and one more figure, from a frame of one row or none."""
    if found.is_empty():
        return [ABSENT, ABSENT]
    row = found.row(0, named=True)
    if row["status"] != "ok":
        return [row["status"], ABSENT]
    qps = format_qps(row["qps"]) + row.get("mark", "")
    if row[second] is None:
        return [qps, ABSENT]
    return [qps, format_recall(row[second]) if "recall" in second else f"{row[second]:,.0f}"]


def _winners(rows: pl.DataFrame) -> str:
    return _by_size([(row["algorithm"], row) for row in rows.iter_rows(named=True)])


def _choices(rows: pl.DataFrame) -> str:
    chosen = measured(rows).with_columns(search=pl.col("params").str.json_path_match("$.search"))
    return _by_size([(str(row["search"]), row) for row in chosen.iter_rows(named=True)]) or "none finished"


def _by_size(named: Sequence[tuple[str, Row]]) -> str:
    sizes: dict[str, list[str]] = {}
    # Subsamples all have the multiplier 1.
    by_multiplier = len({row["multiplier"] for _, row in named}) == len({row["cardinality"] for _, row in named})
    for name, row in named:
        sizes.setdefault(name, []).append(f"x{row['multiplier']}" if by_multiplier else f"{row['cardinality']}")
    return (
        next(iter(sizes)) if len(sizes) == 1 else "; ".join(f"{name} at {', '.join(at)}" for name, at in sizes.items())
    )


def jobs_without_figures(studies: Sequence[Study]) -> Table:
    """A table of every job that failed or was skipped, even if another run of it succeeded."""
    body = []
    for run in (run for study in studies for run in study.runs):
        missing = run.tables["search"].filter(pl.col("status") != "ok")
        for rows in missing.partition_by("algorithm", "status", "reason"):
            sizes = rows.select("multiplier", "cardinality").unique(maintain_order=True).rows()
            row = rows.row(0, named=True)
            where = ", ".join(format_size(*size) for size in sizes)
            body.append([run.title, row["algorithm"], where, row["status"], row["reason"] or ""])
    columns = [Column(name) for name in ("Experiment", "Algorithm", "Points", "Status", "Reason")]
    return Table("Jobs without figures", columns, sorted(body, key=lambda row: row[3] == "skipped"), [])
