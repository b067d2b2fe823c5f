"""One config for many runs: extends, a limit on size, --set, a filter, growth by adds, and AVX2."""

import os
import shutil

import numpy as np
import pytest

from cakes_bench.algorithms.cakes import Linear
from cakes_bench.common import instructions
from cakes_bench.common.errors import InputError
from cakes_bench.config import as_settings, load_experiment, shipped_configs
from cakes_bench.runner import plan

with_avx2 = pytest.mark.skipif("avx2" not in instructions.processor_flags(), reason="needs AVX2")
RELEASED = (
    "cities demo fashion-mnist glove-25 misspelt-words molecules photo-sift radio-synthetic radioml random "
    "sentences-384 sift silva silva-93 strategies word-bits words-25 words-256"
)


def test_every_shipped_name_still_loads_under_its_own_name():
    assert set(RELEASED.split()) <= shipped_configs().keys()
    for name in shipped_configs():
        plan.check_names(experiment := load_experiment(name), name)
        assert experiment.name == name


def test_a_config_is_laid_over_the_one_that_it_extends(lab):
    (lab.folder / "base").mkdir()
    np.save(lab.folder / "base" / "points.npy", np.eye(9))
    base = "name: base\ndataset: points.npy\nmultipliers: [2]\nk: [1, 2]\ntiming: {passes: 7, min_queries: 30}"
    (lab.folder / "base" / "base.yaml").write_text(base)
    lab.config.write_text("extends: base/base.yaml\nsubsamples: [5]\nk: 3\ntiming: {passes: 1}")
    found = load_experiment(lab.config)
    assert (found.name, found.dataset.path) == ("trial", lab.folder / "base" / "points.npy")
    assert (found.multipliers, found.k, found.timing.passes, found.timing.min_queries) == ((1,), (3,), 1, 30)
    lab.config.write_text("extends: sift\nk: 3")
    assert load_experiment(lab.config).algorithms == load_experiment("sift").algorithms


@pytest.mark.parametrize(
    ("parent", "message"), [("trial.yaml", "leads back"), ("sfit", "no shipped"), ("[1]", "no file")]
)
def test_a_bad_parent_is_named(lab, parent, message):
    lab.config.write_text(f"extends: {parent}\ndataset: manifold")
    with pytest.raises(InputError, match=message):
        load_experiment(lab.config)


def test_set_takes_any_key(lab):
    given = as_settings(["k=[1, 2]", "timing.passes=1", "timing.budget_seconds=off", "dataset.dimensions=5"])
    found = load_experiment("demo", **given)
    assert (found.k, found.timing.passes, found.timing.budget_seconds) == ((1, 2), 1, None)
    assert (found.dataset.cardinality, found.dataset.dimensions) == (10_000, 5)
    for wrong, message in [("k", "is not KEY=VALUE"), ("kk=1", "did you mean 'k'"), ("k=[", "k: [")]:
        result = lab.command("run", "demo", "--dry-run", "--set", wrong)
        assert (result.exit_code, message in result.stderr) == (2, True)


def test_an_algorithm_stops_at_its_limit_and_the_limit_reruns_nothing(lab):
    limited, whole = (
        lab.jobs(multipliers=[1, 2], algorithms=["linear", {"name": "hnsw", **more}])
        for more in ({"max_points": 600}, {})
    )
    assert [job.fingerprint for job in limited] == [job.fingerprint for job in whole[:3]]


def test_a_filter_is_scored_against_the_points_that_it_allows(lab, monkeypatch):
    algorithms = ["linear", "faiss-flat", {"name": "hnsw", "params": {"ef": 600}}, "annoy"]
    search, _, _ = lab.measure(among=0.1, algorithms=algorithms)
    assert search["recall"].to_list() == [1] * 6 + [None] * 2
    assert search["reason"][-1] == "has no filter here"
    monkeypatch.setattr(Linear, "allow", lambda *_: None)
    assert lab.measure(among=0.1, algorithms=["linear"])[0]["recall"].max() < 0.3


def test_an_index_that_grew_by_adds_is_exact(lab):
    search, _, _ = lab.measure(algorithms=[{"name": "cakes-sketch", "params": {"adds": 7}}])
    assert search["recall"].to_list() == [1, 1]


@with_avx2
@pytest.mark.slow
def test_avx2_holds_the_jobs(lab):
    try:
        held = instructions.avx2_environment()
    except InputError as error:
        pytest.skip(error.message)
    assert lab.run("--set", "instructions=avx2", algorithms=["faiss-flat"]).exit_code == 0
    assert f"held to: haswell/{held['FAISS_SIMD_LEVEL']}" in lab.command("tables", lab.out).stdout
    assert "FAISS_SIMD_LEVEL" not in os.environ


@with_avx2
def test_a_library_that_ignores_the_hold_is_caught(monkeypatch):
    monkeypatch.setattr(instructions, "_PRINT_WHAT_EACH_CHOSE", "print('FAISS AVX512')")
    with pytest.raises(InputError, match="cannot hold every library to AVX2: FAISS AVX512"):
        instructions.avx2_environment.__wrapped__()


def test_other_instructions_or_other_code_make_other_jobs(lab, monkeypatch):
    monkeypatch.setattr(plan, "_LIBRARY", shutil.copytree(plan._LIBRARY / "tree", lab.folder / "core"))
    monkeypatch.setattr(plan, "_ADAPTERS", shutil.copytree(plan._ADAPTERS, lab.folder / "adapters"))
    monkeypatch.setattr(plan, "_source_digest", plan._source_digest.__wrapped__)

    def fingerprints(**more):
        return np.array([job.fingerprint for job in lab.jobs(algorithms=["cakes", "faiss-flat"], **more)])

    before = fingerprints()
    with (lab.folder / "core" / "__init__.py").open("a") as source:
        source.write("# edited\n")
    assert ((edited := fingerprints()) == before).tolist() == [False, True]
    (lab.folder / "adapters" / "partitioned.py").write_text("# what several adapters share\n")
    assert not (fingerprints() == edited).any()
    edited = fingerprints()
    assert not (fingerprints(instructions="avx2") == edited).any()
    monkeypatch.setenv("NUMBA_CPU_NAME", "another")
    assert not (fingerprints() == edited).any()
