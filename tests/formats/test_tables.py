import gzip

import numpy as np
import pandas as pd
import polars as pl
import pytest
from formats.writers import parquet

from cakes_bench.common.errors import InputError
from cakes_bench.formats import ReadOptions, read_points

POINTS = [[1.5, -2, 3], [0.25, 1234.5, 3], [7, 0.01, 9.75]]
BODY = "1.5,-2,3\n0.25,1234.5,3\n7,1e-2,9.75\n"
CLEAN = "a,b,c\n" + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def with_first_column(cells, table=CLEAN):
    return "".join(f"{cell},{line}\n" for cell, line in zip(cells, table.splitlines(), strict=True))


SAME_POINTS = {
    "clean": CLEAN,
    "no header": BODY,
    "byte-order mark": BODY.encode("utf-8-sig"),
    "excel's unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas, no header": EUROPEAN.split("\n", 1)[1],
    "grouped digits": EUROPEAN.replace("1234", "1.234"),
    "quoted grouped digits": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "excel's separator line": "sep=;\n" + EUROPEAN,
    "spaces": BODY.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "title": "Readings, March 2024\n\n" + CLEAN,
    "padded title, no header": "Readings,,\n,,\n" + BODY,
    "numpy's header": "# " + CLEAN.replace(",", " "),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "blank first column": with_first_column([""] * 4),
    "pandas' numbered header": "0,1,2\n" + BODY,
    "typographic minus": CLEAN.replace("-2", "\u22122"),
    "class column": with_first_column(["label", 4, 4, 2]),
    "a row of units": CLEAN.replace("c\n", "c\nm,kg,s\n"),
    "comments": "# from 2 of 3 runs\n" * 70 + CLEAN + "# 1,2,3\n",
    "carriage returns": CLEAN.replace("\n", "\r"),
    "lists without quotes": "".join(f"{point}\n" for point in POINTS),
    "no byte-order mark, but a name like zlib's": CLEAN.replace("a,", "x^2,"),
    "lists in a cell": 'embedding\n"[1.5, -2, 3]"\n"[0.25, 1234.5, 3]"\n"[7, 0.01, 9.75]"\n',
}


@pytest.mark.parametrize("content", SAME_POINTS.values(), ids=SAME_POINTS)
def test_every_way_of_saving_gives_the_same_points(save, content):
    file = read_points(save("a.csv", content))
    assert (file.points.tolist(), file.names) == (POINTS, None)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (with_first_column(["id", "007", 8, 3]), ["007", "8", "3"]),
        (with_first_column(["customerId", 5, 5, 3]), ["5", "5", "3"]),
        (with_first_column(["id", "p", "q", "r"]) + "Total,8.75,1232.51,15.75", ["p", "q", "r"]),
        (with_first_column(["", 0, 1, 2]), ["0", "1", "2"]),
        (with_first_column(["", 0, 1, 2], "0,1,2\n" + BODY), ["0", "1", "2"]),
        (with_first_column(["city", "Oslo", '"Rome, Italy"', "a;b"]), ["Oslo", "Rome, Italy", "a;b"]),
        (with_first_column(["the", "2000", "of"], BODY).replace(",", " "), ["the", "2000", "of"]),
    ],
    ids=range(7),
)
@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
def test_an_id_column_gives_names(save, name, content, names):
    file = read_points(save(name, content))
    assert (file.points.tolist(), file.names) == (POINTS, names)
    assert "names from column" in file.note


@pytest.mark.parametrize(
    "content",
    [
        with_first_column([1, 2, 3], BODY),
        with_first_column([907, 13, 244], BODY),
        with_first_column(["patient", 907, 13, 244]),
    ],
    ids=range(3),
)
def test_a_possible_id_column_must_be_settled(save, content):
    path = save("a.csv", content)
    with pytest.raises(InputError, match=r"set `columns` to (2-4|a,b,c), or to others of: "):
        read_points(path)
    assert read_points(path, ReadOptions(id_column="1")).points.tolist() == POINTS
    assert read_points(path, ReadOptions(id_column="none")).points.shape == (3, 4)


