"""The 1-D Wasserstein distance between samples of any sizes, as in ``scipy.stats.wasserstein_distance(a, b)``."""

from typing import Any

import numpy as np

from cakes_core.spaces.distance import Distance, Floats, differences


def _reference(query: Any, points: Any, cutoff: float) -> Floats:
    """Compute the distances between samples that all have one size."""
    return np.asarray(np.abs(differences(np.sort(query), np.sort(points, axis=1))).sum(axis=1) / len(query))


DISTANCES = [Distance("wasserstein", _reference, any_length=True)]
