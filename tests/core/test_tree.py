import numpy as np
import pytest
from awkward import manifold
from inside import planner_of
from reference import SEARCHES, euclidean

from cakes_core import Index
from cakes_core.tree.statistics import centers_at_depth

POINTS = manifold(np.random.default_rng(0), 3000, 10).astype(np.float32)


def members(tree, cluster):
    return POINTS[tree.ids[cluster["offset"] : cluster["offset"] + cluster["cardinality"]]]


def test_clusters_follow_the_papers_definitions():
    tree = planner_of(Index(POINTS, leaf_size=20)).tree()
    stored = POINTS[tree.ids]
    assert sorted(tree.ids) == list(range(len(POINTS)))
    for cluster in tree.clusters:
        points = members(tree, cluster)
        to_center = euclidean(points, stored[cluster["center"]])
        assert 0 <= cluster["center"] - cluster["offset"] < len(points)
        assert cluster["radius"] == pytest.approx(to_center.max())
        if len(points) > 1:
            assert cluster["lfd"] == pytest.approx(np.log2(len(points) / (to_center <= to_center.max() / 2).sum()))
        assert (cluster["left"] == 0) == (len(points) <= 20)
        if cluster["left"]:
            left, right = tree.clusters[cluster["left"] : cluster["left"] + 2]
            split = tree.splits[cluster["left"] // 2]
            to_left, to_right = (euclidean(points, stored[split[pole]]) for pole in ("left_pole", "right_pole"))
            assert to_center[split["left_pole"] - cluster["offset"]] == to_center.max()
            assert to_left[split["right_pole"] - cluster["offset"]] == to_left.max() == pytest.approx(split["span"])
            assert (left["offset"], right["offset"]) == (cluster["offset"], cluster["offset"] + left["cardinality"])
            assert (to_left <= to_right).tolist() == [True] * left["cardinality"] + [False] * right["cardinality"]


def test_the_center_is_central():
    line = np.arange(10_000.0)[:, None]
    assert Index(line, max_depth=0).clusters().radius[0] < 6500


def test_balanced_tree_halves_every_cluster():
    tree = planner_of(Index(POINTS, balanced=True)).tree()
    parents = tree.clusters[tree.clusters["left"] > 0]
    assert np.array_equal(tree.clusters["cardinality"][parents["left"]], parents["cardinality"] // 2)
    assert Index(POINTS, balanced=True).clusters().depth.max() == 12


def test_stopping_criteria():
    assert Index(POINTS, max_depth=4).clusters().depth.max() == 4
    clusters = Index(POINTS, min_radius=1.0).clusters()
    assert np.array_equal(clusters.is_leaf, clusters.radius <= 1.0)
    assert clusters.cardinality[clusters.is_leaf].sum() == len(POINTS)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_duplicates_form_one_leaf(metric):
    clusters = Index(np.repeat(np.vstack([POINTS[:49], np.zeros(10)]), 7, axis=0), metric).clusters()
    assert clusters.cardinality[clusters.is_leaf].tolist() == [7] * 50
    assert set(clusters.lfd[clusters.is_leaf]) == {1.0}


def test_one_seed_gives_one_tree_on_any_threads():
    first, *others = (planner_of(Index(POINTS, seed=3, threads=threads)).tree() for threads in (1, 2, 5))
    for tree in others:
        assert all(np.array_equal(ours, theirs) for ours, theirs in zip(first, tree, strict=True))
    assert not np.array_equal(first.ids, planner_of(Index(POINTS, seed=4)).tree().ids)


@pytest.mark.slow
def test_a_tree_deeper_than_pythons_stack():
    points = 2.0 ** np.arange(-1000, 950)[:, None] * 1.1
    points = np.vstack([points, points * 1.001])
    index = Index(points)
    assert index.clusters().depth.max() > 900
    for algorithm in SEARCHES:
        assert index.knn([0.0], 3, algorithm).ids.tolist() == [[0, 1950, 1]]


def test_centers_at_a_depth_include_shallower_leaves():
    index = Index(POINTS)
    clusters = index.clusters()
    expected = (clusters.depth == 10) | (clusters.is_leaf & (clusters.depth < 10))
    tree = planner_of(index).tree()
    assert sorted(centers_at_depth(tree, 10)) == sorted(tree.clusters["center"][expected])


@pytest.mark.parametrize("options", [{}, {"leaf_size": 16}, {"balanced": True}], ids=str)
@pytest.mark.parametrize("k", [1, 10, 500])
def test_repeated_rnn_measures_no_point_twice(options, k):
    """Nothing can be pruned among these, so a point measured twice would take the count past their number."""
    points = np.random.default_rng(0).random((505, 60), np.float32)
    assert Index(points[5:], **options).count_distances(points[:5], k, "repeated-rnn").tolist() == [500] * 5
