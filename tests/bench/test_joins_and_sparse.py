"""Whole runs of a join, and on sparse vectors."""

import numpy as np
import pytest
from scipy import sparse

from cakes_bench.config import Experiment
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.runner.run import RunOptions, run_experiment

pytestmark = pytest.mark.slow


def run(folder, **settings):
    settings = {"name": "test", "queries": 30, "timing": {"budget_seconds": None, "passes": 1}, **settings}
    return run_experiment(
        Experiment.from_settings(settings, folder), RunOptions(DataFolder(folder), folder / "out")
    ).search


@pytest.mark.parametrize(
    ("name", "metric", "radius", "rivals"),
    [
        ("vectors.npy", "euclidean", 0.1, ["scipy-kdtree", "faiss-flat"]),
        ("bits.npy", "jaccard", 0.45, ["fpsim2"]),
        ("words.txt", "levenshtein", 1, ["symscan"]),
    ],
)
def test_every_join_finds_the_true_pairs(tmp_path, in_process, name, metric, radius, rivals):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "vectors.npy", rng.random((600, 3), np.float32))
    np.save(tmp_path / "bits.npy", rng.random((600, 14)) < 0.4)
    (tmp_path / "words.txt").write_text("\n".join("".join(rng.choice(list("abcd"), 5)) for _ in range(600)))
    rows = run(
        tmp_path, dataset=name, metric=metric, radius=[radius], modes=["join"], algorithms=["cakes", *rivals, "hnsw"]
    )
    assert dict(rows.select("algorithm", "recall").rows()) == {"cakes": 1, **dict.fromkeys(rivals, 1), "hnsw": None}
    assert rows["neighbors_per_query"].min() > 2


@pytest.mark.parametrize("metric", ["cosine", "inner-product", "euclidean", "manhattan", "jaccard"])
@pytest.mark.parametrize(("columns", "density"), [(40, 0.2), (2000, 0.003)])  # in the second, few share a column
def test_sparse_vectors(tmp_path, in_process, metric, columns, density):
    sparse.save_npz(tmp_path / "a.npz", sparse.random_array((400, columns), density=density, rng=0))
    rows = run(tmp_path, dataset="a.npz", metric=metric, algorithms=["cakes-sketch", "sparse-dot-topn", "faiss-flat"])
    done = rows.drop_nulls("recall")
    assert set(done["algorithm"]) == {"cakes-sketch"} | (
        {"sparse-dot-topn"} if metric in ("cosine", "inner-product") else set()
    )
    assert set(done["recall_float32"]) == {1}
