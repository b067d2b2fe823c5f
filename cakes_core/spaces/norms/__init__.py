"""Manhattan and Chebyshev distance: the sum and the largest of the coordinates' differences."""

from typing import Any

import numpy as np

from cakes_core.spaces.distance import Distance, Floats, Kind, differences
from cakes_core.spaces.sparse import also_sparse


def _manhattan(query: Any, points: Any, cutoff: float) -> Floats:
    return np.asarray(np.abs(differences(query, points)).sum(axis=1))


def _chebyshev(query: Any, points: Any, cutoff: float) -> Floats:
    return np.asarray(np.abs(differences(query, points)).max(axis=1))


_KINDS: tuple[Kind, ...] = ("vectors", "sparse")
DISTANCES = [Distance("manhattan", also_sparse(_manhattan, power=1), _KINDS), Distance("chebyshev", _chebyshev)]
