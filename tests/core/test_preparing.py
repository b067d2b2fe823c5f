"""What an index builds, and when."""

import logging
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from awkward import manifold
from inside import planner_of, segment_of
from reference import assert_nearest

from cakes_core import Index, warm_up
from cakes_core.advanced import AdvancedIndex
from cakes_core.common import waiting
from cakes_core.segments import segment
from cakes_core.segments.segment import ALGORITHMS, Segment

BOTH = manifold(np.random.default_rng(0), 20_100, 40).astype(np.float32)
POINTS, QUERIES = BOTH[100:], BOTH[:100]


def built(index):
    return {name for name in ("tree", "sketch") if getattr(segment_of(index), name) is not None}


def timed(tuning):
    return {trial.algorithm for trial in tuning.trials}


def set_compiled(monkeypatch, is_compiled):
    monkeypatch.setattr(Segment, "is_sketch_compiled", lambda *_: is_compiled)


def test_each_call_builds_only_what_it_needs():
    index = Index(POINTS)
    assert_nearest(index.knn(QUERIES[:5]), POINTS, QUERIES[:5], 10, "euclidean")
    index.within(QUERIES[:5], 0.1), index.count_distances(QUERIES, algorithm="linear"), pickle.dumps(index)
    assert built(index) == set()
    index.knn(QUERIES, algorithm="sketch")
    assert built(index) == {"sketch"}
    for call in (Index.clusters, lambda fresh: fresh.count_distances(QUERIES[:1])):
        call(fresh := Index(POINTS))
        assert built(fresh) == {"tree"}


def test_one_large_batch_prepares_at_once(monkeypatch):
    set_compiled(monkeypatch, True)
    index = Index(POINTS, threads=1)
    found = index.knn(np.tile(QUERIES, (1000, 1)))
    assert built(index) == {"sketch"}
    assert np.array_equal(found.ids[-100:], index.knn(QUERIES, 10, "linear").ids)


def test_a_loaded_index_scans_rather_than_compile_for_one_query(tmp_path, monkeypatch):
    index = Index(POINTS)
    tuning = index.tune()
    index.save(tmp_path / "index")
    for is_compiled, expected in ((False, "linear"), (True, tuning.single)):
        set_compiled(monkeypatch, is_compiled)
        assert planner_of(Index.load(tmp_path / "index")).choose(10, 1, 1) == expected


def test_after_tuning_no_search_builds_or_compiles(monkeypatch):
    index = Index(POINTS, "cosine")
    assert (timed(index.tune()), built(index)) == ({"sketch", "linear"}, {"sketch"})
    for name in ("with_tree", "with_sketch", "_new_searcher"):
        monkeypatch.setattr(Segment, name, None)
    for queries in (QUERIES[:1], QUERIES):
        assert_nearest(index.knn(queries), POINTS, queries, 10, "cosine")


