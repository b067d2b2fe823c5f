import sys
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.distance import cdist

from cakes_bench.common.errors import InputError
from cakes_bench.datasets.catalogue import CATALOGUE
from cakes_bench.formats import read_points
from scripts.build_data import attributes, cities, radio, sentences, sequences
from scripts.build_data.__main__ import RECIPES, main
from scripts.build_data.ann_file import QUERIES, hold_out, write_ann_file, write_bits_file
from scripts.build_data.sources import MissingPackageError, hub_file


@pytest.mark.parametrize(
    ("distance", "metric"), [("euclidean", "euclidean"), ("angular", "cosine"), ("ip", "inner-product")]
)
def test_an_ann_file_holds_the_true_neighbours(tmp_path, distance, metric):
    points, queries = np.split(np.random.default_rng(0).normal(size=(505, 9)).astype(np.float32), [500])
    write_ann_file(tmp_path / "a.hdf5", points, queries, distance)
    file = read_points(tmp_path / "a.hdf5")
    table = -queries.astype(float) @ points.T if distance == "ip" else cdist(queries, points, metric)
    assert file.metric == metric
    np.testing.assert_array_equal(file.points, points)
    np.testing.assert_array_equal(file.neighbors, np.argsort(table)[:, :100])
    np.testing.assert_allclose(file.distances, np.sort(table)[:, :100], rtol=1e-6)


def test_queries_are_held_out():
    points, queries = hold_out(np.arange(QUERIES + 50, dtype=np.float32)[:, None], most_points=30)
    assert (len(points), len(queries), len(np.union1d(points, queries))) == (30, QUERIES, QUERIES + 30)


def test_attributes_follow_the_points_that_were_held_out():
    texts = [f"The word{row}, the end" for row in range(30)]
    (points, queries), (rows, asking) = attributes.words(texts, 5), hold_out(np.arange(30), queries=5)
    assert points["words"].to_list() == [["end", "the", f"word{row}"] for row in rows]
    for wanted, row in zip(queries["words"], asking, strict=True):
        assert set() < set(wanted) < {"end", "the", f"word{row}"}
    sizes = np.bincount(attributes.tenants(100_000, 5)[0]["tenant"])
    assert sizes[0] / sizes[9] == pytest.approx(10, rel=0.1)


def test_radio_signals_repeat_and_carry_the_stated_noise(tmp_path):
    for name in ("a.hdf5", "b.hdf5"):
        radio.write_signals(tmp_path / name, per_modulation=3)
    series = read_points(tmp_path / "a.hdf5").points
    assert series.shape == (3 * len(radio.MODULATIONS), 1024)
    np.testing.assert_array_equal(series, read_points(tmp_path / "b.hdf5").points)
    with h5py.File(tmp_path / "a.hdf5") as file:
        powers, ratios = np.square(file["X"]).sum(axis=2).mean(axis=1), file["Z"][:, 0]
    for ratio in radio.RATIOS_DB:
        assert powers[ratios == ratio].mean() == pytest.approx(1 + 10 ** (-ratio / 10), rel=0.02)


def test_a_missing_package_is_named_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(sequences, "_GOLD_16S", str(tmp_path / "absent"))
    result = CliRunner().invoke(main, ["rrna-16s", "--data-dir", str(tmp_path)])
    assert result.exit_code == 2
    assert "apt-get install microbiomeutil-data" in result.stderr
    assert list(tmp_path.iterdir()) == []


def test_the_catalogue_looks_for_the_files_that_are_built():
    for name, files in RECIPES.items():
        assert CATALOGUE[name].source.file in files


def test_a_package_that_cannot_be_installed_stops_only_its_own_set(tmp_path, monkeypatch):
    installed, asked = set(), []

    def needing(*packages):
        def write(path):
            for package in set(packages) - installed:
                raise MissingPackageError(package, package)
            path.write_text("built")

        return write

    def pip_install(package):
        asked.append(package)
        installed.update({package} - {"gone", "hollow"})
        return package != "gone"

    monkeypatch.setattr("scripts.build_data.__main__.pip_install", pip_install)
    for name, packages in {"molecules": ["gone"], "word-bits": ["hollow"], "cities": ["a", "b"]}.items():
        monkeypatch.setitem(RECIPES, name, {name: needing(*packages)})
    result = CliRunner().invoke(main, ["molecules", "word-bits", "cities", "--install", "--data-dir", str(tmp_path)])
    assert (result.exit_code, sorted(asked)) == (2, ["a", "b", "gone", "hollow"])
    assert "not built: molecules, word-bits" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["cities"]


@pytest.mark.parametrize("distance", ["hamming", "jaccard"])
def test_a_file_of_bits_reads_back(tmp_path, distance):
    points, queries = np.split(np.random.default_rng(0).random((305, 9)) < 0.5, [300])
    write_bits_file(tmp_path / "a.hdf5", points, queries, distance)
    file = read_points(tmp_path / "a.hdf5")
    assert (file.kind, file.metric) == ("bits", distance)
    np.testing.assert_array_equal(np.vstack([file.points, file.queries]), np.vstack([points, queries]))


def test_places_lie_on_the_globe():
    expected = 6371 * np.array([[1, 0, 0], [0, 1, 0], [0, 0, -1]])
    np.testing.assert_allclose(cities.on_the_globe([0, 0, -90], [0, 90, 12]), expected, atol=1e-6)


def test_definitions_lose_their_examples_and_their_repeats(tmp_path):
    (tmp_path / "data").write_text('  1 licence | text\n01 n | a cat; "it purrs"  \n02 n | a cat  \n03 v | be\n')
    assert sentences.definitions([tmp_path / "data"]) == ["a cat", "be"]


def test_sentences_keep_their_order_through_batches_by_length():
    ids = [[row] * (1 + row % 3) for row in range(300)]
    vectors = sentences.mean_over_tokens(ids, lambda batch: np.repeat(batch[..., None], 384, axis=2))
    assert vectors[:, 5].tolist() == list(range(300))


def test_a_model_that_cannot_be_had_is_named_in_one_line(monkeypatch):
    def download(model, name, revision):
        raise FileNotFoundError(f"no {revision} in the cache\nand more advice")

    hub = SimpleNamespace(hf_hub_download=download, __spec__=ModuleSpec("huggingface_hub", None, origin="hub.py"))
    monkeypatch.setitem(sys.modules, "huggingface_hub", hub)
    with pytest.raises(InputError, match=r"^cannot get a\.onnx of b/c from Hugging Face: no v1 in the cache$"):
        hub_file("b/c", "v1", "a.onnx")
