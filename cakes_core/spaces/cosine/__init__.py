"""Cosine distance, 1 - cos. A zero vector is at distance 1 from everything."""

from typing import Any

import numpy as np

from cakes_core.spaces.distance import Distance, Floats, Kind, squared_norms
from cakes_core.spaces.sparse import also_sparse


def scaled(vectors: Any) -> Floats:
    """Scale each vector so that no square overflows or vanishes. The factor is a power of two, which rounds nothing."""
    rows = np.asarray(vectors, dtype=np.float64)
    if np.asarray(vectors).dtype != np.float64:
        return rows
    return np.asarray(np.ldexp(rows, -np.frexp(np.abs(rows).max(axis=-1, keepdims=True))[1]))


def cosine_distances(query: Any, points: Any, cutoff: float) -> Floats:
    """Half the squared chord, which equals 1 - cos but does not cancel to noise between near-duplicates."""
    halved = squared_norms(_unit_vectors(scaled(points)) - _unit_vectors(scaled(query))) / 2
    return np.where(points.any(axis=1) & query.any(axis=-1), halved, 1.0)


def _unit_vectors(rows: Floats) -> Floats:
    lengths = np.sqrt(squared_norms(rows))[..., None]
    return np.asarray(rows / np.where(lengths > 0, lengths, 1))


_KINDS: tuple[Kind, ...] = ("vectors", "sparse")
DISTANCES = [Distance("cosine", also_sparse(cosine_distances), _KINDS, aliases=("angular",), rounding="chord")]
