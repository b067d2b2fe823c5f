"""Which tables are shown, and in what order: for a study, and when a run ends."""

from collections.abc import Iterator

import polars as pl

from cakes_bench.report.claims import claim_tables
from cakes_bench.report.notes import condition_notes, radius_notes, server_notes
from cakes_bench.report.ranked_tables import ranked_table, workload_tables
from cakes_bench.report.ranking import Limits, Ranker
from cakes_bench.report.studies import Study, measured
from cakes_bench.report.tables import Table, strategy_tables, study_tables
from cakes_bench.results.tasks import Task, tasks_in
from cakes_bench.results.variants import Variant


def leading_tables(study: Study, task: Task, recall: str, limits: Limits) -> Iterator[tuple[str, Table]]:
    """Yield the kind and the table of each that the verdict rests on.

    Rows with several clients appear only in the table by clients.
    """
    ranker = study.ranker(recall, limits)
    if (ranking := ranker.foremost(task)) is None:
        return
    if task.clients == 1:
        table = ranked_table(f"{study.title}, {task}: ranked on {ranking.size} points", [ranking])
        radii = radius_notes(task.of(study.search).filter(cardinality=ranking.rows[0]["cardinality"]))
        yield "ranking", table._replace(notes=[*table.notes, *radii, *condition_notes(ranking.rows)])
    for kind, table in workload_tables(study.title, ranker, ranking).items():
        crowded = [row for count in ranker.by_clients(ranking) for row in count.rows] if kind == "clients" else []
        notes = condition_notes(crowded) if crowded else server_notes(ranking.rows)
        yield kind, table._replace(notes=table.notes + notes)


def study_summary(study: Study, task: Task, recall: str, limits: Limits) -> list[Table]:
    """All of a study's tables for one task: the leading tables, the paper's tables by size, and its claims.

    With only one size, the tables by size would repeat the ranking, so they are left out.
    """
    leading = [table for _, table in leading_tables(study, task, recall, limits)]
    if task.clients > 1:
        return leading
    sizes = task.of(study.search).filter(pl.col("status") != "skipped")["cardinality"].n_unique()
    by_size = strategy_tables(study, task) if leading and sizes == 1 else study_tables(study, task, recall)
    return [*leading, *by_size, *claim_tables(study, task)]


def run_summary(ranker: Ranker) -> tuple[list[Table], list[str]]:
    """One experiment's tables at every size, and the notes for them all, including why any job has no figures."""
    tables, rows = [], measured(ranker.search)
    for task in tasks_in([rows]):
        sizes = ranker.at_each_size(task)
        first = sizes[0].rows[0]
        name, variant = "{experiment}: {dataset}, {metric}".format(**first), Variant.of_row(first)
        if task.clients == 1:
            tables.append(ranked_table(f"{name}, {task}, {variant.words(threads=[first['threads']])}", sizes))
        tables += [table for size in sizes for table in workload_tables(variant.after(name), ranker, size).values()]
    notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    notes += [*condition_notes(rows.rows(named=True)), *radius_notes(ranker.search)]
    missing = ranker.search.filter(pl.col("status") != "ok").select("algorithm", "status", "reason")
    notes += [": ".join(row) for row in missing.unique(maintain_order=True).rows()]
    return [table._replace(notes=[]) for table in tables], notes
