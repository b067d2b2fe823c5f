"""Euclidean distance."""

from typing import Any

import numpy as np

from cakes_core.spaces.distance import Distance, Floats, Kind, differences, squared_norms
from cakes_core.spaces.sparse import also_sparse


def _reference(query: Any, points: Any, cutoff: float) -> Floats:
    return np.sqrt(squared_norms(differences(query, points)))


_KINDS: tuple[Kind, ...] = ("vectors", "sparse")
DISTANCES = [Distance("euclidean", also_sparse(_reference), _KINDS)]
