import gzip
import itertools
import shutil
import struct

import h5py
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import kstest

from cakes_bench.common.errors import InputError
from cakes_bench.datasets import augment as augmenting
from cakes_bench.datasets.augment import Augmented
from cakes_bench.datasets.catalogue import CATALOGUE
from cakes_bench.datasets.workload import Size, Workload

pytestmark = pytest.mark.slow


POINTS = np.random.default_rng(0).normal(size=(500, 4))


def rows(points):
    return {tuple(row) for row in points.tolist()}


@pytest.mark.parametrize("noise", ["absolute", "relative"])
def test_a_smaller_multiplier_is_a_prefix_of_a_larger(monkeypatch, noise):
    monkeypatch.setattr(augmenting, "_VALUES_PER_CHUNK", 300)
    small, large = Augmented(POINTS, 2, 0.1, noise, 7)[:], Augmented(POINTS, 5, 0.1, noise, 7)[:]
    np.testing.assert_array_equal(large[:500], POINTS)
    np.testing.assert_array_equal(large[:1000], small)
    assert len(rows(large[500:] - np.tile(POINTS, (4, 1)))) == 2000
    assert not np.array_equal(small, Augmented(POINTS, 2, 0.1, noise, 8)[:])


def test_augmented_rows_are_the_same_however_they_are_taken(monkeypatch):
    monkeypatch.setattr(augmenting, "_VALUES_PER_CHUNK", 300)
    points, chunks = POINTS.astype(np.float32), [POINTS.astype(np.float32)]
    for copy, start in itertools.product((1, 2), range(0, 500, 75)):  # cached truths depend on these streams
        chunk = points[start : start + 75]
        chunks.append(chunk * np.random.default_rng([7, copy, start]).uniform(0.95, 1.05, chunk.shape))
    whole, lazy = np.concatenate(chunks, dtype=np.float32), Augmented(points, 3, 0.1, "relative", 7)
    cuts = [0, 1, 75, 449, 450, 499, 500, 501, 640, 1000, 1499, 1500, 2000]
    for taken in [*itertools.starmap(slice, itertools.product(cuts, cuts)), np.s_[3::97], np.array([1499, 3, 640, 3])]:
        np.testing.assert_array_equal(lazy[taken], whole[taken], strict=True)
    with pytest.raises(IndexError):
        lazy[np.array([1500])]


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "inner-product", "manhattan"])
def test_a_streamed_workload_has_the_same_truth_and_scores(lab, metric):
    np.save("p.npy", POINTS)
    settings = {"dataset": "p.npy", "metric": metric, "multipliers": [12]}
    experiment, dataset = lab.experiment(**settings), lab.dataset(**settings)
    size, answers = Size(12, 12 * len(dataset.points)), np.random.default_rng(0).integers(4000, size=(9, 5))
    held = Workload(experiment, dataset, size, lab.data_folder).scorer(5)
    shutil.rmtree(lab.data_folder.folder / "truth")
    streamed = Workload(experiment, dataset, size, lab.data_folder, streamed=True).scorer(5)
    assert isinstance(streamed.points, Augmented)
    np.testing.assert_equal(tuple(streamed.truth), tuple(held.truth))
    np.testing.assert_equal(tuple(streamed.score(answers, 5)), tuple(held.score(answers, 5)))


def test_absolute_noise_is_uniform_in_the_ball():
    radii = np.linalg.norm(Augmented(POINTS, 9, 0.01, "absolute", 0)[:].reshape(9, 500, 4)[1:] - POINTS, axis=2).ravel()
    assert radii.max() <= 0.01
    assert kstest((radii / 0.01) ** 4, "uniform").pvalue > 0.01


def test_relative_noise_scales_each_coordinate():
    factors = Augmented(POINTS, 2, 0.1, "relative", 0)[:][500:] / POINTS
    assert 0.95 <= factors.min() < 0.951
    assert 1.049 < factors.max() <= 1.05


def test_held_out_queries_are_seeded_and_disjoint(lab):
    np.save("p.npy", POINTS)
    first, again, other = (lab.dataset(dataset="p.npy", seed=seed) for seed in (0, 0, 1))
    assert [len(part) for part in (first.points, first.queries, first.tuning_queries)] == [430, 30, 40]
    assert rows(first.points) | rows(first.queries) | rows(first.tuning_queries) == rows(POINTS)
    assert first.checksum == again.checksum != other.checksum


