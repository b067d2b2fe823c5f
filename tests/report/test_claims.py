"""The tables and the figure that judge the paper's claims."""

import json

import numpy as np
import polars as pl
import pytest
from inside import planner_of

from cakes_bench.algorithms import Context, cakes_paper, load_adapter
from cakes_bench.report.claims import claim_tables
from cakes_bench.report.figures import all_plots
from cakes_bench.report.names import TREE_SEARCHES
from cakes_bench.report.studies import join_runs
from cakes_bench.report.tables import study_tables
from cakes_bench.results.runs import read_runs
from cakes_bench.results.tasks import Task
from cakes_core import Index

SINGLE = Task(10, "single")


@pytest.fixture
def study_of(copy_run):
    """A study with these (multiplier, cardinality, adapter, QPS, params) as its rows."""

    def make(rows, queries=30):
        def replaced(frame):
            model = frame.filter(k=10, mode="single", status="ok", algorithm="cakes").row(0, named=True)
            return pl.DataFrame(
                {**model, "multiplier": multiplier, "cardinality": size, "algorithm": name, "adapter": name}
                | dict.fromkeys(["qps", "qps_min", "qps_max"], float(qps))
                | {"params": json.dumps(params), "queries": queries}
                for multiplier, size, name, qps, params in rows
            )

        return join_runs(read_runs(copy_run("run", search=replaced)))[0]

    return make


@pytest.mark.parametrize("reorder", [True, False])
def test_the_papers_tuning_times_each_search_on_the_same_centres_and_takes_the_fastest(monkeypatch, reorder):
    points = np.random.default_rng(0).random((3000, 4), np.float32)
    adapter = load_adapter("cakes-paper")(Context("euclidean", 1, 0), {"centers": 40, "reorder": reorder})
    adapter.build(points)
    asked, costs = [], {"depth-first": 4, "breadth-first": 1, "repeated-rnn": 2}
    monkeypatch.setattr(Index, "knn", lambda index, query, k, search, threads: asked.append((search, k, *query[0])))
    monkeypatch.setattr(cakes_paper, "perf_counter", lambda: sum(costs[call[0]] for call in asked))
    trials = adapter.tune_itself(7)
    assert [(trial.qps, trial.queries, trial.chosen) for trial in trials] == [
        (0.25, 40, False),
        (1, 40, True),
        (0.5, 40, False),
    ]
    assert adapter.configure(7, "batch", {}) == {"search": "breadth-first"}
    tree, shallow = planner_of(adapter._index).tree(), adapter.clusters().depth <= 10
    centers = {(7, *point) for point in points[tree.ids[tree.clusters["center"][shallow]]]}
    (queries,) = {frozenset(call[1:] for call in asked if call[0] == search) for search in costs}
    assert len(queries) == 40
    assert queries <= centers


def test_a_pick_is_held_against_the_three_searches(study_of):
    picks = {1: "depth-first", 2: "breadth-first", 4: "repeated-rnn"}
    rows = [(m, 50 * m, name, qps, {}) for m in picks for name, qps in zip(TREE_SEARCHES, (20, 95, 100), strict=True)]
    rows += [(m, 50 * m, "cakes-paper", 999, {"search": pick, "centers": 9}) for m, pick in picks.items()]
    rows += [(8, 400, name, 5, {"search": "depth-first"}) for name in ("cakes-paper", "cakes-depth-first")]
    (table,) = claim_tables(study_of(rows), SINGLE)
    assert [row[2:] for row in table.rows] == [
        ["depth-first", "100", "depth-first", "100", "1.00", "tie"],
        ["breadth-first", "95", "depth-first", "100", "0.95~", "tie"],
        ["repeated-rnn", "20", "depth-first", "100", "0.20~", "no"],
    ]
    assert table.notes[0] == "cakes-paper, of 3: 0 the fastest, 2 tied, 1 slower."


def test_each_tuner_is_judged_on_its_own_choices_and_its_own_tree(study_of):
    rows = [(1, 50, name, qps, {"leaf_size": 1}) for name, qps in zip(TREE_SEARCHES, (20, 40, 100), strict=True)]
    rows += [(1, 50, "cakes-breadth-first", 900, {"leaf_size": 64}), (1, 50, "cakes-sketch", 50, {})]
    rows += [(1, 50, "cakes-paper", 9, {"search": "depth-first", "past_copies": True}), (1, 50, "linear", 500, {})]
    rows += [(1, 50, "cakes", 9, {"search": "sketch"})]
    assert claim_tables(study_of(rows), SINGLE)[0].notes[:2] == [
        "cakes, of 1: 0 the fastest, 0 tied, 1 slower.",
        "cakes-paper, of 1: 1 the fastest, 0 tied, 0 slower.",
    ]


