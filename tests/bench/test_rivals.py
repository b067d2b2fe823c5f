"""Which algorithms a run takes, and what a config can ask of them."""

import sys

import h5py
import numpy as np
import polars as pl
import pytest

from cakes_bench.common.errors import InputError
from cakes_bench.config import load_experiment

pytestmark = pytest.mark.slow


CAKES = {"cakes", "cakes-depth-first", "cakes-breadth-first", "cakes-repeated-rnn", "linear"}
ANY_VECTORS = {
    "faiss-hnsw",
    "faiss-flat",
    "faiss-ivf",
    "faiss-fastscan",
    "faiss-panorama",
    "hnsw",
    "annoy",
    "symphonyqg",
    "usearch-exact",
}


def rivals(lab, **settings):
    names = {job.algorithm.name for job in lab.jobs(**settings) if job.skip_reason is None}
    assert len(names) == len(lab.jobs(**settings))
    assert {"cakes", "cakes-depth-first", "linear"} <= names
    return names - CAKES - {"cakes-sketch"}


def write_words(path, length):
    rng = np.random.default_rng(0)
    path.write_text("\n".join("".join(rng.choice(list("abé"), length)) for _ in range(200)), encoding="utf-8")
    return str(path)


def test_with_no_list_every_rival_that_suits_the_data_runs(lab):
    wide = {"name": "manifold", "cardinality": 100, "dimensions": 200}
    assert rivals(lab) == ANY_VECTORS | {"sklearn", "pykdtree", "scipy-kdtree"}
    assert rivals(lab, dataset=wide, metric="cosine") == ANY_VECTORS | {"sklearn"}
    assert rivals(lab, metric="dot") == ANY_VECTORS
    assert rivals(lab, k=[], radius=1) == {
        "faiss-flat",
        "faiss-ivf",
        "faiss-panorama",
        "sklearn",
        "scipy-kdtree",
    }
    np.save("bits.npy", np.random.default_rng(0).random((100, 16)) < 0.5)
    assert rivals(lab, dataset="bits.npy") == {"faiss-binary", "usearch-exact"}
    assert rivals(lab, dataset="bits.npy", metric="jaccard") == {"usearch-exact", "fpsim2"}
    short, long = write_words(lab.folder / "short.txt", 8), write_words(lab.folder / "long.txt", 300)
    assert rivals(lab, dataset=short) == rivals(lab, dataset=long, radius=2) == {"rapidfuzz"}
    assert rivals(lab, dataset=short, radius=2) == {"rapidfuzz", "symscan"}


def test_the_scan_of_bytes_runs_only_where_it_loses_nothing(lab):
    points = np.random.default_rng(0).integers(0, 256, (200, 5), np.uint8)
    np.save("bytes.npy", points)
    np.save("halves.npy", points[:40] + 0.5)
    fractional = {"path": "bytes.npy", "queries": "halves.npy"}
    assert "faiss-bytes" in rivals(lab, dataset="bytes.npy") - rivals(lab, dataset=fractional)
    search = lab.measure(dataset="bytes.npy", algorithms=["faiss-bytes"], multipliers=[1, 2])[0]
    assert set(search.select("multiplier", "recall", "reason").rows()) == {
        (size, None, "takes only points whose values are all bytes") for size in (1, 2)
    }
    assert set(lab.measure(dataset="bytes.npy", algorithms=["faiss-bytes"])[0]["recall"]) == {1}
    assert "only queries" in lab.measure(dataset=fractional, algorithms=["faiss-bytes"])[0]["reason"][0]


def test_a_rival_that_is_not_installed_is_left_out_unless_it_is_asked_for(lab, monkeypatch):
    monkeypatch.delitem(sys.modules, "cakes_bench.algorithms.symphonyqg", raising=False)
    monkeypatch.setitem(sys.modules, "rabitqlib", None)
    assert "symphonyqg" not in rivals(lab)
    assert 'pip install ".[peers]"' in lab.jobs(algorithms=["symphonyqg"])[0].skip_reason


