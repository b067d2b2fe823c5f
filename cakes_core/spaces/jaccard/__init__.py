"""Jaccard (Tanimoto) distance, 1 - |A and B| / |A or B|, on sets of integers or of strings, or on fingerprints."""

from typing import Any

import numpy as np

from cakes_core.spaces.distance import Distance, Floats
from cakes_core.spaces.sparse import is_sparse


def _reference(query: Any, points: Any, cutoff: float) -> Floats:
    if is_sparse(points):
        query, points = query["column"][query["value"] != 0], [row["column"][row["value"] != 0] for row in points]
    if isinstance(points, np.ndarray):  # Fingerprints.
        shared = np.count_nonzero(np.logical_and(points, query), axis=1)
        either = np.count_nonzero(np.logical_or(points, query), axis=1)
    else:
        sizes = np.array([len(members) for members in points])
        owners = np.repeat(np.arange(len(points)), sizes)
        shared = np.bincount(owners[np.isin(np.concatenate(points), query)], minlength=len(points))
        either = sizes + len(query) - shared
    return np.asarray((either - shared) / np.maximum(either, 1))


DISTANCES = [Distance("jaccard", _reference, ("sets", "bits", "sparse"), aliases=("tanimoto",))]
