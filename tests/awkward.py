"""Seeded point sets of the kinds that break searches."""

import numpy as np


def manifold(rng, n, d):
    return np.sin(rng.normal(size=(n, 3)) @ rng.normal(size=(3, d)))


def duplicates(rng, n, d):
    return rng.normal(size=(n // 6 + 1, d))[rng.integers(n // 6 + 1, size=n)]


def ties(rng, n, d):
    return rng.integers(-1, 2, size=(n, d)).astype(float)


def all_equal(rng, n, d):
    return np.tile(rng.normal(size=d), (n, 1))


def far_from_origin(rng, n, d):
    return 1e6 + rng.normal(size=(n, d))


def near_duplicates(rng, n, d):
    return 100 * duplicates(rng, n, d) + rng.normal(size=(n, d)) * 10.0 ** rng.integers(-12, -2)


def with_zeros(rng, n, d):
    return rng.normal(size=(n, d)) * (rng.random((n, 1)) < 0.7) * (rng.random((n, d)) < 0.5)


def exponential(rng, n, d):
    return np.geomspace(1e-30, 1e30, n)[:, None] * rng.normal(size=d)


def outliers(rng, n, d):
    return rng.normal(size=(n, d)) * np.where(rng.random((n, 1)) < 0.02, 1e7, 1)


def heavy_tails(rng, n, d):
    return rng.standard_cauchy(size=(n, d))


def constant_columns(rng, n, d):
    return np.where(rng.random(d) < 0.6, rng.normal(size=d), rng.normal(size=(n, d)))


def on_a_line(rng, n, d):
    return rng.integers(-20, 20, size=(n, 1)) * rng.normal(size=d)


def uniform(rng, n, d):
    return rng.random((n, d))


KINDS = [
    manifold,
    duplicates,
    ties,
    all_equal,
    far_from_origin,
    near_duplicates,
    with_zeros,
    exponential,
    outliers,
    heavy_tails,
    constant_columns,
    on_a_line,
    uniform,
]
SCALES = {np.float32: [1e-40, 1e-22, 1e22, 1e36], np.float64: [1e-310, 1e-160, 1e160, 1e280]}


def points_and_queries(kind, rng, n, d, dtype):
    """Queries of the same kind, stored points, points nudged by less than float32 shows, far points, and zero."""
    both = kind(rng, n + 3, d)
    points = both[:n].astype(dtype)
    stored = points[rng.integers(n, size=2)].astype(float)
    far = rng.normal(size=(2, d)) * (np.abs(points).max() + 1) * np.array([[30], [1e45]])
    return points, np.vstack([both[n:], stored, stored * (1 + 1e-9 * rng.normal(size=(2, d))), far, np.zeros(d)])
