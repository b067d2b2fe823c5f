"""Which queries are hard: by their relative contrast, and by how few points their filter passes."""

import numpy as np
from numpy.typing import NDArray

from cakes_bench.datasets.distances import Floats, can_be_negative
from cakes_bench.datasets.rows import take
from cakes_bench.datasets.scoring import Scorer

_SAMPLED_VECTORS, _SAMPLED_OTHERS = 256, 32


def relative_contrast(scorer: Scorer, k: int, asked: list[int]) -> Floats | None:
    """Each query's mean distance to a sample of the points, divided by the distance to its k-th neighbour.

    Under a filter the sample is of the points that pass, and the result is NaN if none does. Returns None for an inner
    product, which has no such ratio.
    """
    if can_be_negative(scorer.metric):
        return None
    size = (
        _SAMPLED_VECTORS if isinstance(scorer.queries, np.ndarray) and "dtw" not in scorer.metric else _SAMPLED_OTHERS
    )
    shares = np.sort(np.random.default_rng(0).random(size))
    everywhere, contrasts = take(scorer.points, (shares * len(scorer.points)).astype(int)), np.full(len(asked), np.nan)
    for place, query in enumerate(asked):
        ids, known = scorer.allowed(query), scorer.truth.distances[query, :k]
        if ids is None or len(ids):
            sample = everywhere if ids is None else take(scorer.points, ids[(shares * len(ids)).astype(int)])
            mean, furthest = scorer.measure(scorer.queries[query], sample, np.inf).mean(), known[known < np.inf].max()
            contrasts[place] = mean / furthest if furthest else np.inf
    return contrasts


def selectivities(scorer: Scorer) -> NDArray[np.float64]:
    """The share of the points that pass each query's filter."""
    shares = np.ones(len(scorer.queries))
    for queries, ids in scorer.groups or ():
        shares[queries] = len(ids) / len(scorer.points)
    return shares
