from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist


@pytest.fixture(autouse=True)
def words(cli):
    Path("words.txt").write_text("cake\npie\nbake\nbaked\npie\ntart\n")


def verdicts(result, *columns):
    return pl.read_csv(result.stdout_bytes).select(columns).rows()


@pytest.mark.parametrize("source", ["words.txt", "saved"])
def test_a_point_goes_only_for_an_earlier_one_that_stays(cli, source):
    cli("index words.txt --out saved -k 1")
    result = cli(f"dedupe {source} --radius 1")
    rows = ["0,cake,0,true", "1,pie,1,true", "2,bake,0,false", "3,baked,3,true", "4,pie,1,false", "5,tart,5,true"]
    assert result.stdout.splitlines() == ["id,name,group,keep", *rows]
    assert (
        "near-duplicates: 2. The largest has 2 points, and keeps id 0. 2 of 6 points (33.3%) would go" in result.stderr
    )


def test_it_equals_going_through_the_points_in_order(cli):
    table, kept, expected = cdist(np.load("base.npy"), np.load("base.npy")), [], []
    for id_, distances in enumerate(table):
        expected.append(min((other for other in kept if distances[other] <= 1.5), key=distances.item, default=id_))
        kept += [id_] * (expected[-1] == id_)
    found = verdicts(cli("dedupe base.npy --radius 1.5"), "group", "keep")
    assert found == [(group, id_ in kept) for id_, group in enumerate(expected)]


def test_a_chain_is_one_group_on_request(cli):
    result = cli("dedupe words.txt --radius 1 --chain")
    assert verdicts(result, "group", "keep") == [(0, True), (1, True), (0, False), (0, False), (1, False), (5, True)]
    assert "The largest has 3 points, and keeps id 0. 3 of 6 points (50.0%) would go" in result.stderr


@pytest.fixture
def gaps():
    """Rows 1, 2, 4 and 5 have no code."""
    table = pl.DataFrame({"row": list("pqrstuv"), "code": ["a", None, None, "a", " ", "", "tart"]})
    table.write_parquet("gaps.parquet")
    table.write_ndjson("gaps.jsonl")
    table.write_csv("gaps.csv")
    table.write_csv("from-r.csv", null_value="NA")
    Path("gaps.fa").write_text(">p\nA\n>q\n>r\n>s\nA\n>t\n>u\n>v\nTART\n")


@pytest.mark.parametrize("flag", ["", "--chain"])
@pytest.mark.parametrize("name", ["gaps.csv", "from-r.csv", "gaps.parquet", "gaps.jsonl", "gaps.fa", "saved"])
def test_a_missing_value_duplicates_nothing(cli, gaps, name, flag):
    if name == "saved":
        cli("index from-r.csv --columns code --out saved -k 1")
    columns = "" if name in ("gaps.fa", "saved") else "--columns code"
    result = cli(f"dedupe {name} {columns} --radius 1 {flag}")
    blanks = [] if name == "saved" else [(4,), (5,)]  # an index has left them out
    assert verdicts(result, "group") == [(0,), (1,), (2,), (0,), *blanks, (6,)]
    assert f"Missing values, which duplicate nothing and are kept: {2 + len(blanks)}" in result.stderr
    lines = cli(f"dedupe {name} {columns} {flag}").stdout.splitlines()
    assert (lines[2].split()[:3], lines[-1].split()) == (["0", "0", "1"], ["100", "3"])


def test_a_missing_value_is_near_nothing_in_another_set(cli, gaps):
    Path("other.csv").write_text("row,code\nx,\ny,tarts\n")
    found = verdicts(
        cli("dedupe gaps.csv --columns code --against other.csv --radius 1"), "nearest", "distance", "keep"
    )
    missing, far = (None, None, True), (1, 4, True)
    assert found == [far, missing, missing, far, missing, missing, (1, 1, False)]


def test_nothing_but_missing_values(cli):
    Path("a.fa").write_text(">p\n>q\n")
    for line in ("a.fa --radius 1", "a.fa --against words.txt", "words.txt --against a.fa --radius 1"):
        assert "only missing values" in cli(f"dedupe {line}", 2).stderr


def test_a_word_for_a_missing_value_is_a_word_in_a_list_of_words(cli):
    Path("a.txt").write_text("null\nnull\n")
    assert verdicts(cli("dedupe a.txt --radius 0"), "keep") == [(True,), (False,)]


@pytest.mark.parametrize("other", ["other.txt", "saved"])
def test_against_another_set(cli, other):
    Path("other.txt").write_text("start\npie\n")
    cli("index other.txt --out saved -k 1")
    assert "3 of 6 points are within 1" in cli(f"dedupe words.txt --against {other} --radius 1 --out a.parquet").stderr
    assert pl.read_parquet("a.parquet").filter(~pl.col("keep")).select("id", "nearest").rows() == [
        (1, 1),
        (4, 1),
        (5, 0),
    ]


@pytest.mark.parametrize(("scale", "flag"), [(1, ""), (1, "--chain"), (1e-322, ""), (1e-310, ""), (1e280, "")])
def test_without_a_radius_it_shows_what_some_would_remove(cli, scale, flag):
    np.save("base.npy", np.load("base.npy").astype(float) * scale)
    _, radius, going, _ = cli(f"dedupe base.npy {flag}").stdout.splitlines()[5].split()
    assert f". {going} of 300 points" in cli(f"dedupe base.npy --radius {radius} {flag}").stderr
    assert "300 (100.0%)" in cli("dedupe base.npy --against queries.npy").stdout


def test_sparse_files(cli):
    sparse.save_npz("a.npz", sparse.csr_array(np.eye(3)[[0, 1, 0]]))
    sparse.save_npz("b.npz", sparse.csr_array(np.eye(4)))
    assert cli("dedupe a.npz --metric cosine --radius 0").stdout.splitlines()[3] == "2,0,false"
    assert "4 dimensions" in cli("search a.npz b.npz", 2).stderr


@pytest.mark.parametrize(
    "flags",
    [
        "--radius -1",
        "--radius nan",
        "--out a.csv",
        "--radius 1 --out words.txt",
        "--header true --format lines",
        "--chain --against words.txt",
    ],
)
def test_bad_flags(cli, flags):
    assert "Error: " in cli(f"dedupe words.txt {flags}", 2).stderr
