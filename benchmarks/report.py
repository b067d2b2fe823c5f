"""Rows of results: judged against their targets, saved as JSON and printed as Markdown."""

import json
from pathlib import Path
from typing import Any, TypeAlias

from benchmarks.bench import Bench, Timing
from cakes_bench.files import write_atomically
from cakes_bench.machine import describe_machine, package_version

Row: TypeAlias = dict[str, Any]

_FORMAT_VERSION = 1
_PACKAGES = "numba numpy faiss-cpu hnswlib usearch scikit-learn rapidfuzz dtaidistance"


def at_least(ratio: float, target: float | None) -> Row:
    return {"Ratio": ratio} | ({} if target is None else {"Target": f"≥ {target:g}", "Met": bool(ratio >= target)})


def at_most(ratio: float, target: float | None) -> Row:
    return {"Ratio": ratio} | ({} if target is None else {"Target": f"≤ {target:g}", "Met": bool(ratio <= target)})


def versus(ours: Timing, peer: Timing, target: float | None) -> Row:
    return {
        "Data": ours.dataset,
        "Mode": ours.mode,
        "Ours": label(ours),
        "QPS": ours.qps,
        "Recall": recall(ours),
        "Peer": label(peer),
        "Peer's QPS": peer.qps,
        "Peer's recall": recall(peer),
    } | at_least(ours.qps / peer.qps, target)


def label(timing: Timing) -> str:
    settings = ", ".join(f"{key}={value}" for key, value in timing.params.items())
    return f"{timing.algorithm} ({settings})" if settings else timing.algorithm


def recall(timing: Timing) -> str:
    """Only a recall of exactly 1 is written as 1."""
    return "1" if timing.recall == 1 else f"{min(timing.recall, 0.9999):.4f}"


class Report:
    def __init__(self, path: Path, bench: Bench) -> None:
        self._path, self._bench = path, bench
        self._rows: dict[str, list[Row]] = {}

    def add(self, suite: str, row: Row) -> None:
        self._rows.setdefault(suite, []).append(row)
        document = {
            "version": _FORMAT_VERSION,
            "quick": self._bench.settings.quick,
            "machine": describe_machine(),
            "packages": {name: package_version(name) for name in _PACKAGES.split()},
            "suites": self._rows,
            "timings": [timing._asdict() for timing in self._bench.timings],
        }
        write_atomically(self._path, json.dumps(document, indent=1).encode())

    def markdown(self, suite: str, description: str) -> str:
        title, _, method = description.strip().partition("\n\n")
        quick = " (quick: small slices, so the figures mean nothing)" if self._bench.settings.quick else ""
        parts = [f"## {title.rstrip('.')}{quick}", method, _table(self._rows.get(suite, []))]
        return "\n\n".join(filter(None, parts)) + "\n"


def _table(rows: list[Row]) -> str:
    if not rows:
        return "Nothing was measured."
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns), *([_cell(row.get(column, "")) for column in columns] for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "**no**"
    if isinstance(value, int | float):
        return f"{value:,.0f}" if isinstance(value, int) or value >= 100 else f"{value:.3g}"
    return str(value)
