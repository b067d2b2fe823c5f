"""The library against its peers, from results/comparisons and results/gpu."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cakes_bench.report.figures import all_plots
from cakes_bench.report.studies import join_runs
from cakes_bench.results.notation import format_index_size, format_qps, format_recall, format_seconds
from cakes_bench.results.runs import Run
from cakes_bench.results.tasks import Task, tasks_in
from scripts.manual.blocks import Block, Chart, grid
from scripts.manual.cells import BATCH, SINGLE, ours_and_peer, ranked, rounded, times_as_fast
from scripts.manual.provenance import committed_runs, committed_suites, processor_of

_CALLS = {SINGLE: "One query a call", BATCH: "A batch"}
_INSTRUCTIONS = {"native": "AVX-512", "avx2": "Held to AVX2"}
# By experiment, in the order of the tables. The README leaves out those that have no title here.
_SEARCHES = {
    "fashion-mnist": "Images",
    "photo-sift": "SIFT descriptors",
    "words-25": "Word vectors",
    "sentences-384": "Sentence embeddings",
    "words-256": "Inner product",
    "random": "Uniform noise",
    "fashion-mnist-manhattan": None,
    "photo-sift-manhattan": None,
    "definitions-tfidf": "TF-IDF",
    "cities": "Cities",
    "word-bits": "Binary codes",
    "molecules": "Molecules",
    "misspelt-words": "Spelling",
    "silva-93": "rRNA",
    "radio-synthetic": "Signals, under DTW",
}
_FILTERED = {"photo-sift-tenants": "SIFT, filtered by tenant", "sentences-384-words": "Sentences, filtered by words"}
_JOINS = {
    "cities-pairs": "Cities within 5 km",
    "sentences-384-pairs": "Sentence embeddings within 0.1",
    "molecules-pairs": "Molecules within 0.3",
    "words-pairs": "Words within one edit",
}


def comparison_blocks() -> dict[str, Block]:
    runs, on_gpu = ({run.name: run for run in committed_runs(folder)} for folder in ("comparisons", "gpu"))
    searches = [runs[name] for name in _SEARCHES]
    plots = {plot.name: plot for plot in all_plots(join_runs(searches[:1]), "recall")}
    headlines = {title: runs[name] for name, title in (_SEARCHES | _FILTERED).items() if title}
    tables = {
        "speeds": _headlines(headlines | {"SIFT, on an H200 GPU": on_gpu["photo-sift"]}),
        "exact-single": _against_exact(searches, "single"),
        "exact-batch": _against_exact(searches, "batch"),
        "instructions": _instructions(runs),
        "graphs": _graphs(searches),
        "joins": _joins(runs),
        "gpu-rivals": _gpu_rivals(list(on_gpu.values())),
    }
    return {
        **{name: grid(rows) for name, rows in tables.items()},
        **{name: _suite_table(suite["rows"]) for name, suite in committed_suites().items()},
        "frontier": Chart("frontier.png", 560, plots[f"frontier-{SINGLE.tag}"]),
    }


def _tasks(run: Run) -> list[Task]:
    return tasks_in([run.tables["search"]])


def _headlines(runs: Mapping[str, Run]) -> Iterator[dict[str, str]]:
    for title, run in runs.items():
        pairs = {heading: ours_and_peer(run, task) for task, heading in _CALLS.items() if task in _tasks(run)}
        cells = {heading: f"{times_as_fast(*pair, False)} × {pair[1]['algorithm']}" for heading, pair in pairs.items()}
        yield {"Job": title, **cells}


def _against_exact(runs: Sequence[Run], mode: str) -> Iterator[dict[str, str]]:
    for run in runs:
        for task in (task for task in _tasks(run) if task.mode == mode):
            ours, peer = ours_and_peer(run, task)
            yield {
                "Data": run.name + f", {task.ask}" * (task.k != SINGLE.k),
                "Points": f"{ours['cardinality']:,}",
                "Our QPS": format_qps(ours["qps"]),
                "Fastest peer": peer["algorithm"],
                "Times as fast": times_as_fast(ours, peer),
                "Processor": processor_of([run]),
            }


def _instructions(runs: Mapping[str, Run]) -> Iterator[dict[str, str]]:
    for data in (name for name in _SEARCHES if f"{name}-native" in runs):
        for task, calls in _CALLS.items():
            pairs = {heading: ours_and_peer(runs[f"{data}-{name}"], task) for name, heading in _INSTRUCTIONS.items()}
            cells = {heading: f"{times_as_fast(*pair)} × {pair[1]['algorithm']}" for heading, pair in pairs.items()}
            yield {"Data": data, "Calls": calls, **cells}


def _joins(runs: Mapping[str, Run]) -> Iterator[dict[str, str]]:
    for name, title in _JOINS.items():
        ours, peer = ours_and_peer(runs[name], *_tasks(runs[name]))
        yield {
            "Pairs of": title,
            "Points": f"{ours['cardinality']:,}",
            "Our time": format_seconds(ours["cardinality"] / ours["qps"]),
            "Peer": peer["algorithm"],
            "Times as fast": times_as_fast(ours, peer),
        }


def _graphs(runs: Sequence[Run]) -> Iterator[dict[str, str]]:
    for run in runs:
        single, batch = (ranked(run, task) for task in _CALLS)
        for name in [name for name, row in single.items() if row["approximate"]]:
            row, ours = single[name], single["cakes"]
            yield {
                "Data": run.name,
                "Index": name,
                "Recall": format_recall(row["recall"]),
                "Speed, one query a call": times_as_fast(row, ours),
                "Speed in a batch": times_as_fast(batch[name], batch["cakes"]),
                "Time to build": rounded(row["build_seconds"] / ours["build_seconds"]),
                "Memory": format_index_size(row),
            }


def _gpu_rivals(runs: Sequence[Run]) -> Iterator[dict[str, str]]:
    for run in runs:
        for task in _tasks(run):
            rivals = ranked(run, task)
            ours = rivals.pop("cakes")
            for name, row in rivals.items():
                yield {
                    "Data": f"{run.name}, {task.ask}",
                    "Our QPS": format_qps(ours["qps"]),
                    "Rival": name,
                    "Its recall": format_recall(row["recall"]),
                    "Times as fast": times_as_fast(ours, row),
                }


def _suite_table(rows: Sequence[Mapping[str, Any]]) -> str:
    return grid({key: _cell(row[key]) for key in row} for row in rows)


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:,}" if isinstance(value, int) else rounded(value)
