"""Tables with a line for each ranked row: the main ranking, and those by clients, by selectivity and by runbook."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from cakes_bench.report.names import also_computes_bounds
from cakes_bench.report.notes import marked_name, pairing_notes, recall_notes, tail_notes
from cakes_bench.report.ranking import Ranker, Ranking
from cakes_bench.report.tables import ABSENT, Column, Table
from cakes_bench.results.notation import (
    format_bytes,
    format_index_size,
    format_milliseconds,
    format_params,
    format_percent,
    format_qps,
    format_recall,
    format_seconds,
    format_share,
)
from cakes_bench.results.schema import Row


class _Cell(NamedTuple):
    needs: str  # a column that no row has is left out
    write: Callable[[Row], str]
    note: str = ""


def _plain(column: str, written: Callable[..., str], note: str = "") -> _Cell:
    return _Cell(column, lambda row: written(row[column]), note)


def _standing(row: Row) -> str:
    reasons = [*(f"over on {name}" for name in row["over"]), *(f"{name} unknown" for name in row["unknown"])]
    return ", ".join(reasons) or "within"


_PERFECT = "Perfect queries have every neighbour right; the worst 1% have that recall or less."
_TENTHS = "The easiest and hardest tenths of the queries are by relative contrast."
_RATES = "Rates are of points, and leave out the first insert, which is the build."
_BOUNDS = "+ leaves out the sketch's bounds, which are most of its work, so this count and a tree's do not compare."
_CELLS = {
    "Algorithm": _Cell("algorithm", marked_name),
    "Clients": _plain("clients", str, "Each client sends one query at a time, and QPS is their sum."),
    "QPS": _Cell("qps", lambda row: format_qps(row["qps"]) + row["mark"]),
    "±": _Cell("qps_high", lambda row: f"{row['qps_high'] / row['qps'] - 1:.0%}", "± is a 95% interval."),
    "Recall": _Cell("shown_recall", lambda row: format_recall(row["shown_recall"]) + "!" * (not row["meets_target"])),
    "Default recall": _plain("recall_default", format_recall, "Default recall is with the library's own settings."),
    "Easiest tenth": _plain("recall_easiest", format_recall, _TENTHS),
    "Hardest tenth": _plain("recall_hardest", format_recall, _TENTHS),
    "Perfect": _plain("perfect_share", format_share, _PERFECT),
    "Worst 1%": _plain("recall_p1", lambda recall: format_recall(recall).removesuffix("0"), _PERFECT),
    **{f"p{percentile} ms": _plain(f"p{percentile}_ms", format_milliseconds) for percentile in (50, 90, 95, 99)},
    "Cores used": _plain("cores_used", "{:.1f}".format),
    "Build": _plain(
        "build_seconds",
        lambda seconds: format_seconds(seconds).replace("under ", "<"),
        "A build is all the preparing that a search needs, but not the harness's search for a rival's settings.",
    ),
    "Index size": _Cell("index_bytes", format_index_size),
    "Peak memory": _plain("peak_rss_bytes", format_bytes),
    "Limits": _Cell("limited", _standing),
    "Distances": _Cell(
        "distances_per_query", lambda row: f"{row['distances_per_query']:,.0f}" + "+" * also_computes_bounds(row)
    ),
    "Parameters": _plain("params", format_params),
    "Inserts a second": _plain("insert", format_qps, _RATES),
    "Deletes a second": _plain("delete", format_qps),
    "Replaces a second": _plain("replace", format_qps),
    "Lowest recall": _plain("lowest_recall", format_recall, "Recall is against the points that are live at each step."),
    "Last recall": _plain("last_recall", format_recall),
    "Slowest query ms": _plain("slowest_ms", format_milliseconds),
}
_LEADING = ("QPS", "±", "Limits", "Recall")
_RANKED = (
    *("Algorithm", *_LEADING, "Default recall", "Easiest tenth", "Hardest tenth", "Perfect", "Worst 1%", "p50 ms"),
    *("p99 ms", "Build", "Index size", "Peak memory", "Distances", "Parameters"),
)
_BY_CLIENTS = ("Algorithm", "Clients", *_LEADING, "p50 ms", "p90 ms", "p95 ms", "p99 ms", "Cores used")
_RUNBOOK = (
    *("Algorithm", "QPS", "Inserts a second", "Deletes a second", "Replaces a second", "Lowest recall", "Last recall"),
    "Slowest query ms",
)
_DROPPED_FIRST = (
    *("Parameters", "Distances", "Peak memory", "Easiest tenth", "Perfect", "Worst 1%", "Cores used", "Hardest tenth"),
    "Index size",
)


def ranked_table(title: str, sizes: Sequence[Ranking]) -> Table:
    return _table(title, sizes, _RANKED)


def workload_tables(title: str, ranker: Ranker, ranking: Ranking) -> dict[str, Table]:
    """The tables by selectivity, by clients and along the runbook that have rows, keyed by their figure's name."""
    title = f"{title}, {ranking.task.ask}, {ranking.size} points"
    tables = {}
    if any(len(ranker.bands_of(row)) for row in ranking.rows):
        tables["selectivity"] = _bands_table(f"{title}: by selectivity", ranker, ranking)
    if counts := ranker.by_clients(ranking):
        tables["clients"] = _table(f"{title}: by clients", counts, _BY_CLIENTS)
    if len(ranker.steps) and ranking.task.clients == 1:
        rows = [row | _runbook_figures(ranker.steps_of(row)) for row in ranking.rows]
        tables["runbook"] = _table(f"{title}: along the runbook", [replace(ranking, rows=rows)], _RUNBOOK)
    return tables


