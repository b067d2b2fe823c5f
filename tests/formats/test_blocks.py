import gzip
import re

import numpy as np
import polars as pl
import pytest
from formats import writers
from memory import assert_peak_below

from cakes_bench.common.errors import InputError
from cakes_bench.formats import ReadOptions, Shape, read_blocks, read_points, read_shape, survey_files

IMAGES = np.arange(7 * 6, dtype=np.float32).reshape(7, 2, 3)
BITS = np.random.default_rng(0).random((7, 16)) < 0.5
WORDS = ["a", "naïve", "", "ab", "c", "d", "e"]
ROWS = {name: writers.sample_rows(dtype) for name, _, dtype in writers.BINARY_FORMATS}
FILES = {name: (write(ROWS[name]), ROWS[name]) for name, write, _ in writers.BINARY_FORMATS}
FILES |= {
    "by-column.npy": (writers.npy(np.asfortranarray(IMAGES)), IMAGES.reshape(7, 6)),
    "by-column.npz": (writers.npz(np.asfortranarray(IMAGES), np.savez_compressed), IMAGES.reshape(7, 6)),
    "big-endian.npy": (writers.npy(IMAGES.astype(">f2")), IMAGES.reshape(7, 6)),
    "bfloat16.safetensors": (
        writers.safetensors(a=("BF16", (IMAGES.view("u4") >> 16).astype("u2"))),
        IMAGES.reshape(7, 6),
    ),
    "packed.hdf5": (writers.hdf5(np.packbits(BITS, axis=1), {"distance": np.bytes_("hamming")}), BITS),
    "strings.npy": (writers.npy(np.array(WORDS)), WORDS),
    "strings.hdf5": (writers.hdf5(np.array([word.encode() for word in WORDS])), WORDS),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("suffix", ["", ".gz"])
def test_blocks_from_any_row_are_the_rest_of_the_points(save, name, suffix):
    content, points = FILES[name]
    path, size = (
        save(name + suffix, gzip.compress(content) if suffix else content),
        Shape.of(read_points(save(name, content))),
    )
    for start, block_bytes in [(0, 1), (0, 10**6), (2, size.nbytes * 3 // 7), (6, 10**6), (7, 1), (9, 1)]:
        blocks = [block.points for block in read_blocks(path, start=start, block_bytes=block_bytes)]
        np.testing.assert_equal([point for block in blocks for point in block], list(points[start:]))
        if isinstance(points, np.ndarray):
            assert all(
                block.dtype == points.dtype and (len(block) == 1 or block.nbytes <= block_bytes) for block in blocks
            )


def test_names_come_with_their_rows_and_a_note_comes_once(save):
    path = save("a.npz", writers.npz(train=IMAGES, test=IMAGES, ids=np.array(WORDS)))
    blocks = list(read_blocks(path, start=1, block_bytes=3 * IMAGES[0].nbytes))
    assert [(block.names, block.queries) for block in blocks] == [(WORDS[1:4], None), (WORDS[4:], None)]
    assert [block.note for block in blocks] == ["the array 'train'; names from 'ids'", None]


def test_a_folder_is_one_stream(save, tmp_path):
    rows = np.arange(24).reshape(12, 2)
    for number, shard in zip((1, 2, 3, 10, 11), np.split(rows, [0, 5, 5, 6]), strict=True):
        save(f"part-{number}.npy", writers.npy(shard))
    assert read_shape(tmp_path) == Shape(12, 2, "vectors", rows.nbytes)
    for start in range(13):
        blocks = read_blocks(tmp_path, start=start, block_bytes=2 * rows[0].nbytes)
        assert [row for block in blocks for row in block.points.tolist()] == rows[start:].tolist()


def test_shards_follow_the_first_ones_titles_even_if_it_is_passed_over(save, tmp_path):
    save("a.csv", "id,x,y\np,1,2\n")
    save("b.csv", "y,x,id\n# checked\n4,3,q\n6,5,r\n")
    save("c.csv", "id,x,z\ns,7,8\n")
    blocks = read_blocks(tmp_path, start=2)
    block = next(blocks)
    assert (block.points.tolist(), block.names, block.columns) == ([[5, 6]], ["r"], ("x", "y"))
    assert re.fullmatch(r"3 shards, a.csv to c.csv; in b.csv: .*; left out line 2 \(a comment\)", block.note)
    with pytest.raises(InputError, match=r"c\.csv does not have the columns of a\.csv"):
        next(blocks)


def with_nan_in_row_5():
    rows = np.ones((7, 3), np.float32)
    rows[5, 1] = np.nan
    return rows


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.npy", writers.npy(with_nan_in_row_5()), "point 5 .* NaN"),
        ("a.hdf5", writers.hdf5(with_nan_in_row_5()), "point 5 .* NaN"),
        ("a.bvecs", writers.vecs([np.ones(length, "u1") for length in (3, 3, 3, 2, 4)]), "row 3 has 2 dimensions"),
        ("a.npy.gz", gzip.compress(writers.npy(np.eye(7))[:-60]), "cut off"),
        ("a.npy.gz", gzip.compress(writers.npy(np.eye(7)) + b"?"), "holds more"),
        ("a.npy.gz", gzip.compress(writers.npy(np.eye(7)))[:-8] + bytes(8), "CRC"),
        ("a.npz", writers.npz(np.eye(70) * 3).replace(b"\x08@", b"\x09@", 1), "CRC"),
        ("a.npy", writers.hdf5(np.eye(2)), "is not an npy file but an HDF5 file"),
        ("a.npy", writers.npy(np.empty((0, 2))), "holds no points"),
    ],
    ids=range(9),
)
def test_a_fault_is_named_by_its_place_in_the_file(save, name, content, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        list(read_blocks(save(name, content), start=1, block_bytes=24))


def test_series_lose_their_padding(save):
    path = save("a.npy", writers.npy(np.array([[1, 2, 3], [4, np.nan, np.nan]])))
    for source in (path, path.parent):
        blocks = read_blocks(source, ReadOptions(series=True), block_bytes=1)
        assert [block.points[0].tolist() for block in blocks] == [[1, 2, 3], [4]]


@pytest.mark.parametrize(
    ("name", "write", "dtype"), [each for each in writers.BINARY_FORMATS if each[0] not in ("a.bin", "a.parquet")]
)
def test_an_array_is_never_all_in_memory(save, name, write, dtype):
    rows = np.ones((2000, 2000 // np.dtype(dtype).itemsize), dtype)
    path = save(name, write(rows))
    list(read_blocks(path))  # the first read of a process imports the readers
    counts = assert_peak_below(
        rows.nbytes / 4, lambda: [len(block.points) for block in read_blocks(path, block_bytes=100_000)]
    )
    assert (sum(counts), read_shape(path).count) == (2000, 2000)


@pytest.mark.parametrize("name", ["a.parquet", "a.arrow", "a.arrows"])
@pytest.mark.parametrize("column", [np.arange(600.0).reshape(200, 3), [f"w{number}" for number in range(200)]])
def test_a_frame_is_read_a_window_at_a_time(name, column, tmp_path, monkeypatch):
    monkeypatch.setattr("cakes_bench.formats.tables.frames._MOST_ROWS", 64)
    table, path = pl.DataFrame({"id": [f"r{number}" for number in range(200)], "point": column}), tmp_path / name
    {"a.parquet": table.write_parquet, "a.arrow": table.write_ipc, "a.arrows": table.write_ipc_stream}[name](path)
    assert survey_files([path], ReadOptions())[:2] == ((None, path) if name == "a.arrows" else (200, None))
    for start in (0, 63, 199):
        blocks = list(read_blocks(path, start=start, block_bytes=300))
        np.testing.assert_equal([point for block in blocks for point in block.points], list(column[start:]))
        assert [one for block in blocks for one in block.names] == table["id"][start:].to_list()


@pytest.mark.parametrize(
    ("later", "cause"),
    [([[1.0]] * 64, "row 64 .* has 1 values, but the first point has 2"), ([None], "row 64 .* is empty")],
)
def test_a_fault_in_a_later_window_is_placed(later, cause, tmp_path, monkeypatch):
    monkeypatch.setattr("cakes_bench.formats.tables.frames._MOST_ROWS", 64)
    pl.DataFrame({"point": [[1.0, 2.0]] * 64 + later}).write_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match=cause):
        list(read_blocks(tmp_path / "a.parquet", block_bytes=1))
