"""What `outliers` does: score each point by its k-th neighbour's distance, and by its local outlier factor."""

from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cakes_bench.common.errors import InputError
from cakes_bench.common.naming import listed
from cakes_bench.common.terminal import say, working
from cakes_bench.datasets.distances import can_be_negative
from cakes_bench.datasets.reading import Reading
from cakes_bench.tool import hits
from cakes_bench.tool.corpus import RowFlags, open_corpus, write_rows
from cakes_bench.tool.indexing import Building, blaming, check_k
from cakes_bench.tool.output import Output, check_table_path
from cakes_core.advanced import is_index_file

_DEFAULT_K = 20  # as in scikit-learn
_LEAST_REACH = 1e-10  # scikit-learn adds it too, so that equal points have a finite density
_MOST_LISTED = 5


def score_outliers(
    data: Path, k: int | None, building: Building, flags: RowFlags, reading: Reading, output: Output
) -> None:
    building.check()
    if output.path is not None:
        check_table_path(output.path, data, *reading.sidecars, may_be_truth=False)
    reading.check(None if is_index_file(data) else data)
    corpus, _ = open_corpus(data, building, flags, reading, output)
    if (others := len(corpus.index) - 1) < 1:
        raise InputError(f"{data} has too few points for any to have a neighbour")
    check_k(k, others, "other points")
    k, metric = k or min(_DEFAULT_K, others), corpus.index.metric
    with blaming(data), working(f"Searching for {k} neighbours of each point"):
        ids, found = zip(*hits.graph(corpus, k, include_self=False), strict=True)
    own, (distances, neighbors) = np.concatenate(ids), map(np.concatenate, zip(*found, strict=True))
    order = own.argsort()
    order = order[neighbors[order, -1] >= 0]  # a block of --match has k neighbours for all its points, or for none
    own, distances, places = own[order], distances[order], own[order].searchsorted(neighbors[order])
    factors = pl.Series([None] * len(own), dtype=pl.Float64) if can_be_negative(metric) else _factors(distances, places)
    scores = pl.DataFrame({"id": corpus.in_file(own), "distance": distances[:, -1], "lof": factors})
    write_rows(corpus, corpus.every_id().join(scores, "id", "left", maintain_order="left"), output)
    furthest = listed(scores.sort("distance", descending=True, maintain_order=True)["id"][:_MOST_LISTED], _MOST_LISTED)
    say(f"Scored {len(own):,} points under {metric}, with k = {k}. The furthest out: ids {furthest}")
    if unscored := corpus.count - len(own):
        say(f"Points with no score, since they are missing, fail --where or have too few to match: {unscored:,}")


def _factors(distances: NDArray[np.float64], neighbors: NDArray[np.int64]) -> NDArray[np.float64]:
    """Breunig and others' local outlier factor: the mean density of a point's neighbours, over its own."""
    densities = 1 / (np.maximum(distances, distances[neighbors, -1]).mean(axis=1) + _LEAST_REACH)
    with np.errstate(over="ignore"):
        return np.asarray(np.nan_to_num((densities[neighbors] / densities[:, None]).mean(axis=1)))
