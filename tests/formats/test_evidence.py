"""A reader takes the likeliest data, or refuses and names the option that settles it."""

import base64
import json
from pathlib import Path

import h5py
import numpy as np
import polars as pl
import pytest
import sklearn.datasets

from cakes_bench.common.errors import InputError
from cakes_bench.formats import ReadOptions, read_blocks, read_points, require_takers

POINTS = np.random.default_rng(0).normal(size=(12, 8)).astype(np.float32)
BITS = np.random.default_rng(0).random((12, 64)) < 0.5
NAMES = [f"m{row}" for row in range(12)]
CODES = {
    "base64": (POINTS, [base64.b64encode(row.tobytes()).decode() for row in POINTS]),
    "bits": (BITS, ["".join("01"[bit] for bit in row.tolist()) for row in BITS]),
    "hex": (BITS, [np.packbits(row).tobytes().hex() for row in BITS]),
}
WRITERS = {".csv": "write_csv", ".jsonl": "write_ndjson", ".json": "write_json", ".parquet": "write_parquet"}


def written(folder, suffix, **columns):
    getattr(pl.DataFrame(columns), WRITERS[suffix])(path := folder / f"table{suffix}")
    return path


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("code", CODES)
def test_encoded_points_beside_a_column_of_numbers(tmp_path, suffix, code):
    points, strings = CODES[code]
    path = written(tmp_path, suffix, id=NAMES, tokens=[200 + row % 5 * 7 for row in range(12)], data=strings)
    options = ReadOptions(decode="hex" if code == "hex" else None)
    for file in (read_points(path, options), next(read_blocks(path, options))):
        np.testing.assert_array_equal(file.points, points, strict=True)
        assert file.names == NAMES
    assert read_points(path, ReadOptions(columns=("data",), decode="none")).points == strings


@pytest.mark.parametrize("code", CODES)
def test_encoded_lines_and_headerless_tables(save, code):
    points, strings = CODES[code]
    for path in save("a.txt", "\n".join(strings)), save("a.csv", "\n".join(map("{},{}".format, NAMES, strings))):
        np.testing.assert_array_equal(read_points(path, ReadOptions(decode=code)).points, points)
    with pytest.raises(InputError, match=r"point 12 .* cannot be decoded"):
        read_points(save("a.txt", "\n".join([*strings, "?"])), ReadOptions(decode=code))
    with pytest.raises(InputError, match=r"point 12 .* but point 0 has"):
        read_points(
            save("a.txt", "\n".join([*strings, strings[0][: 16 if code == "base64" else 8]])), ReadOptions(decode=code)
        )


def test_hex_is_a_question(tmp_path, save):
    path = written(tmp_path, ".csv", file=NAMES, phash=(hashes := CODES["hex"][1]))
    for file, columns in (path, ("phash",)), (save("a.txt", "\n".join(hashes)), None):
        with pytest.raises(InputError, match=r"`decode` to hex .* or to none"):
            read_points(file, ReadOptions(columns=columns))
        assert read_points(file, ReadOptions(columns=columns, decode="none")).points == hashes


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(
    ("title", "cell"),
    [("embedding", base64.b64encode(POINTS[0].astype("<f8").tobytes() * 2).decode()[4:]), ("body", "word " * 20)],
)
def test_the_only_column_of_numbers_is_no_fallback(tmp_path, suffix, title, cell):
    with pytest.raises(InputError, match=f"'{title}'.*`columns`"):
        read_points(written(tmp_path, suffix, tokens=[3, 9, 3], **{title: [cell] * 3}))


@pytest.mark.parametrize("suffix", [".jsonl", ".parquet", ".csv"])
def test_numbers_in_quotes(tmp_path, suffix):
    lists = [["1.5", "2"], ["3", "4"], ["-5.0", "6e1"]]
    path = written(tmp_path, suffix, v=list(map(str, lists)) if suffix == ".csv" else lists)
    assert read_points(path).points.tolist() == [[1.5, 2], [3, 4], [-5, 60]]


@pytest.mark.parametrize("indent", [None, 0, 2])
def test_a_json_array_named_as_lines(save, indent):
    for rows in POINTS.tolist(), [{"v": row} for row in POINTS.tolist()]:
        np.testing.assert_array_equal(read_points(save("a.jsonl", json.dumps(rows, indent=indent))).points, POINTS)


def test_fps_counts_bits_from_the_low_end_of_the_first_byte(save):
    file = read_points(save("a.txt", "#FPS1\n#num_bits=10\n#type=x\n0102\taspirin two\textra\n8000\tb\n"))
    assert ([row.nonzero()[0].tolist() for row in file.points], file.names) == ([[0, 9], [7]], ["aspirin two", "b"])
    assert (file.points.shape, file.metric) == ((2, 10), "jaccard")
    for line, fault in [("0104\ta", "beyond num_bits"), ("01\ta", "holds 1 bytes"), ("01g2\ta", "in hex")]:
        with pytest.raises(InputError, match=f"line 3 .*{fault}"):
            read_points(save("a.fps", f"#FPS1\n#num_bits=10\n{line}\n"))


