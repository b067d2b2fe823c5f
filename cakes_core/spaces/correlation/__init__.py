"""Correlation distance, 1 - Pearson's r, as in SciPy. A constant row is at distance 1 from everything, not NaN."""

from typing import Any

import numpy as np

from cakes_core.spaces.cosine import cosine_distances, scaled
from cakes_core.spaces.distance import Distance, Floats


def _reference(query: Any, points: Any, cutoff: float) -> Floats:
    return cosine_distances(_centered(scaled(query)), _centered(scaled(points)), cutoff)


def _centered(rows: Floats) -> Floats:
    offsets = rows - rows[..., :1]  # The mean of a constant row need not round to its value.
    return np.asarray(offsets - offsets.mean(axis=-1, keepdims=True))


DISTANCES = [Distance("correlation", _reference, rounding="chord")]
