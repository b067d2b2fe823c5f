"""The paper's claims, from results/reference."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import polars as pl

from cakes_bench.report.claims import outcome, picks
from cakes_bench.report.figures import all_plots
from cakes_bench.report.names import STRATEGIES, dataset_rank, search_of
from cakes_bench.report.studies import Study, join_runs, measured
from cakes_bench.report.tables import fastest_tree_search
from cakes_bench.results.notation import format_qps, format_ratio, format_recall, format_share, format_size
from cakes_bench.results.ratios import speed_ratio
from cakes_bench.results.runs import Run
from cakes_bench.results.schema import Row
from cakes_bench.results.tasks import tasks_in
from scripts.manual.blocks import Block, Chart, grid
from scripts.manual.cells import SINGLE
from scripts.manual.provenance import committed_runs, processor_of

_SCANS = ("linear", "faiss-flat", "rapidfuzz", "dtaidistance")  # ours, and a peer's for each kind of point
# The runs that make up each curve of growth, on one processor. The first few are drawn.
_DRAWN = 4
_CURVES = [
    ("fashion-mnist", "fashion-mnist-x32"),
    ("words-25", "words-25-x32"),
    ("photo-sift", "photo-sift-growth"),
    ("silva-93",),
    ("random-x4",),
    ("manifold-0.01",),
    ("manifold-1",),
]
_WHOSE = ("our scan", "peer")
_Tally = tuple[bool, str]  # whether each point has k copies or more, and the tuner


def paper_blocks() -> dict[str, Block]:
    runs = {run.name: run for run in committed_runs("reference")}
    quick = join_runs([runs.pop("paper-quick")])[0]
    alone = {name: join_runs([run])[0] for name, run in runs.items()}  # so that no ratio spans two runs
    curves = [join_runs([runs[name] for name in names])[0] for names in _CURVES]
    plots = {plot.name: plot for plot in all_plots(curves[:_DRAWN], "recall_float32")}
    return {
        "throughput": Chart("throughput.png", 640, plots[f"throughput-{SINGLE.tag}"]),
        "growth": Chart("growth.png", 720, plots[f"growth-{SINGLE.tag}"]),
        "paper-quick": grid(_quick(quick)),
        "copies": grid(_copies(curves)),
        "from-disk": _from_disk(runs["fashion-mnist-x128"]),
        "untuned": grid(_rivals(alone["paper-grid"], alone["fashion-mnist"])),
        "crossing": grid(_crossings(list(alone.values()))),
        "tuners": grid(_tuners(list(alone.values()))),
        "strategies": grid(_strategies(alone["strategies"])),
    }


def _rows(study: Study, *kept: pl.Expr, **equal: Any) -> pl.DataFrame:
    return measured(SINGLE.of(study.search)).filter(True, *kept, **equal).sort("cardinality")


def _at_each_size(heading: str, rows: pl.DataFrame, column: str, written: Callable[[Any], str]) -> dict[str, str]:
    return {f"{heading}, x{multiplier}": written(value) for multiplier, value in rows["multiplier", column].rows()}


def _ratio(row: Row, other: Row) -> str:
    ratio = speed_ratio(row, other)
    return format_ratio(ratio.value) + " (level)" * ratio.is_level if ratio.is_paired else "not paired"


def _quick(study: Study) -> Iterator[dict[str, str]]:
    for spec in study.runs[0].about.config.algorithms or ():
        rows = _rows(study, algorithm=spec.label or spec.name)
        yield {
            "Algorithm": spec.label or spec.name,
            **_at_each_size("QPS", rows, "qps", format_qps),
            **_at_each_size("Recall", rows, "recall_float32", format_recall),
        }


def _copies(studies: Sequence[Study]) -> Iterator[dict[str, str]]:
    for study in studies:
        whole = pl.col("cardinality") >= pl.col("cardinality").filter(pl.col("multiplier") == 1).max()
        trees, autos = (
            _rows(study, whole, algorithm=name).rows(named=True) for name in ("depth-first-leaf-1", "cakes")
        )
        config = study.runs[0].about.config
        name = study.dataset + f", {config.noise} noise of {config.epsilon:g}" * (config.noise != "absolute")
        for tree, auto in zip(trees, autos, strict=True) if len(trees) > 1 else ():
            yield {
                "Data": name * (tree is trees[0]),
                "Points": format_size(tree["multiplier"], tree["cardinality"]),
                "Tree's distances": f"{tree['distances_per_query']:,.0f}",
                "Tree's QPS": format_qps(tree["qps"]),
                "`auto`'s QPS": format_qps(auto["qps"]),
                "Processor": processor_of(study.runs) * (tree is trees[0]),
            }


def _from_disk(run: Run) -> str:
    rates = {row["mode"]: format_qps(row["qps"]) for row in measured(run.tables["search"]).rows(named=True)}
    return f"It answers {rates['single']} QPS, or {rates['batch']} in batches."


def _rivals(untuned: Study, tuned: Study) -> Iterator[dict[str, str]]:
    sizes = pl.col("multiplier").is_in(set(untuned.search["multiplier"]))
    for name in untuned.search["algorithm"].unique(maintain_order=True):
        for label, study in ("untuned", untuned), ("tuned", tuned):
            rows = _rows(study, sizes, algorithm=name)
            yield {
                "Rival": f"{name}, {label}",
                **_at_each_size("Recall", rows, "recall_float32", format_recall),
                "Speed that is left": format_share(rows["qps"][-1] / rows["qps"][0]),
            }


def _crossings(studies: Sequence[Study]) -> Iterator[dict[str, str]]:
    sizes = [(study, rows) for study in studies for rows in _rows(study).partition_by("cardinality")]
    for study, rows in sorted(sizes, key=lambda size: (dataset_rank(size[0].dataset), size[1]["cardinality"][0])):
        scans = [row for name in _SCANS for row in rows.filter(algorithm=name).rows(named=True)]
        if len(scans) == 2:
            line = {
                "Data": study.dataset,
                "Points": format_size(*rows.select("multiplier", "cardinality").row(0)),
            }
            is_tuned = pl.col("algorithm") == pl.col("adapter")
            for leaves, kept in ("Paper's tree", ~is_tuned), ("Tuned leaves", is_tuned):
                tree = fastest_tree_search(rows.filter(kept)).row(0, named=True)
                line |= {f"{leaves} ÷ {whose}": _ratio(tree, scan) for whose, scan in zip(_WHOSE, scans, strict=True)}
            yield line | {"Processor": processor_of(study.runs)}


def _tuners(studies: Sequence[Study]) -> Iterator[dict[str, str]]:
    tallies, worst = defaultdict[_Tally, Counter[str]](Counter), dict[_Tally, float]()
    for study in studies:
        for tuned, picked, fastest in (pick for task in tasks_in([study.search]) for pick in picks(study, task)):
            key = tuned["multiplier"] > tuned["k"], tuned["algorithm"]
            tallies[key][outcome(picked, fastest)] += 1
            worst[key] = min(worst.get(key, 1), speed_ratio(picked, fastest[0]).value)
    for (many, name), tally in sorted(tallies.items()):
        counts = {"Right": tally["yes"], "Tied": tally["tie"], "Wrong": tally["no"]}
        yield {
            "Tuner": name,
            "Copies": "k or more" if many else "under k",
            **{heading: str(count) for heading, count in counts.items()},
            "Worst pick": f"{worst[many, name]:.2f}",
        }


def _strategies(study: Study) -> Iterator[dict[str, str]]:
    for rows in measured(SINGLE.of(study.strategies)).sort("cardinality").partition_by("adapter"):
        for balanced in (False, True):
            reordered, plain = (rows.filter(strategy=STRATEGIES[balanced, reorder]) for reorder in (True, False))
            yield {
                "Search": str(search_of(rows.row(0, named=True))),
                "Tree": "balanced" if balanced else "unbalanced",
                **_at_each_size("Distances", reordered, "distances_per_query", format_qps),
                **{
                    f"Gain from reordering, x{row['multiplier']}": _ratio(row, other)
                    for row, other in zip(reordered.rows(named=True), plain.rows(named=True), strict=True)
                },
            }
