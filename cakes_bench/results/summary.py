"""The table that ends a run."""

import json

import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table

from cakes_bench.results.schema import Row


def format_recall(recall: float) -> str:
    """Three decimals, with a star on a recall that only rounds to 1."""
    text = f"{recall:.3f}"
    return f"{text}*" if text == "1.000" and recall < 1 else text


def format_qps(qps: float) -> str:
    return f"{qps:,.0f}" if qps >= 100 else f"{qps:.3g}"


def format_size(multiplier: int, cardinality: int) -> str:
    return f"{cardinality:,} (x{multiplier})" if multiplier > 1 else f"{cardinality:,}"


def print_summary(console: Console, search: pl.DataFrame, indexing: pl.DataFrame) -> None:
    """One experiment's rows: a table for each k, then the reason for every job that has no figures."""
    builds = indexing.filter("chosen").rows(named=True)
    for rows in search.partition_by("k", maintain_order=True):
        console.print(_table(rows, builds))
    if any(format_recall(recall).endswith("*") for recall in search["recall"].drop_nulls()):
        console.print("* rounds to 1, but is less")
    missing = search.filter(pl.col("status") != "ok").select("algorithm", "status", "reason")
    for algorithm, status, reason in missing.unique(maintain_order=True).rows():
        console.print(f"{algorithm}: {status}: {reason}", soft_wrap=True)


def _table(rows: pl.DataFrame, builds: list[Row]) -> Table:
    first, modes = rows.row(0, named=True), rows["mode"].unique(maintain_order=True).to_list()
    title = (
        f"{first['experiment']}: {first['dataset']}, {first['metric']}, k = {first['k']}, threads = {first['threads']}"
    )
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("points", justify="right", overflow="fold")
    table.add_column("algorithm", no_wrap=True)
    measures = [f"{mode}\n{measure}" for mode in modes for measure in ("QPS", "recall")]
    for heading in (*measures, "distances\na query", "build\n(s)"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("parameters", overflow="fold")
    for size in rows.partition_by("cardinality", maintain_order=True):
        label = format_size(size["multiplier"][0], size["cardinality"][0])
        for job in size.partition_by("algorithm", maintain_order=True):
            table.add_row(label, *_cells(job.rows(named=True), builds))
            label = ""
        table.add_section()
    return table


def _cells(modes: list[Row], builds: list[Row]) -> list[str]:
    first = modes[0]
    if first["status"] != "ok":
        return [first["algorithm"], first["status"]]
    figures = [text for row in modes for text in (format_qps(row["qps"]), format_recall(row["recall"]))]
    count = "" if first["distances_per_query"] is None else f"{first['distances_per_query']:,.0f}"
    seconds = next((f"{build['build_seconds']:.1f}" for build in builds if comes_from(first, build)), "")
    settings = (" ".join(f"{name}={value}" for name, value in json.loads(row["params"]).items()) for row in modes)
    return [first["algorithm"], *figures, count, seconds, " / ".join(dict.fromkeys(settings))]


def comes_from(search: Row, build: Row) -> bool:
    """Whether a row of the search table was measured on the build in a row of the indexing table."""
    same_job = all(search[column] == build[column] for column in ("algorithm", "cardinality"))
    return same_job and bool(json.loads(build["params"]).items() <= json.loads(search["params"]).items())
