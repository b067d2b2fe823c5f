"""Any texts and vectors, as csv, pandas and polars write them, read back as the same rows."""

import base64
import csv
import io
import json
import re
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from cakes_bench.common.errors import InputError
from cakes_bench.formats import read_points
from cakes_bench.formats.tables.cells import is_value

PIECES = ["#", "# ", "[1]", "[1, 2]", "1", "0.5", ",", ";", "|", "\t", " ", '"', "\\", "\n", "\r\n", "\r", "\u00a0"]
PIECES += ["\u2028", "\x85", "\ufeff", "\0", "id", "text", "nan", "sep=;", "x^", "a", "1 2 3", "1,5;2,5"]
texts = st.lists(st.sampled_from(PIECES), max_size=5).map("".join) | st.text(max_size=8)
numbers = st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([0.0, 1.0, 2.0, 1.234])
tables = st.integers(1, 4).flatmap(
    lambda length: st.lists(st.tuples(texts, st.lists(numbers, min_size=length, max_size=length)), min_size=1)
)
seeded = settings(max_examples=30, derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)


def by_csv(columns, delimiter, header=True):
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter)
    writer.writerows([*[columns] * header, *zip(*columns.values(), strict=True)])
    return text.getvalue()


WRITERS = {
    "csv": by_csv,
    "pandas": lambda columns, delimiter: pd.DataFrame(columns).to_csv(sep=delimiter, index=False),
    "polars": lambda columns, delimiter: pl.DataFrame(columns).write_csv(separator=delimiter),
}
SHAPES = {
    "lists": lambda rows: {"text": [text for text, _ in rows], "embedding": [str(point) for _, point in rows]},
    "columns": lambda rows: {
        "text": [text for text, _ in rows],
        **{f"x{axis}": [point[axis] for _, point in rows] for axis in range(len(rows[0][1]))},
    },
}
kinds = st.sampled_from([("a.csv", ","), ("a.tsv", "\t")])


def tidy(text):
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").strip())


def assert_same_rows(file, rows):
    assert list(zip(map(tidy, file.names or [""] * len(rows)), file.points.tolist(), strict=True)) == [
        (tidy(text), point) for text, point in rows
    ]


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
@seeded
@given(rows=tables, shape=st.sampled_from(list(SHAPES)), kind=kinds)
def test_a_table_with_a_header(save, write, rows, shape, kind):
    try:
        file = read_points(save(kind[0], write(SHAPES[shape](rows), kind[1])))
    except InputError as error:
        assume("lines that look like rows" not in error.message and "`footer`" not in error.message)
        raise
    assert_same_rows(file, rows)


@seeded
@given(texts=st.lists(texts, min_size=1), kind=kinds, text_first=st.booleans())
def test_without_a_header_no_text_becomes_one_or_drops_its_row(save, texts, kind, text_first):
    assume(not any(is_value(text.strip()) for text in texts))  # else the reader may ask
    assume("\0" not in texts[0] and not any("\t" in text and "\n" in text for text in texts))
    points = np.random.default_rng(0).normal(size=(len(texts), 3)).tolist()
    columns = [("text", texts), ("embedding", points)][:: 1 if text_first else -1]
    assert read_points(save(kind[0], by_csv(dict(columns), kind[1], header=False))).points.tolist() == points


dialects = st.fixed_dictionaries(
    {
        "suffix": st.sampled_from([".csv", ".tsv", ".txt"]),
        "delimiter": st.sampled_from(",;\t| "),
        "decimal": st.sampled_from(".,"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
        "above": st.sampled_from([[], ["header"], ["title", "header"], ["header", "units"], ["comment"]]),
        "cells": st.sampled_from(["columns", "list", "quoted list", "base64"]),
        "named": st.booleans(),
    }
)


def in_dialect(points, names, dialect):
    def cells(point):
        return {
            "columns": [repr(value).replace(".", dialect["decimal"]) for value in point],
            "list": [str(point)],
            "quoted list": [str(list(map(str, point)))],
            "base64": [base64.b64encode(np.array(point, "<f4").tobytes()).decode()],
        }[dialect["cells"]]

    width, named = len(cells(points[0])), dialect["named"]
    above = {
        "header": ["name"] * named
        + ([f"size_{letter}" for letter in "abcdef"[:width]] if width > 1 else ["embedding"]),
        "units": [""] * named + ["m"] * width,
        "title": ["Measurements"],
        "comment": ["#exported"],
    }
    rows = [above[kind] for kind in dialect["above"] if kind != "units" or width > 1]
    rows += [[name] * named + cells(point) for name, point in zip(names, points, strict=True)]
    options = {"delimiter": dialect["delimiter"], "quoting": dialect["quoting"], "lineterminator": dialect["ending"]}
    csv.writer(text := io.StringIO(), **options).writerows(rows)
    return text.getvalue().encode(dialect["encoding"])


def doubt_in(dialect):
    """What a refusal must say, for the few dialects that can be read in two ways. Every other must be read."""
    suffix, delimiter, cells = dialect["suffix"], dialect["delimiter"], dialect["cells"]
    if (suffix, cells, dialect["named"]) == (".txt", "list", False) and dialect["above"]:
        return "line 1 is not JSON"  # JSON Lines, but for the text above them
    has_header = "header" in dialect["above"]
    is_misnamed = delimiter != {".csv": ",", ".tsv": "\t"}.get(suffix, delimiter)
    is_all_text = cells in ("base64", "quoted list")
    if is_misnamed and dialect["named"] and (not has_header or (is_all_text and delimiter == " ")):
        return "set `(header|columns)`"
    return None


@settings(seeded, max_examples=600)
@given(dialect=dialects, count=st.integers(1, 6), length=st.integers(4, 6), seed=st.integers(0, 99))
def test_a_table_in_any_dialect_is_read_back_equal_unless_it_is_ambiguous(save, dialect, count, length, seed):
    points = (np.random.default_rng(seed).integers(-4000, 4000, (count, length)) / [8, 1, 1024][seed % 3]).tolist()
    names = [["p", "St. John, ", "é 1.5 "][seed // 3 % 3] + "abcdef"[row] for row in range(count)]
    try:
        file = read_points(save(f"a{dialect['suffix']}", in_dialect(points, names, dialect)))
    except InputError as error:
        assert (doubt := doubt_in(dialect)) and re.search(doubt, error.message), error.message
        return
    if isinstance(file.points[0], str):  # text without a number in it may be a list of strings, each of them whole
        assert (dialect["suffix"], dialect["cells"], "header" in dialect["above"]) == (".txt", "base64", False)
        assert [line[: len(name)] for line, name in zip(file.points[-count:], names, strict=True)] == names
        return
    assert np.asarray(file.points).tolist() == points
    assert file.names == (names if dialect["named"] else None)


@pytest.mark.parametrize("delimiter", ";|")
def test_a_comma_in_every_name_does_not_split_the_lists(save, delimiter):
    file = read_points(save("a.csv", f"#exported\nSt. John, a{delimiter}[1.5, 2.5, 3.5, 4.5]\n"))
    assert (file.points.tolist(), file.names) == ([[1.5, 2.5, 3.5, 4.5]], ["St. John, a"])


@seeded
@given(rows=tables, escaped=st.booleans())
def test_json_lines(save, rows, escaped):
    content = "".join(json.dumps({"text": text, "v": point}, ensure_ascii=escaped) + "\n" for text, point in rows)
    assert_same_rows(read_points(save("a.jsonl", content)), rows)
