"""How a tree's clusters change with depth: the figures behind the paper's LFD, radius and fractal density plots."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from cakes_bench.results.schema import PERCENTILES, Row

if TYPE_CHECKING:
    from cakes_core import Clusters

_SMALLEST_DENSITY_RADIUS = 1e-6  # the paper leaves out smaller clusters, whose densities would swamp the rest


def tree_statistics(clusters: "Clusters") -> list[Row]:
    """The rows of the tree table: percentiles for each statistic and depth.

    Each cluster is weighted by its number of points, and a radius is a share of the largest. Fractal density is
    cardinality / radius^LFD, and leaves out clusters whose share is under 10⁻⁶.
    """
    largest = clusters.radius.max()
    radius = clusters.radius / largest if largest > 0 else clusters.radius
    wide = radius >= _SMALLEST_DENSITY_RADIUS
    density = clusters.cardinality[wide] / radius[wide] ** clusters.lfd[wide]
    return [
        *_by_depth("lfd", clusters.lfd, clusters.depth, clusters.cardinality),
        *_by_depth("radius", radius, clusters.depth, clusters.cardinality),
        *_by_depth("fractal_density", density, clusters.depth[wide], clusters.cardinality[wide]),
    ]


def _by_depth(
    statistic: str, values: NDArray[np.float64], depths: NDArray[np.int64], weights: NDArray[np.int64]
) -> Iterator[Row]:
    order = np.argsort(depths, kind="stable")
    for level in np.split(order, np.flatnonzero(np.diff(depths[order])) + 1):
        if len(level):
            found = np.percentile(
                values[level], list(PERCENTILES.values()), weights=weights[level], method="inverted_cdf"
            )
            yield {
                "statistic": statistic,
                "depth": int(depths[level[0]]),
                "clusters": len(level),
                "points": int(weights[level].sum()),
                **dict(zip(PERCENTILES, found.tolist(), strict=True)),
            }
