"""Exact nearest-neighbour search under any distance.

The names in ``__all__`` are the public API, with ``cakes_core.sklearn``.
The packages below are private, and may change in any release. Each imports only from those after it:

- ``streaming``: building a file a part at a time, within a limit on memory.
- ``dividing``: a file's parts shared among processes.
- ``storage``: saved and pickled indexes.
- ``parts``: the points of an index, and when to build over them.
- ``choice``: which searches a space has, which could win, and their race.
- ``sketches``: cheap lower bounds, one folder a family of distances.
- ``search``: the paper's searches and the scan, each written once over any space.
- ``tree``: the CLAM tree, as flat arrays over the points in depth-first order.
- ``spaces``: one file a distance. A space stores the points and measures from a query to one of them.
- ``simd``: vectors as values; the only code that knows LLVM or a processor feature.
- ``jit``: how Numba compiles and caches all of the above.
- ``common``: plain Python helpers.

Searches prune with fast estimates, widened by their rounding error, and rank what survives in float64.
"""

import importlib
from typing import TYPE_CHECKING

__all__ = ["Clusters", "Index", "Neighbors", "Trial", "Tuning", "warm_up"]

if TYPE_CHECKING:
    from cakes_core.compiling import warm_up
    from cakes_core.index import Index
    from cakes_core.search.results import Neighbors
    from cakes_core.tree.statistics import Clusters
    from cakes_core.tuning import Trial, Tuning
else:
    # Each name is imported on first use, so that the harness can share `common` without waiting for Numba.
    _HOMES = {
        "Clusters": "tree.statistics",
        "Index": "index",
        "Neighbors": "search.results",
        "Trial": "tuning",
        "Tuning": "tuning",
        "warm_up": "compiling",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