@pytest.mark.parametrize(("available", "timed", "tuning"), [(200, 30, 40), (45, 30, 15), (30, 24, 6), (1, 1, 0)])
def test_a_files_queries_are_never_both_timed_and_tuned_on(lab, available, timed, tuning):
    np.save("p.npy", POINTS[200:])
    np.save("q.npy", POINTS[:available])
    dataset = lab.dataset(dataset={"path": "p.npy", "queries": "q.npy"})
    np.testing.assert_array_equal(dataset.points, POINTS[200:])
    np.testing.assert_array_equal(dataset.queries, POINTS[:timed])
    np.testing.assert_array_equal(dataset.tuning_queries, POINTS[timed : timed + tuning])


@pytest.mark.parametrize(("multipliers", "dtype"), [(1, np.uint8), (2, np.float32)])
def test_whole_numbers_reach_the_users_function_unless_noise_is_added(lab, multipliers, dtype):
    np.save("p.npy", np.arange(200, dtype=np.uint8).reshape(50, 4))
    assert lab.dataset(dataset="p.npy", metric="plugins:taxicab", multipliers=multipliers).points.dtype == dtype


def test_subsamples_are_nested_and_random(lab):
    (lab.folder / "w.txt").write_text("\n".join(f"w{number:03}" for number in range(300)))
    settings = {"dataset": "w.txt", "subsamples": ["all", 50]}
    assert [job.size for job in lab.jobs(algorithms=["hnsw"], **settings)] == [(1, 50), (1, 240)]
    experiment, dataset = lab.experiment(**settings), lab.dataset(**settings)
    small, whole = (Workload(experiment, dataset, Size(1, size), lab.data_folder).points for size in (50, 240))
    assert small == whole[:50]
    assert max(small) > "w200"


@pytest.mark.parametrize(("shift", "agreement"), [(0, 1), (1, 0.8)])
def test_the_truth_is_checked_against_the_files_own(lab, shift, agreement):
    points, queries = 100 * POINTS[100:], 100 * POINTS[:100]
    with h5py.File("p.hdf5", "w") as file:
        neighbors = cdist(queries, points).argsort(axis=1)[:, shift : shift + 20]
        file.update(train=points, test=queries, neighbors=neighbors, distances=np.zeros((100, 20)))
        file.attrs["distance"] = "euclidean"
    dataset = lab.dataset(dataset="p.hdf5")
    workload = Workload(lab.experiment(dataset="p.hdf5"), dataset, Size(1, 400), lab.data_folder)
    assert workload.agreement_with_file(workload.scorer(5)) == agreement


def test_fashion_mnist_is_read_from_a_system_package(lab, monkeypatch):
    name, files = "fashion-mnist-784-euclidean", (lab.folder / "a-ubyte.gz", lab.folder / "b-ubyte.gz")
    for path, count in zip(files, (9, 10), strict=True):
        path.write_bytes(gzip.compress(struct.pack(">4I", 0x803, count, 2, 2) + bytes(range(4 * count))))
    entry = CATALOGUE[name]
    monkeypatch.setitem(CATALOGUE, name, entry._replace(source=entry.source._replace(installed=files)))
    dataset = lab.dataset(dataset=name)
    assert (dataset.points.dtype, dataset.points[1].tolist(), len(dataset.queries)) == (np.float32, [4, 5, 6, 7], 8)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dataset": "w.txt", "multipliers": [1, 2]}, "strings cannot be augmented"),
        ({"dataset": "w.txt", "metric": "cosine"}, "holds strings, which cosine cannot compare"),
        ({"dataset": "w.txt", "metric": "hamming"}, "hamming needs strings of one length"),
        ({"dataset": "p.npy", "metric": "jaccard"}, "numbers other than 0 and 1"),
        ({"dataset": {"path": "p.npy", "queries": "q.npy"}}, "the queries have 3 dimensions, but the points have 4"),
        ({"dataset": "p.npy", "subsamples": [431]}, "431 is more than the 430 points"),
        ({"dataset": {"path": "p.npy", "cardinality": 431}}, "431 is more than the 430 points"),
        ({"dataset": "p.npy", "k": 431}, "k: 431 is more than the 430 points"),
        ({"dataset": "radioml"}, "GOLD_XYZ_OSC.0001_1024.hdf5 is missing"),
        ({"dataset": {"name": "random", "cardinality": 10**9, "dimensions": 10**6}}, "more than is free"),
    ],
)
def test_data_that_does_not_suit_the_config_is_refused(lab, settings, message):
    np.save("p.npy", POINTS)
    np.save("q.npy", POINTS[:, :3])
    (lab.folder / "w.txt").write_text("\n".join(f"w{number}" for number in range(99)))
    with pytest.raises(InputError, match=message):
        lab.jobs(**settings)


