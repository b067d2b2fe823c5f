"""What each figure shows. A plot is only data; `drawing` turns it into a file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from cakes_bench.report.drawing import Line, Panel, Plot, Scale, Style, algorithm_styles
from cakes_bench.report.names import PAPER_TUNING, STRATEGIES, TREE_SEARCHES, also_computes_bounds, in_order
from cakes_bench.report.ranking import NO_LIMITS, Limits, Ranking
from cakes_bench.report.studies import Study, measured
from cakes_bench.report.threads import speed_up_plot, thread_series
from cakes_bench.report.tree_figures import tree_plots
from cakes_bench.report.workload_figures import workload_plots
from cakes_bench.results.notation import format_recall
from cakes_bench.results.schema import Row
from cakes_bench.results.tasks import Task, tasks_in

_PANELS_PER_FIGURE = 8
_CARDINALITY = Scale("Cardinality", "sizes")
_QPS, _DISTANCES = Scale("Queries a second"), Scale("Distances a query")
_RECALLS = {
    "recall": Scale("Recall", "share"),
    "recall_ann": Scale("Recall, with ann-benchmarks' slack", "share"),
    "recall_float32": Scale("Recall, allowing for float32 rounding", "share"),
}
_THREAD_DASHES = ("-", "--", ":", "-.")
# Dashes and markers, in the order of STRATEGIES. A reordered tree and its twin compute the same distances, so their
# lines coincide, and both must show.
_STRATEGY_LOOKS: tuple[Style, ...] = (
    {"linestyle": "-", "marker": "o", "fillstyle": "none", "markersize": 8},
    {"linestyle": "--", "marker": "o", "markersize": 3.5},
    {"linestyle": "-.", "marker": "^", "fillstyle": "none", "markersize": 9},
    {"linestyle": ":", "marker": "^", "markersize": 3.5},
)
_MISSED: Style = {
    "marker": "o",
    "markersize": 12,
    "fillstyle": "none",
    "markeredgecolor": "#D00000",
    "linestyle": "none",
}
_NOTE_ONLY: Style = {"linestyle": "none", "marker": "none"}
_DOTTED: Style = {"linestyle": ":"}
_GREY: Style = {"color": "#555555"}
_STEP_NOTE = (
    " These runs are of an older version, which kept bytes as bytes but their copies as floats: that adds a step."
)
_DOTTED_KEY = "Dotted: "
_FEWEST_QUERIES_DRAWN, _MOST_QUERIES_DRAWN = 1e3, 1e9


def all_plots(
    studies: Sequence[Study], recall: str, per_figure: int = _PANELS_PER_FIGURE, limits: Limits = NO_LIMITS
) -> Iterator[Plot]:
    """Every figure for which there are rows. `recall` names the column to plot."""
    series, studies = thread_series(studies), [_without_repeated_lines(study) for study in studies]
    names = (name for study in studies for name in (*study.search["algorithm"], *study.strategies["adapter"]))
    styles = algorithm_styles(in_order(names))
    plotter = _Plotter([_growing_one_way(study) for study in studies], recall, styles, limits)
    tasks = [task for task in tasks_in(study.search for study in studies) if task.clients == 1]
    plots = [
        *map(plotter.frontier, tasks),
        *workload_plots(studies, limits, styles),
        *(plot for task in tasks for plot in (plotter.throughput(task), plotter.recall(task))),
        *map(_Plotter(studies, recall, styles, limits).growth, tasks),
        *(speed_up_plot(series, task, styles) for task in tasks),
        *map(plotter.total_time, tasks),
        *map(plotter.distances, sorted({task.k for task in tasks if task.k})),
        plotter.building(),
        plotter.indexing(),
        *tree_plots(studies),
        *plotter.strategies(),
    ]
    return (page for plot in plots for page in in_pages(plot, per_figure))


def in_pages(plot: Plot, per_figure: int) -> Iterator[Plot]:
    """Split a plot into figures of at most `per_figure` panels, leaving out empty panels."""
    panels = [panel for panel in plot.panels if panel.lines]
    for page, start in enumerate(range(0, len(panels), per_figure), 1):
        shown = panels[start : start + per_figure]
        legend = [key for key in plot.legend if any(_explains(key, panel) for panel in shown)]
        yield plot._replace(name=plot.name + (f"-page{page}" if page > 1 else ""), panels=shown, legend=legend)


def _whole_size(rows: pl.DataFrame) -> int:
    """The number of points in the data set before noisy copies were added, or 0 if no row has copies."""
    copied = rows.filter(pl.col("multiplier") > 1)
    return max(copied["cardinality"] // copied["multiplier"], default=0)


def _growing_one_way(study: Study) -> Study:
    """Drop the subsamples of a study that also has noisy copies. One line through both would hide that they differ."""
    return _only(study, pl.col("cardinality") >= _whole_size(study.search))


def _without_repeated_lines(study: Study) -> Study:
    """Drop `cakes-paper` from a study that has all three tree searches, since its line would repeat one of theirs."""
    has_all = set(TREE_SEARCHES) <= set(study.search["adapter"])
    return _only(study, pl.col("adapter") != PAPER_TUNING) if has_all else study


def _only(study: Study, kept: pl.Expr) -> Study:
    return replace(
        study, search=study.search.filter(kept), indexing=study.indexing.filter(kept), tuning=study.tuning.filter(kept)
    )


def _explains(key: Line, panel: Panel) -> bool:
    """Whether a panel needs this legend entry. A panel with a single size labels its own rows."""
    if key.style is _MISSED:
        return any(line.style.get("markeredgecolor") for line in panel.lines)
    if panel.has_one_size:
        return False
    if key.label.startswith(_DOTTED_KEY):
        return any(line.style.get("linestyle") == ":" for line in panel.lines)
    return "marker" not in key.style or any(line.label == key.label for line in panel.lines)


def _named(row: Row) -> str:
    return str(row["algorithm"]) + (" (ruled out)" if row["over"] else " (not judged)" if row["unknown"] else "")


def _bounded(rows: pl.DataFrame) -> pl.Series:
    return pl.Series([also_computes_bounds(row) for row in rows.rows(named=True)], dtype=pl.Boolean)


class _Plotter:
    def __init__(self, studies: Sequence[Study], recall: str, styles: dict[str, Style], limits: Limits) -> None:
        self._studies, self._recall, self._styles, self._limits = studies, recall, styles, limits
        self._legend = [Line(name, [], [], style) for name, style in styles.items()]
        has_steps = any(
            run.about.data.as_floats is None and _whole_size(run.tables["search"])
            for study in studies
            for run in study.runs
        )
        self._step_note = _STEP_NOTE * has_steps

    def throughput(self, task: Task) -> Plot:
        panels = [self._scaling(study, task.of(study.search), "qps", _QPS) for study in self._studies]
        for study, panel in zip(self._studies, panels, strict=True):
            ranked = (row for ranking in study.ranker().at_each_size(task) for row in ranking.rows)
            for row in (row for row in ranked if not row["meets_target"]):
                mark = _NOTE_ONLY if row["nears_target"] else _MISSED
                style = {**self._styles[row["algorithm"]], **mark}
                note = f"{'recall ' * panel.has_one_size}{format_recall(row[self._recall])}"
                panel.lines.append(Line(row["algorithm"], [row["cardinality"]], [row["qps"]], style, note))
        caption = "Higher is better. A point under the target has its recall beside it; far under, a ring."
        caption += self._step_note
        legend = [*self._legend, Line("Far under target recall", [], [], _MISSED)]
        return Plot(f"throughput-{task.tag}", f"Throughput, {task}", caption, panels, legend)

    def growth(self, task: Task) -> Plot:
        panels = []
        for study in self._studies:
            rows, whole = measured(task.of(study.search)), _whole_size(measured(task.of(study.search)))
            size = pl.col("cardinality")
            rows = rows.filter(pl.col("algorithm").is_in(set(rows.filter(size < whole)["algorithm"])))
            for column, scale in (("qps", _QPS), ("distances_per_query", _DISTANCES)):
                shown = rows if column == "qps" else rows.filter(~_bounded(rows))
                copies = self._lines(shown.filter(size >= whole), column)
                lines = self._lines(shown.filter(size <= whole), column)
                lines += [line._replace(style=line.style | _DOTTED) for line in copies]
                panels.append(Panel(study.title, _CARDINALITY, scale, lines))
        caption = (
            "Solid lines grow by new points, up to the whole data set; dotted ones go on with noisy copies of it. "
            "A sketch's distances are left out."
        ) + self._step_note
        legend = [
            *self._legend,
            Line("Solid: new points", [], [], _GREY),
            Line(f"{_DOTTED_KEY}noisy copies", [], [], _DOTTED | _GREY),
        ]
        return Plot(f"growth-{task.tag}", f"New points against noisy copies, {task}", caption, panels, legend)

    def total_time(self, task: Task) -> Plot:
        panels = []
        for study, ranking in self._ranked(task):
            if rows := [row for row in ranking.rows if "build_seconds" in row]:
                title, lines = f"{study.title}, {ranking.size} points", list(self._total_time_lines(rows))
                panels.append(Panel(title, Scale("Queries"), Scale("Seconds to build and answer"), lines))
        caption = "A bold line is the best choice for some number of queries. Where two cross, the dearer is repaid."
        legend = [*self._legend, Line(f"{_DOTTED_KEY}far under the target", [], [], _DOTTED | _GREY)]
        return Plot(f"total-time-{task.tag}", f"Total time, {task}", caption, panels, legend)

    def _total_time_lines(self, rows: Sequence[Row]) -> Iterator[Line]:
        # Far enough for every build to have become the lesser part of its line.
        most = 10 * max(row["build_seconds"] * row["qps"] for row in rows)
        queries = np.geomspace(1, np.clip(most, _FEWEST_QUERIES_DRAWN, _MOST_QUERIES_DRAWN), 97)
        totals = np.array([row["build_seconds"] + queries / row["qps"] for row in rows])
        misses = np.array([not row["nears_target"] for row in rows])
        best = set(np.where(misses[:, None], np.inf, totals).argmin(axis=0))
        for place, row in enumerate(rows):
            weight = {"linewidth": 2.2, "zorder": 3} if place in best else {"linewidth": 0.8, "alpha": 0.6}
            style = {**self._styles[row["algorithm"]], **weight, "markevery": (5 * place % 24, 24)}
            style |= _DOTTED if misses[place] else {}
            yield Line(row["algorithm"], queries.tolist(), totals[place].tolist(), style)

    def recall(self, task: Task) -> Plot:
        scale = _RECALLS[self._recall]
        panels = [self._scaling(study, task.of(study.search), self._recall, scale) for study in self._studies]
        caption = "Exact searches are all at 1, where lines hide one another. 1.000* only rounds to 1."
        return Plot(f"recall-{task.tag}", f"Recall, {task}", caption, panels, self._legend)

    def distances(self, k: int) -> Plot:
        panels = []
        for study in self._studies:
            rows = study.search.filter(k=k, clients=1).sort(
                "mode", descending=True
            )  # single queries, where they were run
            rows = rows.unique(["algorithm", "cardinality"], keep="first")
            counted = measured(rows).drop_nulls("distances_per_query")
            bounded = _bounded(counted)
            sketches = self._lines(counted.filter(bounded), "distances_per_query")
            panel = self._scaling(study, counted.filter(~bounded), "distances_per_query", _DISTANCES)
            panel.lines.extend(line._replace(style=line.style | _DOTTED) for line in sketches)
            if panel.has_one_size:
                panel.lines.extend(line._replace(style=_NOTE_ONLY, note="and the bounds") for line in sketches)
            panels.append(panel)
        caption = (
            "Full distances only. A sketch also computes a cheap bound for up to every point, which is most of its "
            "work, so its count and a tree's do not compare. Rivals do not report theirs."
        )
        legend = [*self._legend, Line(f"{_DOTTED_KEY}bounds not counted", [], [], _DOTTED | _GREY)]
        return Plot(f"distances-k{k}", f"Distances computed, k = {k}", caption, panels, legend)

    def building(self) -> Plot:
        plot = self._preparing(pl.col("build_seconds").filter(pl.col("chosen")).min(), "Seconds")
        caption = "All that an index needs before its first search, at the settings that were timed. Lower is better."
        return plot._replace(name="building", title="Building time", caption=caption)

    def indexing(self) -> Plot:
        plot = self._preparing((pl.col("build_seconds") + pl.col("tune_seconds")).sum(), "Seconds, over every setting")
        caption = "Every build of an algorithm's grid, and all its tuning, added up: a larger grid costs more."
        return plot._replace(name="indexing", title="Indexing and tuning time", caption=caption)

    def _preparing(self, seconds: pl.Expr, label: str) -> Plot:
        jobs = [
            measured(study.indexing).group_by("algorithm", "cardinality", "threads").agg(seconds=seconds)
            for study in self._studies
        ]
        counts = sorted({count for rows in jobs for count in rows["threads"]})
        dashes = {count: _THREAD_DASHES[place % len(_THREAD_DASHES)] for place, count in enumerate(counts)}
        panels = []
        for study, rows in zip(self._studies, jobs, strict=True):
            lines = (
                line._replace(style={**line.style, "linestyle": dash})
                for count, dash in dashes.items()
                for line in self._lines(rows.filter(threads=count), "seconds")
            )
            panels.append(Panel(study.title, _CARDINALITY, Scale(label), list(lines)))
        keys = [
            Line(f"built on {count} thread{'s' * (count > 1)}", [], [], {**_GREY, "linestyle": dash})
            for count, dash in dashes.items()
        ]
        return Plot("", "", "", panels, self._legend + keys)

    def frontier(self, task: Task) -> Plot:
        panels, scale = [], _RECALLS[self._recall]._replace(kind="nines")
        for study, ranking in self._ranked(task):
            rows = ranking.rows
            if all(row[self._recall] == 1 for row in rows):  # with no trade to show, they are only ranked
                ranked = [self._timed(row, row["cardinality"], note="") for row in rows]
                panels.append(Panel(f"{study.title}, all at recall 1", _CARDINALITY, _QPS, ranked))
            else:
                trials = measured(task.of(study.tuning)).filter(cardinality=rows[0]["cardinality"])
                lines = [line for row in rows for line in self._best_trials(row["algorithm"], trials)]
                lines += [self._timed(row, row[self._recall], _named(row)) for row in rows]
                panels.append(Panel(f"{study.title}, {ranking.size} points", scale, _QPS, lines))
        caption = (
            "Up and to the right is better. A marker is a timed search, with its 95% interval. A faint line is the "
            "best of a rival's tuning trials, which are rougher."
        )
        return Plot(f"frontier-{task.tag}", f"Speed against recall, {task}", caption, panels, [])

    def _ranked(self, task: Task) -> list[tuple[Study, Ranking]]:
        every = ((study, study.ranker(limits=self._limits).foremost(task)) for study in self._studies)
        return [(study, ranking) for study, ranking in every if ranking]

    def _timed(self, row: Row, x: float, note: str) -> Line:
        interval = (row["qps_low"], row["qps_high"]) if row["qps_low"] else None
        return Line(row["algorithm"], [x], [row["qps"]], self._styles[row["algorithm"]] | {"zorder": 4}, note, interval)

    def _best_trials(self, name: str, trials: pl.DataFrame) -> Iterator[Line]:
        own = trials.filter(algorithm=name).drop_nulls(self._recall).sort(self._recall, "qps", descending=True)
        if len(best := own.filter(pl.col("qps") == pl.col("qps").cum_max())) > 1:
            faint = {"color": self._styles[name]["color"], "linewidth": 1, "alpha": 0.4}
            yield Line(name, best[self._recall].to_list(), best["qps"].to_list(), faint)

    def strategies(self) -> Iterator[Plot]:
        looks = dict(zip(STRATEGIES.values(), _STRATEGY_LOOKS, strict=True))
        legend = [Line(name, [], [], look | _GREY) for name, look in looks.items()]
        caption = "Permuted trees store their points in depth-first order, which changes no distance count."
        for place, study in enumerate((study for study in self._studies if len(study.strategies)), 1):
            for task in tasks_in([study.strategies.filter(clients=1)]):
                rows = measured(task.of(study.strategies))
                adapters = [
                    name for name in dict.fromkeys([*TREE_SEARCHES, *rows["adapter"]]) if name in rows["adapter"]
                ]
                panels = [
                    Panel(adapter, _CARDINALITY, scale, self._variants(rows, adapter, column, looks))
                    for adapter in adapters
                    for column, scale in (("qps", _QPS), ("distances_per_query", _DISTANCES))
                ]
                name = f"strategies{f'-{place}' if place > 1 else ''}-{task.tag}"
                yield Plot(name, f"Clustering strategies on {study.title}, {task}", caption, panels, legend)

    def _variants(self, rows: pl.DataFrame, adapter: str, column: str, looks: dict[str, Style]) -> list[Line]:
        colour = self._styles[adapter]["color"]
        own = rows.filter(adapter=adapter).drop_nulls(column)
        return [
            Line(name, line["cardinality"].to_list(), line[column].to_list(), {**look, "color": colour})
            for name, look in looks.items()
            if len(line := own.filter(strategy=name))
        ]

    def _scaling(self, study: Study, rows: pl.DataFrame, column: str, scale: Scale) -> Panel:
        return Panel(study.title, _CARDINALITY, scale, self._lines(measured(rows), column))

    def _lines(self, rows: pl.DataFrame, column: str) -> list[Line]:
        rows = rows.drop_nulls(column).sort("cardinality")
        series = ((name, rows.filter(algorithm=name)) for name in in_order(rows["algorithm"]))
        return [
            Line(name, own["cardinality"].to_list(), own[column].to_list(), self._styles[name]) for name, own in series
        ]