def test_a_possible_header_must_be_settled(save):
    path = save("a.csv", "0,1,2\n5,5,5\n5,5,5\n")
    with pytest.raises(InputError, match="line 1 could be a header"):
        read_points(path)
    assert [len(read_points(path, ReadOptions(header=header)).points) for header in (True, False)] == [2, 3]


def test_a_possible_thousands_mark_must_be_settled(save):
    path = save("a.csv", "a;b\n1,234;5\n")
    with pytest.raises(InputError, match="1,234 could be a fraction or thousands"):
        read_points(path)
    assert [read_points(path, ReadOptions(decimal=mark)).points[0, 0] for mark in ",."] == [1.234, 1234]


def test_columns_are_chosen_by_title_or_number(save):
    file = read_points(save("a.csv", CLEAN), ReadOptions(columns=("c", "1")))
    assert (file.points.tolist(), file.columns) == ([[3, 1.5], [3, 0.25], [9.75, 7]], ("c", "a"))
    with pytest.raises(InputError, match="no column 'd'; it has: 'a', 'b', 'c'"):
        read_points(save("a.csv", CLEAN), ReadOptions(columns=("d",)))


@pytest.mark.slow
def test_a_long_table_is_read_exactly(tmp_path):
    rows = np.random.default_rng(0).normal(size=(1500, 8))
    np.savetxt(tmp_path / "a.txt", rows)
    np.testing.assert_array_equal(read_points(tmp_path / "a.txt").points, rows)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + "1,2\n", "line 5, column 'c' is empty"),
        (CLEAN + "1,2,3,4\n", "line 5 has 4 cells"),
        ("1.5,2\n" + BODY, "line 1, column 3 is empty"),
        (CLEAN + "1,NaN,3\n", "line 5, column 'b': 'nan' is not a finite number"),
        (CLEAN + "1,1e999,3\n", "not a finite number"),
        (CLEAN + "1,1_0,3\n", "not a finite number"),
        ("1,,3\n" + BODY, "line 1, column 2 is empty"),
        ("NA,NA,NA\n" + BODY, "line 1"),
        ("1,2x,3\n" + BODY, "line 1"),
        ("a,b,c\n1,2,5%\n3,4.5,6%\n", "'5%' is not a finite number"),
        (EUROPEAN + "1.5;2;3\n", "decimal mark"),
        ("id,b,c\n", "no points"),
        ("city,land,a,b\nOslo,NO,1,2\n", "set `columns`"),
        ("name,x,y\na,1.5,2.5\nb, c,3.5,4.5\nd,5.5,6.5\n", "line 3 has 4 cells"),
        (with_first_column(["name", "p", "q", "r"]) + ",,,\nSource: ours,,,\n", "line 6 .* set `footer` to 1"),
        ('text,v\n"a\nb",error\nc,"[1, 2]"\n', "line 2, column 'v': 'error' is not a list"),
        ("text,v\n" + 'a,"[1, 2]"\n' * 5 + 'b,"[1, 2', "line 7 .* is a quote left open"),
        ("text,v\na,[1.5 2.5 ... 3.5]\n", "cut short with '...'"),
        (
            'text\tx\ty\n"open\t1.5\t1\nclosed"\t2.5\t1\n',
            "a quote at line 2 makes one cell of lines that look like rows",
        ),
        ("land,2019,2020\nNO,1.5,2.5\n", "line 1 could be a header"),
        ("name,x\ncafé,1.5\n".encode("cp1252"), "line 2 is not UTF-8"),
        (CLEAN.encode("utf-16-le"), "needs `encoding` utf-16-le"),
    ],
    ids=range(22),
)
def test_broken_tables(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_points(save("a.csv", content))


@pytest.mark.parametrize(
    "show",
    [
        np.array,
        tuple,
        lambda point: repr(np.array(point, "f8")),
        lambda point: list(np.array(point)),
        lambda point: np.array2string(np.array([point]), max_line_width=20),
        lambda point: f"tensor({point}, device='cuda:0')",
        lambda point: "{" + ",".join(map(str, point)) + "}",
        lambda point: " ".join(map(str, point)),
    ],
    ids=range(8),
)
def test_every_way_of_printing_a_vector(save, show):
    frame = pd.DataFrame({"year": 2020, "note": ["a", "b", "c"], "v": list(map(show, POINTS))})
    assert read_points(save("a.csv", frame.to_csv())).points.tolist() == POINTS


def test_a_vector_may_be_of_any_length(save):
    points = np.random.default_rng(0).normal(size=(2, 10_000)).tolist()
    assert read_points(save("a.csv", pd.DataFrame({"v": points}).to_csv())).points.tolist() == points


@pytest.mark.parametrize(
    ("name", "content", "names"),
    [
        ("a.csv", with_first_column(["colour", "#f00", "# b", "#"]), ["#f00", "# b", "#"]),
        ("a.csv", with_first_column(["p", "5", "id"], BODY), ["p", "5", "id"]),
        ("a.csv", with_first_column(["1 2 3 4 5 6 7 a"] * 3, BODY), ["1 2 3 4 5 6 7 a"] * 3),
        ("a.csv", with_first_column(["source", "[1]", "[2]", "[3]"]), ["[1]", "[2]", "[3]"]),
        ("a.csv", with_first_column(["n", r'"say \"a, b\""', "b", "c"]), ['say "a, b"', "b", "c"]),
        ("a.tsv", with_first_column(['"Hi" I said', '"open', '5" a'], BODY).replace(",", "\t"), None),
        (
            "a.txt",
            '"a" "b" "c"\n' + with_first_column(['"p q"', '"2"', '"3"'], BODY).replace(",", " "),
            ["p q", "2", "3"],
        ),
    ],
    ids=range(7),
)
def test_text_has_no_say_in_the_layout(save, name, content, names):
    file = read_points(save(name, content))
    assert (file.points.tolist(), file.names) == (POINTS, names or ['"Hi" I said', '"open', '5" a'])


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("Readings,,\n" + CLEAN, "left out line 1 (above the table)"),
        (CLEAN + "# done\n", "left out line 5 (a comment)"),
        (CLEAN + CLEAN, "left out line 5 (the header again)"),
        (CLEAN.replace("\n", "\n,,\n"), "left out lines 2, 4, 6 and 1 more (empty)"),
        (with_first_column(["id", "p", "q", "r"]) + "Total,8.75,1232.51,15.75", "left out the last row (totals)"),
    ],
    ids=range(5),
)
def test_no_row_is_left_out_in_silence(save, content, note):
    assert note in read_points(save("a.csv", content)).note


