"""How figures are written, and the table that ends a run."""

import json
import math
from collections.abc import Iterable, Sequence

import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table

from cakes_bench.fields import FEWEST_QUERIES
from cakes_bench.results.schema import Row
from cakes_bench.results.slices import Slice

FROM_DISK = " from disk"

_DISK_NOTE = (
    "From disk: the index did not fit in memory. Each pass starts with its file just opened, and no point cached."
)
_COUNTS_ALL_ITS_WORK = ("depth-first", "breadth-first", "repeated-rnn", "linear")
_MOST_CORES_A_THREAD = 1.25
_WIDTH_FOR_PARAMETERS = 105
_BOUNDS_NOTE = "+ leaves out the sketch's bounds, which are most of its work, so this count and a tree's do not compare"


def format_recall(recall: float) -> str:
    """Three decimals, with a star on a recall that only rounds to 1."""
    text = f"{recall:.3f}"
    return f"{text}*" if text == "1.000" and recall < 1 else text


def format_against(recall: float, target: float) -> str:
    """Like `format_recall`, but one that is under the target is never rounded up to it."""
    return format_recall(math.floor(1000 * recall) / 1000 if recall < target <= round(recall, 3) else recall)


def format_qps(qps: float) -> str:
    return f"{qps:,.0f}" if qps >= 100 else f"{qps:.3g}"


def format_size(multiplier: int, cardinality: int) -> str:
    return f"{cardinality:,} (x{multiplier})" if multiplier > 1 else f"{cardinality:,}"


