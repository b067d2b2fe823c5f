"""The shape of each data set's tree: percentiles of LFD, radius and fractal density against depth."""

from collections.abc import Iterator, Sequence

import polars as pl

from cakes_bench.report.drawing import Line, Panel, Plot, Scale, Style
from cakes_bench.report.names import leaf_size
from cakes_bench.report.studies import Study

_WEIGHTING = "Each cluster counts as many times as it has points."
# Warm above the median and cool below it, fading outwards.
_PERCENTILES: dict[str, tuple[str, Style]] = {
    "minimum": ("minimum", {"color": "#4393C3", "linestyle": ":", "linewidth": 1.1}),
    "p5": ("5th percentile", {"color": "#4393C3", "linestyle": "--"}),
    "p25": ("25th percentile", {"color": "#2166AC"}),
    "p50": ("median", {"color": "#000000", "linewidth": 1.9, "zorder": 3}),
    "p75": ("75th percentile", {"color": "#B2182B"}),
    "p95": ("95th percentile", {"color": "#E08214", "linestyle": "--"}),
    "maximum": ("maximum", {"color": "#E08214", "linestyle": ":", "linewidth": 1.1}),
}
_STATISTICS = {
    "lfd": ("Local fractal dimension", _WEIGHTING),
    "radius": ("Radius", f"As a share of the tree's largest radius; under cosine, a radius is a chord. {_WEIGHTING}"),
    "fractal_density": (
        "Fractal density",
        f"Cardinality / radius^LFD, with the radius as a share of the largest, if that is 10⁻⁶ or more. {_WEIGHTING}",
    ),
}
_LOG_RADIUS_METRICS = ("levenshtein", "dtw")  # as the paper draws SILVA and RadioML


def tree_plots(studies: Sequence[Study]) -> Iterator[Plot]:
    trees = [(study, _original_tree(study.tree)) for study in studies if len(study.tree)]
    legend = [Line(label, [], [], style) for label, style in _PERCENTILES.values()]
    for statistic, (title, caption) in _STATISTICS.items():
        panels = [_panel(study, tree, statistic) for study, tree in trees]
        yield Plot(statistic.replace("_", "-"), f"{title} by depth", caption, panels, legend)


def _original_tree(rows: pl.DataFrame) -> pl.DataFrame:
    """The tree nearest to the data as it came: the least augmented, the largest subsample, the smallest leaves."""
    order = ["multiplier", -pl.col("cardinality"), leaf_size(), pl.col("params").str.len_chars()]
    first = rows.sort(order, maintain_order=True).row(0, named=True)
    return rows.filter(**{column: first[column] for column in ("run", "algorithm", "cardinality", "params")})


def _panel(study: Study, tree: pl.DataFrame, statistic: str) -> Panel:
    levels = tree.filter(statistic=statistic).sort("depth")
    scale = {
        "lfd": Scale("LFD", "linear"),
        "radius": Scale("Radius / largest radius", "log" if study.metric in _LOG_RADIUS_METRICS else "linear"),
        "fractal_density": Scale("Fractal density"),
    }[statistic]
    lines = [
        Line(label, levels["depth"].to_list(), levels[column].to_list(), style)
        for column, (label, style) in _PERCENTILES.items()
        if len(levels)
    ]
    leaves = tree.select(leaf_size()).item(0, 0)
    title = f"{study.title}, {tree['cardinality'][0]:,} points" + f", leaves of {leaves}" * (leaves > 1)
    return Panel(title, Scale("Depth", "whole"), scale, lines)
