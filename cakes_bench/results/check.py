"""Comparing a run's recall and distance counts with a reference run's. Timings are never judged."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from cakes_bench.errors import InputError
from cakes_bench.results.runs import Run, read_runs
from cakes_bench.results.schema import FAILED, Row
from cakes_bench.results.summary import format_size

_KEY = ("experiment", "dataset", "metric", "multiplier", "cardinality", "algorithm", "k", "mode")
_ROUNDING = 1e-9  # so that a fall of exactly the tolerance passes


class Tolerances(NamedTuple):
    recall: float  # the fall allowed to an algorithm that does not promise exact answers
    distances: float  # the rise allowed in distances a query, as a share of the reference's


class Finding(NamedTuple):
    fails: bool
    subject: str
    text: str


class Comparison(NamedTuple):
    rows: int
    findings: list[Finding]


def compare(folder: Path, reference: Path, tolerances: Tolerances) -> Comparison:
    runs, reference_runs = _by_name(folder), _by_name(reference)
    rows, expected = _rows(runs), _rows(reference_runs)
    if not expected:
        raise InputError(f"{reference} holds no rows to compare with")
    findings = [
        Finding(False, name, "the points or the queries differ from the reference's")
        for name, run in runs.items()
        if name in reference_runs and run.about.data.checksum != reference_runs[name].about.data.checksum
    ]
    every = expected | rows
    for key, row in every.items():
        size = format_size(row["multiplier"], row["cardinality"])
        subject = f"{row['experiment']}: {row['algorithm']} on {size}, k={row['k']}, {row['mode']}"
        findings += [
            Finding(fails, subject, text) for fails, text in _judge(rows.get(key), expected.get(key), tolerances)
        ]
    return Comparison(len(every), findings)


def _by_name(folder: Path) -> dict[str, Run]:
    runs: dict[str, Run] = {}
    for run in read_runs(folder):
        if (first := runs.setdefault(run.name, run)) is not run:
            raise InputError(f"{first.folder} and {run.folder} both hold {run.name!r}; name one of those folders")
    return runs


def _rows(runs: dict[str, Run]) -> dict[tuple[Any, ...], Row]:
    rows = (row for run in runs.values() for row in run.tables["search"].iter_rows(named=True))
    return {tuple(row[column] for column in _KEY): row for row in rows}


def _judge(new: Row | None, old: Row | None, tolerances: Tolerances) -> Iterator[tuple[bool, str]]:
    if new is None:
        yield True, "the row is missing"
    elif new["status"] != "ok":
        if new["status"] in FAILED or old is None or old["status"] != new["status"]:
            was_measured = old is not None and old["status"] == "ok"
            yield new["status"] in FAILED or was_measured, f"{new['status']}: {new['reason']}"
    elif (new["exact"] or (old and old["exact"])) and new["recall"] != 1:
        yield True, f"an exact search has recall {new['recall']}"
    elif old is None or old["status"] != "ok":
        yield False, "the reference has no figures for this row"
    else:
        yield from _judge_recall(new, old, tolerances.recall)
        yield from _judge_distances(new, old, tolerances.distances)


def _judge_recall(new: Row, old: Row, tolerance: float) -> Iterator[tuple[bool, str]]:
    sample = "" if new["queries"] == old["queries"] else f", on {new['queries']} queries instead of {old['queries']}"
    for column in ("recall", "recall_ann"):
        now, before = new[column], old[column]
        if before is None or now == before:
            continue
        if now is None:
            yield True, f"{column} is missing"
            continue
        fails = not before - now <= tolerance + _ROUNDING  # true of NaN
        if fails or column == "recall":
            yield fails, f"{column} went from {before:.4f} to {now:.4f} ({now - before:+.4f}){sample}"


def _judge_distances(new: Row, old: Row, tolerance: float) -> Iterator[tuple[bool, str]]:
    now, before = new["distances_per_query"], old["distances_per_query"]
    # Which search `auto` picks is decided by timing, and the count follows from the pick.
    if not before or now == before or (new["adapter"] == "cakes" and new["params"] != old["params"]):
        return
    if now is None:
        yield True, "the distance count is missing"
    else:
        rise = now / before - 1
        yield (
            not rise <= tolerance + _ROUNDING,
            f"distances a query went from {before:,.1f} to {now:,.1f} ({rise:+.1%})",
        )
