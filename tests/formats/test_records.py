"""Tables whose cells have types: JSON, Arrow, and what parquet shares with it."""

import json

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from formats.writers import parquet

from cakes_bench.common.errors import InputError
from cakes_bench.formats import ReadOptions, read_points

POINTS, NAMES = [[1.5, 2], [3, -4.25]], ["p", "q"]
ROWS = {
    "lists": (lambda name, point: point, None),
    "records": (lambda name, point: {"year": 2020, "text": "[1]", "id": name, "vec": point}, NAMES),
    "nested": (lambda name, point: {"custom_id": name, "body": {"data": [{"embedding": point}]}}, NAMES),
    "pairs": (lambda name, point: [name, point], NAMES),
    "numbers": (lambda name, point: {"name": name, "x": point[0], "y": point[1]}, NAMES),
    "printed": (lambda name, point: {"id": name, "vec": str(point)}, NAMES),
}
FILES = {
    "lines": lambda rows: "".join(json.dumps(row) + "\n" for row in rows),
    "array": json.dumps,
    "indented": lambda rows: json.dumps(rows, indent=2),
}


@pytest.mark.parametrize(("row", "names"), ROWS.values(), ids=ROWS)
@pytest.mark.parametrize(("name", "form"), [("a.jsonl", "lines"), *((n, f) for n in ("a.json", "a") for f in FILES)])
def test_json(save, row, names, name, form):
    file = read_points(save(name, FILES[form](list(map(row, NAMES, POINTS)))))
    assert (file.points.tolist(), file.names) == (POINTS, names)


def test_json_strings(save):
    file = read_points(save("a.jsonl", '{"id": 4, "text": "a\\nb"}\n{"id": 5, "text": ""}\n'))
    assert (file.points, file.names) == (["a\nb", ""], ["4", "5"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"v": [1]}', "line 3, .* has 1 values"),
        ('{"v": [1, "b"]}', "line 3, column 'v': .* is not a list of numbers"),
        ('{"w": 1}', "line 3, column 'v' is empty"),
        ('{"v": [1, null]}', "point 1 .* missing"),
        ('{"v": [1, 2', "line 3 is not JSON"),
    ],
)
def test_broken_json_lines(save, line, cause):
    with pytest.raises(InputError, match=cause):
        read_points(save("a.jsonl", f'{{"v": [1, 2]}}\n\n{line}\n'))


COLUMNS = {
    "list": pa.array(POINTS),
    "half precision": pa.FixedSizeListArray.from_arrays(np.array(POINTS, "f2").ravel(), 2),
    "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(np.array(POINTS)),
    "nested": pa.array([[point] for point in POINTS]),
    "printed": pa.array(list(map(str, POINTS))),
}


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
@pytest.mark.parametrize("new", [pa.ipc.new_file, pa.ipc.new_stream])
@pytest.mark.parametrize("name", ["a.arrow", "a"])
def test_arrow(save, column, new, name):
    table, sink = pa.table({"text": NAMES, "n": [7, 7], "v": column}), pa.BufferOutputStream()
    with new(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as writer:
        writer.write_table(table, max_chunksize=1)
    file = read_points(save(name, sink.getvalue().to_pybytes()))
    assert (file.points.tolist(), file.names) == (POINTS, NAMES)
    with pytest.raises(InputError, match="cut off"):
        read_points(save(name, sink.getvalue().to_pybytes()[:-20]))


def test_embeddings_that_cannot_be_read_do_not_leave_the_text_to_be_searched(save):
    with pytest.raises(InputError, match="'embedding' holds neither lists of numbers"):
        read_points(save("a.parquet", parquet(pl.DataFrame({"text": ["a"], "embedding": [b"\0\0\x80?"]}))))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.jsonl", "[1, 2]\n[3]\n"),
        ("a.csv", 'v\n"[1, 2]"\n[3.0]\n'),
        ("a.csv", "1,2\n3,\n"),
        ("a.parquet", parquet([[1, 2], [3]])),
    ],
    ids=range(4),
)
def test_series_of_several_lengths(save, name, content):
    with pytest.raises(InputError, match="set `metric` to dtw"):
        read_points(save(name, content))
    file = read_points(save(name, content), ReadOptions(series=True))
    assert ([row.tolist() for row in file.points], file.kind) == ([[1, 2], [3]], "series")
