import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance

from cakes_bench.datasets import scan as scanning
from cakes_bench.datasets.augment import augment
from cakes_bench.datasets.distances import reference_measure
from cakes_bench.datasets.scan import Nearest, scan
from cakes_bench.datasets.truth import Judge, TruthCache

RNG = np.random.default_rng(0)
CLUMPS = augment((RNG.random((40, 30)) * 1000).astype(np.float32), 16, 0.01, "absolute", 0)
AWKWARD = {
    "clumps": (CLUMPS, CLUMPS[:8] + np.float32(50)),
    "inside clumps": (CLUMPS, CLUMPS[100:108]),
    # So far apart, and so tight, that the matrix product is all rounding within a clump.
    "tight and far": tuple(np.split(RNG.choice([-1e6, 1e6], (408, 1)) + RNG.normal(size=(408, 6)) * 1e-4, [400])),
    "ties and zeros": tuple(np.split(RNG.integers(0, 2, (330, 3)).astype(np.float32), [300])),
    "all equal": (np.ones((150, 4), np.float32), np.eye(4, dtype=np.float32)),
}


def judge_of(metric, points, queries, depth):
    judge = Judge(metric, reference_measure(metric), points, queries, Nearest.empty(len(queries), depth))
    scan(judge.truth, metric, judge.measure, points, queries)
    return judge


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "manhattan"])
@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.parametrize("depth", [1, 10, 150])
def test_the_scan_equals_a_full_sort(monkeypatch, metric, case, depth):
    monkeypatch.setattr(scanning, "_VALUES_PER_CHUNK", 500)
    points, queries = AWKWARD[case]
    judge = judge_of(metric, points, queries, depth)
    every = np.array([judge.measure(query, points, math.inf) for query in queries])
    order = np.argsort(every, axis=1, kind="stable")[:, :depth]
    np.testing.assert_array_equal(judge.truth.ids, order)
    np.testing.assert_array_equal(judge.truth.distances, np.take_along_axis(every, order, axis=1))


@pytest.mark.parametrize(
    ("metric", "theirs"),
    [
        *((name, name) for name in ("euclidean", "cosine", "chebyshev")),
        ("manhattan", "cityblock"),
        ("wasserstein", wasserstein_distance),
    ],
)
def test_vector_distances_agree_with_scipy(metric, theirs):
    points = np.random.default_rng(1).normal(size=(20, 7)).astype(np.float32)
    expected = cdist(points[:1].astype(float), points[1:].astype(float), theirs)[0]
    np.testing.assert_allclose(reference_measure(metric)(points[0], points[1:], math.inf), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("metric", "query", "points", "expected"),
    [
        ("cosine", np.array([1.0, 0]), np.array([[0.0, 0], [-3, 0], [1e200, 0], [0, 1e-200]]), [1, 2, 0, 1]),
        ("cosine", np.zeros(2), np.array([[0.0, 0], [1, 2]]), [1, 1]),
        ("hamming", "ACé-", ["ACé-", "TCe-"], [0, 2]),
        ("hamming", np.array([True, False]), np.array([[False, True], [True, True]]), [2, 1]),
        ("jaccard", np.array([1, 2]), [np.array([2, 3]), np.array([], int), np.array([1, 2])], [2 / 3, 1, 0]),
        ("jaccard", np.zeros(2, bool), np.array([[False, False], [True, False]]), [0, 1]),
        ("levenshtein", "kitten", ["sitting", "", "kitten"], [3, 6, 0]),
        ("dtw", np.array([0.0, 0, 0]), np.array([[0.0, 0, 1], [0, 1, 1]]), [1, 2]),
        ("dtw", np.array([0j, 3 + 4j]), np.array([[0j, 0j]]), [5]),
    ],
)
def test_known_distances(metric, query, points, expected):
    np.testing.assert_allclose(reference_measure(metric)(query, points, math.inf), expected, rtol=1e-15)


def test_cosine_keeps_its_digits_between_near_duplicates():
    query, point = CLUMPS[0], CLUMPS[40]
    a, b = ([Fraction(float(value)) for value in row] for row in (query, point))
    sine_squared = 1 - np.dot(a, b) ** 2 / (np.dot(a, a) * np.dot(b, b))
    expected = float(sine_squared) / (1 + math.sqrt(1 - sine_squared))
    assert reference_measure("cosine")(query, point[None], math.inf)[0] == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("answer", "recall", "recall_ann"),
    [
        ([0, 1], 1, 1),
        ([2, 0], 1, 1),  # a tie with the second nearest
        ([0, 3], 0.5, 1),  # farther by one part in a billion
        ([0, 4], 0.5, 0.5),
        ([0, 0], 0.5, 0.5),
        ([0, -1], 0.5, 0.5),
        ([0, 99], 0.5, 0.5),
        ([1], 0.5, 0.5),
        ([], 0, 0),
        ([4, 4, 0, 1], 0, 0),
    ],
)
def test_scoring(answer, recall, recall_ann):
    points = np.array([[1.0], [2], [-2], [2 + 2e-9], [2.002]])
    score = judge_of("euclidean", points, np.zeros((1, 1)), 2).score([answer], 2)
    assert (score.recall, score.recall_ann) == (recall, recall_ann)


def test_scaled_copies_tie_under_cosine():
    points = np.array([[1, 3, 7]]) * np.arange(1.0, 30)[:, None]
    judge = judge_of("cosine", points, points[:1], 1)
    assert all(judge.score([[row]], 1).recall == 1 for row in range(len(points)))


def test_the_cache_extends_a_smaller_size_and_survives_damage(tmp_path):
    words, measured = [f"{number:b}" for number in range(200)], []

    def measure(query, points, cutoff):
        measured.extend(points)
        return reference_measure("levenshtein")(query, points, cutoff)

    def truth(size):
        measured.clear()
        cache = TruthCache(tmp_path, {"data": 1})
        found = cache.judge("levenshtein", measure, words[:size], ["1011011"], 9, lambda share: None).truth
        np.testing.assert_array_equal(found, judge_of("levenshtein", words[:size], ["1011011"], 9).truth)
        return measured

    assert truth(50) == words[:50]
    assert truth(200) == words[50:]
    assert truth(200) == []
    next(tmp_path.rglob("200.npz")).write_bytes(b"PK\x03\x04 cut")
    assert truth(200) == words[50:]


def test_a_version_1_cache_is_read():
    cache = TruthCache(Path(__file__).parent / "fixtures" / "data-v1", {"data": "fixture"})
    truth = cache.judge("levenshtein", None, ["cake", "bake", "cheese"], ["cakes"], 2, None).truth
    assert (truth.ids.tolist(), truth.distances.tolist()) == ([[0, 1]], [[1, 2]])
