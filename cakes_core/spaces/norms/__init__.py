"""Manhattan and Chebyshev distance: the sum and the largest of the coordinates' differences."""

from typing import Any

import numpy as np

from cakes_core.spaces.distance import Distance, Floats, differences


def _manhattan(query: Any, points: Any, cutoff: float) -> Floats:
    return np.asarray(np.abs(differences(query, points)).sum(axis=1))


def _chebyshev(query: Any, points: Any, cutoff: float) -> Floats:
    return np.asarray(np.abs(differences(query, points)).max(axis=1))


DISTANCES = [Distance("manhattan", _manhattan, sketched=("vectors",)), Distance("chebyshev", _chebyshev)]
