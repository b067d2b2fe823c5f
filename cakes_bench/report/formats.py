"""Printing tables for a terminal, Markdown, LaTeX and CSV. Each format escapes the names from users' files."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

import polars as pl
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from cakes_bench.common import terminal
from cakes_bench.common.errors import InputError
from cakes_bench.common.spreadsheets import as_text
from cakes_bench.report.names import one_line
from cakes_bench.report.notes import tail_notes
from cakes_bench.report.ranking import NO_LIMITS, Criteria, Limits, Ranker
from cakes_bench.report.studies import Study, as_shown
from cakes_bench.report.summary import run_summary, study_summary
from cakes_bench.report.tables import ABSENT, Column, Table, fastest_tree_search, jobs_without_figures
from cakes_bench.report.threads import ThreadSeries, speed_up_tables, thread_series
from cakes_bench.report.verdict import Verdict, verdicts
from cakes_bench.results.builds import with_builds
from cakes_bench.results.schema import to_frame
from cakes_bench.results.tasks import Task, tasks_in
from cakes_bench.results.variants import Variant, variants_in

_TEXT_HEADINGS = (
    "Search",
    "Experiment",
    "Algorithm",
    "Status",
    "Reason",
    "Fastest",
    "Parameters",
    "Change",
    "Tuner",
    "Limits",
)
_CSV_COLUMNS = (
    *("experiment", "dataset", "metric", "variant", "k", "mode", "multiplier", "cardinality", "algorithm", "adapter"),
    *("strategy", "qps", "recall", "recall_ann", "distances_per_query", "queries", "params", "status", "reason"),
    *("radius", "neighbors_per_query", "cores_used", "build_seconds", "index_bytes", "qps_low", "qps_high"),
    *("timing_group", "recall_float32", "perfect_share", "recall_p1", "p50_ms", "p99_ms"),
    *("selectivity", *Variant._fields, "clients", "p90_ms", "p95_ms", "recall_default", "recall_easiest"),
    *("recall_hardest", "cores", "server", "plan", "peak_rss_bytes", "within_limits"),
)
_BEST_TREE_SEARCH_IN_CSV = "CAKES"
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the \\ that ends a row, either of these would be read as its argument.
    "[": "{[}",
    "*": "{*}",
    "]": "{]}",
    "ρ": r"$\rho$",
    "±": r"$\pm$",
    "†": r"\dag{}",
}


def is_text(table: Table) -> list[bool]:
    """For each cell of a row, whether it holds words, which go on the left, rather than a number."""
    return [(part or column.heading) in _TEXT_HEADINGS for column in table.columns for part in column.parts]


def print_studies(studies: Sequence[Study], style: str, recall: str, limits: Limits = NO_LIMITS) -> None:
    """Print the studies' tables and verdicts, for the `tables` command."""
    if not (tasks := tasks_in([rows for study in studies for rows in (study.search, study.strategies)])):
        raise InputError("the folder's tables have no rows")
    for experiment, algorithm, sizes, status, reason in jobs_without_figures(studies).rows:
        terminal.say(one_line(f"{experiment}: {algorithm} on {sizes}: {status}: {reason}"))
    if style == "csv":
        for note in tail_notes(row for study in studies for row in study.search.rows(named=True)):
            terminal.say(note)
        print(as_csv(studies, tasks, limits), end="")
        return
    tables = [table for study in studies for task in tasks for table in study_summary(study, task, recall, limits)]
    series = thread_series(studies)
    print_tables(tables + [table for task in tasks for table in speed_up_tables(series, task, recall)], style)
    for study in studies if style != "latex" else ():
        heading, found = (
            f"Verdict on {study.title}",
            verdicts(study.search, study.indexing, study.target, recall, limits),
        )
        if style == "terminal":
            _print_verdicts(terminal.output(), found, heading)
        else:
            print(_verdicts_as_markdown(found, heading))


