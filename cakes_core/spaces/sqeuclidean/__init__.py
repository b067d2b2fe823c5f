"""Squared Euclidean distance, as in SciPy, and in FAISS's ``METRIC_L2``."""

from typing import Any

from cakes_core.spaces.distance import Distance, Floats, differences, squared_norms


def _reference(query: Any, points: Any, cutoff: float) -> Floats:
    return squared_norms(differences(query, points))


DISTANCES = [Distance("sqeuclidean", _reference)]
