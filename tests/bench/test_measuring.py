import json

import numpy as np
import polars as pl
import pytest

from cakes_bench.algorithms import Adapter, Context, Effort
from cakes_bench.config.model import Timing
from cakes_bench.datasets.scoring import Score
from cakes_bench.results.notation import format_recall
from cakes_bench.results.tasks import Task
from cakes_bench.runner import timing
from cakes_bench.runner.cores import CoreMeter
from cakes_bench.runner.rounds import lay_out
from cakes_bench.runner.selfcheck import SelfCheckError
from cakes_bench.runner.tuning import Trial, sweep

pytestmark = pytest.mark.slow


SEARCHES = ["cakes", "cakes-sketch", "cakes-depth-first", "cakes-breadth-first", "cakes-repeated-rnn", "linear"]
RIVALS = ["faiss-flat", "faiss-ivf", "hnsw", "annoy"]


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "inner-product"])
def test_every_algorithm_is_measured_alike(lab, metric):
    search, indexing, tuning = lab.measure(algorithms=SEARCHES + RIVALS, metric=metric, multipliers=3, k=[1, 10])
    assert set(search.filter("approximate")["algorithm"]) == set(RIVALS[1:])
    assert search.height == 10 * 2 * 2
    assert set(search.filter("exact")["algorithm"]) == set(SEARCHES)
    assert set(search.filter("exact")["recall"]) == {1}
    assert search["recall_ann"].min() > 0.85
    assert set(search.select("queries", "cardinality").rows()) == {(30, 1800)}
    assert search.filter(algorithm="cakes-depth-first")["distances_per_query"].is_between(1, 900).all()
    assert (indexing["index_bytes"] >= 1800 * 12 * 4).all()
    for row in search.filter(pl.col("algorithm").is_in(["cakes", *RIVALS[1:]])).rows(named=True):
        trials = tuning.filter(algorithm=row["algorithm"], k=row["k"], chosen=True)
        assert row["params"] in trials["params"]
    assert tuning.filter("chosen")["recall_float32"].min() >= 0.99


def test_a_grid_builds_once_for_each_build_and_keeps_every_trial(lab):
    grid = {"tag": ["a", "b"], "query_args": [0.1, 0.5, [1]]}
    search, indexing, tuning = lab.measure(algorithms=[{"name": "plugins:Scan", "grid": grid}], modes="single")
    assert lab.builds() == ["a", "b"]
    assert (tuning.height, set(tuning["queries"]), indexing["chosen"].sum()) == (6, {40}, 1)
    assert tuning.filter("chosen")["params"].item() == search["params"].item()
    assert (json.loads(search["params"].item())["query_args"], search["recall"].item()) == ([1], 1)


def test_listed_search_parameters_are_chosen_for_each_mode(lab):
    _, _, tuning = lab.measure(algorithms=[{"name": "plugins:Scan", "grid": {"query_args": [0.1, 1]}}])
    assert tuning.select("mode", "chosen").rows() == [
        ("single", False),
        ("single", True),
        ("batch", False),
        ("batch", True),
    ]


def test_the_papers_grid_leaves_search_parameters_at_their_defaults(lab):
    search, indexing, _ = lab.measure(
        algorithms=["hnsw", "annoy"], tuning={"grid": "paper", "queries": 9}, modes="batch"
    )
    hnsw, annoy = map(json.loads, search["params"])
    assert (hnsw["ef"], annoy["search_k"], indexing.height) == (10, -1, 9 + 4)


def test_fixed_parameters_need_no_tuning(lab):
    variants = [
        {"name": "hnsw", "params": {"M": 4, "ef": 7}},
        {"name": "cakes-depth-first", "label": "coarse", "params": {"leaf_size": 600}},
    ]
    search, _, tuning = lab.measure(algorithms=variants, modes="single", tuning={"queries": 0})
    assert search["params"].to_list() == ['{"M": 4, "ef": 7, "ef_construction": 200}', '{"leaf_size": 600}']
    assert search.filter(algorithm="coarse")["distances_per_query"].item() >= 600
    assert tuning.is_empty()


def test_an_ann_benchmarks_class_is_asked_in_its_own_way(lab):
    search, _, _ = lab.measure(algorithms=["plugins:Batched"], metric="cosine")
    assert search.select("mode", "recall").rows() == [("single", 1), ("batch", 0.8)]


def test_a_jaccard_class_is_given_the_ids_of_each_points_members(lab):
    np.save("bits.npy", np.random.default_rng(0).random((300, 40)) < 0.3)
    assert lab.measure(dataset="bits.npy", metric="jaccard", algorithms=["plugins:Members"])[0]["recall"].min() == 1


def test_hnswlib_is_credited_with_what_it_can_reach(lab):
    weak = {"name": "hnsw", "params": {"M": 2, "ef_construction": 8, "ef": 1}}
    search, _, _ = lab.measure(algorithms=[weak], k=600)
    assert search["recall"].is_between(0.3, 0.9999).all()


def test_a_broken_library_fails_its_self_check(lab):
    with pytest.raises(SelfCheckError, match="found only 20%"):
        lab.measure(algorithms=["plugins:OneNeighbour"])


