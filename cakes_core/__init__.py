"""Exact nearest-neighbour search under any distance.

The names in ``__all__`` are the public API, with ``cakes_core.sklearn`` and ``cakes_core.advanced``.
The packages below are private, and may change in any release. Each imports only from those after it:

- ``storage``: the saved file, and building or opening it a segment at a time.
- ``planner``: what to build, and which search to use.
- ``gpu``: searching segments on a GPU.
- ``segments``: immutable blocks of points; merging; masks.
- ``sketches``: compact codes that give lower bounds, one folder a family of distances.
- ``search``: the paper's searches and the scan, each written once over any space.
- ``tree``: the CLAM tree, as flat arrays over the points in depth-first order.
- ``spaces``: one folder a distance.
- ``attributes``: the columns that go with the points, and the filters on them.
- ``simd``: vectors as values; the only code that knows a processor feature.
- ``jit``: how Numba compiles and caches all of the above.
- ``common``: plain Python helpers.

Searches prune with fast estimates, widened by their rounding error, and rank what survives in float64.
"""

from typing import TYPE_CHECKING

from cakes_core.common.lazy import lazy_names

__all__ = ["Clusters", "Index", "Neighbors", "Pairs", "Trial", "Tuning", "warm_up"]

if TYPE_CHECKING:
    from cakes_core.compiling import warm_up
    from cakes_core.index import Index
    from cakes_core.search.results import Neighbors, Pairs
    from cakes_core.tree.statistics import Clusters
    from cakes_core.tuning import Trial, Tuning
else:
    _HOMES = {"Clusters": "tree.statistics", "Index": "index", "Neighbors": "search.results", "warm_up": "compiling"}
    __getattr__, __dir__ = lazy_names(
        globals(), _HOMES | {"Pairs": "search.results", "Trial": "tuning", "Tuning": "tuning"}
    )