def test_queries_are_matched_by_title_and_a_readers_note_is_shown(lab):
    rows = np.random.default_rng(0).random((40, 2))
    (lab.folder / "p.csv").write_text("town,about,x,y\n" + "".join(f"t{x},u{y},{x},{y}\n" for x, y in rows))
    (lab.folder / "q.csv").write_text("y,x\n0.25,0.5\n0.25,0.5\n")
    dataset = lab.dataset(dataset={"path": "p.csv", "queries": "q.csv"})
    assert dataset.queries.tolist() == [[0.5, 0.25]]
    assert "about" in dataset.notes[0]
    assert lab.run("--dry-run").stderr.count(dataset.notes[0]) == 1


def test_a_folder_of_shards_is_a_data_set(lab):
    rows = np.random.default_rng(0).random((100, 2))
    (lab.folder / "shards").mkdir()
    for number, shard in enumerate(np.split(rows, 2)):
        np.save(f"shards/{number}.npy", shard)
    assert lab.command("run", "shards/", "--dry-run").stdout.startswith("shards: shards, euclidean")
    assert len(lab.dataset(dataset={"path": "shards"}).points) == 80


@pytest.mark.parametrize("channels", [(), (3,)])
def test_series_keep_their_channels_and_lose_their_padding(lab, channels):
    series = np.random.default_rng(0).random((40, 8, *channels))
    if not channels:
        series[::2, 5:] = np.nan
    np.save("s.npy", series)
    settings = {"dataset": "s.npy", "metric": "dtw", "algorithms": ["dtaidistance", "linear"], "modes": "batch"}
    assert {one.shape for one in lab.dataset(**settings).points} == ({(8, 3)} if channels else {(8,), (5,)})
    assert lab.measure(**settings)[0]["recall"].to_list() == [1, 1]


def test_manifold_noise_has_the_covariance_of_each_neighbourhood(lab):
    np.save("p.npy", POINTS[:60] * [5, 1, 0.2, 0] + 100)
    settings = {"dataset": "p.npy", "multipliers": [4001], "noise": "manifold", "epsilon": 0.5}
    experiment, dataset = lab.experiment(**settings), lab.dataset(**settings)
    points, size = dataset.points, Size(4001, 4001 * len(dataset.points))
    copies = Workload(experiment, dataset, size, lab.data_folder).points
    moves = copies.reshape(4001, -1, 4)[1:] - points
    for id_, near in enumerate(cdist(points, points).argsort(axis=1)[:5, :16]):
        expected = 0.25 * np.cov(points[near].T, bias=True)
        np.testing.assert_allclose(moves[:, id_].T @ moves[:, id_] / 4000, expected, atol=0.08 * expected.max())
    assert np.abs(moves[..., 3]).max() < 1e-9  # none leaves the flat that the points lie in
    (cached,) = (lab.data_folder.folder / "neighborhoods").iterdir()
    cached.write_bytes(cached.read_bytes()[:200])
    np.testing.assert_array_equal(Workload(experiment, dataset, size, lab.data_folder, streamed=True).points[:], copies)


def test_a_cardinality_draws_a_random_sample_that_multipliers_then_grow(lab):
    rows = np.arange(600, dtype=np.float32).reshape(300, 2) + 0.1
    np.save(lab.folder / "rows.npy", rows)
    settings = {"dataset": {"path": "rows.npy", "cardinality": 40}, "multipliers": [1, 3]}
    assert [job.size for job in lab.jobs(algorithms=["hnsw"], **settings)] == [(1, 40), (3, 120)]
    dataset = lab.dataset(**settings)
    drawn, asked = set(dataset.points[:, 0]), set(dataset.queries[:, 0])
    assert len(drawn) == 40 and drawn <= set(rows[:, 0]) - asked
    assert max(drawn) > 400
