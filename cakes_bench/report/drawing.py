"""How a figure looks: a grid of panels over one legend, with one colour and marker for each algorithm."""

import io
import itertools
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import matplotlib.style
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cakes_bench.algorithms import ADAPTERS
from cakes_bench.common.terminal import working
from cakes_bench.report.names import AUTO_FROM_DISK
from cakes_bench.results.notation import format_percent, format_qps, format_recall

Style = dict[str, Any]

# From Okabe and Ito's palette and Paul Tol's muted one, both made for colour-blind readers. There are more algorithms
# than any palette can keep apart, so each also has its own marker.
_ALGORITHM_STYLES = {
    "cakes": ("#000000", "o"),
    AUTO_FROM_DISK: ("#000000", "X"),
    "cakes-sketch": ("#882255", "p"),
    "cakes-depth-first": ("#0072B2", "s"),
    "cakes-breadth-first": ("#56B4E9", "D"),
    "cakes-repeated-rnn": ("#332288", "d"),
    "cakes-paper": ("#6699CC", "."),
    "linear": ("#888888", "x"),
    "hnsw": ("#D55E00", "^"),
    "annoy": ("#009E73", "v"),
    "faiss-ivf": ("#E69F00", ">"),
    "faiss-flat": ("#CC79A7", "+"),
    "faiss-hnsw": ("#EE3377", "<"),
    "pgvector": ("#004488", "s"),
    "qdrant": ("#BB8800", "D"),
    "lancedb": ("#228833", "P"),
}
_SPARE_COLOURS = ("#CC3311", "#997700", "#AA4499", "#999933", "#44AA99", "#117733", "#CC6677", "#0099BB", "#994455")
_SPARE_MARKERS = "*H4<12h3P8"

_LOOK = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#E6E6E6",
    "lines.linewidth": 1.4,
    "lines.markersize": 5.5,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.1,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "cakes-bench",
}
_INTERVAL: Style = {"markersize": 4, "linewidth": 0.8}
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_PANEL_INCHES = (4.8, 3.0)
_BAR_INCHES = 0.17
_TITLE_CHARACTERS = 56
_MOST_SIZE_TICKS = 10
_DOTS_PER_INCH = 160
_NOTE_HEIGHT, _LETTER_WIDTH = 0.052, 0.0145  # as shares of the panel's
_MOST_NINES, _NINES_OF_ONE = 3.5, 4
_ROOM_FOR_NAMES = 0.33  # of a panel, to the right of a recall of 1


class Line(NamedTuple):
    label: str  # lines with one label share a legend entry; an empty one has none
    x: Sequence[float]
    y: Sequence[float]
    style: Style
    note: str = ""  # printed beside a line that is one point
    interval: tuple[float, float] | None = None  # of that point's y


class Scale(NamedTuple):
    label: str
    # "sizes" is logarithmic, with a tick at each size. "share" is linear, and ends at 1. "percent" is logarithmic.
    # "nines" spaces 0.9, 0.99 and 0.999 evenly. With "bars", a line is one bar, and its x is its place from the top.
    kind: Literal["log", "sizes", "linear", "share", "whole", "nines", "percent", "bars"] = "log"


class Panel(NamedTuple):
    title: str
    x: Scale
    y: Scale
    lines: list[Line]

    @property
    def has_one_size(self) -> bool:
        return self.x.kind == "sizes" and len({size for line in self.lines for size in line.x}) == 1


class Plot(NamedTuple):
    name: str  # of the file
    title: str
    caption: str
    panels: list[Panel]
    legend: list[Line]


def algorithm_styles(algorithms: Sequence[str]) -> dict[str, Style]:
    """Give each algorithm a colour and a marker. Built-in ones keep theirs in every report, a user's within one."""
    every = dict(_ALGORITHM_STYLES)
    for names, step in (ADAPTERS, 1), (algorithms, -1):  # from opposite ends, so that a new rival changes no figure
        spare = zip(itertools.cycle(_SPARE_COLOURS[::step]), itertools.cycle(_SPARE_MARKERS[::step]))
        every |= {name: next(spare) for name in names if name not in every}
    chosen = {name: every[name] for name in algorithms}
    return {name: {"color": colour, "marker": marker, "fillstyle": "none"} for name, (colour, marker) in chosen.items()}


def render_all(plots: Sequence[Plot], formats: Sequence[str]) -> Iterator[tuple[Plot, list[bytes]]]:
    with working("Drawing", len(plots), "figures") as advance:
        for plot in plots:
            yield plot, render(plot, formats)
            advance(1)


