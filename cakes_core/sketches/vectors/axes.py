"""Principal axes of a sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import filled
from cakes_core.sketches.matrices import factoring, product
from cakes_core.sketches.vectors.frame import Floats

Matrix = NDArray[np.float64]

MOST_AXES = 320
FEWEST_AXES = 16
MOST_SAMPLED_VALUES = 1 << 23  # In the sample, and in the axes: very wide rows get fewer of both.
_POWER_ITERATIONS = 2
_CLIPPED_NORM_QUANTILE = 0.95
# This share of the variance is added along every axis: far more than float32's rounding, and less than a code's.
_RIDGE = 1e-5
_SHIFT = 1e-13


def principal_axes(sample: Floats, norms: Floats, threads: int) -> Matrix:
    """Orthonormal columns, the direction of most variance first. Any such columns are safe; good ones prune more."""
    # Clipping keeps a few outliers from claiming an axis each.
    divisors = np.maximum(norms, np.quantile(norms, _CLIPPED_NORM_QUANTILE) or 1.0)
    clipped = filled(np.empty_like(sample), lambda run: sample[run] / divisors[run, None], threads)
    if (dimensions := sample.shape[1]) <= MOST_AXES:
        return _eigenvectors(_gram(clipped, threads))
    count = min(max(MOST_SAMPLED_VALUES // dimensions, FEWEST_AXES), MOST_AXES)
    subspace = np.random.default_rng(0).random((dimensions, count), np.float32) - np.float32(0.5)
    variance = max(float(np.square(norms / divisors).sum()), 1.0)
    for _ in range(_POWER_ITERATIONS):
        # The ridge keeps the columns independent, however few directions the sample spans.
        turned = product(clipped.T, product(clipped, subspace, threads), threads) / variance + _RIDGE * subspace
        subspace = _orthonormal(turned.astype(np.float64), _SHIFT, threads).astype(np.float32)
    rotation = _eigenvectors(_gram(product(clipped, subspace, threads), threads))
    return _orthonormal(product(subspace.astype(np.float64), rotation, threads), 0.0, threads)


def _gram(rows: NDArray[Any], threads: int) -> Matrix:
    return product(rows.T, rows, threads).astype(np.float64)


def _eigenvectors(covariance: Matrix) -> Matrix:
    with factoring():
        return np.ascontiguousarray(np.linalg.eigh(covariance)[1][:, ::-1])


def _orthonormal(columns: Matrix, shift: float, threads: int) -> Matrix:
    """Orthonormalise columns by Cholesky QR, which unlike Householder's is mostly matrix products.

    With a `shift`, it takes any columns and leaves them nearly orthonormal. With none, they must be nearly so already.
    """
    products = _gram(columns, threads)
    products[np.diag_indices_from(products)] += shift * products.trace()
    with factoring():
        inverse = _inverse(np.linalg.cholesky(products))
    return product(columns, inverse.T, threads)


def _inverse(lower: NDArray[Any]) -> Matrix:
    """Invert a triangular matrix, by halves. NumPy would treat it as a full one, and take eight times as long."""
    if (half := len(lower) // 2) < FEWEST_AXES:
        return np.asarray(np.linalg.inv(lower), np.float64)
    inverse = np.zeros_like(lower)
    first, second = _inverse(lower[:half, :half]), _inverse(lower[half:, half:])
    inverse[:half, :half], inverse[half:, half:] = first, second
    inverse[half:, :half] = -second @ lower[half:, :half] @ first
    return inverse
