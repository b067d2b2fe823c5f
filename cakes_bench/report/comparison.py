"""Two runs side by side: which rows became faster or slower, and how surely. Their ratios are never paired."""

import math
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from scipy.special import stdtrit

from cakes_bench.common.errors import InputError
from cakes_bench.report.notes import busy_notes, marked_name, server_notes
from cakes_bench.report.studies import as_shown, settings_of
from cakes_bench.report.tables import ABSENT, Column, Table
from cakes_bench.results.load import was_busy
from cakes_bench.results.notation import format_qps, format_ratio, format_recall, format_size
from cakes_bench.results.ratios import DRIFT, Ratio, unpaired_ratio
from cakes_bench.results.runs import Run, read_runs
from cakes_bench.results.schema import FAILED, Row
from cakes_bench.results.tasks import TASK_COLUMNS, Task, tasks_in
from cakes_bench.results.variants import Variant

_KEY = ("dataset", "metric", *TASK_COLUMNS, "cardinality", "algorithm")
_BUSY_FACTOR = 2  # other work alone can halve a rate
_TAIL_DEGREES = 10  # of Student's t: a whole run is far off more often than a normal distribution allows
_FALSE_ALARMS = 0.05  # the share of whole comparisons of equal code in which some row may be other than level
_HEADINGS = ("Points", "Algorithm", "Before", "After", "Ratio", "95% interval", "Change", "Recall")
_NOTES = (
    "The ratio is of queries a second, after over before. A row is level when its interval holds 1.",
    f"Two runs are not paired, so the intervals allow {DRIFT:.0%} for drift, and are widened to hold all together.",
)
_BUSY_ADVICE = f"A row timed on a busy machine must be {_BUSY_FACTOR} times slower again to fail --fail-slower."


class Change(NamedTuple):
    before: Row
    after: Row
    ratio: Ratio | None  # None if it has no figures now

    @property
    def subject(self) -> str:
        row = self.after
        return f"{Variant.of_row(row).after(row['experiment'])}: {row['algorithm']} on {_size(row)}, {Task.of_row(row)}"

    def is_slower_than(self, factor: float) -> bool:
        """Whether the whole interval shows the row to be over `factor` times slower. A job that now fails counts too.

        Other work alone can halve a rate. So if the later run was timed on a busy machine, the factor is doubled.
        """
        if self.ratio is None:
            return self.after["status"] in FAILED
        return self.ratio.high * factor * (_BUSY_FACTOR if was_busy(self.after) else 1) < 1


class Comparison(NamedTuple):
    changes: list[Change]
    tables: list[Table]
    notes: list[str]


def compare_runs(before: Path, after: Path) -> Comparison:
    found, matched = Comparison([], [], []), []
    for old, new in _matched(before, after, found.notes):
        matched.append((old, new, _changes(old, new, found.notes)))
        found.notes.extend(f"{new.title}: the runs differ in {difference}." for difference in _differences(old, new))
    count = sum(change.ratio is not None for *_, changes in matched for change in changes)
    for old, new, singly in matched:
        changes = [_held_together(change, count) for change in singly]
        found.changes.extend(changes)
        title = new.title if old.variant == new.variant else f"{new.title} against {old.title}"
        for task in tasks_in([new.tables["search"]]):
            if cells := [_cells(change) for change in changes if Task.of_row(change.after) == task]:
                found.tables.append(Table(f"{title}: {task}", list(map(Column, _HEADINGS)), cells, []))
    if not found.changes:
        raise InputError(
            f"{before} and {after} have no measured row in common: the same data, variant, size, algorithm and search"
        )
    rows = [row for change in found.changes for row in (change.before, change.after)]
    notes = [*_NOTES, *found.notes, *server_notes(rows), *busy_notes(rows, _BUSY_ADVICE)]
    return found._replace(notes=[*notes, *_reach(found.changes), _tally(found.changes)])


