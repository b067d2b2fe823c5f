"""Comparing a run's recall and distance counts with a reference run's. Timings are never judged."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from cakes_bench.common.errors import InputError
from cakes_bench.results.notation import format_size
from cakes_bench.results.runs import results_folders
from cakes_bench.results.schema import FAILED, RUN_FILE, Row, read_run, read_table
from cakes_bench.results.tasks import TASK_COLUMNS, Task
from cakes_bench.results.variants import Variant

_KEY = ("experiment", "dataset", "metric", "multiplier", "cardinality", "algorithm", *TASK_COLUMNS, *Variant._fields)
_TUNED = ("cakes", "cakes-paper")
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
    rows, expected = _rows(folder), _rows(reference)
    if not expected:
        raise InputError(f"{reference} holds no rows to compare with")
    every, findings = expected | rows, []
    for key, row in every.items():
        size = format_size(row["multiplier"], row["cardinality"])
        task = Task.of_row(row)
        asked = f"{task.ask.replace(' ', '')}, {task.mode if task.clients == 1 else task.calls}"
        subject = f"{Variant.of_row(row).after(row['experiment'])}: {row['algorithm']} on {size}, {asked}"
        verdicts = _judge(rows.get(key), expected.get(key), tolerances)
        findings += [Finding(fails, subject, text) for fails, text in verdicts]
    return Comparison(len(every), findings)


def _rows(root: Path) -> dict[tuple[Any, ...], Row]:
    """The rows of every search table under a folder, by key. A reference needs only that table, and no run.json."""
    rows, homes = {}, dict[str, Path]()
    for folder in results_folders(root):
        if (folder / RUN_FILE).exists():
            read_run(folder)  # refuses a newer format
        for row in read_table(folder, "search").iter_rows(named=True):
            if (home := homes.setdefault(row["experiment"], folder)) != folder:
                raise InputError(f"{home} and {folder} both hold {row['experiment']!r}; name one of those folders")
            rows[tuple(row[column] for column in _KEY)] = row
    return rows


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
    for column in ("recall", "recall_ann", "recall_float32"):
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
    # Which search a tuning picks is decided by timing, and the count follows from the pick.
    if not before or now == before or (new["adapter"] in _TUNED and new["params"] != old["params"]):
        return
    if new["from_disk"] or old["from_disk"]:  # the count follows from the segments, and they from the memory
        return
    if now is None:
        yield True, "the distance count is missing"
    else:
        rise = now / before - 1
        yield (
            not rise <= tolerance + _ROUNDING,
            f"distances a query went from {before:,.1f} to {now:,.1f} ({rise:+.1%})",
        )