def swept(recall_at, high=100_000):
    tried = []

    def run(params):
        tried.append(params["ef"])
        return Trial(
            params, params, Task(10, "single"), 100, 1e5 / params["ef"], Score(0, 0, recall_at(params["ef"]), 0, 0)
        )

    return sweep(run, {}, Effort("ef", 10, high), 0.99)[0].params["ef"], tried


@pytest.mark.parametrize("enough", [10, 11, 37, 1000, 99_999])
def test_tuning_finds_the_lowest_sufficient_effort(enough):
    chosen, tried = swept(lambda ef: 0.99 * min(1, ef / enough) ** 0.3)
    assert enough <= chosen <= enough * 1.04
    assert len(tried) <= 20


def test_an_unreachable_target_gets_the_best_recall_without_endless_effort():
    chosen, tried = swept(lambda ef: min(0.9, ef / 100))
    assert (chosen, max(tried)) == (160, 1280)
    assert swept(lambda ef: ef / 1000, high=50)[0] == 50


class Metered(Adapter):
    """Advances a pretend clock: a long first call, then 1/64 s a query."""

    now = 0.0

    def build(self, points):
        pass

    def search_one(self, query, k):
        self.now += 1 / 64 if self.now else 50
        return [query]


def one_of_each_block(adapter, queries, mode, settings):
    watch = timing.Stopwatch(adapter, queries, Task(1, mode))
    layout = lay_out({0: watch.probe(settings)}, len(queries), settings)[0]
    return [watch.time_slice(layout, block, CoreMeter([]))[0] for block in range(len(layout.blocks))]


@pytest.mark.parametrize(
    ("mode", "budget", "queries"),
    [("single", 3, 64), ("single", None, 500), ("single", 0.1, 25), ("batch", 0.1, 25), ("batch", None, 500)],
)
def test_timing_leaves_out_the_warm_up_and_keeps_to_its_budget(monkeypatch, mode, budget, queries):
    adapter = Metered(Context("euclidean", 1, 0), {})
    monkeypatch.setattr(timing, "perf_counter", lambda: adapter.now)
    blocks = one_of_each_block(adapter, np.arange(500), mode, Timing(budget_seconds=budget, min_queries=3))
    assert np.concatenate([one.seconds for one in blocks], None) == pytest.approx(1 / 64)
    assert np.concatenate([one.answers for one in blocks], None).tolist() == list(range(queries))


def test_a_batch_never_has_more_queries_than_there_are(monkeypatch):
    adapter = Metered(Context("euclidean", 1, 0), {})
    adapter.now = 1
    monkeypatch.setattr(timing, "perf_counter", lambda: adapter.now / 10)
    assert timing.Stopwatch(adapter, np.arange(26), Task(1, "batch")).probe(Timing(budget_seconds=0.14)).queries == 26


@pytest.mark.parametrize(
    ("shares_work", "full", "budget", "queries"),
    [(False, 1, 3, 64), (True, 1, 3, 192), (True, 300, 3, 300), (True, 1000, 3, 500), (True, 1000, 0.75, 160)],
)
def test_a_batch_is_as_large_as_its_budget_allows(monkeypatch, shares_work, full, budget, queries):
    adapter = Metered(Context("euclidean", 1, 0), {})
    adapter.now, adapter.batch_shares_work, adapter.full_batch = 1, shares_work, full
    monkeypatch.setattr(timing, "perf_counter", lambda: adapter.now)
    assert timing.Stopwatch(adapter, np.arange(500), Task(1, "batch")).probe(Timing(budget_seconds=budget))[1:3] == (
        queries,
        shares_work,
    )


def test_a_scan_gets_a_batch_large_enough_to_share_its_pass_over_the_data(monkeypatch):
    class Scan(Metered):
        batch_shares_work = True

        def search_batch(self, queries, k):
            self.now += 0.2 + 0.002 * len(queries)
            return [[query] for query in queries]

    adapter = Scan(Context("euclidean", 1, 0), {})
    adapter.now = 0
    monkeypatch.setattr(timing, "perf_counter", lambda: adapter.now)
    (one,) = one_of_each_block(adapter, np.arange(5000), "batch", Timing(budget_seconds=0.5))
    assert 1 / one.seconds.mean() > 0.85 / 0.002


def test_a_recall_that_only_rounds_to_one_is_marked():
    assert [format_recall(recall) for recall in (1, 0.99999, 0.9994, 0.9899)] == ["1.000", "1.000*", "0.999", "0.989"]


@pytest.mark.parametrize(
    ("more", "built"),
    [
        ({}, ['{"leaf_size": 1}', '{"leaf_size": 8}', '{"leaf_size": 64}']),
        ({"algorithms": [{"name": "cakes-depth-first", "params": {"leaf_size": 1}}]}, ['{"leaf_size": 1}']),
        ({"tuning": {"grid": "paper"}}, ["{}"]),
        ({"tuning": {"queries": 0}}, ["{}"]),
    ],
)
def test_a_trees_row_tunes_its_leaves_unless_told_otherwise(lab, more, built):
    dataset = {"name": "manifold", "cardinality": 1100, "dimensions": 12}
    search, indexing, _ = lab.measure(**{"dataset": dataset, "algorithms": ["cakes-depth-first"], **more})
    assert indexing["params"].to_list() == built
    assert set(search["params"]) <= set(built)
    assert search["recall"].to_list() == [1, 1]