def _matched(before: Path, after: Path, notes: list[str]) -> list[tuple[Run, Run]]:
    """Pair the runs in two folders by experiment and variant.

    If each folder holds one experiment, the names are ignored. If each holds just one run, those two always pair.
    """
    olds, news = read_runs(before), read_runs(after)
    if len(olds) == len(news) == 1:
        return [(olds[0], news[0])]
    by_name = any(len({run.name for run in runs}) > 1 for runs in (olds, news))
    first, second = _by_identity(olds, by_name), _by_identity(news, by_name)
    if alone := sorted((first | second)[key].title for key in first.keys() ^ second.keys()):
        notes.append(f"In only one of the two: {'; '.join(alone)}.")
    return [(first[key], new) for key, new in second.items() if key in first]


def _by_identity(runs: Sequence[Run], by_name: bool) -> dict[tuple[str, Variant], Run]:
    found: dict[tuple[str, Variant], Run] = {}
    for run in runs:
        if (first := found.setdefault((run.name * by_name, run.variant), run)) is not run:
            raise InputError(f"{first.folder} and {run.folder} both hold {run.title!r}; name one of those folders")
    return found


def _differences(old: Run, new: Run) -> Iterator[str]:
    """Describe the settings in which two runs differ. Data is compared by checksum, so a moved file is the same."""
    first, second = ({**settings_of(run), "path": None, "queries": None} for run in (old, new))
    yield from (
        f"{key}: {first.get(key) or 'none'}, then {second.get(key) or 'none'}"
        for key in first | second
        if first.get(key) != second.get(key)
    )
    if old.about.data.checksum != new.about.data.checksum:
        yield "their points or queries"


def _changes(old: Run, new: Run, notes: list[str]) -> list[Change]:
    olds, news = (_by_key(run) for run in (old, new))
    both = [(olds[key], row) for key, row in news.items() if key in olds and olds[key]["status"] == "ok"]
    for side, rows, others in (("before", olds, news), ("after", news, olds)):
        unmatched = (
            row
            for key, row in rows.items()
            if row["status"] == "ok" and (key not in others or (side == "after" and others[key]["status"] != "ok"))
        )
        if names := dict.fromkeys(f"{row['algorithm']} on {_size(row)}" for row in unmatched):
            notes.append(f"{new.title}: some rows have figures only {side}: {'; '.join(names)}.")
    return [Change(was, now, unpaired_ratio(now, was) if now["status"] == "ok" else None) for was, now in both]


def _by_key(run: Run) -> dict[tuple[Any, ...], Row]:
    return {tuple(row[column] for column in _KEY): row for row in as_shown(run.tables["search"]).rows(named=True)}


def _held_together(change: Change, rows: int) -> Change:
    """Widen a change's interval by Bonferroni's rule, so that the intervals of all the rows hold together."""
    if change.ratio is None:
        return change
    widening = float(stdtrit(_TAIL_DEGREES, 1 - _FALSE_ALARMS / rows / 2)) / 1.96
    return change._replace(ratio=change.ratio._replace(margin=change.ratio.margin * widening))


def _word(change: Change) -> str:
    if change.ratio is None:
        return str(change.after["status"])
    return "level" if change.ratio.is_level else "faster" if change.ratio.value > 1 else "slower"


def _cells(change: Change) -> list[str]:
    before, after, ratio = change
    lead = [_size(after), marked_name(after), format_qps(before["qps"])]
    if ratio is None:
        return [*lead, ABSENT, ABSENT, ABSENT, _word(change), ABSENT]
    recall = " to ".join(dict.fromkeys(format_recall(row["recall"]) for row in (before, after)))
    return [*lead, format_qps(after["qps"]), format_ratio(ratio.value), ratio.interval, _word(change), recall]


def _reach(changes: Sequence[Change]) -> list[str]:
    """A note on how large a change must be to show, so that "level" is not read as "unchanged"."""
    if not (margins := [change.ratio.margin for change in changes if change.ratio]):
        return []
    factor = format_ratio(math.exp(statistics.median(margins)))
    return [f"A typical row must change by {factor} times to show. For a finer test, time both versions in one run."]


def _tally(changes: Sequence[Change]) -> str:
    words = list(map(_word, changes))
    counts = (f"{words.count(word)} {word}" for word in dict.fromkeys(["faster", "level", "slower", *words]))
    return f"{len(words)} row{'s' * (len(words) > 1)} compared: {', '.join(counts)}."


def _size(row: Row) -> str:
    return format_size(row["multiplier"], row["cardinality"])
