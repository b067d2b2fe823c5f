"""Tables that test two of the paper's claims: its tuning picks the fastest search, and the tree overtakes a scan."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import polars as pl

from cakes_bench.report.names import PAPER_TUNING, TREE_SEARCHES, leaf_size, search_of
from cakes_bench.report.notes import UNPAIRED_MARK
from cakes_bench.report.studies import Study, measured
from cakes_bench.report.tables import ABSENT, Column, Table, fastest_tree_search
from cakes_bench.results.notation import format_qps, format_size
from cakes_bench.results.ratios import Ratio, speed_ratio
from cakes_bench.results.schema import Row
from cakes_bench.results.tasks import Task

_SCANS = ("linear", "faiss-flat")  # ours is the slower on some data, and alone would flatter the tree
_CHOICES = {PAPER_TUNING: TREE_SEARCHES, "cakes": ("cakes-sketch", "linear")}  # each tuner's
_UNPAIRED_NOTE = f"A ratio marked {UNPAIRED_MARK} is not paired."


class _Comparison(NamedTuple):
    """The tree's fastest search and a scan, at one size."""

    tree: Row
    scan: Row

    @property
    def ratio(self) -> Ratio:
        return speed_ratio(self.tree, self.scan)

    @property
    def tree_leads(self) -> bool:
        return self.ratio.low > 1

    @property
    def cells(self) -> list[str]:
        ratio = self.ratio
        ahead = "level" if ratio.is_level else "yes" if self.tree_leads else "no"
        return [format_qps(self.scan["qps"]), format_qps(ratio.value) + UNPAIRED_MARK * (not ratio.is_paired), ahead]


def claim_tables(study: Study, task: Task) -> list[Table]:
    """The tables that test the paper's claims, leaving out any whose rows were not measured."""
    tables = (table for table in (_tuning_table(study, task), *_crossing_tables(study, task)) if table.rows)
    return [
        table._replace(
            notes=table.notes + [_UNPAIRED_NOTE] * any(UNPAIRED_MARK in "".join(row[1:]) for row in table.rows)
        )
        for table in tables
    ]


def _tuning_table(study: Study, task: Task) -> Table:
    body = []
    for tuned, picked, fastest in picks(study, task):
        share = speed_ratio(picked, fastest[0])
        shown = f"{share.value:.2f}" + UNPAIRED_MARK * (picked is not fastest[0] and not share.is_paired)
        searches = [cell for row in (picked, fastest[0]) for cell in (str(search_of(row)), format_qps(row["qps"]))]
        body.append([tuned["algorithm"], _size(tuned), *searches, shown, outcome(picked, fastest)])
    tallies = defaultdict[str, Counter[str]](Counter)
    for tuner, *_, said in body:
        tallies[tuner][said] += 1
    notes = [
        f"{tuner}, of {tally.total()}: {tally['yes']} the fastest, {tally['tie']} tied, {tally['no']} slower."
        for tuner, tally in tallies.items()
    ]
    notes.append("A tuner times stored points, and these rates are on real queries. In a tie, the interval holds 1.")
    searched = (Column(heading, ("Search", "QPS")) for heading in ("Picked", "Best"))
    columns = [Column("Tuner"), Column("Points"), *searched, Column("Share of best"), Column("Right?")]
    return Table(f"{study.title}, {task}: does tuning pick the fastest search?", columns, body, notes)


def outcome(picked: Row, fastest: list[Row]) -> str:
    """Whether a tuner picked the fastest search: "yes", "no" or "tie".

    The pick is compared with the best of the other searches. A difference within the noise is a tie, whichever is
    ahead.
    """
    other = fastest[picked is fastest[0]]
    return "tie" if speed_ratio(picked, other).is_level else "yes" if picked is fastest[0] else "no"


def picks(study: Study, task: Task) -> Iterator[tuple[Row, Row, list[Row]]]:
    """For each tuner and size, yield its row, the row of the search that it picked, and those of all its options.

    The options come fastest first. All the rows are from the tuner's own run.
    """
    for run in study.runs if task.k else ():  # the paper's three have one radius search between them
        rows = measured(task.of(run.tables["search"])).sort("algorithm", "cardinality").rows(named=True)
        for tuned in (row for row in rows if row["adapter"] in _CHOICES):
            names = _CHOICES[tuned["adapter"]]
            alike = [row for row in rows if row["adapter"] in names and _index(row) == _index(tuned)]
            choices = {search_of(row): row for row in alike}
            if len(choices) == len(names) and search_of(tuned) in choices:
                yield tuned, choices[search_of(tuned)], sorted(choices.values(), key=lambda row: -row["qps"])


def _index(row: Row) -> tuple[int, Row]:
    params = {"leaf_size": 1} | json.loads(row["params"])
    return row["cardinality"], {name: params[name] for name in params.keys() - {"search", "centers", "past_copies"}}


def _crossing_tables(study: Study, task: Task) -> Iterator[Table]:
    """Tables of the tree against the scans: with its best leaf size, and with leaves of one point if that differs."""
    rows, title = task.of(study.search), f"{study.title}, {task}: does the paper's tree overtake a linear scan"
    best, as_published = fastest_tree_search(rows), fastest_tree_search(rows.filter(leaf_size() == 1))
    yield _crossing_table(f"{title}?", best, rows)
    if not as_published.equals(best):
        yield _crossing_table(f"{title}, with leaves of one point?", as_published, rows)


def _crossing_table(title: str, searches: pl.DataFrame, rows: pl.DataFrame) -> Table:
    trees = {tree["cardinality"]: tree for tree in searches.with_columns(leaves=leaf_size()).rows(named=True)}
    compared = {
        name: found for name in _SCANS if len(found := _comparisons(trees, measured(rows).filter(algorithm=name))) > 1
    }
    columns = [Column("Points"), Column("Tree", ("Search", "Leaf size", "QPS"))]
    columns += [Column(name, ("QPS", "Tree's ratio", "Tree ahead?")) for name in compared]
    body = [
        [_size(tree), str(search_of(tree)), str(tree["leaves"]), format_qps(tree["qps"])]
        + [cell for found in compared.values() for cell in (found[count].cells if count in found else [ABSENT] * 3)]
        for count, tree in trees.items()
        if any(count in found for found in compared.values())
    ]
    notes = [f"{name}: {_crossing(list(found.values()))}" for name, found in compared.items()]
    return Table(title, columns, body, notes)


def _comparisons(trees: dict[int, Row], scan_rows: pl.DataFrame) -> dict[int, _Comparison]:
    """Pair the tree's row with the scan's at each cardinality where both ran."""
    scans = scan_rows.rows_by_key("cardinality", named=True, unique=True)
    return {count: _Comparison(tree, scans[count]) for count, tree in trees.items() if count in scans}


def _crossing(compared: list[_Comparison]) -> str:
    if lasting := list(takewhile(lambda one: one.tree_leads, reversed(compared))):
        return f"the tree is clearly ahead from {_size(lasting[-1].tree)} points on."
    return f"the tree is not clearly ahead at {_size(compared[-1].tree)} points, the most at which both ran."


def _size(row: Row) -> str:
    return format_size(row["multiplier"], row["cardinality"])
