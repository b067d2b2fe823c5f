import bz2
import gzip
import lzma
import pickle
import struct

import numpy as np
import pyarrow as pa
import pytest
from formats import writers

from cakes_bench.common.errors import InputError
from cakes_bench.formats import ReadOptions, Shape, read_points, read_shape


@pytest.mark.parametrize(("name", "write", "dtype"), writers.BINARY_FORMATS)
def test_values_and_shape_come_back(save, name, write, dtype):
    rows = writers.sample_rows(dtype)
    path = save(name, write(rows))
    np.testing.assert_array_equal(read_points(path).points, rows, strict=True)
    assert read_shape(path) == Shape(7, 5, "vectors", rows.nbytes)


@pytest.mark.parametrize(("name", "write", "dtype"), writers.BINARY_FORMATS)
@pytest.mark.parametrize(("suffix", "library"), [("gz", gzip), ("bz2", bz2), ("xz", lzma), ("zst", pa.Codec("zstd"))])
def test_compression_changes_nothing(save, name, write, dtype, suffix, library):
    rows = writers.sample_rows(dtype)
    path = save(f"{name}.{suffix}", bytes(library.compress(write(rows))))
    np.testing.assert_array_equal(read_points(path).points, rows, strict=True)
    assert read_shape(path).count == 7


@pytest.mark.parametrize("write", [writers.npy, writers.npz, writers.idx, writers.hdf5])
def test_images_are_recognised_without_a_suffix_and_flattened(save, write):
    images = np.arange(24, dtype=np.int16).reshape(2, 3, 4)
    path = save("images", write(images))
    np.testing.assert_array_equal(read_points(path).points, images.reshape(2, 12), strict=True)
    assert read_shape(path).dimension == 12


def test_a_row_count_that_spells_gzip_is_still_a_row_count(save):
    rows = np.ones((0x088B1F, 1), np.uint8)
    assert read_points(save("a.u8bin", writers.big_ann(rows))).points.shape == rows.shape


@pytest.mark.parametrize("change", [np.asfortranarray, lambda a: a.astype(">f4"), lambda a: a.astype("f2")])
def test_npy_layouts_become_plain_float32(save, change):
    rows = np.arange(12, dtype=np.float32).reshape(3, 4)
    points = read_points(save("a.npy", writers.npy(change(rows)))).points
    np.testing.assert_array_equal(points, rows, strict=True)
    assert points.flags.c_contiguous


@pytest.mark.parametrize(("dtype", "kind"), [(bool, "bits"), (complex, "series")])
def test_npy_kinds(save, dtype, kind):
    assert read_points(save("a.npy", writers.npy(np.eye(2, dtype=dtype)))).kind == kind


def test_npy_strings(save):
    assert read_points(save("a.npy", writers.npy(np.array(["naïve", "", "ab"])))).points == ["naïve", "", "ab"]