def test_a_table_of_mostly_text_is_not_taken_for_lines(save):
    path = save("places.txt", "".join(f"{n}\tP{n}\tAlso, P\tx\t{n}.5\t-{n}.25\tPPL\tXX\tEtc\n" for n in range(4)))
    with pytest.raises(InputError, match=r"has 9 columns.*`columns`.*`format` to lines"):
        read_points(path)
    file = read_points(path, ReadOptions(columns=("5", "6"), id_column="2"))
    assert (file.points[1].tolist(), file.names[1]) == ([1.5, -1.25], "P1")


def test_an_option_that_concerns_no_file_is_refused(save, tmp_path):
    np.save(array := tmp_path / "a.npy", POINTS)
    table, options = save("set/train.csv", "x,y\n1,2\n"), ReadOptions(key="tset")
    require_takers(["header"], [array, table], options)
    require_takers(["key"], [table.parent], ReadOptions(key="train"))
    for name, path in [("header", array), ("columns", save("a.txt", "one\ntwo\n")), ("key", table.parent)]:
        with pytest.raises(InputError, match=f"`{name}` does not apply"):
            require_takers([name], [path], options)
    with pytest.raises(InputError, match="`decimal` is for columns of numbers"):
        read_points(save("a.csv", 'v\n"[1,5; 2,5]"\n'), ReadOptions(decimal=","))


@pytest.mark.parametrize("first", ["\\N", "<NA>", "oops"])
def test_a_faulty_first_row_is_no_header(save, first):
    with pytest.raises(InputError, match="line 1"):
        read_points(save("a.csv", f'a0,{first}\na1,"[1.5,2]"\na2,"[3,4.5]"\n'))


@pytest.mark.parametrize("units", ["m,m,s", "m,,", "[m],[s],[1]", "kg/m3,1,%", "(m),-,°C"])
def test_a_row_of_units(save, units):
    file = read_points(save("a.csv", f"long,wide,high\n{units}\n1.5,2.5,3.5\n4.5,5.5,6.5\n"))
    assert (file.columns, file.points[0].tolist()) == (("long", "wide", "high"), [1.5, 2.5, 3.5])
    assert "line 2" in file.note


@pytest.mark.parametrize(
    ("name", "file"), [("wine", "wine_data.csv"), ("iris", "iris.csv"), ("digits", "digits.csv.gz")]
)
def test_scikit_learns_tables_and_their_classes(name, file):
    path, data = (
        Path(sklearn.datasets.__file__).parent / "data" / file,
        getattr(sklearn.datasets, f"load_{name}")().data,
    )
    with pytest.raises(InputError, match=f"set `columns` to 1-{data.shape[1]},"):
        read_points(path)
    np.testing.assert_array_equal(read_points(path, ReadOptions(columns=(f"1-{data.shape[1]}",))).points, data)


def test_one_record_never_changes_how_others_are_read(save):
    path = save("a.fa", ">plain\nGCUUAGCU\n>inosine\nGGUGUIGCGUAG\n>protein\nMEULFPQK\n")
    assert read_points(path).points == ["GCTTAGCT", "GGTGTIGCGTAG", "MEULFPQK"]


def test_a_small_array_is_no_fallback_for_a_large_one(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update(flat=POINTS.ravel(), picture=POINTS[:, :2])
    with pytest.raises(InputError, match=r"`key`.*picture, flat"):
        read_points(path)


@pytest.mark.parametrize("read", [read_points, lambda path: list(read_blocks(path))])
def test_a_shuffled_copy_of_a_shard(tmp_path, read):
    table = pl.DataFrame({"id": range(12), "emb": POINTS})
    table.write_parquet(tmp_path / "train.parquet")
    table.reverse().write_parquet(tmp_path / "shuffle_train.parquet")
    np.testing.assert_array_equal(read_points(tmp_path).points, POINTS)
    copy = (tmp_path / "shuffle_train.parquet").rename(tmp_path / "train2.parquet")
    with pytest.raises(InputError, match=r"repeats the points of train.*ids"):
        read(tmp_path)
    table.with_columns(emb=POINTS + 1).write_parquet(copy)  # ids may start again
    assert len(read_points(tmp_path).points) == 24


def test_linked_folders_of_shards(tmp_path):
    for folder, rows in ("set", POINTS[:5]), ("far", POINTS[5:]):
        (tmp_path / folder).mkdir()
        np.save(tmp_path / folder / "0.npy", rows)
    (tmp_path / "set/more").symlink_to(tmp_path / "far")
    np.testing.assert_array_equal(read_points(tmp_path / "set").points, POINTS)
    (tmp_path / "far/back").symlink_to(tmp_path / "set")
    with pytest.raises(InputError, match="the same folder"):
        read_points(tmp_path / "set")


def test_one_very_long_row(save):
    row = np.random.default_rng(0).random(20_000)
    np.testing.assert_array_equal(read_points(save("a.csv", ",".join(map(str, row)))).points, [row])
