"""What the runner records for the reports, and the configs behind the reference results."""

import math
from pathlib import Path

import faiss
import numpy as np
import pytest

from cakes_bench.algorithms import Context, load_adapter
from cakes_bench.results.schema import PERCENTILES, read_table
from cakes_bench.runner.tree_statistics import tree_statistics
from cakes_core import Clusters, Index

ROOT = Path(__file__).parents[2]


def test_percentiles_equal_those_of_a_list_with_an_entry_for_each_point():
    points = np.random.default_rng(0).normal(size=(300, 5))
    clusters = Index(np.vstack([points, points[:20] + 1e-9, points[:5]])).clusters()
    lists, largest = {}, max(clusters.radius)
    for depth, cardinality, radius, lfd, _ in zip(*clusters, strict=True):
        values = {"lfd": lfd, "radius": radius / largest}
        if radius / largest >= 1e-6:
            values["fractal_density"] = cardinality / (radius / largest) ** lfd
        for statistic, value in values.items():
            lists.setdefault((statistic, depth), []).extend([value] * cardinality)
    rows = {(row["statistic"], row["depth"]): row for row in tree_statistics(clusters)}
    assert rows.keys() == lists.keys()
    for key, values in lists.items():
        assert rows[key]["points"] == len(values)
        for name, percent in PERCENTILES.items():
            assert rows[key][name] == pytest.approx(sorted(values)[max(math.ceil(percent * len(values) / 100) - 1, 0)])


def test_equal_points_have_a_radius_of_zero_and_no_density():
    rows = tree_statistics(Clusters(*(np.array([value]) for value in (0, 9, 0.0, 1.0, True))))
    assert [(row["statistic"], row["maximum"]) for row in rows] == [("lfd", 1), ("radius", 0)]


def test_a_run_records_each_tree_that_it_builds_and_its_build_threads(cli, tmp_path, in_process):
    (tmp_path / "trial.yaml").write_text(
        "dataset: {name: manifold, cardinality: 256}\nqueries: 5\nbuild_threads: 2\ntiming: {budget_seconds: off}\n"
        "algorithms: [linear, {name: cakes-depth-first, params: {balanced: true}, tree_statistics: true}]\n"
    )
    result = cli("run", tmp_path / "trial.yaml", "--offline", "--data-dir", tmp_path, "--out", tmp_path)
    assert result.exit_code == 0
    assert result.stdout.split("\nVerdict\n")[1].count("Fastest exact: ") == 2
    trees = read_table(tmp_path, "tree").filter(statistic="lfd", algorithm="cakes-depth-first").partition_by("params")
    assert [tree["depth", "clusters", "points"].rows() for tree in trees] == [
        [(depth, 2**depth, 256) for depth in range(levels)]
        for levels in (9, 6)  # with leaves of 1 and of 8
    ]
    assert [set(read_table(tmp_path, table)["threads"]) for table in ("indexing", "search")] == [{2}, {1}]


def test_only_cakes_has_tree_statistics(cli, tmp_path):
    (tmp_path / "trial.yaml").write_text("dataset: manifold\nalgorithms: [{name: hnsw, tree_statistics: true}]\n")
    assert "hnsw has no cluster tree" in cli("run", tmp_path / "trial.yaml", "--dry-run").stderr


def test_faiss_does_not_search_on_its_build_threads():
    adapter = load_adapter("faiss-flat")(Context("euclidean", threads=1, seed=0, build_threads=2), {})
    adapter.build(np.eye(4, dtype=np.float32))
    assert faiss.omp_get_max_threads() == 2
    adapter.configure(1, "batch", {})
    assert faiss.omp_get_max_threads() == 1