def render(plot: Plot, formats: Sequence[str]) -> list[bytes]:
    """The figure as a file of each format, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _LOOK]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # drawn as a box
        figure = _draw(plot)
        files = [io.BytesIO() for _ in formats]
        for file, kind in zip(files, formats, strict=True):
            figure.savefig(file, format=kind, dpi=_DOTS_PER_INCH, metadata=_UNDATED.get(kind))
            figure.set_layout_engine("none")  # laying out is most of the work, and need not be done again
    return [file.getvalue() for file in files]


def _draw(plot: Plot) -> Figure:
    columns = min(2, len(plot.panels))
    rows = math.ceil(len(plot.panels) / columns)
    longest = max((len(line.label) for line in plot.legend), default=1)
    width, height = (_PANEL_INCHES[0] * 2, _PANEL_INCHES[1] * rows) if columns == 2 else (5.6, 3.6)
    per_row = max(1, int(width / (0.7 + 0.058 * min(longest, _TITLE_CHARACTERS))))
    legend_rows = max(1, math.ceil(len(plot.legend) / per_row))
    if bars := max((len(panel.lines) for panel in plot.panels if panel.x.kind == "bars"), default=0):
        height = max(height, rows * (1 + _BAR_INCHES * bars))
    figure = Figure(figsize=(width, height + 0.5 + 0.2 * legend_rows), layout="constrained")
    if plot.title:
        figure.suptitle(_wrapped(plot.title, int(width * 11)), fontsize=11, fontweight="bold", parse_math=False)
    for place, panel in enumerate(plot.panels):
        letter = f"({chr(ord('a') + place)}) " if len(plot.panels) > 1 else ""
        _draw_panel(figure.add_subplot(rows, columns, place + 1), panel, letter)
    if not plot.legend:
        return figure
    legend = figure.legend(
        [Line2D([], [], **line.style) for line in plot.legend],
        [" "] * len(plot.legend),
        loc="outside lower center",
        ncols=math.ceil(len(plot.legend) / legend_rows),
        frameon=False,
        handlelength=2.6,
    )
    # Set afterwards, because matplotlib reads dollars and leading underscores in labels as instructions.
    for text, line in zip(legend.get_texts(), plot.legend, strict=True):
        text.set(text=_wrapped(line.label), parse_math=False)
    return figure


def _wrapped(text: str, width: int = _TITLE_CHARACTERS) -> str:
    return textwrap.fill(text, width, max_lines=3, break_on_hyphens=False)


def _draw_panel(axes: Axes, panel: Panel, letter: str) -> None:
    size = f", {panel.lines[0].x[0]:,} points" if panel.has_one_size else ""
    axes.set_title(_wrapped(letter + panel.title + size), loc="left", parse_math=False)
    (_draw_bars if panel.x.kind == "bars" else _draw_ranking if panel.has_one_size else _draw_lines)(axes, panel)


def _draw_bars(axes: Axes, panel: Panel) -> None:
    """Draw horizontal bars. Bars with the same label share one tick, and a line with no x is a vertical rule."""
    places: dict[str, list[float]] = {}
    for line in panel.lines:
        if line.x:
            places.setdefault(line.label, []).append(line.x[0])
            axes.barh(line.x, line.y, height=0.9, **line.style)
            _annotate(axes, line.note, (line.y[0], line.x[0]), line.x[0], "#444444")
        else:
            axes.axvline(line.y[0], **line.style)
    axes.set_yticks([sum(own) / len(own) for own in places.values()], map(_shortened, places), parse_math=False)
    axes.set(xlabel=panel.y.label, xlim=(0, 1.25 * max(line.y[0] for line in panel.lines) or 1))
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:,g}")
    axes.yaxis.grid(False)
    axes.set_axisbelow(True)
    axes.invert_yaxis()


def _shortened(label: str) -> str:
    return label if len(label) <= 30 else f"{label[:29]}…"


def _draw_ranking(axes: Axes, panel: Panel) -> None:
    """Draw a panel that has only one size as a ranking, with a row for each algorithm, so that no markers overlap."""
    named = sorted((line for line in panel.lines if not line.note), key=lambda line: line.y[0])
    rows = {line.label: row for row, line in enumerate(named)}
    notes = {line.label: f" ({line.note})" for line in panel.lines if line.note}
    for line in panel.lines:
        axes.plot(line.y, [rows[line.label]], **line.style)
        if line.interval:
            axes.plot(line.interval, [rows[line.label]] * 2, color=line.style["color"], marker="|", **_INTERVAL)
    for row, line in enumerate(named):
        value = line.y[0]
        text = format_recall(value) if panel.y.kind == "share" else format_qps(value)
        _annotate(
            axes, text + notes.get(line.label, ""), (line.interval[1] if line.interval else value, row), row, "#444444"
        )
    axes.set_yticks(range(len(named)), map(_shortened, rows), parse_math=False)
    axes.set(xlabel=panel.y.label, ylim=(-0.7, len(named) - 0.3))
    _scale(axes.xaxis, panel.y, axes.set_xscale, axes.set_xlim)


def _annotate(axes: Axes, text: str, point: tuple[float, float], height: float, colour: str) -> None:
    note = axes.annotate(text, point, (8, height), textcoords=("offset points", "data"), va="center", size=7.5)
    note.set(color=colour, bbox={"color": "white", "alpha": 0.85, "pad": 0.2})  # or a line may strike it through


def _draw_lines(axes: Axes, panel: Panel) -> None:
    axes.set(xlabel=panel.x.label, ylabel=panel.y.label)
    lines = panel.lines
    if panel.x.kind == "nines":
        lines = [line._replace(x=[_nines(recall) for recall in line.x]) for line in lines]
    for line in lines:
        # On a log axis a zero leaves a gap, rather than a line that plunges off the panel.
        heights = [math.nan if y is None or (panel.y.kind == "log" and y <= 0) else y for y in line.y]
        axes.plot(line.x, heights, **line.style)
        if line.interval:
            axes.plot([line.x[0]] * 2, line.interval, color=line.style["color"], marker="_", **_INTERVAL)
    _scale(axes.xaxis, panel.x, axes.set_xscale, axes.set_xlim)
    _scale(axes.yaxis, panel.y, axes.set_yscale, axes.set_ylim)
    if panel.x.kind == "sizes":
        _tick_each(axes, sorted({size for line in lines for size in line.x}))
    if noted := [line for line in lines if line.note]:
        _draw_notes(axes, noted)


def _nines(recall: float) -> float:
    return _NINES_OF_ONE if recall == 1 else min(-math.log10(1 - recall), _MOST_NINES)


def _draw_notes(axes: Axes, points: Sequence[Line]) -> None:
    """Write each point's note beside it, in its colour, moving it down if another is in the way. The y axis is log."""
    low, high = axes.get_ylim()
    step, to_share = (high / low) ** _NOTE_HEIGHT, axes.transScale + axes.transLimits
    placed: list[tuple[float, float, float]] = []  # where each starts and ends, and its height
    for point in sorted(points, key=lambda point: -point.y[0]):
        (x,), (y,) = point.x, point.y
        start, height = to_share.transform((x, y))[0], y
        end = start + _LETTER_WIDTH * (len(point.note) + 2)
        for other_start, other_end, other_height in placed:
            if start < other_end and other_start < end:
                height = min(height, other_height / step)
        placed.append((start, end, height))
        _annotate(axes, point.note, (x, y), height, point.style["color"])
    axes.set_ylim(bottom=min([low, *(height / step for *_, height in placed)]))