def _table(title: str, rankings: Sequence[Ranking], headings: Sequence[str]) -> Table:
    rows, (target, recall, _) = [row for ranking in rankings for row in ranking.rows], rankings[0].criteria
    mark, pairing = pairing_notes([ranking.rows for ranking in rankings])
    cells = {
        name: _CELLS[name] for name in headings if any(row.get(_CELLS[name].needs) not in (None, []) for row in rows)
    }
    body = []
    for ranking in rankings:
        if rankings[-1].size != rankings[0].size:
            body.append([ranking.size, *[""] * (len(cells) - 1)])
        for row in (row | {"mark": mark * row["is_apart"]} for row in ranking.rows):
            body.append([ABSENT if row.get(cell.needs) is None else cell.write(row) for cell in cells.values()])
        for row in ranking.failed:
            known = {"Algorithm": marked_name(row), "Clients": str(row["clients"]), "QPS": row["status"]}
            body.append([known.get(name, ABSENT) for name in cells])
    notes = [cell.note for cell in cells.values() if cell.note] + pairing
    if "Recall" in cells:
        if not all(row["meets_target"] for row in rows):
            notes.append(f"! is under the target recall, {target:g}, even allowing for float32 rounding.")
        notes += [*recall_notes(rows, recall), *tail_notes(rows)]
    if "Distances" in cells:
        notes += [_BOUNDS] * any(row["distances_per_query"] is not None and also_computes_bounds(row) for row in rows)
    if "Limits" in cells:
        notes.append(f"The limits are {rankings[0].limits.words}.")
    return Table(title, list(map(Column, cells)), body, list(dict.fromkeys(notes)), _DROPPED_FIRST)


def _runbook_figures(steps: pl.DataFrame) -> Row:
    inserts, recall = pl.col("operation") == "insert", pl.col("recall").drop_nulls()
    changes = steps.filter(~inserts | (inserts.cum_sum() > 1)).group_by("operation").agg(pl.sum("count", "seconds"))
    rates = {operation: count / seconds for operation, count, seconds in changes.rows() if seconds}
    searches = steps.select(pl.max("slowest_ms"), lowest_recall=recall.min(), last_recall=recall.last())
    return rates | searches.row(0, named=True)


def _bands_table(title: str, ranker: Ranker, ranking: Ranking) -> Table:
    found = [(row, ranker.bands_of(row).rows_by_key("band", named=True, unique=True)) for row in ranking.rows]
    bands = sorted({band for _, own in found for band in own})
    columns = [
        Column(f"{format_percent(10.0 ** (band - 1))} to {format_percent(10.0**band)}", ("QPS", "Recall"))
        for band in bands
    ]
    body = [[marked_name(row), *(cell for band in bands for cell in _band_cells(own.get(band)))] for row, own in found]
    counts = ", ".join(f"{max(own[band]['queries'] for _, own in found if band in own):,}" for band in bands)
    note = (
        "A band is the share of the points that pass a query's filter. Its QPS is rough, from the times of single "
        f"queries. The queries in each band: {counts}."
    )
    return Table(title, [Column("Algorithm"), *columns], body, [note])


def _band_cells(band: Row | None) -> list[str]:
    figures = (("qps", format_qps), ("recall", format_recall))
    return [ABSENT if band is None or band[name] is None else written(band[name]) for name, written in figures]
