import subprocess
import sys

import pytest

from cakes_bench.common.errors import InputError
from cakes_bench.config import load_experiment, shipped_configs

CLEAN = "name: café\ndataset: manifold\nepsilon: 0.01\nk: [10]\nqueries: 1000\ntiming:\n  passes: 2\n"
LAUGHS = "a0: &a0 [x, x, x, x, x, x]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1}, ' * 6}]\n" for i in range(1, 12))


def test_only_the_data_set_is_required(lab):
    lab.config.write_text("dataset: sift-128-euclidean")
    experiment = load_experiment(lab.config)
    assert (experiment.name, experiment.multipliers, experiment.k, experiment.threads) == ("trial", (1,), (10,), (1,))
    assert (experiment.epsilon, experiment.noise, experiment.tuning.target_recall) == (0.01, "absolute", 0.99)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16")),
        *(CLEAN.replace("\n", ending).encode() for ending in ("\r\n", "\r", "  \n\n")),
        CLEAN.replace("0.01", "1e-2").replace("1000", "1e3").encode(),
        CLEAN.replace("[10]", "010").replace("1000", '"1000"').encode(),
    ],
)
def test_a_config_means_the_same_however_it_was_saved(lab, content):
    lab.config.write_text(CLEAN, encoding="utf-8")
    clean = load_experiment(lab.config)
    lab.config.write_bytes(content)
    assert load_experiment(lab.config) == clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("multiplers: [1]", "unknown key 'multiplers'; did you mean 'multipliers'?"),
        ("tuning: {target: 1}", "tuning: unknown key 'target'; did you mean 'target_recall'?"),
        ("tuning: {grid: papers}", "tuning.grid: unknown value 'papers'; did you mean 'paper'?"),
        ("tuning: {target_recall: 99}", "tuning.target_recall: should be less than or equal to 1, got 99"),
        ("tuning: 3", "tuning: should be a mapping"),
        ("modes: [bach]", "modes[0]: unknown value 'bach'; did you mean 'batch'?"),
        ("k: [10, ten]", "k[1]: should be a valid integer"),
        ("k: yes", "k[0]: should be a number"),
        ("k: []", "k: should list at least one value"),
        ("k: 0", "k[0]: should be greater than or equal to 1"),
        ("epsilon: 0,01", "epsilon: should be a valid number"),
        ("metric: cosin", "metric: unknown metric 'cosin'; did you mean 'cosine'?"),
        ("metric: plugins:taxi", "metric: cannot import plugins:taxi: unknown name 'taxi'; did you mean 'taxicab'?"),
        ("algorithms: [hnswlib]", "algorithms[0]: unknown algorithm 'hnswlib'; did you mean 'hnsw'?"),
        ("algorithms: [{name: hnsw, parms: {}}]", "algorithms[0]: unknown key 'parms'; did you mean 'params'?"),
        ("algorithms: [{name: hnsw, grid: {m: [8]}}]", "unknown hnsw parameter 'm'; did you mean 'M'?"),
        ("algorithms: [{name: hnsw, params: {ef: -3}}]", "algorithms[0]: ef: should be greater than 0, got -3"),
        ("algorithms: [hnsw, hnsw]", "give each its own `label`"),
        ("algorithms: [nowhere:Index]", "cannot import nowhere:Index: ModuleNotFoundError"),
        ("algorithms: [plugins:taxicab]", "must have `fit` and `query` methods"),
        ("multipliers: [2]\nsubsamples: [9]", "not both"),
        ("name: ../up", "name: should be usable as a folder's name"),
        ("k: 1\nk: 2", "line 3: the key 'k' is given twice"),
        ("tuning:\n\tgrid: paper", "line 3: a tab"),
        ("k: !!python/object/apply:os.getcwd []", "could not determine a constructor"),
        ("k: !!bool maybe", "maybe"),
        ("k: &loop [*loop]", "nested more than 16 levels"),
        pytest.param("k: " + "[" * 5000, "nested more than 16 levels", id="deep"),
        pytest.param(LAUGHS, "at most 10,000 values", id="aliases"),
        pytest.param("#" * 70_000, "at most 64 kB", id="large"),
    ],
)
def test_a_bad_config_gets_one_line_before_any_work(lab, text, message):
    lab.config.write_text(f"dataset: sift-128-euclidean\n{text}\n")
    result = lab.run()
    assert result.exit_code == 2
    assert result.stderr.startswith(f"Error: {lab.config}: ")
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
    assert not lab.out.exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "mapping of keys to values, as `dataset: NAME`"),
        (b"k: 3", "dataset: this key is required"),
        (b"dataset: sift-128", "dataset: unknown data set 'sift-128'; did you mean 'sift-128-euclidean'"),
        (b"dataset: gone.npy", "dataset.path: no such file"),
        (b"dataset: {name: silva, dimensions: 5}", "only for generated data"),
        (b"dataset: random\nname: caf\xe9", "byte 25 is not UTF-8"),
        ("dataset: random\nk:\xa05\nseed: 1".encode(), "a no-break space"),
    ],
)
def test_a_config_without_usable_data_says_so(lab, content, message):
    lab.config.write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_experiment(lab.config)


def test_paths_start_at_the_configs_folder(lab):
    (lab.folder / "sub").mkdir()
    (lab.folder / "sub" / "mine.npy").touch()
    (lab.folder / "sub" / "c.yaml").write_text("dataset: {path: mine.npy, metric: angular}")
    spec = load_experiment("sub/c.yaml").dataset
    assert (spec.path, spec.metric, spec.label) == (lab.folder / "sub" / "mine.npy", "cosine", "mine")


@pytest.mark.parametrize("name", sorted(shipped_configs()))
def test_every_shipped_config_plans_without_writing_or_downloading(lab, name):
    before = set(lab.folder.iterdir())
    result = lab.command("run", name, "--dry-run", "--max-multiplier", 1)
    assert result.exit_code == 0
    assert " GB " in result.stdout
    assert set(lab.folder.iterdir()) == before


def test_a_dry_run_says_what_cannot_fit(lab):
    result = lab.run("--dry-run", dataset="random", multipliers=[1, 1000], algorithms=["hnsw"], limits={"memory_gb": 9})
    small, large = (line for line in result.stdout.splitlines() if "hnsw" in line)
    assert small.split()[-1] == "run"
    assert "skipped: needs about 1,324.8 GB of memory, and 9.0 GB is the limit" in large


def test_a_name_that_the_locale_cannot_spell_is_escaped(lab, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    lab.configure(name="café", algorithms=["hnsw"])
    assert lab.start("--dry-run").communicate()[0].startswith("caf\\xe9: manifold")


def test_help_imports_nothing_heavy():
    code = "import sys, cakes_bench.cli as c; c.main(['run', '--help'], standalone_mode=False); print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "cakes-bench run demo" in printed
    assert not {"numpy", "numba", "polars", "pydantic", "faiss", "rich", "matplotlib"} & set(printed.split())


def test_version_and_listing(lab):
    assert lab.command("--version").stdout.startswith("cakes-bench ")
    listing = lab.command("datasets").stdout
    assert any(
        line.split()[:2] == ["glove-25-angular", "cosine"] and "to download" in line for line in listing.split("\n")
    )
    assert "\x1b" not in listing
