"""Comparing an index's answers with a table of distances that was computed without cakes_core."""

import numpy as np

TREE_SEARCHES = ["depth-first", "breadth-first", "repeated-rnn"]


def table(distance, queries, points):
    return np.array([[distance(query, point) for point in points] for query in queries], float)


def assert_matches_scan(index, queries, truth, algorithms, tolerance=0.0, radius_algorithms=None):
    """`truth` has a row a query. Without a tolerance, even the order of ties must agree with it."""
    count = truth.shape[1]
    distances, ids = index.knn(queries, count, algorithms[0])
    assert np.array_equal(np.sort(ids), np.tile(np.arange(count), (len(truth), 1)))
    np.testing.assert_allclose(distances, np.take_along_axis(truth, ids, axis=1), rtol=tolerance, atol=0)
    for row_distances, row_ids in zip(distances, ids, strict=True):
        assert np.array_equal(np.lexsort((row_ids, row_distances)), np.arange(count))
    for algorithm in algorithms:
        for k in {1, min(5, count), count // 2 + 1, count}:
            found = index.knn(queries, k, algorithm)
            assert np.array_equal(found.ids, ids[:, :k]), (algorithm, k)
            assert np.array_equal(found.distances, distances[:, :k]), (algorithm, k)
    for algorithm in algorithms if radius_algorithms is None else radius_algorithms:
        for radius in (0, distances[0, min(3, count - 1)], distances[-1, count // 2], np.inf):
            for ball, row_distances, row_ids in zip(
                index.within(queries, radius, algorithm), distances, ids, strict=True
            ):
                assert np.array_equal(ball.ids, row_ids[row_distances <= radius]), (algorithm, radius)
