"""Runbooks: reading them, and scoring each search against the points that are live."""

import numpy as np
import polars as pl
import pytest
from workloads import DATABASES, QUICK, write_tables

from cakes_bench.algorithms.faiss import Flat
from cakes_bench.common.errors import InputError
from cakes_bench.config.runbook import Runbook
from cakes_bench.runner.rates import Slice, estimate_steps

BOOK = """\
msturing-1M:
  max_pts: 500
  1: {operation: "insert", start: 0, end: 400}
  2: {operation: "search"}
  3: {operation: "delete", start: 100, end: 300}
  4: {operation: "search"}
  5: {operation: "insert", start: 150, end: 300}
  6: {operation: "search"}
  7: {operation: replace, tags_start: 0, tags_end: 90, ids_start: 600, ids_end: 690}
  8: {operation: search}
  9: {operation: delete, start: 0, end: 10}
  gt_url: "unused"
"""


def follow(lab, name, book=BOOK):
    write_tables()
    (lab.folder / "book.yaml").write_text(book)
    result = lab.run("--runbook", "book.yaml", **QUICK, algorithms=[name])
    return result, lab.table("steps")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cakes", "cakes-depth-first", "faiss-flat", "faiss-ivf", "hnsw", *DATABASES])
def test_each_follows_a_runbook(lab, in_process, name):
    result, steps = follow(lab, name)
    assert result.exit_code == 0, result.output
    assert steps["live"].to_list() == [400, 400, 200, 200, 350, 350, 350, 350, 340]
    searches = steps.filter(operation="search")
    assert searches["recall"].min() >= (1 if name.startswith(("cakes", "faiss-flat")) else 0.9)
    assert lab.table().select("runbook", "queries", "recall").row(0) == pytest.approx(
        ("book.yaml", 240, searches["recall"].mean())
    )
    assert lab.table()["qps"].item() == pytest.approx(240 / searches["seconds"].sum())


def test_an_index_that_forgets_to_delete_loses_recall_from_then_on(lab, in_process, monkeypatch):
    monkeypatch.setattr(Flat, "remove", lambda *_: None)
    first, second, *_ = follow(lab, "faiss-flat")[1]["recall"].drop_nulls()
    assert (first, 0.35 < second < 0.65) == (1, True)


def test_one_that_cannot_delete_is_skipped(lab):
    assert "cannot both add and remove" in lab.jobs(runbook="sliding-window", algorithms=["faiss-hnsw"])[0].skip_reason


def test_the_window_slides_over_all_the_points():
    book = Runbook.load("sliding-window", "any", 1000, 10)
    searches = pl.DataFrame({"size": book.sizes, "kind": [step.operation for step in book.steps]}).filter(kind="search")
    assert searches["size"].to_list() == [500] * 11
    assert sorted(row for step in book.steps for row in step.rows) == list(range(1000))
    assert np.array_equal(book.fullest_search(), np.arange(500))


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: "\ufeff# mine\n\n" + text,
        lambda text: text.replace("operation", "Operation").replace("insert", "INSERT"),
        lambda text: text.replace("  3:", '  "3":'),
        lambda text: "other:\n  1: {operation: search}\n" + text.replace("msturing-1M", "POINTS"),
    ],
)
def test_a_runbook_as_people_type_it(tmp_path, respell):
    for name, text in ("clean", BOOK), ("typed", respell(BOOK)):
        (tmp_path / name).write_bytes(text.encode())
    assert Runbook.load(str(tmp_path / "typed"), "points", 700, 5) == Runbook.load(str(tmp_path / "clean"), "", 700, 5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("end: 400", "end: 4000", "step 1 reaches row 4,000, but there are 700 points"),
        ("end: 400", "end: 3", "step 2 searches 3 points, and k is 5"),
        ("start: 150", "start: 50", "step 5 inserts points that are there already"),
        ("100, end: 300", "100, end: 500", "step 3 deletes points that are not there"),
        ("100, end: 300", "100, end: 100", "step 3: it must end after it starts"),
        ("start: 100, ", "", "step 3: `start` should be a whole number"),
        ("ids_end: 690", "ids_end: 691", "step 7: it must have as many ids as tags"),
        ('"delete"', "remove", "step 3: unknown operation 'remove'"),
        ("  4:", "  14:", "step 4 is missing"),
        ("msturing-1M:", "a: {}\nb:", "has no steps under 'points', only 'a'"),
    ],
)
def test_a_bad_runbook_names_its_step(tmp_path, old, new, message):
    (tmp_path / "book.yaml").write_text(BOOK.replace(old, new))
    with pytest.raises(InputError, match=message):
        Runbook.load(str(tmp_path / "book.yaml"), "points", 700, 5)


def test_one_slow_step_lowers_the_rate_without_widening_its_interval():
    seconds = [1, 1.02, 0.99, 1.01, 20, 1, 0.98, 1.01, 1, 1.02]
    rate = estimate_steps([Slice(0, step, step, 100, spent, 0) for step, spent in enumerate(seconds)]).rates[0]
    assert (rate.qps, 0.02 < rate.margin < 0.08) == (pytest.approx(1000 / sum(seconds)), True)