def print_tables(tables: Iterable[Table], style: str) -> None:
    labels = Counter[str]()
    for table in tables:
        if style == "terminal":
            print_table(terminal.output(), table)
        elif style == "markdown":
            print(as_markdown(table))
        else:
            print(r"% These need \usepackage{booktabs}." + "\n" if not labels else "", end="")
            labels[label := "-".join(re.findall("[a-z0-9]+", table.title.lower()))] += 1
            print(as_latex(table, f"{label}-{labels[label]}" if labels[label] > 1 else label))


def print_table(console: Console, table: Table) -> list[str]:
    """Print a table, and return the headings of the optional columns that were dropped to fit the terminal."""
    dropped: list[str] = []
    present = [heading for heading in table.optional if Column(heading) in table.columns]
    while ((grid := _grid(console, table, dropped)).width or 0) > console.width and len(dropped) < len(present):
        dropped.append(present[len(dropped)])
    console.print(Text(one_line(table.title), style="bold"), soft_wrap=True)
    console.print(grid, crop=False)
    print_notes(console, [*table.notes, *_narrow_notes(dropped if table.notes else [])])
    console.print()
    return dropped


def _narrow_notes(dropped: Iterable[str]) -> list[str]:
    names = ", ".join(dict.fromkeys(heading.lower() for heading in dropped))
    return [f"A wider terminal, or `cakes-bench tables --format markdown`, also gives: {names}."] * bool(names)


def print_notes(console: Console, notes: Iterable[str]) -> None:
    for note in notes:
        console.print(Text(one_line(note)), soft_wrap=True)


def _grid(console: Console, table: Table, dropped: Sequence[str]) -> RichTable:
    headings = [cell for column in table.columns for cell in _stacked(column.heading, column.parts)]
    kept = [column.heading not in dropped for column in table.columns for _ in column.parts]
    rows = (map(one_line, compress(row, kept)) for row in table.rows)
    return terminal.table(console, list(compress(headings, kept)), rows, compress(is_text(table), kept))


def _stacked(heading: str, parts: Sequence[str]) -> list[str]:
    """A terminal's cells cannot span columns, so a heading stands over the first of its parts."""
    return [
        f"{heading.replace(' ', chr(10), 1) if place == 0 else ''}\n{part}".strip() for place, part in enumerate(parts)
    ]


def as_markdown(table: Table) -> str:
    headings = [f"{column.heading} {part}".strip() for column in table.columns for part in column.parts]
    rule = "|" + "|".join("---" if text else "--:" for text in is_text(table)) + "|"
    head, *body = ("| " + " | ".join(map(_markdown, row)) + " |" for row in [headings, *table.rows])
    notes = " ".join(map(_markdown, table.notes))
    return "\n\n".join(filter(None, [f"### {_markdown(table.title)}", "\n".join([head, rule, *body]), notes])) + "\n"


def _verdicts_as_markdown(found: Sequence[Verdict], heading: str) -> str:
    blocks = [f"### {_markdown(heading)}", *["No job finished."] * (not found)]
    for verdict in found:
        findings = (f"- **{_markdown(question)}:** {_markdown(answer)}" for question, answer in verdict.findings)
        blocks += [f"#### {_markdown(verdict.title)}", "\n".join(findings), _markdown(" ".join(verdict.caveats))]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~#$])", r"\\\1", one_line(text))


