"""Points kept as bytes or float16."""

import math

import numpy as np
import pytest
from memory import assert_peak_below
from scipy.spatial.distance import cdist

from cakes_core import Index
from cakes_core.spaces.registry import make_space

pytestmark = pytest.mark.slow


DRAW = {
    np.uint8: lambda rng, shape: rng.integers(0, 256, shape).astype(np.float32),
    np.int8: lambda rng, shape: rng.integers(-128, 128, shape).astype(np.float32),
    np.float16: lambda rng, shape: (rng.normal(size=shape) * 10.0 ** rng.integers(-7, 4, (shape[0], 1))).astype("f2"),
}
SKETCHED = [("euclidean", np.uint8), ("cosine", np.float16)]
REFERENCES = {
    "euclidean": cdist,
    "cosine": lambda queries, points: np.nan_to_num(cdist(queries, points, "cosine"), nan=1),
    "inner-product": lambda queries, points: -queries @ points.T,
    "manhattan": lambda queries, points: cdist(queries, points, "cityblock"),
}


@pytest.mark.parametrize(
    ("values", "stored"),
    [
        ([0, 255], "u1"),
        ([-128, 127], "i1"),
        ([-1, 128], "f2"),
        ([0, 256], "f2"),
        ([0, 0.5], "f2"),
        ([2.0**-24, 65504], "f2"),
        ([0, 2049], "f4"),
        ([0, 2.0**-25], "f4"),
        ([0, 2**16], "f4"),
        ([0, 2**32], "f4"),
        ([0, 2**24 + 1], "f8"),
        ([0, 0.1], "f8"),
        ([0, 1e200], "f8"),
    ],
)
def test_the_values_decide_the_type_wherever_they_stand(values, stored):
    points = np.ones((5000, 16), np.array(values).dtype)
    points[-1, -2:] = values
    for given in (points, points.astype(np.float64), points.astype(stored)):
        rows = make_space("euclidean", given, {}).rows
        assert rows.dtype == stored
        assert np.array_equal(rows, points)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_float16_must_be_finite(value):
    points = np.ones((3, 16), np.float16)
    points[2, 5] = value
    with pytest.raises(ValueError, match=r"(NaN|infinity) in row 2"):
        Index(points)


@pytest.mark.parametrize(
    ("metric", "dtype"), [*SKETCHED, ("euclidean", np.int8), ("inner-product", np.int8), ("manhattan", np.float16)]
)
def test_distances_are_the_same_to_the_bit_in_every_type(metric, dtype):
    rng = np.random.default_rng(0)
    for dimensions in (16, 17, 32, 47, 100, 784):
        both = DRAW[dtype](rng, (64, dimensions)).astype(np.float64)
        points = np.vstack([both[4:], np.zeros(dimensions)])
        queries = np.vstack([both[:6], both[4:6] + rng.normal(size=(2, dimensions)) * 1e-3, both[:2] * 300])
        narrow = Index(points, metric)
        assert make_space(metric, points, {}).rows.dtype == dtype
        found = narrow.knn(queries, len(points), "linear")
        truth = np.take_along_axis(REFERENCES[metric](queries, points), found.ids, axis=1)
        np.testing.assert_allclose(found.distances, truth, rtol=1e-9, atol=1e-12)
        np.testing.assert_equal(tuple(narrow.knn(queries, 3, "linear")), (found.distances[:, :3], found.ids[:, :3]))
        for widening in (np.float32(0.1), 0.1):
            wide = Index(np.vstack([points, np.full(dimensions, widening)]), metric)
            distances, ids = wide.knn(queries, len(wide), "linear")
            assert np.array_equal(distances[ids < len(points)], found.distances.ravel())


@pytest.mark.parametrize(("metric", "dtype"), SKETCHED)
def test_the_tree_and_the_sketch_agree_with_the_scan(metric, dtype):
    rng = np.random.default_rng(1)
    both = DRAW[dtype](rng, (400, 41))[rng.integers(400, size=1000)]
    index, queries = Index(both[10:], metric), np.vstack([both[:10], both[:10] * 0.7])
    for algorithm in ("sketch", "depth-first", "sketch"):
        np.testing.assert_equal(tuple(index.knn(queries, 7, algorithm)), tuple(index.knn(queries, 7, "linear")))


@pytest.mark.parametrize("dimensions", [14_639, 14_640, 40_000])
@pytest.mark.parametrize(("stored", "asked"), [(255, -128), (-128, 255), (255, -129), (0, 256), (0, 2**16)])
def test_no_sum_of_whole_numbers_overflows(dimensions, stored, asked):
    found = Index(np.full((1, dimensions), stored)).knn(np.full(dimensions, asked), 1, "linear")
    assert found.distances.item() == math.sqrt(dimensions * (stored - asked) ** 2)


@pytest.mark.parametrize("metric", REFERENCES)
def test_bytes_are_never_copied_as_floats(metric):
    points = np.random.default_rng(2).integers(256, size=(20_000, 256), dtype=np.uint8)
    make_space(metric, points[:9], {})
    assert_peak_below(1.3 * points.nbytes, lambda: make_space(metric, points, {}))
