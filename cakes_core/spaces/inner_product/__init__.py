"""Inner product, as the distance ``-(q . x)``."""

from typing import Any

import numpy as np

from cakes_core.spaces.distance import Distance, Floats, Kind
from cakes_core.spaces.sparse import also_sparse


def _reference(query: Any, points: Any, cutoff: float) -> Floats:
    return np.asarray(-np.multiply(points, query, dtype=np.float64).sum(axis=1))


_KINDS: tuple[Kind, ...] = ("vectors", "sparse")
DISTANCES = [Distance("inner-product", also_sparse(_reference), _KINDS, aliases=("ip", "dot"), rounding="terms")]
