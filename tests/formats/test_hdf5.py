import h5py
import numpy as np
import pytest
from formats.writers import hdf5

from cakes_bench.common.errors import InputError
from cakes_bench.formats import ReadOptions, Shape, read_points, read_shape


@pytest.mark.parametrize("distance", ["angular", np.bytes_(b"angular")])
def test_ann_benchmarks_layout(save, distance):
    content = hdf5(np.eye(3), {"distance": distance}, test=[[0.0, 2, 0]], neighbors=[[1, 0]], distances=[[0.0, 1]])
    path = save("a.hdf5", content)
    file = read_points(path)
    assert (file.metric, file.queries.tolist()) == ("cosine", [[0, 2, 0]])
    assert (file.neighbors.tolist(), file.distances.tolist()) == ([[1, 0]], [[0, 1]])
    assert read_shape(path) == Shape(3, 3, "vectors", 72, queries=1, metric="cosine")


@pytest.mark.parametrize("stored", [[1, 3], [0.25, 0.75]])
@pytest.mark.parametrize("dtype", [bool, np.uint8])
def test_hamming_distances_become_counts(save, stored, dtype):
    train, test = np.array([[1, 0, 0, 0], [1, 1, 1, 0]], dtype), np.zeros((1, 4), dtype)
    path = save("a.hdf5", hdf5(train, {"distance": "hamming"}, test=test, neighbors=[[0, 1]], distances=[stored]))
    file = read_points(path)
    assert (file.kind, read_shape(path).kind, file.distances.tolist()) == ("bits", "bits", [[1, 3]])


@pytest.mark.parametrize("dtype", [np.int32, np.float32])
def test_jaccard_sets(save, dtype):
    arrays = {"train": [5, 2, 7, 1, 9], "size_train": [2, 0, 3], "test": [4], "size_test": [1]}
    path = save("a.hdf5", hdf5(attrs={"distance": "jaccard"}, **{k: np.array(v, dtype) for k, v in arrays.items()}))
    file = read_points(path)
    assert [items.tolist() for items in file.points] == [[2, 5], [], [1, 7, 9]]
    assert [items.tolist() for items in file.queries] == [[4]]
    assert read_shape(path) == Shape.of(file) == Shape(3, 2, "sets", 40, queries=1, metric="jaccard")


@pytest.mark.parametrize("ratio_shape", [(5,), (5, 1)])
def test_radioml_rows_at_one_ratio(save, ratio_shape):
    pairs = np.random.default_rng(0).normal(size=(5, 8, 2)).astype(np.float32)
    path = save("a.hdf5", hdf5(X=pairs, Y=np.eye(5), Z=np.reshape([10, 10, 0, 10, 0], ratio_shape)))
    series = pairs[..., 0] + 1j * pairs[..., 1]
    file = read_points(path)
    np.testing.assert_array_equal(file.points, series[[0, 1, 3]], strict=True)
    assert (file.metric, file.names) == ("dtw", ["0", "1", "3"])
    assert read_shape(path) == Shape.of(file)
    np.testing.assert_array_equal(read_points(path, ReadOptions(snr=0)).points, series[[2, 4]])
    with pytest.raises(InputError, match="one of: 0, 10"):
        read_points(path, ReadOptions(snr=3))


def test_a_lone_matrix_needs_no_key_but_two_do(save):
    assert read_points(save("a.h5", hdf5(**{"group/rows": np.eye(2), "labels": [1, 2]}))).points.shape == (2, 2)
    path = save("b.h5", hdf5(first=np.eye(2), second=np.eye(3)))
    with pytest.raises(InputError, match=r"set `key` .*first, second"):
        read_points(path)
    assert read_points(path, ReadOptions(key="second")).points.shape == (3, 3)


def test_strings(save):
    assert read_points(save("a.h5", hdf5(["café", "tea"]))).points == ["café", "tea"]


@pytest.mark.parametrize("chunks", [None, (1000, 10)])
def test_an_array_that_was_never_written_is_not_allocated(tmp_path, chunks):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.create_dataset("train", (10**9, 1000), "f4", chunks=chunks)
    with pytest.raises(InputError, match="never written"):
        read_points(tmp_path / "a.hdf5")


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"train": np.eye(3), "test": np.eye(2)}, "3 dimensions, but its queries have 2"),
        ({"train": np.eye(2), "test": np.eye(2), "neighbors": [[0]]}, "has 2 queries"),
        ({"train": np.eye(2), "test": [[0, np.nan]]}, "query 0 .* NaN"),
        ({"train": [1, 2, 3], "size_train": [2, 2]}, "do not add up"),
        ({"train": [[0.0, 2]], "attrs": {"distance": "hamming"}}, "other than 0 and 1"),
    ],
)
def test_parts_that_disagree(save, arrays, cause):
    with pytest.raises(InputError, match=cause):
        read_points(save("a.hdf5", hdf5(**arrays)))


@pytest.mark.parametrize(("name", "metric"), [("normalized", "cosine"), ("ip", "inner-product"), ("odd", "odd")])
def test_vibe_names_for_distances(save, name, metric):
    assert read_points(save("a.hdf5", hdf5(np.eye(2), {"distance": name}))).metric == metric


@pytest.mark.parametrize(("byte", "attrs"), [(0b10100001, {}), (1, {"point_type": np.bytes_(b"binary")})])
def test_vibe_packed_bits(save, byte, attrs):
    train, test = np.array([[byte, 0], [0, 0]], np.uint8), np.array([[0, 1]], np.uint8)
    path = save("a.hdf5", hdf5(train, {"distance": np.bytes_(b"hamming"), **attrs}, test=test))
    file = read_points(path)
    assert file.points[0].tolist() == [bit == "1" for bit in f"{byte:08b}00000000"]
    assert file.queries.tolist() == [[False] * 15 + [True]]
    assert read_shape(path) == Shape.of(file)