def format_seconds(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s" if seconds >= 0.001 else "under 1 ms"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.0f} h"


def format_bytes(count: float) -> str:
    megabytes = count / 1e6
    return (
        f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{megabytes:.0f} MB" if count >= 1e7 else f"{megabytes:.2g} MB"
    )


def format_index_size(row: Row) -> str:
    return format_bytes(row["index_bytes"]) + " on disk" * bool(row["from_disk"])


def marking_disk(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows that ran from disk get a name of their own, and so their own column, line and verdict."""
    return rows.with_columns(pl.col("algorithm") + pl.when("from_disk").then(pl.lit(FROM_DISK)).otherwise(pl.lit("")))


def used_more_cores(row: Row) -> bool:
    return bool((row.get("cores_used") or 0) > _MOST_CORES_A_THREAD * row["threads"])


def condition_notes(rows: Sequence[Row]) -> list[str]:
    """What makes some of these measured rows rough, or unlike the others."""
    fewest = min((row["queries"] for row in rows if row["queries"]), default=FEWEST_QUERIES)
    rough = f"Some rows rest on only {fewest} {'query' if fewest == 1 else 'queries'}, too few to rely on."
    on_disk = any(row["from_disk"] for row in rows)
    return [*_cores_notes(rows), *[rough] * (fewest < FEWEST_QUERIES), *[_DISK_NOTE] * on_disk]


def _cores_notes(rows: Iterable[Row]) -> list[str]:
    most = {row["algorithm"]: row for row in sorted(filter(used_more_cores, rows), key=lambda row: row["cores_used"])}
    return [
        f"{name} used {row['cores_used']:.1f} cores, with threads = {row['threads']}." for name, row in most.items()
    ]


def radius_notes(search: pl.DataFrame) -> list[str]:
    """How much each radius holds, by the row that was scored on the most queries at each size."""
    rows = search.drop_nulls("neighbors_per_query").sort("queries").unique(["radius", "cardinality"], keep="last")
    rows = rows.rename({"neighbors_per_query": "held"})
    return [
        f"A radius of {own['radius'][0]:g} holds {', '.join(map(format_qps, own['held']))} points a query"
        + (", from the smallest size to the largest." if len(own) > 1 else ".")
        for own in rows.sort("radius", "cardinality").partition_by("radius")
    ]


def also_computes_bounds(row: Row) -> bool:
    """Whether the row's count of distances leaves out most of its work, as a sketch's does."""
    search = json.loads(row["params"]).get("search", row["adapter"].removeprefix("cakes-"))
    return row["adapter"].startswith("cakes") and search not in _COUNTS_ALL_ITS_WORK


def print_summary(console: Console, search: pl.DataFrame, indexing: pl.DataFrame, target: float) -> None:
    """One experiment's rows: a table for each k or radius, then the reason for every job that has no figures."""
    is_wide = console.width >= _WIDTH_FOR_PARAMETERS
    for rows in search.partition_by("k", "radius", maintain_order=True):
        console.print(_table(rows, indexing, target, is_wide))
    measured = search.filter(status="ok").rows(named=True)
    notes = {
        "The parameters need a wider terminal; `cakes-bench tables` gives them.": not is_wide,
        "* rounds to 1, but is less": any(format_recall(row["recall"]).endswith("*") for row in measured),
        f"! under the target recall, {target:g}": any(row["recall_ann"] < target for row in measured),
        _BOUNDS_NOTE: any(_count(row).endswith("+") for row in measured),
    }
    applying = [note for note, applies in notes.items() if applies]
    for note in [*applying, *condition_notes(measured), *radius_notes(search)]:
        console.print(note, soft_wrap=True)
    missing = search.filter(pl.col("status") != "ok").select("algorithm", "status", "reason")
    for algorithm, status, reason in missing.unique(maintain_order=True).rows():
        console.print(f"{algorithm}: {status}: {reason}", soft_wrap=True)


def _table(rows: pl.DataFrame, indexing: pl.DataFrame, target: float, is_wide: bool) -> Table:
    first, modes = rows.row(0, named=True), rows["mode"].unique(maintain_order=True).to_list()
    ask = Slice.of_row(first).ask
    title = f"{first['experiment']}: {first['dataset']}, {first['metric']}, {ask}, threads = {first['threads']}"
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("algorithm", no_wrap=True)
    measures = [f"{mode}\n{measure}" for mode in modes for measure in ("QPS", "recall")]
    counted = rows["distances_per_query"].is_not_null().any()
    for heading in (*measures, *["distances\na query"] * counted, "build\n(s)"):
        table.add_column(heading, justify="right", no_wrap=True)
    if is_wide:
        table.add_column("parameters", overflow="fold")
    for size in rows.partition_by("cardinality", maintain_order=True):
        table.add_row(f"{format_size(size['multiplier'][0], size['cardinality'][0])} points", style="bold")
        for job in size.partition_by("algorithm", maintain_order=True):
            table.add_row(*_cells(with_builds(job.rows(named=True), indexing), target, counted)[: len(table.columns)])
        table.add_section()
    return table


def _cells(modes: list[Row], target: float, counted: bool) -> list[str]:
    first = modes[0]
    if first["status"] != "ok":
        return [first["algorithm"], first["status"]]
    figures = [
        text
        for row in modes
        for text in (format_qps(row["qps"]), format_against(row["recall"], target) + "!" * (row["recall_ann"] < target))
    ]
    built = first.get("build_seconds")
    seconds = "" if built is None else f"{built:.1f}" if built >= 1 else f"{built:.2f}"
    settings = (format_params(row["params"]) for row in modes)
    return [first["algorithm"], *figures, *[_count(first)] * counted, seconds, " / ".join(dict.fromkeys(settings))]


def format_params(params: str) -> str:
    return " ".join(f"{name}={value}" for name, value in json.loads(params).items())


def _count(row: Row) -> str:
    if row["distances_per_query"] is None:
        return ""
    return f"{row['distances_per_query']:,.0f}" + "+" * also_computes_bounds(row)


def with_builds(rows: Iterable[Row], indexing: pl.DataFrame) -> list[Row]:
    """Rows of the search table, each with the columns of the build that it was measured on."""
    builds = indexing.filter("chosen").rename({"threads": "build_threads"}).rows(named=True)
    return [next((build for build in builds if comes_from(row, build)), {}) | row for row in rows]


def comes_from(search: Row, build: Row) -> bool:
    """Whether a row of the search table was measured on the build in a row of the indexing table."""
    same_job = all(search[column] == build[column] for column in ("algorithm", "cardinality"))
    return same_job and bool(json.loads(build["params"]).items() <= json.loads(search["params"]).items())
