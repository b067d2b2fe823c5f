"""The distances that must equal other libraries' own."""

import warnings

import numpy as np
import pandas as pd
import pytest
from dtaidistance import dtw, dtw_ndim
from scan import assert_matches_scan, table
from sklearn.metrics.pairwise import haversine_distances

from cakes_core import Index
from cakes_core.advanced import DISTANCES

AWKWARD = [[90, 0], [90, 77], [-90, 5], [-17, 179.9], [-17, -179.9], [0, 180], [0, -180], [0, 0], [0, 1e-9], [0, 359]]
PLACES = np.vstack([AWKWARD, np.random.default_rng(0).integers(-9, 10, (500, 2)) * [10, 20]])


@pytest.mark.slow
@pytest.mark.parametrize(("metric", "unit", "radius"), [("haversine", np.pi / 180, 1), ("great-circle", 1, 6371.0088)])
def test_poles_the_date_line_and_ties(products, metric, unit, radius):
    truth = haversine_distances(np.radians(PLACES[:20]), np.radians(PLACES)) * radius
    index, queries = Index(PLACES * unit, metric), PLACES[:20] * unit
    assert_matches_scan(index, queries, truth, ["linear", "sketch", "depth-first"], 1e-14)
    np.testing.assert_allclose(DISTANCES[metric].reference(queries[3], PLACES * unit, 0), truth[3], 1e-12)
    assert index.knn(queries[3], 2).ids.tolist() == [[3, 4]]


def test_degrees_are_not_taken_for_anything_else():
    for metric, cause in ("haversine", "use great-circle"), ("great-circle", "latitude first"):
        with pytest.raises(ValueError, match=cause):
            Index(PLACES[:, ::-1], metric)
    for titles in ["Latitude", "pickup_lng"], ["LON", "LAT"], ["lat", "height", "long"]:
        places = pd.DataFrame(np.eye(len(titles)), columns=titles)
        with pytest.raises(ValueError, match=r'a latitude and a longitude.*metric="great-circle"'):
            Index(places)
        with warnings.catch_warnings(action="error"):
            assert Index(places, "euclidean").knn(places[:1], 2).distances.tolist() == [[0, 2**0.5]]
    assert Index(pd.DataFrame(np.eye(2), columns=["latency", "long"])).metric == "euclidean"


@pytest.mark.parametrize(("metric", "unit"), [("great-circle", 1), ("haversine", np.pi / 180)])
def test_a_table_may_have_the_longitude_first(metric, unit, tmp_path):
    places = pd.DataFrame(PLACES[:100] * unit, columns=["lat", "lon"])
    swapped, queries = places[["lon", "lat"]], places[::9]
    truth = np.array([DISTANCES[metric].reference(query, places.to_numpy(), 0) for query in queries.to_numpy()])
    whole, grown = Index(swapped, metric), Index(swapped[:0], metric)
    grown.add(places[:30]), grown.add(swapped.to_numpy()[30:])
    grown.save(tmp_path / "index")
    for index in whole, grown, Index.load(tmp_path / "index"):
        assert index.columns == ("lon", "lat")
        assert np.array_equal(index.get(index.ids), swapped)
        for asked in queries, swapped[::9], swapped.to_numpy()[::9]:
            assert_matches_scan(index, asked, truth, ["linear", "sketch"], 1e-12)
    assert_matches_scan(Index(places.to_numpy(), metric), swapped[::9], truth, ["linear"], 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("channels", "window"), [(1, None), (1, 2), (3, 4)])
def test_squared_dtw(channels, window):
    rng = np.random.default_rng(0)
    series = [rng.normal(size=(rng.integers(1, 40), channels)).cumsum(axis=0) for _ in range(65)]
    series, library = ([one[:, 0].copy() for one in series], dtw) if channels == 1 else (series, dtw_ndim)
    truth = table(lambda a, b: library.distance(a, b, window=window and window + 1), series[58:], series[:60])
    index = Index(series[:60], "dtw-squared", window=window)
    assert_matches_scan(index, series[58:], truth, ["linear", "sketch"], 1e-13)
    np.testing.assert_allclose(DISTANCES["dtw-squared"].reference(series[64], series[:60], 0, window), truth[-1], 1e-12)


def test_short_distances_keep_every_digit():
    rng = np.random.default_rng(0)
    places = 0.7 + rng.normal(size=(400, 2)) * np.geomspace(1e-9, 0.2, 400)[:, None]
    found = Index(places, "haversine").knn([0.7, 0.7], 400, "linear")
    truth = DISTANCES["haversine"].reference([0.7, 0.7], places, 0)
    np.testing.assert_allclose(found.distances[0], truth[found.ids[0]], 1e-15)
