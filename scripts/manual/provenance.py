"""The committed results, and where each was measured."""

import functools
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from cakes_bench.results.runs import Run, read_runs
from scripts.manual.blocks import ROOT, Block, grid

FOLDERS = ("reference", "comparisons", "gpu")
# What the virtual machines behind the committed results call themselves. Give a new one a short name here.
_PROCESSORS = {
    "AMD EPYC (family 23, model 1)": "EPYC, AVX2",
    "AMD EPYC (family 25, model 1)": "Zen 3",
    "AMD EPYC (family 25, model 17)": "Zen 4",
    "AMD EPYC (family 26, model 2)": "Zen 5",
    "Intel(R) Xeon(R) Processor (family 6, model 207)": "Emerald Rapids",
}


@functools.cache
def committed_runs(folder: str) -> Sequence[Run]:
    return read_runs(ROOT / "results" / folder)


def committed_suites() -> dict[str, Any]:
    """The tables that `make bench` wrote, by suite."""
    paths = sorted((ROOT / "results" / "comparisons" / "bench").glob("*.json"))
    return {path.stem: json.loads(path.read_text("utf-8")) for path in paths}


def processor_of(runs: Iterable[Run]) -> str:
    return " and ".join(sorted({_named(machine.processor) for run in runs for machine in run.about.machines.values()}))


def provenance_blocks() -> dict[str, Block]:
    return {"provenance": grid(_origins())}


def _named(processor: str) -> str:
    return _PROCESSORS.get(processor, processor)


def _origins() -> Iterator[dict[str, str]]:
    names = defaultdict[tuple[str, str, str], set[str]](set)
    for folder in FOLDERS:
        for run in committed_runs(folder):
            names[folder, processor_of([run]), ", ".join(run.about.commits)].add(run.name)
    for name, suite in committed_suites().items():
        names["bench", _named(suite["processor"]), suite["commit"]].add(name)
    for (target, processor, commit), runs in sorted(names.items(), key=lambda one: (one[0][:2], sorted(one[1]))):
        yield {"`make`": target, "Runs": ", ".join(sorted(runs)), "Processor": processor, "Commit": f"`{commit}`"}
