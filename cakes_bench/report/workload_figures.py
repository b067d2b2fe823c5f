"""Figures for choosing an index: under a filter, with several clients, along a runbook, and its memory."""

from collections.abc import Iterator, Sequence

import polars as pl

from cakes_bench.report.drawing import Line, Panel, Plot, Scale, Style
from cakes_bench.report.names import in_order
from cakes_bench.report.notes import crowding_notes
from cakes_bench.report.ranking import Limits, Ranker, Ranking
from cakes_bench.report.studies import Study, measured
from cakes_bench.results.notation import format_bytes, format_index_size
from cakes_bench.results.schema import Row
from cakes_bench.results.tasks import tasks_in

_QPS, _RECALL = Scale("Queries a second"), Scale("Recall", "share")
_SELECTIVITY = Scale("Share of the points that pass the filter", "percent")
_RULE: Style = {"color": "#555555", "linestyle": "--", "linewidth": 0.9}
_TARGET, _LIMIT = "Target recall", "Your limit"
_BAR_KEY: Style = {"color": "#555555", "linewidth": 7, "solid_capstyle": "butt"}
_PALE = 0.35
_MOST_MARKERS = 12  # on one line of a runbook
_Styles = dict[str, Style]


def workload_plots(studies: Sequence[Study], limits: Limits, styles: _Styles) -> Iterator[Plot]:
    rankers = [(study.title, study.ranker(limits=limits)) for study in studies]
    for task in (task for task in tasks_in(study.search for study in studies) if task.mode == "single"):
        found = [
            (f"{title}, {task.ask}, {ranking.size} points", ranker, ranking)
            for title, ranker in rankers
            if (ranking := ranker.foremost(task))
        ]
        tag = task._replace(clients=1).tag.removesuffix("-single")
        panels = [panel for one in found for panel in _selectivity(*one, styles)]
        caption = "Queries are grouped by how many points pass their filter. A group's rate is rough."
        yield _plot(f"selectivity-{tag}", "Speed and recall against selectivity", caption, panels, styles)
        counts = [(title, ranker.by_clients(ranking)) for title, ranker, ranking in found]
        rows = [row for _, rankings in counts for ranking in rankings for row in ranking.rows]
        caption = "Down and to the right is better. Each point has its number of clients beside it."
        if lacking := ", ".join(in_order(row["algorithm"] for row in rows if row["p99_ms"] is None)):
            caption += f" Without a p99, and so not drawn: {lacking}."
        caption = " ".join([caption, *crowding_notes(rows)])
        panels = [_clients(title, rankings, styles) for title, rankings in counts if rankings]
        yield _plot(f"clients-{tag}", "p99 against throughput, by number of clients", caption, panels, styles)
    first = [
        (f"{title}, {ranking.size} points", ranker, ranking)
        for title, ranker in rankers
        for task in tasks_in([measured(ranker.search)])[:1]
        if (ranking := ranker.foremost(task))
    ]
    caption = "Recall at each search step, against the points that are live then."
    yield _plot("runbook", "Recall along the runbook", caption, [_runbook(*one, styles) for one in first], styles)
    caption = "An index's size includes its copy of the data. The peak is of its server, or else of its whole process, "
    caption += "which also holds the benchmark's own copy and its ground truth."
    caption += " The limit is on the size, or on the peak where no size is reported." * bool(limits.memory_bytes)
    plot = _plot("memory", "Memory", caption, [_memory(title, ranking, styles) for title, _, ranking in first], {})
    keys = [Line("Index size", [], [], _BAR_KEY), Line("Peak memory", [], [], _BAR_KEY | {"alpha": _PALE})]
    yield plot._replace(legend=keys + plot.legend)


def _plot(name: str, title: str, caption: str, panels: list[Panel], styles: _Styles) -> Plot:
    rules = dict.fromkeys(line.label for panel in panels for line in panel.lines if line.style is _RULE)
    # With a marker in its style, a key is shown only beside panels that have its line.
    keys = styles | dict.fromkeys(rules, _RULE | {"marker": "none"})
    return Plot(name, title, caption, panels, [Line(label, [], [], style) for label, style in keys.items()])