def test_a_radius_is_tuned_timed_and_scored_beside_k(lab):
    names = ["cakes", "cakes-depth-first", "scipy-kdtree", "faiss-ivf", "hnsw"]
    search, _, tuning = lab.measure(algorithms=names, radius=[0.9])
    dataset = lab.dataset(radius=[0.9])
    inside = np.linalg.norm(dataset.queries[:, None] - dataset.points, axis=2) <= 0.9
    assert set(search.select("k", "radius").rows()) == {(5, None), (None, 0.9)}
    missing = search.filter(pl.col("status") != "ok")
    assert set(missing.select("algorithm", "radius", "reason").rows()) == {("hnsw", 0.9, "has no radius search")}
    within = search.filter(radius=0.9, status="ok")
    assert set(within["neighbors_per_query"]) == {inside.sum() / 30} != {0}
    assert (within.filter(approximate=False)["recall"].to_list(), within["qps"].null_count()) == ([1] * 6, 0)
    trials = tuning.filter(algorithm="faiss-ivf", radius=0.9)
    assert trials["recall"].min() < 0.99 <= trials.filter("chosen")["recall_ann"].min()


def test_a_search_by_radius_alone_has_no_k_and_symscan_has_nothing_else(lab):
    words = write_words(lab.folder / "words.txt", 6)
    lab.config.write_text("dataset: words.txt\nradius: 2")
    assert load_experiment(lab.config).k == ()
    search, _, _ = lab.measure(dataset=words, algorithms=["symscan"], radius=[1, 2], modes="batch")
    assert search.select("k", "radius", "recall").rows() == [(5, None, None), (None, 1, 1), (None, 2, 1)]
    assert lab.jobs(dataset=words, algorithms=["symscan"])[0].skip_reason == "has no k-NN search"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"radius": -1}, "only an inner product can be negative"),
        ({"radius": "far"}, r"radius\[0\]: should be a valid number"),
        ({"k": []}, "at least one value"),
        ({"window": 3}, "`window` is for dtw"),
    ],
)
def test_what_cannot_be_asked_is_refused(lab, settings, cause):
    with pytest.raises(InputError, match=cause):
        lab.jobs(**settings)


def test_a_window_reaches_every_search_and_the_cached_truth(lab):
    tiny = {"dataset": {"name": "manifold", "cardinality": 80, "dimensions": 12}, "metric": "dtw", "modes": "batch"}
    prints = set()
    for window in (None, 0, 2):
        settings = {**tiny, "algorithms": ["linear", "dtaidistance"], "window": window}
        assert lab.measure(**settings)[0]["recall"].to_list() == [1, 1]
        prints.add(lab.jobs(**settings)[0].fingerprint)
    truths = {np.load(path)["ids"].tobytes() for path in (lab.folder / "data").rglob("*.npz")}
    assert len(prints) == len(truths) == 3


def write_hdf5(distance):
    with h5py.File("a.hdf5", "w") as file:
        file["train"], file["test"] = np.split(np.random.default_rng(0).normal(size=(120, 4)).astype("f"), [100])
        file.attrs["distance"] = distance


@pytest.mark.parametrize(("named", "metric"), [("normalized", "cosine"), ("ip", "inner-product"), ("cosine", "cosine")])
def test_a_files_own_distance_is_used(lab, named, metric):
    write_hdf5(named)
    search, _, _ = lab.measure(dataset="a.hdf5", algorithms=["faiss-flat"], modes="batch")
    assert search.select("metric", "recall").row(0) == (metric, 1)


@pytest.mark.parametrize("named", ["chamfer", "plugins:taxicab"])
def test_an_unknown_distance_in_a_file_gets_one_line_whose_advice_works(lab, named):
    write_hdf5(named)
    refused = lab.command("run", "a.hdf5", "--dry-run")
    assert refused.exit_code == 2
    assert f"{named!r}, which is unknown; set --metric" in refused.stderr.splitlines()[-1]
    assert lab.command("run", "a.hdf5", "--dry-run", "--metric", "cosine").exit_code == 0
