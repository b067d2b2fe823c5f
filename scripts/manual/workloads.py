"""Filters, databases, changes and threads, from results/comparisons."""

from collections.abc import Iterator, Sequence

from cakes_bench.results.notation import format_index_size, format_qps, format_recall, format_seconds
from cakes_bench.results.runs import Run
from scripts.manual.blocks import Block, grid
from scripts.manual.cells import BATCH, SINGLE, ranked, times_as_fast
from scripts.manual.provenance import committed_runs

_CALLS = {SINGLE: "One query", BATCH: "A batch"}
_FILTERS = {
    "photo-sift-tenants": "photo-sift, by tenant",
    "fashion-mnist-labels": "fashion-mnist, by another class",
    "sentences-384-words": "sentences-384, by words",
}


def workload_blocks() -> dict[str, Block]:
    runs = committed_runs("comparisons")
    named = {run.name: run for run in runs}
    return {
        "filters": grid(row for name, title in _FILTERS.items() for row in _filters(title, named[name])),
        "databases": grid(_databases(named["databases"])),
        "sliding-window": grid(_changes(named["sliding-window"])),
        "threads": grid(_threads([run for run in runs if run.name == "threads"])),
    }


def _filters(title: str, run: Run) -> Iterator[dict[str, str]]:
    for task, calls in _CALLS.items():
        rows = ranked(run, task)
        yield {
            "Filter": title,
            "Calls": calls,
            "Our QPS": format_qps(rows["cakes"]["qps"]),
            **{f"Times {name}": times_as_fast(rows["cakes"], rows[name]) for name in ("faiss-flat", "faiss-hnsw")},
            "faiss-hnsw's recall": format_recall(rows["faiss-hnsw"]["recall"]),
        }


def _databases(run: Run) -> Iterator[dict[str, str]]:
    alone, together = ranked(run, SINGLE), ranked(run, SINGLE._replace(clients=2))
    for name, row in alone.items():
        yield {
            "System": name,
            "QPS, one client": format_qps(row["qps"]),
            "QPS, two": format_qps(together[name]["qps"]),
            "Recall": format_recall(row["recall"]),
            "Untuned": "" if row["recall_default"] is None else format_recall(row["recall_default"]),
            "Build": format_seconds(row["build_seconds"]),
            "Memory": format_index_size(row),
        }


def _changes(run: Run) -> Iterator[dict[str, str]]:
    steps = run.tables["steps"].filter(run.tables["steps"]["step"] > 1)
    for name, row in ranked(run, SINGLE).items():
        own = steps.filter(algorithm=name)
        changes = {kind: own.filter(operation=kind) for kind in ("insert", "delete")}
        yield {
            "Index": name,
            "QPS": format_qps(row["qps"]),
            "Recall": format_recall(row["recall"]),
            **{
                f"{kind.title()}s a second": format_qps(float(done["count"].sum()) / float(done["seconds"].sum()))
                for kind, done in changes.items()
            },
        }


def _threads(runs: Sequence[Run]) -> Iterator[dict[str, str]]:
    """Each number of threads is a run of its own, but they were timed together."""
    for task, calls in _CALLS.items():
        one, two = (ranked(run, task) for run in sorted(runs, key=lambda run: run.about.config.threads))
        for name, row in one.items():
            yield {
                "Calls": calls,
                "Index": name,
                "QPS, one thread": format_qps(row["qps"]),
                "Gain from a second": times_as_fast(two[name], row),
            }