def _line(row: Row, points: pl.DataFrame, styles: _Styles) -> list[Line]:
    """A list with the line through a frame's two columns, x and y, or an empty list if it has no points."""
    x, y = points.drop_nulls().get_columns()
    return [Line(row["algorithm"], x.to_list(), y.to_list(), styles[row["algorithm"]])] if len(x) else []


def _with_rule(lines: list[Line], label: str, height: float | None) -> list[Line]:
    across = [x for line in lines for x in line.x]
    if not across or not height:
        return lines
    return [Line(label, [min(across), max(across)], [height, height], _RULE), *lines]


def _selectivity(title: str, ranker: Ranker, ranking: Ranking, styles: _Styles) -> Iterator[Panel]:
    bands = [(row, ranker.bands_of(row).filter(pl.col("band_selectivity") > 0)) for row in ranking.rows]
    for column, scale, target in (("qps", _QPS, None), ("recall", _RECALL, ranking.criteria.target)):
        lines = [line for row, own in bands for line in _line(row, own.select("band_selectivity", column), styles)]
        yield Panel(title, _SELECTIVITY, scale, _with_rule(lines, _TARGET, target))


def _clients(title: str, rankings: Sequence[Ranking], styles: _Styles) -> Panel:
    rows = [row for ranking in rankings for row in ranking.rows if row["p99_ms"] is not None]
    lines = []
    for name in in_order(row["algorithm"] for row in rows):
        own = [row for row in rows if row["algorithm"] == name]
        lines.append(Line(name, [row["qps"] for row in own], [row["p99_ms"] for row in own], styles[name]))
        unmarked = styles[name] | {"marker": "none"}
        lines += [Line("", [row["qps"]], [row["p99_ms"]], unmarked, str(row["clients"])) for row in own]
    return Panel(title, _QPS, Scale("p99 latency, ms"), _with_rule(lines, _LIMIT, rankings[0].limits.p99_ms))


def _runbook(title: str, ranker: Ranker, ranking: Ranking, styles: _Styles) -> Panel:
    lines = [
        line._replace(style=line.style | {"markevery": (place % apart, apart)})
        for place, row in enumerate(ranking.rows)
        for line in _line(row, ranker.steps_of(row).select("step", "recall"), styles)
        if (apart := 1 + len(line.x) // _MOST_MARKERS)
    ]
    return Panel(title, Scale("Step", "whole"), _RECALL, _with_rule(lines, _TARGET, ranking.criteria.target))


def _memory(title: str, ranking: Ranking, styles: _Styles) -> Panel:
    rows = sorted(ranking.rows, key=lambda row: row.get("index_bytes") or row.get("peak_rss_bytes") or float("inf"))
    lines = []
    for place, row in enumerate(rows):
        name, size, peak = row["algorithm"], row.get("index_bytes"), row.get("peak_rss_bytes")
        style, lacking = {"color": styles[name]["color"]}, "cannot be measured" if row["server"] else "not recorded"
        notes = "not reported" if size is None else format_index_size(row), format_bytes(peak) if peak else lacking
        lines.append(Line(name, [2.6 * place], [(size or 0) / 1e6], style, notes[0]))
        lines.append(Line(name, [2.6 * place + 1], [(peak or 0) / 1e6], style | {"alpha": _PALE}, notes[1]))
    if not any(line.y[0] for line in lines):
        lines = []
    elif (most := ranking.limits.memory_bytes) and most / 1e6 < 2 * max(line.y[0] for line in lines):
        lines.append(Line(_LIMIT, [], [most / 1e6], _RULE))  # a limit far above them all would flatten the bars
    return Panel(title, Scale("", "bars"), Scale("Megabytes", "linear"), lines)