def _tick_each(axes: Axes, sizes: Sequence[float]) -> None:
    """A tick at each size that has room for its label."""
    room = (sizes[-1] / sizes[0]) ** (1 / _MOST_SIZE_TICKS)
    ticks = [sizes[0]]
    for size in sizes[1:]:
        if size >= room * ticks[-1]:
            ticks.append(size)
    axes.set_xticks(ticks, [_short_number(float(f"{size:.3g}")) for size in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlim(sizes[0] / max(room**0.5, 1.1), sizes[-1] * max(room**0.5, 1.1))


def _scale(axis: Axis, scale: Scale, set_scale: Callable[[str], Any], set_limits: Callable[..., Any]) -> None:
    low, high = axis.get_data_interval()
    if scale.kind in ("log", "sizes", "percent") and 0 < low <= high:
        set_scale("log")
        if high / low < 4:  # or a few per cent would fill the panel, and look like a trend
            middle = math.sqrt(low * high)
            set_limits(middle / 2.2, middle * 2.2)
        if high / low < 1e11:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,), numticks=12))
            written = format_percent if scale.kind == "percent" else _short_number
            axis.set_major_formatter(lambda value, _: written(value))
        axis.set_minor_locator(ticker.NullLocator())  # they tell little, and take most of the time to draw
    elif scale.kind == "share":
        span = max(1 - low, 0.05)
        set_limits(1 - 1.06 * span, 1 + 0.04 * span)
    elif scale.kind == "nines":
        left = min(low, 1) - 0.15
        recalls = [recall for recall in (0, 0.5, 0.9, 0.99, 0.999, 1) if _nines(recall) >= left]
        axis.set_ticks([_nines(recall) for recall in recalls], [f"{recall:g}" for recall in recalls])
        set_limits(left, left + (_NINES_OF_ONE - left) / (1 - _ROOM_FOR_NAMES))
    elif scale.kind == "whole":
        axis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    else:
        set_limits(0, None)


def _short_number(value: float) -> str:
    for unit, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= unit:
            return f"{value / unit:g}{suffix}"
    return f"{value:g}"