def test_objects_are_not_unpickled(save, tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    with pytest.raises(InputError, match="pickled"):
        read_points(save("a.npy", writers.npy(np.array([Trap()]))))
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.fbin", struct.pack("<II", 2**31, 2**31) + bytes(16), "header claims"),
        ("a.fbin.gz", gzip.compress(struct.pack("<II", 2**31, 2**31)), "header claims"),
        ("a.fbin", struct.pack("<II", 0, 4), "no points"),
        ("a.fvecs", writers.vecs([np.zeros(n, "f4") for n in (3, 2, 4)]), "row 1 has 2 dimensions"),
        ("a.fvecs", struct.pack("<i", -1), "claims -1 dimensions"),
        ("a.npy", writers.npy(np.array([[1, 2], [3, np.nan]])), "point 1 .* NaN"),
        ("a.npy", writers.npy(np.array([[np.inf]])), "point 0 .* infinity"),
        ("a.npy", writers.npy(np.zeros(2, "i4,f4")), "not numbers"),
        ("a.npy", b"", "empty"),
        ("a.hdf5", b"<html>403 Forbidden</html>", "not an HDF5 file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_named(save, name, content, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_points(save(name, content))


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_points(tmp_path / "absent.npy")
    with pytest.raises(InputError, match="directory"):
        read_shape(tmp_path)


def test_the_format_option_overrides_the_name(save):
    path = save("a.dat", writers.vecs(np.eye(2, dtype="f4")))
    assert read_points(path, ReadOptions(format="fvecs")).points.tolist() == [[1, 0], [0, 1]]
    with pytest.raises(InputError, match="choose from: hdf5"):
        read_points(path, ReadOptions(format="xls"))


def test_input_errors_cross_between_processes():
    error = pickle.loads(pickle.dumps(InputError("cause")))
    assert (error.message, error.exit_code) == ("cause", 2)


@pytest.mark.parametrize("claimed", [7, 10**9])
def test_a_cropped_big_ann_file(save, claimed):
    rows = writers.sample_rows("uint8")
    path = save("base.1B.u8bin.crop_nb_7", struct.pack("<II", claimed, 5) + rows.tobytes())
    np.testing.assert_array_equal(read_points(path).points, rows, strict=True)
    assert read_shape(path).count == 7


def test_a_short_big_ann_file_is_read_under_the_name_that_is_advised(save):
    content = struct.pack("<II", 100, 5) + writers.sample_rows("float32").tobytes()
    with pytest.raises(InputError, match="claims 100 rows, but it holds 7") as refusal:
        read_points(save("a.fbin", content))
    assert len(read_points(save(refusal.value.message.split()[-1], content)).points) == 7


def test_npz_gives_names_and_queries_and_leaves_objects_alone(save):
    content = writers.npz(save=np.savez_compressed, train=np.eye(2), test=[[1, 2]], words=["a", "b"], meta={"x": 1})
    file = read_points(save("a.npz", content))
    assert (file.points.tolist(), file.queries.tolist(), file.names) == ([[1, 0], [0, 1]], [[1, 2]], ["a", "b"])


@pytest.mark.parametrize("write", [writers.npz, writers.safetensors])
def test_several_arrays_need_a_key(save, write):
    path = save("arrays", write(bias=np.ones(3), first=np.eye(2), second=np.eye(3)))
    with pytest.raises(InputError, match=r"set `key` .*: first, second$"):
        read_points(path)
    np.testing.assert_array_equal(read_points(path, ReadOptions(key="second")).points, np.eye(3))


@pytest.mark.parametrize(
    "tensor", [("BF16", np.array([[0x3FC0, 0xC020]], "<u2")), np.array([[1.5, -2.5]], "<f2")], ids=["bf16", "f16"]
)
def test_half_precision_tensors(save, tensor):
    points = read_points(save("a.safetensors", writers.safetensors(rows=tensor))).points
    np.testing.assert_array_equal(points, np.array([[1.5, -2.5]], "f4"), strict=True)


def test_padding_ends_a_series_and_channels_are_kept(save):
    series = ReadOptions(series=True)
    path = save("a.npy", writers.npy(np.array([[1, 2, np.nan], [3, 4, 5]])[:, :, None]))
    with pytest.raises(InputError, match="set `metric` to dtw"):
        read_points(path)
    file = read_points(path, series)
    assert ([row.tolist() for row in file.points], file.kind) == ([[1, 2], [3, 4, 5]], "series")
    assert read_points(save("a.npy", writers.npy(np.ones((4, 3, 2)))), series).points.shape == (4, 3, 2)
    with pytest.raises(InputError, match=r"point 0 .* NaN .* at place 1$"):
        read_points(save("a.npy", writers.npy(np.array([[1, np.nan, 2, np.nan]]))), series)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.pkl", pickle.dumps([1.5], protocol=0), "cannot be read"),
        ("a", pickle.dumps([1.5]), "is binary"),
        ("a.xlsx", b"PK\x03\x04\0\0", "not a workbook"),
        ("a.jsonl.zst", b"\x28\xb5\x2f\xfd\0", "ended before"),
        ("a.html", "<!DOCTYPE html>\n<html>\n", "cannot be read"),
        ("a.sdf", "aspirin\n  tool\n\n$$$$\n", "cannot be read"),
        ("a.arff", "@relation r\n@attribute a {x,y}\n@data\nx\n", "cannot be read"),
        ("a.ts", "@problemName A\n@data\n1.5,2.5,3.5:a\n", "cannot be read"),
        ("a.txt", '{\n  "a": [1, 2]\n}\n', "is JSON, but not a list of rows"),
        ("a.bin", writers.big_ann(np.eye(2, dtype="f4")), "is binary.*`format`"),
        ("a.vec", "tea\ncoffee\n", "no word vectors"),
        ("a.safetensors", writers.safetensors(a=("F8_E4M3", np.ones((1, 2), "u1"))), "of type F8_E4M3"),
        ("a.parquet", "version https://git-lfs.github.com/spec/v1\n", "not a parquet file"),
        ("a.csv", writers.npy(np.eye(2)), "but an npy file; set `format` to npy"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 15 else "",
)
def test_what_cannot_be_read_is_refused_by_name(save, name, content, cause):
    with pytest.raises(InputError, match=cause):
        read_points(save(name, content))