def test_the_tree_meets_the_scan_both_at_its_best_and_as_published(study_of):
    rates = [
        ("linear", 10, {}),
        ("cakes-depth-first", 2, {"leaf_size": 1}),
        ("cakes-repeated-rnn", 50, {"leaf_size": 64}),
    ]
    best, published = claim_tables(study_of([(m, 50 * m, *rate) for m in (1, 2) for rate in rates]), SINGLE)
    assert best.rows[0][1:] == ["repeated-rnn", "64", "50", "10", "5~", "yes"]
    assert published.rows[0][1:] == ["depth-first", "1", "2", "10", "0.2~", "no"]


@pytest.mark.parametrize(
    ("scans", "verdict"),
    [
        ((5, 20, 5, 2), "is clearly ahead from 150 (x3) points on"),
        ((40, 20, 5, 9.5), "is not clearly ahead at 200 (x4) points"),
        ((40, 20, 5, 8.3), "is not clearly ahead at 200 (x4) points"),
    ],
)
def test_the_tree_overtakes_a_scan_only_if_it_stays_clearly_ahead(study_of, scans, verdict):
    rates = [{"linear": qps, "cakes-depth-first": 1, "cakes-breadth-first": 10} for qps in scans]
    rows = [(m, 50 * m, name, qps, {}) for m, own in enumerate(rates, 1) for name, qps in own.items()]
    (table,) = claim_tables(study_of(rows), SINGLE)
    assert verdict in table.notes[0]


def test_the_tree_is_held_against_each_scan_wherever_that_ran(study_of):
    rates = {"cakes-depth-first": [10, 10, 10, 10], "linear": [20, 5, 2], "faiss-flat": [40, 20]}
    rows = [(m, 50 * m, name, qps, {}) for name, own in rates.items() for m, qps in enumerate(own, 1)]
    (table,) = claim_tables(study_of(rows), SINGLE)
    assert [row[4:] for row in table.rows] == [
        ["20", "0.5~", "no", "40", "0.25~", "no"],
        ["5", "2~", "yes", "20", "0.5~", "no"],
        ["2", "5~", "yes", "–", "–", "–"],
    ]
    assert table.notes == [
        "linear: the tree is clearly ahead from 100 (x2) points on.",
        "faiss-flat: the tree is not clearly ahead at 100 (x2) points, the most at which both ran.",
        "A ratio marked ~ is not paired.",
    ]


def test_new_points_and_noisy_copies_share_only_the_figure_that_tells_them_apart(study_of):
    sizes = [(1, 100), (1, 200), (1, 400), (2, 800), (4, 1600)]
    plots = {plot.name: plot for plot in all_plots([study_of([(*size, "linear", 9, {}) for size in sizes])], "recall")}
    grown = [(line.x, line.style.get("linestyle")) for line in plots["growth-k10-single"].panels[0].lines]
    assert grown == [([100, 200, 400], None), ([400, 800, 1600], ":")]
    assert [line.x for line in plots["throughput-k10-single"].panels[0].lines] == [[400, 800, 1600]]


@pytest.mark.parametrize(
    ("queries", "notes"), [(24, ["Some rows rest on only 24 queries, too few to rely on."]), (25, [])]
)
def test_a_row_on_too_few_queries_is_pointed_out(study_of, queries, notes):
    (table,) = study_tables(study_of([(1, 50, "linear", 9, {})], queries), SINGLE, "recall")
    assert table.notes == notes


def test_algorithms_that_ran_at_other_sizes_get_their_own_table(study_of):
    sizes = {"linear": (1, 2), "cakes-sketch": (1,), "faiss-flat": (1, 2)}
    study = study_of([(times, 50 * times, name, 9, {}) for name in sizes for times in sizes[name]])
    tables = study_tables(study, SINGLE, "recall")
    shown = {frozenset(column.heading for column in table.columns[1:]): len(table.rows) for table in tables}
    assert shown == {frozenset(["linear", "faiss-flat"]): 2, frozenset(["cakes-sketch"]): 1}


def test_past_copies_asks_each_centre_for_as_many_more_as_it_has_near_duplicates(monkeypatch):
    rng = np.random.default_rng(0)
    points = (np.repeat(rng.random((300, 30)), 8, axis=0) + rng.normal(size=(2400, 30)) * 1e-5).astype(np.float32)
    adapter = load_adapter("cakes-paper")(Context("euclidean", 1, 0), {"centers": 150, "past_copies": True})
    adapter.build(points)
    asked = []
    monkeypatch.setattr(Index, "knn", lambda index, query, k, search, threads: asked.append(k))
    adapter.tune_itself(7)
    assert asked[3:] == [7 + 8] * 450
