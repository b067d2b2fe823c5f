"""The rule that picks a table's points, and what its other columns become."""

import datetime
import re
import struct

import numpy as np
import openpyxl
import polars as pl
import pytest
from scipy.sparse import csr_array

from cakes_bench.common.errors import InputError
from cakes_bench.formats import ReadOptions, read_blocks, read_points

RNG = np.random.default_rng(0)
RUN = {f"e{axis}": RNG.normal(size=5) for axis in range(4)}
A, B, C, D = RUN.values()
COUNTS, WORDS = [7, 3, 3, 90, 12], ["north", "south", "east", "west", "mid"]
LISTS = [str([x, y]) for x, y in zip(A.tolist(), B.tolist(), strict=True)]


def write_workbook(table, path):
    book = openpyxl.Workbook()
    for row in (table.columns, *table.rows()):
        book.active.append(row)
    book.save(path)


WRITERS = {".csv": pl.DataFrame.write_csv, ".parquet": pl.DataFrame.write_parquet, ".jsonl": pl.DataFrame.write_ndjson}
WRITERS[".xlsx"] = write_workbook


@pytest.fixture(params=WRITERS)
def read(request, tmp_path):
    def read(table, **options):
        WRITERS[request.param](pl.DataFrame(table), path := tmp_path / f"table{request.param}")
        return read_points(path, ReadOptions(**options))

    return read


SETTLED = {
    "listed": ({**RUN, "n": COUNTS}, {"columns": ("n", "E1")}, np.c_[COUNTS, B]),
    "lists": ({**RUN, "v": LISTS}, {}, np.c_[A, B]),
    "places": ({"lon": A, "n": COUNTS, "lat": B}, {}, np.c_[A, B]),
    "places on request": ({"h": C, "lat": A, "lng": B}, {"metric": "great-circle"}, np.c_[A, B]),
    "a plane on request": ({"h": C, "lat": A, "lng": B}, {"metric": "euclidean"}, np.c_[C, A, B]),
    "a run": ({"score": A, **RUN, "tenant": COUNTS, "year": COUNTS}, {}, np.c_[A, B, C, D]),
    "numbers": ({"id": COUNTS, "a": A, "n": COUNTS, "city": WORDS, "b": B, "label": COUNTS}, {}, np.c_[A, COUNTS, B]),
    "axes": ({"x": COUNTS, "y": A}, {}, np.c_[COUNTS, A]),
    "the data's": ({"b": B, "n": COUNTS, "a": A}, {"like": ("a", "b")}, np.c_[A, B]),
    "text": ({"id": COUNTS, "name": WORDS}, {}, WORDS),
    "text on request": ({"a": A, "place": WORDS}, {"metric": "levenshtein"}, WORDS),
    "digits on request": ({"id": WORDS, "zip": COUNTS}, {"metric": "levenshtein"}, list(map(str, COUNTS))),
    "joined": ({"a": [" e\u0301 ", None], "b": ["x", "y"]}, {"columns": ("a", "b")}, ["é x", "y"]),
}


@pytest.mark.parametrize(("columns", "options", "points"), SETTLED.values(), ids=SETTLED)
def test_what_it_settles(read, columns, options, points):
    file = read(columns, **options)
    assert file.points == (points if isinstance(points, list) else pytest.approx(points, rel=1e-15))
    assert file.note.startswith("points from column")


ASKED = {
    "two lists": ({"u": LISTS, "v": LISTS}, {}, "u"),
    "places and fractions": ({"h": C, "lat": A, "lng": B}, {}, "lat,lng"),
    "axes on a globe": ({"X": A, "Y": B}, {"metric": "great-circle"}, "Y,X"),
    "two runs": ({**RUN, **{f"f{axis}": A for axis in range(5)}}, {}, "5-9"),
    "a count at the end": ({"a": A, "b": B, "n": COUNTS}, {}, "a,b"),
    "a total": ({"a": A, "b": B, "c": C, "all": A + B + C}, {}, "a,b,c"),
    "a mean": ({"m": (A + B) / 2, "a": A, "b": B}, {}, "a,b"),
    "text and one number": ({"company": WORDS, "zip": COUNTS}, {}, "company"),
    "texts and counts": ({"first": WORDS, "last": WORDS, "zip": COUNTS, "age": COUNTS[::-1]}, {}, "first"),
    "two texts": ({"name": WORDS, "city": WORDS}, {"metric": "levenshtein"}, "name"),
}


@pytest.mark.parametrize(("columns", "options", "advice"), ASKED.values(), ids=ASKED)
def test_what_it_asks_and_that_its_advice_works(read, columns, options, advice):
    listing = re.escape(", ".join(map(repr, columns)))
    with pytest.raises(InputError, match=f"set `columns` to {advice}, or to others of: {listing}$"):
        read(columns, **options)
    assert len(read(columns, columns=tuple(advice.split(",")), **options).points) == 5


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".jsonl"])
def test_hashes_are_never_rounded(tmp_path, suffix):
    hashes = np.iinfo(np.uint64).max - RNG.integers(0, 3, (6, 4)).astype(np.uint64)
    WRITERS[suffix](pl.DataFrame(hashes, ["h0", "h1", "h2", "h3"]), path := tmp_path / f"a{suffix}")
    assert read_points(path, ReadOptions(metric="hamming")).points.tolist() == hashes.tolist()
    with pytest.raises(InputError, match="a float would round"):
        read_points(path)


