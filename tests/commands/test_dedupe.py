from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import sparse


@pytest.fixture(autouse=True)
def words(cli):
    Path("words.txt").write_text("cake\npie\nbake\nbaked\npie\ntart\n")


@pytest.mark.parametrize("source", ["words.txt", "saved"])
def test_a_chain_is_one_group_and_its_first_is_kept(cli, source):
    cli("index words.txt --out saved -k 1")
    result = cli(f"dedupe {source} --radius 1")
    rows = ["0,cake,0,true", "1,pie,1,true", "2,bake,0,false", "3,baked,0,false", "4,pie,1,false", "5,tart,5,true"]
    assert result.stdout.splitlines() == ["id,name,group,keep", *rows]
    assert "near-duplicates: 2. The largest has 3 points, from id 0. 3 of 6 points (50.0%) would go" in result.stderr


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


def test_without_a_radius_it_shows_what_some_would_remove(cli):
    _, radius, going, _ = cli("dedupe base.npy").stdout.splitlines()[5].split()
    assert f". {going} of 300 points" in cli(f"dedupe base.npy --radius {radius}").stderr
    assert "300 (100.0%)" in cli("dedupe base.npy --against queries.npy").stdout


def test_sparse_files_and_places(cli):
    sparse.save_npz("a.npz", sparse.csr_array(np.eye(3)[[0, 1, 0]]))
    sparse.save_npz("b.npz", sparse.csr_array(np.eye(4)))
    assert cli("dedupe a.npz --metric cosine --radius 0").stdout.splitlines()[3] == "2,0,false"
    assert "4 dimensions" in cli("search a.npz b.npz", 2).stderr
    Path("a.csv").write_text("name,lat,lon\nwest,-17,179.9\neast,-17,-179.9\ninland,-17,178\n")
    assert "--metric to great-circle" in cli("dedupe a.csv --radius 1").stderr
    assert cli("dedupe a.csv --metric great-circle --radius 30").stdout.splitlines()[2] == "1,east,0,false"
    assert "latitude" in cli("dedupe a.csv --metric great-circle --columns lon,lat --radius 30", 2).stderr


@pytest.mark.parametrize(
    "flags",
    ["--radius -1", "--radius nan", "--out a.csv", "--radius 1 --out words.txt", "--header true --format lines"],
)
def test_bad_flags(cli, flags):
    assert "Error: " in cli(f"dedupe words.txt {flags}", 2).stderr
