"""The distances that must equal other libraries' own."""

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
    with pytest.warns(UserWarning, match="great-circle"):
        Index(pd.DataFrame(PLACES, columns=["Latitude", "pickup_lng"]))
    with pytest.raises(ValueError, match="latitude must come first"):
        Index(pd.DataFrame([[1, 2]], columns=["lon", "lat"]), "great-circle")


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