@pytest.mark.slow
def test_tuning_loads_every_kernel_that_later_searches_need():
    """In a process of its own, since this one has loaded them all."""
    program = """
import numpy as np
from cakes_core import Index
from cakes_core.jit.cache import SourceKeyedCache
points = np.random.default_rng(0).random((5000, 3), np.float32)
load = SourceKeyedCache.load_overload
for metric in ("manhattan", "cosine"):
    SourceKeyedCache.load_overload = load
    index = Index(points, metric)
    index.tune()
    SourceKeyedCache.load_overload = None
    for queries in (points[:1], points[:50]):
        index.knn(queries), index.within(queries, 0.01), index.knn(queries, among=range(20))
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.slow
def test_only_searches_that_can_win_are_timed():
    few, many = Index(POINTS[:100]), Index(POINTS, "manhattan")
    assert (timed(few.tune()), built(few)) == ({"linear"}, set())
    assert (timed(many.tune()), built(many)) == ({"linear", "sketch"}, {"sketch"})


def test_a_giant_is_neither_a_pole_nor_a_trial_query():
    rng = np.random.default_rng(2)
    words = ["".join(rng.choice(list("abcdefgh"), 7)) for _ in range(300)]
    index = Index(["ab" * 100_000, *words], "levenshtein")
    index.tune()
    assert (built(index), len(segment_of(index).sketch.columns.rarest_first)) == ({"sketch"}, 64)
    assert index.knn(words[:3], 1).ids.tolist() == [[1], [2], [3]]
    samples = Index([rng.random(100_000), *rng.random((300, 5))], "wasserstein")
    assert (timed(samples.tune()), built(samples)) == ({"linear"}, set())


def test_equal_rows_make_one_row_of_the_sketch():
    index = Index(np.ones((50_000, 16), np.float32))
    assert index.knn(np.zeros(16), 3, "sketch").ids.tolist() == [[0, 1, 2]]
    assert segment_of(index).sketch.row_count == 1


def test_very_wide_rows_get_few_axes():
    points = np.random.default_rng(3).random((40, 140_000), np.float32)
    index = Index(points)
    assert_nearest(index.knn(points[:2], 3, "sketch"), points, points[:2], 3, "euclidean")
    assert len(segment_of(index).sketch.frame.axes.panels) == 1


@pytest.mark.parametrize(
    ("points", "metric"),
    [(POINTS[:3000], "cosine"), ([format(n * 7919, "x") for n in range(500)], "levenshtein"), (POINTS[:200], "dtw")],
    ids=["vectors", "strings", "series"],
)
@pytest.mark.slow
def test_a_sketch_outlasts_the_trees_reordering(points, metric):
    index = Index(points, metric)
    before = index.knn(points[:20], 5, "sketch")
    index.clusters()
    for algorithm in ("sketch", "linear"):
        np.testing.assert_equal(index.knn(points[:20], 5, algorithm), before)


def test_searches_go_on_while_the_tree_is_built(monkeypatch):
    index, building, searched = Index(POINTS), threading.Event(), threading.Event()
    build_tree = segment.build_tree

    def build_slowly(*arguments):
        building.set()
        assert searched.wait(60)
        return build_tree(*arguments)

    monkeypatch.setattr(segment, "build_tree", build_slowly)
    with ThreadPoolExecutor(1) as pool:
        later = pool.submit(index.knn, QUERIES[:5], 10, "depth-first")
        building.wait()
        meanwhile = index.knn(QUERIES[:5])
        searched.set()
        np.testing.assert_equal(later.result(), meanwhile)


def test_only_a_long_wait_is_logged(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "cakes_core")
    with waiting.waiting("a moment"):
        pass
    assert not caplog.messages
    logged, build_tree = threading.Event(), segment.build_tree
    monkeypatch.setattr(waiting, "_PATIENT_SECONDS", 0)
    monkeypatch.setattr(caplog.handler, "filters", [lambda record: logged.set() or True])
    monkeypatch.setattr(segment, "build_tree", lambda *arguments: logged.wait(60) and build_tree(*arguments))
    Index(POINTS[:1000]).clusters()
    assert "building the tree of 1,000 points" in caplog.messages


@pytest.mark.slow
def test_warm_up_leaves_nothing_to_compile(monkeypatch):
    warm_up("angular")
    monkeypatch.setattr("cakes_core.jit.fragments.waiting", None)  # Every kernel is compiled inside one.
    for dtype in (np.float32, np.float64):
        index = Index(POINTS[:2000].repeat(3, axis=0) / dtype(3), "cosine")
        index.tune()
        for algorithm in ALGORITHMS:
            assert index.knn(QUERIES, 3, algorithm).ids.shape == (100, 3)
            assert len(index.within(QUERIES, 0.01, algorithm)) == 100
    with pytest.raises(ValueError, match="unknown metric 'cosin'"):
        warm_up("cosin")


def test_a_forecast_prepares_only_if_the_whole_job_repays_it(monkeypatch):
    set_compiled(monkeypatch, True)
    index = AdvancedIndex(POINTS, threads=1)
    index.expect(10, 10)
    assert built(index) == set()
    index.expect(100_000, 10)
    assert built(index) == {"sketch"}