@pytest.mark.parametrize(
    ("name", "preamble", "table", "points"),
    [
        ("a.tsv", "Readings, March 2024\n\n", "p2  1.005\n", [[1.005]]),
        ("a.csv", "Readings, March 2024\n\n", "  t0  t1\np2  0  0\np1  1  1\n", [[0, 0], [1, 1]]),
        ("a.csv", "Sales in 2023\n", "name,x\nOslo,5\n", [[5]]),
        ("a.tsv", "Sales in 2023\n", "Rome, Italy\t0,1\nRome, Italy\t0,2\n", [[0.1], [0.2]]),
        ("a.csv", "Table 1\n", 'embedding\n"[0, 1]"\n"[2, 3]"\n', [[0, 1], [2, 3]]),
        ("a.csv", "# 3 rows, 2 columns\n", "|w a (cm)\nRome, Italy|2\n", [[2]]),
        ("a.csv", "# 3 rows, 2 columns\n", "p2, 0.2\np1, 0.3\n", [[0.2], [0.3]]),
        ("a.csv", "# 3 rows, 2 columns\n", "Rome;-0,3\nBern;1,5\n", [[-0.3], [1.5]]),
        ("a.txt", "# 3 rows, 2 columns\n", "p1 1.5 2 3 4\np2 5 6 7 8\n", [[1.5, 2, 3, 4], [5, 6, 7, 8]]),
        ("a.txt", "# 3 rows, 2 columns\n", "   a  b\n0  3.5  4\n1  2  0\n", [[3.5, 4], [2, 0]]),
        ("a.txt", "# x y z\n", "a b c d\n1 0.5 0 -1\n1 0 -1 3\n", [[1, 0.5, 0, -1], [1, 0, -1, 3]]),
        ("a.csv", "# x y z\n", "New York,1.5\nRoute 66,2\nRoute 66,3\n", [[1.5], [2], [3]]),
        ("a.txt", "Sales in 2023\n", "0 1 2 text\n1.5 2 3 p\n4 5 6 q\n", [[1.5, 2, 3], [4, 5, 6]]),
    ],
    ids=range(13),
)
def test_a_title_as_wide_as_a_small_table_changes_nothing_but_the_note(save, name, preamble, table, points):
    titled, plain = read_points(save(name, preamble + table)), read_points(save(name, table))
    assert titled.points.tolist() == plain.points.tolist() == points
    assert (titled.names, titled.columns) == (plain.names, plain.columns)
    assert "left out line 1 (above the table)" in titled.note


