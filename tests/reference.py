"""Plain float64 brute force, sharing nothing with cakes_core, and the assertions that compare answers with it."""

import math

import numpy as np

SEARCHES = ["linear", "sketch", "depth-first", "breadth-first", "repeated-rnn"]


def euclidean(points, query):
    differences = np.asarray(points, np.float64) - np.asarray(query, np.float64)
    scale = math.ldexp(1, min(-math.frexp(np.abs(differences).max())[1], 1000))
    distances = np.sqrt(((differences * scale) ** 2).sum(axis=1)) / scale
    for row in np.flatnonzero(distances < 1e-100 / scale):
        distances[row] = math.hypot(*differences[row])
    return distances


def unit_rows(rows):
    rows = np.atleast_2d(np.asarray(rows, np.float64))
    largest = np.abs(rows).max(axis=1, keepdims=True)
    rows = rows / np.where(largest == 0, 1, largest)
    return rows / np.where(largest == 0, 1, np.linalg.norm(rows, axis=1, keepdims=True))


def cosine(points, query):
    units, unit = unit_rows(points), unit_rows(query)
    return np.where(units.any(axis=1) & unit.any(), ((units - unit) ** 2).sum(axis=1) / 2, 1.0)


DISTANCES = {"euclidean": euclidean, "cosine": cosine}


def rounding(distances, metric):
    """How far two float64 computations of these distances may differ."""
    return 1e-13 * (distances + np.sqrt(distances)) + 1e-29 if metric == "cosine" else 1e-13 * distances + 1e-320


def assert_ranked(distances, ids, truth, metric):
    assert len(set(ids.tolist())) == len(ids)
    assert np.all(np.abs(distances - truth[ids]) <= rounding(truth[ids], metric))
    assert np.array_equal(np.lexsort((ids, distances)), np.arange(len(ids)))


def assert_nearest(found, points, queries, k, metric):
    assert found.ids.shape == found.distances.shape == (len(queries), k)
    for distances, ids, query in zip(found.distances, found.ids, queries, strict=True):
        truth = DISTANCES[metric](points, query)
        assert_ranked(distances, ids, truth, metric)
        best = np.sort(truth)[:k]
        assert np.all(np.abs(distances - best) <= 2 * rounding(best, metric))


def assert_within(ball, points, query, radius, metric):
    truth = DISTANCES[metric](points, query)
    assert_ranked(ball.distances, ball.ids, truth, metric)
    assert np.all(ball.distances <= radius)
    assert set(np.flatnonzero(truth + rounding(truth, metric) < radius).tolist()) <= set(ball.ids.tolist())
