"""Columns titled as a latitude and a longitude, in either order, in every command."""

import itertools
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from cakes_bench.common.errors import InputError
from cakes_bench.config import Experiment
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.datasets.loading import load_dataset

# So far north, a degree of longitude is short: on a plane, and with the columns swapped, the nearest is the first.
PLACES, ASKED = np.array([[81.5, 10.5], [80.5, 13.5], [20.5, 30.5]]), np.array([[80.5, 10.5], [20.5, 30.75]])
KILOMETRES = 55.0512  # from the first query to the second place
FORMS = {"lat,lon": [0, 1], "Longitude,Latitude": [1, 0], "": [0, 1]}
PAIRS = [pair for pair in itertools.product(FORMS, FORMS) if pair[1] or pair[0] != "Longitude,Latitude"]


def write(name, rows, titles):
    np.savetxt(name, rows[:, FORMS[titles]], "%.2f", ",", header=titles, comments="")


def first(result, *columns):
    return pl.read_csv(result.stdout_bytes).select(columns).row(0)


def loaded(**keys):
    return load_dataset(
        Experiment(name="places", algorithms=["cakes"], dataset={"path": "places.csv", **keys}),
        DataFolder(Path(), True, None),
    )


@pytest.mark.parametrize(("data", "queries"), PAIRS)
def test_every_command_measures_on_the_globe(cli, data, queries):
    write("places.csv", PLACES, data)
    write("asked.csv", ASKED, queries)
    flag, right = "" if data else "--metric great-circle", (1, pytest.approx(KILOMETRES, abs=1e-3))
    assert first(cli(f"search places.csv asked.csv -k 1 {flag}"), "id", "distance") == right
    np.save("found.npy", [[1], [2]])
    assert "great-circle, k = 1\nrecall          1.000" in cli(f"recall places.csv asked.csv found.npy {flag}").stdout
    dataset = loaded(queries="asked.csv", **{} if data else {"metric": "great-circle"})
    assert dataset.metric == "great-circle"
    np.testing.assert_equal((dataset.points, dataset.queries), (PLACES, ASKED[:1]))
    write(
        "again.csv", ASKED, queries if data else "lat,lon"
    )  # the other file, with no titles, follows this one's order
    compared = cli(f"dedupe again.csv --against places.csv --radius 60 {'' if queries else '--metric great-circle'}")
    assert first(compared, "nearest", "distance") == right
    for memory in ("", "--memory 4GB"):
        cli(f"index places.csv --out saved --force -k 1 {flag} {memory}")
        assert first(cli("search saved asked.csv -k 1"), "id", "distance") == right
        assert first(cli("dedupe asked.csv --against saved --radius 60"), "nearest", "distance") == right
        cli(f"index asked.csv --out saved --append {memory}")
        assert pl.read_csv(cli("dedupe saved --radius 60").stdout_bytes)["group"].to_list() == [0, 1, 2, 1, 2]


def test_a_file_without_titles_follows_the_order_of_the_data(cli):
    write("places.csv", PLACES, "Longitude,Latitude")
    np.save("asked.npy", ASKED[:, ::-1])
    cli("index places.csv --out saved -k 1")
    for source in ("places.csv", "saved", "places.csv --metric great-circle"):
        assert first(cli(f"search {source} asked.npy -k 1"), "distance") == pytest.approx([KILOMETRES], abs=1e-3)
    np.testing.assert_equal(loaded(queries="asked.npy").queries, ASKED[:1])
    cli("index asked.npy --metric great-circle --out untitled -k 1")
    assert "in another order" in cli("dedupe saved --against untitled --radius 1", 2).stderr


def test_a_plane_is_searched_only_on_request(cli):
    write("places.csv", PLACES, "lat,lon")
    write("asked.csv", ASKED, "Longitude,Latitude")
    result = cli("search places.csv asked.csv -k 1 --metric euclidean")
    assert (first(result, "id", "distance"), "warning" in result.stderr.lower()) == ((0, 1.0), False)
    write("places.csv", PLACES, "")
    for line in ("search places.csv asked.csv", "dedupe places.csv --against asked.csv"):
        assert "set --metric to great-circle" in cli(line, 2).stderr
    with pytest.raises(InputError, match="to great-circle"):
        loaded(queries="asked.csv")


def test_beside_other_numbers_it_asks(cli):
    pl.DataFrame({"lng": PLACES[:, 1], "height": [0.5, 900.5, 2.5], "lat": PLACES[:, 0]}).write_csv("places.csv")
    write("asked.csv", ASKED, "lat,lon")
    for line in ("search places.csv", "dedupe places.csv", "index places.csv --out a --memory 4GB", "run places.csv"):
        assert "set --columns to lat,lng" in cli(line, 2).stderr
    found = first(cli("search places.csv asked.csv -k 1 --columns lat,lng"), "id", "distance")
    assert found == (1, pytest.approx(KILOMETRES, abs=1e-3))
    cli("search places.csv --metric euclidean")
