"""How much faster each search is on more threads."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import polars as pl

from cakes_bench.report.drawing import Line, Panel, Plot, Scale, Style, algorithm_styles
from cakes_bench.report.names import in_order, one_line
from cakes_bench.report.notes import UNPAIRED_MARK, marked_name, server_notes
from cakes_bench.report.studies import Study, as_shown, measured, settings_of
from cakes_bench.report.tables import ABSENT, Column, Table
from cakes_bench.results.notation import format_qps, format_ratio, format_recall, format_size
from cakes_bench.results.ratios import Ratio, speed_ratio
from cakes_bench.results.runs import Run
from cakes_bench.results.schema import Row
from cakes_bench.results.tasks import Task
from cakes_bench.results.variants import Variant

_IDEAL: Style = {"color": "#555555", "linestyle": ":", "linewidth": 1}
_NOTE = (
    "A speed-up is over the fewest threads, with its 95% interval. Each count has its own build and tuning, and the "
    "recall is the lowest of them."
)
_UNPAIRED_NOTE = (
    f"{UNPAIRED_MARK} was not timed together with the fewest threads; one run with a list of them pairs all."
)


class Curve(NamedTuple):
    """One algorithm's rows at one size, by number of threads. The fewest threads that were run are always present."""

    algorithm: str
    rows: dict[int, Row]

    def speed_up(self, threads: int) -> Ratio:
        return speed_ratio(self.rows[threads], self.rows[min(self.rows)])


class ThreadSeries(NamedTuple):
    """The rows of one experiment's variants that differ only in their threads."""

    search: pl.DataFrame

    def curves(self, task: Task) -> Iterator[tuple[str, list[int], list[Curve]]]:
        """Yield a title, the thread counts and the curves, for each size that ran on several numbers of threads."""
        for rows in measured(task.of(self.search)).sort("cardinality", maintain_order=True).partition_by("cardinality"):
            counts, first = sorted(set(rows["threads"])), rows.row(0, named=True)
            curves = [
                Curve(name, {row["threads"]: row for row in rows.filter(algorithm=name).rows(named=True)})
                for name in in_order(rows.filter(threads=counts[0])["algorithm"])
            ]
            if any(len(curve.rows) > 1 for curve in curves):
                name = first["dataset"] if first["experiment"] == first["dataset"] else "{experiment}: {dataset}"
                setting = ", ".join(filter(None, [first["metric"], Variant.of_row(first)._replace(threads=1).words()]))
                size = format_size(first["multiplier"], first["cardinality"])
                yield one_line(f"{name.format(**first)} ({setting}), {size} points"), counts, curves


def thread_series(studies: Sequence[Study]) -> list[ThreadSeries]:
    groups: dict[tuple[Any, ...], list[Run]] = defaultdict(list)
    for run in (run for study in studies for run in study.runs):
        alike = settings_of(run) | {"threads": None}
        groups[run.folder, run.name, run.about.data.metric, run.about.data.checksum, repr(alike)].append(run)
    return [
        ThreadSeries(as_shown(pl.concat(run.tables["search"] for run in runs)))
        for runs in groups.values()
        if len(runs) > 1
    ]


def speed_up_tables(every: Sequence[ThreadSeries], task: Task, recall: str) -> Iterator[Table]:
    """Yield a table of speed-ups by threads for each size. `recall` names the recall column to show."""
    for title, counts, curves in (found for series in every for found in series.curves(task)):
        columns = [Column("Algorithm"), *(Column(_threads(count), ("QPS", "Speed-up")) for count in counts[1:])]
        columns.insert(1, Column(_threads(counts[0]), ("QPS",)))
        is_paired = all(curve.speed_up(count).is_paired for curve in curves for count in curve.rows)
        rows = [_cells(curve, counts, recall) for curve in curves]
        notes = [_NOTE, *[_UNPAIRED_NOTE] * (not is_paired)]
        notes += server_notes([row for curve in curves for row in curve.rows.values()])
        yield Table(f"{title}, {task}: by threads", [*columns, Column("Recall")], rows, notes)


def speed_up_plot(every: Sequence[ThreadSeries], task: Task, styles: dict[str, Style]) -> Plot:
    """Plot speed-up against threads. `styles` keeps each algorithm's look the same as in the other figures."""
    styles = algorithm_styles(in_order(name for series in every for name in series.search["algorithm"])) | styles
    panels, ideal = [], Line("In proportion to the threads", [], [], _IDEAL)
    for title, counts, curves in (found for series in every for found in series.curves(task)):
        lines = [ideal._replace(x=counts, y=[count / counts[0] for count in counts])]
        for curve in curves:
            ratios, style = {count: curve.speed_up(count) for count in sorted(curve.rows)}, styles[curve.algorithm]
            lines.append(Line(curve.algorithm, list(ratios), [ratio.value for ratio in ratios.values()], style))
            lines += [
                Line("", [count], [ratio.value], style, interval=(ratio.low, ratio.high))
                for count, ratio in list(ratios.items())[1:]
            ]
        panels.append(Panel(title, Scale("Threads", "sizes"), Scale(f"Speed-up over {_threads(counts[0])}"), lines))
    caption = "Each search against itself, with 95% intervals. One that gains more may still be the slower."
    legend = [*(Line(name, [], [], style) for name, style in styles.items()), ideal]
    return Plot(f"threads-{task.tag}", f"Speed-up by threads, {task}", caption, panels, legend)


def _cells(curve: Curve, counts: Sequence[int], recall: str) -> list[str]:
    cells = [marked_name(curve.rows[counts[0]]), format_qps(curve.rows[counts[0]]["qps"])]
    for count in counts[1:]:
        if count not in curve.rows:
            cells += [ABSENT, ABSENT]
            continue
        ratio = curve.speed_up(count)
        mark = UNPAIRED_MARK * (not ratio.is_paired)
        cells += [
            format_qps(curve.rows[count]["qps"]),
            f"{format_ratio(ratio.value)}{mark} ±{ratio.high / ratio.value - 1:.0%}",
        ]
    return [*cells, format_recall(min(row[recall] for row in curve.rows.values()))]


def _threads(count: int) -> str:
    return f"{count} thread{'s' * (count > 1)}"
