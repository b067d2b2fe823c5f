"""The paper's claims, from results/reference."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import polars as pl

from cakes_bench.report.claims import outcome, picks
from cakes_bench.report.figures import all_plots
from cakes_bench.report.names import dataset_rank, leaf_size
from cakes_bench.report.studies import Study, join_runs, measured
from cakes_bench.report.tables import fastest_tree_search
from cakes_bench.results.notation import format_ratio, format_size
from cakes_bench.results.ratios import speed_ratio
from cakes_bench.results.runs import read_runs
from cakes_bench.results.tasks import Task, tasks_in
from scripts.manual.blocks import ROOT, Block, Chart, grid, named, processors_of

_TASK, _SHOWN = Task(10, "single"), (1, 4, 8, 16, 32)  # multipliers


def paper_blocks() -> dict[str, Block]:
    runs = read_runs(ROOT / "results" / "reference")
    studies = [study for run in runs for study in join_runs([run])]  # so that no ratio spans two runs
    usual = join_runs([run for study in studies if not study.variant for run in study.runs])
    plots = {plot.name: plot for plot in all_plots(usual, "recall")}
    return {
        "throughput": Chart("throughput.png", 640, plots[f"throughput-{_TASK.tag}"]),
        "growth": Chart("growth.png", 720, plots[f"growth-{_TASK.tag}"]),
        "crossing": grid(_crossings(studies)),
        "tuners": grid(_tuners(studies)),
    }


def _crossings(studies: Sequence[Study]) -> list[dict[str, str]]:
    """Of several runs at one size, the one that has both kinds of leaves."""
    lines: dict[tuple[int, int], dict[str, str]] = {}
    for study in (study for study in studies if not study.variant):
        for rows in (
            measured(_TASK.of(study.search)).filter(pl.col("multiplier").is_in(_SHOWN)).partition_by("cardinality")
        ):
            scans = [row for name in ("linear", "faiss-flat") for row in rows.filter(algorithm=name).rows(named=True)]
            line = {"Data": study.dataset, "Points": format_size(*rows.select("multiplier", "cardinality").row(0))}
            line["Processor"] = named(processors_of(study.runs))
            for leaves, kept in ("Leaves of one", leaf_size() == 1), ("Tuned leaves", leaf_size() > 1):
                for tree in fastest_tree_search(rows.filter(kept)).rows(named=True):
                    ratios = (speed_ratio(tree, scan) for scan in scans)
                    line[leaves] = "; ".join(format_ratio(one.value) + " (level)" * one.is_level for one in ratios)
            place = dataset_rank(study.dataset), rows["cardinality"][0]
            if (
                len(scans) == 2
                and not study.runs[0].about.config.subsamples
                and len(line) > max(3, len(lines.get(place, {})))
            ):
                lines[place] = line
    return [lines[place] for place in sorted(lines)]


def _tuners(studies: Sequence[Study]) -> Iterator[dict[str, str]]:
    tallies, worst = defaultdict[str, Counter[str]](Counter), dict[str, float]()
    for study in studies:
        for tuned, picked, fastest in (pick for task in tasks_in([study.search]) for pick in picks(study, task)):
            tallies[name := tuned["algorithm"]][outcome(picked, fastest)] += 1
            worst[name] = min(worst.get(name, 1), picked["qps"] / fastest[0]["qps"])
    for name, tally in tallies.items():
        counts = {"Right": tally["yes"], "Tied": tally["tie"], "Wrong": tally["no"]}
        yield {"Tuner": name, **{key: str(count) for key, count in counts.items()}, "Worst pick": f"{worst[name]:.2f}"}