def test_a_name_that_ends_in_a_number_takes_no_decimals_from_the_next_cell(save):
    file = read_points(save("a.csv", "Sample 1,5\nSample 2,7\n"), ReadOptions(columns=("2",)))
    assert (file.names, file.points.tolist()) == (["Sample 1", "Sample 2"], [[5], [7]])


def test_the_delimiter_can_be_given(save):
    assert read_points(save("a.dat", CLEAN.replace(",", ":")), ReadOptions(delimiter=":")).points.tolist() == POINTS
    assert read_points(save("a.csv", "x\n1,5\n"), ReadOptions(delimiter="tab")).points.tolist() == [[1.5]]


def test_the_one_column_of_text_gives_strings(save):
    file = read_points(save("a.csv", "id,text\n7,1 2 3\n8,# b\n9,c\n"))
    assert (file.points, file.names) == (["1 2 3", "# b", "c"], ["7", "8", "9"])


@pytest.mark.parametrize(("name", "between"), [("A_TRAIN.tsv", "\t"), ("A_TEST", ","), ("A_TEST.txt", "  ")])
def test_the_ucr_archive(save, name, between):
    content = with_first_column([1, -1, 2], BODY)
    file = read_points(save(name, content.replace(",", between)))
    assert (file.points.tolist(), file.names, file.metric) == (POINTS, ["1", "-1", "2"], None)
    padded = read_points(save(name, (content + "1,0.5,NaN,NaN\n").replace(",", between)))
    assert ([row.tolist() for row in padded.points], padded.metric) == ([*POINTS, [0.5]], "dtw")


@pytest.mark.parametrize("dtype", [pl.List(pl.Float64), pl.Array(pl.Float64, 3)])
def test_parquet_list_column(save, dtype):
    frame = pl.DataFrame({"year": [1, 2, 2], "id": [7, 8, 9], "v": pl.Series(np.array(POINTS)).cast(dtype)})
    file = read_points(save("a[1].parquet", parquet(frame)))
    assert (file.points.tolist(), file.names) == (POINTS, ["7", "8", "9"])
    assert file.note == "points from column 'v'; names from column 'id'; attributes from column 'year'"


def test_parquet_numeric_columns(save):
    frame = pl.DataFrame(np.array(POINTS), schema=["a", "b", "c"])
    assert read_points(save("a.parquet", parquet(frame.with_row_index("__index_level_0__")))).points.tolist() == POINTS
    with pytest.raises(InputError, match="'patient' counts the rows"):
        read_points(save("a.parquet", parquet(frame.with_row_index("patient"))))


def test_parquet_strings(save):
    file = read_points(save("a.parquet", parquet(pl.DataFrame({"id": [4, 5], "text": ["ab", ""]}))))
    assert (file.points, file.names) == (["ab", ""], ["4", "5"])


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"v": [[1.0, 2.0], [3.0]]}, "row 1 .* has 1 values"),
        ({"v": [[1.0, None]]}, "missing value"),
        ({"a": [1.5, None], "b": [1.5, 2.5]}, "row 1 .* column 'a' is empty"),
        ({"v": [[1.0]], "w": [[2.0]]}, "set `columns` to v, or to others of: 'v', 'w'"),
    ],
)
def test_broken_parquet(save, columns, cause):
    with pytest.raises(InputError, match=cause):
        read_points(save("a.parquet", parquet(pl.DataFrame(columns))))