def as_latex(table: Table, label: str) -> str:
    """A float in the style of booktabs."""
    spans, rules, first = [], "", 1
    for heading, parts in table.columns:
        last = first + len(parts) - 1
        spans.append(rf"\multicolumn{{{len(parts)}}}{{c}}{{{_latex(heading)}}}" if any(parts) else _latex(heading))
        rules, first = rules + rf"\cmidrule(lr){{{first}-{last}}}" * any(parts), last + 1
    lines = [
        r"\begin{table}[htbp]",
        r"\footnotesize\setlength{\tabcolsep}{3pt}\setlength{\belowcaptionskip}{6pt}",
        rf"\caption{{{_latex(' '.join([f'{table.title}.', *table.notes]))}}}",
        rf"\label{{tab:{label}}}",
        r"\makebox[\linewidth]{%",  # a wide table runs evenly into both margins
        rf"\begin{{tabular}}{{{''.join('l' if text else 'r' for text in is_text(table))}}}",
        r"\toprule",
        " & ".join(spans) + r" \\",
        *([rules, _latex_row([part for column in table.columns for part in column.parts])] if rules else []),
        r"\midrule",
        *map(_latex_row, table.rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(_latex, cells)) + r" \\"


def _latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", one_line(text).translate(str.maketrans(_LATEX))).replace(ABSENT, "--")


def as_csv(studies: Sequence[Study], tasks: Sequence[Task], limits: Limits = NO_LIMITS) -> str:
    """One table at full precision, with a row for each measurement."""
    rows = pl.concat(
        frame for study in studies for task in tasks for frame in _csv_rows(study, task, limits.of_task(task))
    )
    return as_text(rows).write_csv()


def _csv_rows(study: Study, task: Task, limits: Limits) -> Iterator[pl.DataFrame]:
    search = task.of(study.search)
    fastest = fastest_tree_search(search).with_columns(algorithm=pl.lit(_BEST_TREE_SEARCH_IN_CSV))
    for rows in (pl.concat([search, fastest]).sort("cardinality", maintain_order=True), task.of(study.strategies)):
        built = with_builds(rows.rows(named=True), study.indexing)
        costs = {
            name: pl.Series([row.get(name) for row in built], dtype=study.indexing[name].dtype)
            for name in ("build_seconds", "index_bytes", "peak_rss_bytes")
        }
        costs["within_limits"] = pl.Series([limits.admit(row) for row in built], dtype=pl.Boolean)
        yield rows.with_columns(variant=pl.lit(study.unusual or None, pl.String), **costs).select(_CSV_COLUMNS)


def print_run(
    console: Console,
    search: pl.DataFrame,
    indexing: pl.DataFrame,
    target: float,
    bands: pl.DataFrame | None = None,
    steps: pl.DataFrame | None = None,
) -> None:
    """Print the summary at the end of a run: each variant's tables and verdict, and then the speed-ups by threads."""
    search, indexing = as_shown(search), as_shown(indexing)
    bands = as_shown(to_frame("bands", []) if bands is None else bands)
    steps = as_shown(to_frame("steps", []) if steps is None else steps)
    for place, variant in enumerate(variants_in(search)):
        console.line(min(place, 1))
        own = variant.of(search), variant.of(indexing)
        tables, notes = run_summary(Ranker(*own, Criteria(target), variant.of(bands), variant.of(steps)))
        dropped = [heading for table in tables for heading in print_table(console, table)]
        print_notes(console, [*notes, *_narrow_notes(dropped)])
        _print_verdicts(console, verdicts(*own, target))
    tables = [table for task in tasks_in([search]) for table in speed_up_tables([ThreadSeries(search)], task, "recall")]
    console.line(min(len(tables), 1))
    for table in tables:
        print_table(console, table if table is tables[-1] else table._replace(notes=[]))


def _print_verdicts(console: Console, verdicts: Sequence[Verdict], heading: str = "Verdict") -> None:
    console.print(Text(f"\n{one_line(heading)}{': no job finished.' * (not verdicts)}", style="bold"), soft_wrap=True)
    for verdict in verdicts:
        console.print(Text(one_line(verdict.title)), soft_wrap=True)
        lines = [f"{question}: {answer}" for question, answer in verdict.findings]
        for line in [*lines, *filter(None, [" ".join(verdict.caveats)])]:
            wrapped = textwrap.fill(
                one_line(line),
                min(console.width, terminal.NARROW),
                initial_indent="  ",
                subsequent_indent="    ",
                break_on_hyphens=False,
            )
            console.print(wrapped, soft_wrap=True)