@pytest.mark.parametrize(("name", "combine"), [("", np.sum), ("Total", lambda values: 0.0), ("all", np.mean)])
def test_a_last_row_that_may_be_totals_is_a_question(save, name, combine):
    rows = [*zip(WORDS, A, B, strict=True), (name, combine(A), combine(B) + (name == "Total"))]
    path = save("a.csv", "name,a,b\n" + "".join(f"{word},{a:.4f},{b:.4f}\n" for word, a, b in rows))
    with pytest.raises(InputError, match=r"line 7 looks like the totals .* `footer` to 1"):
        read_points(path)
    assert [len(read_points(path, ReadOptions(footer=count)).points) for count in (0, 1)] == [6, 5]


DAYS = [datetime.date(2024, 1, 2), datetime.date(2024, 3, 31)]
TYPES = {
    "integers": ([" 7", "NA"], [7, None]),
    "fractions": (["1,5", "-2"], [1.5, -2]),
    "postcodes": (["0150", "7"], ["0150", "7"]),
    "telephones": (["+44", "7"], ["+44", "7"]),
    "hashes": ([str(2**64 - 1), "7"], [2**64 - 1, 7]),
    "countries": (["NA", " SE "], ["NA", "SE"]),
    "blanks": (["NULL", "a"], [None, "a"]),
    "truths": (["TRUE", "false"], [True, False]),
    "dates": (["2024-01-02", "2024-03-31"], DAYS),
    "day first": (["02/01/2024", "31/03/2024"], DAYS),
    "month first": (["1/2/2024", "3/31/2024"], DAYS),
    "dots": (["02.01.2024", "31.03.2024"], DAYS),
    "months in words": (["2 Jan 2024", "31 Mar 2024"], DAYS),
    "either first": (["01/02/2024", "03/04/2024"], ["01/02/2024", "03/04/2024"]),
    "times": (["2024-01-02T03:04:05", ""], [datetime.datetime(2024, 1, 2, 3, 4, 5), None]),
    "tags": (["['a', 'b c']", "[]"], [["a", "b c"], []]),
}


@pytest.mark.parametrize(("cells", "values"), TYPES.values(), ids=TYPES)
def test_a_column_of_text_gets_the_type_that_it_spells(save, cells, values):
    path = save("a.csv", "x;y;other\n" + "".join(f"0;{y};{cell}\n" for y, cell in enumerate(cells)))
    attributes = read_points(path, ReadOptions(columns=("x", "y"))).attributes
    assert attributes.typed(["other"])["other"].to_list() == values
    assert attributes.as_written(["other"])["other"].fill_null("").to_list() == cells


def test_a_sheet_is_chosen_by_key_and_its_numbers_are_exact(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in (["Survey"], [], ["id", "x", "y"], ["007", 1 / 3, 1e-20], [], [8, 2, 0.1]):
        sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="set `key` to one of: Sheet, Data"):
        read_points(path)
    file = read_points(path, ReadOptions(key="data"))
    assert (file.points.tolist(), file.names) == ([[1 / 3, 1e-20], [2, 0.1]], ["007", "8"])
    assert file.attributes.typed(["input_line"]).to_series().to_list() == [4, 6]


def spmat(matrix):
    parts = matrix.indptr.astype("<i8"), matrix.indices.astype("<i4"), matrix.data.astype("<f4")
    return struct.pack("<3q", *matrix.shape, matrix.nnz) + b"".join(part.tobytes() for part in parts)


def test_big_anns_sparse_rows_are_points_or_tags(save, tmp_path):
    content = spmat(csr_array([[0, 1.5, 2], [0, 0, 0], [3, 0, 0]]))
    file = read_points(save("a.csr", content))
    assert ([row.tolist() for row in file.points], file.width) == ([[(1, 1.5), (2, 2)], [], [(0, 3)]], 3)
    options = ReadOptions(attributes=save("tags.spmat", content))
    np.save(path := tmp_path / "a.npy", np.eye(3))
    for files in [read_points(path, options)], read_blocks(path, options, block_bytes=1):
        assert [tags for one in files for tags in one.attributes.typed(["tags"])["tags"].to_list()] == [[1, 2], [], [0]]
    np.save(path, np.eye(2))
    for read in read_points, lambda *given: list(read_blocks(*given)):
        with pytest.raises(InputError, match="has 3 rows, but there are 2 points"):
            read(path, options)
    for damaged in (
        content[:-1],
        content + b"\0",
        struct.pack("<3q", 2**40, 3, 2**40),
        content.replace(b"\2\0\0\0\0\0\0\0\0", b"\7" * 9),
    ):
        with pytest.raises(InputError, match="cut off or damaged"):
            read_points(save("a.spmat", damaged))
