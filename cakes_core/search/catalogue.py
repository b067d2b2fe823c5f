"""The searches that one index offers, by name."""

import functools
import threading
from typing import Any, cast

from cakes_core.footprint import array_bytes
from cakes_core.search.breadth_first import breadth_first
from cakes_core.search.depth_first import depth_first
from cakes_core.search.frontier import new_frontier
from cakes_core.search.linear import linear_searcher
from cakes_core.search.repeated_rnn import repeated_rnn
from cakes_core.search.rnn import rnn
from cakes_core.search.searcher import Searcher
from cakes_core.spaces.protocol import Space
from cakes_core.spaces.traits import affordable_queries, flaw_of
from cakes_core.tree.layout import Tree

_TREE_KERNELS = {"depth-first": depth_first, "breadth-first": breadth_first, "repeated-rnn": repeated_rnn}
_TREE_QUERIES_PER_CALL = 16

ALGORITHMS = ("sketch", "linear", *_TREE_KERNELS)


class Catalogue:
    """A space with a ``build_sketch(tree, threads)`` method also has a sketch, which is built when first needed.

    A sketch is a NamedTuple of cheap lower bounds, whose ``searcher(space)`` method gives its search.
    """

    def __init__(self, space: Space, tree: Tree, threads: int, sketch: Any = None) -> None:
        self.space = space
        self.tree = tree
        self.sketch = sketch
        self._threads = threads
        self._sketch_lock = threading.Lock()
        new_scratch = functools.partial(new_frontier, tree)
        per_call = affordable_queries(space, _TREE_QUERIES_PER_CALL)
        self._searchers = {
            name: Searcher(kernel, space, tree, new_scratch, per_call) for name, kernel in _TREE_KERNELS.items()
        }
        self._searchers["linear"] = linear_searcher(space, tree.ids)
        self._rnn = Searcher(rnn, space, tree, new_scratch, per_call)

    def for_knn(self, algorithm: str) -> Searcher:
        return self._searchers.get(algorithm) or self._sketch_searcher()

    def for_radius(self, algorithm: str) -> Searcher:
        """The paper has one radius search, which stands for all three of its k-NN searches."""
        return self._rnn if algorithm in _TREE_KERNELS else self.for_knn(algorithm)

    def exact_algorithms(self) -> tuple[str, ...]:
        """What `auto` may choose from, the likeliest winner first."""
        offered = (name for name in ALGORITHMS if name != "sketch" or self._has_sketch())
        return tuple(name for name in offered if self.is_exact(name))

    def is_exact(self, algorithm: str) -> bool:
        """The tree prunes by the triangle inequality, so it needs a metric."""
        return algorithm not in _TREE_KERNELS or not flaw_of(self.space)

    def nbytes(self) -> int:
        return array_bytes((self.space, self.tree, self.sketch))

    def _has_sketch(self) -> bool:
        return hasattr(self.space, "build_sketch")

    def _sketch_searcher(self) -> Searcher:
        if not self._has_sketch():
            raise ValueError("this index has no sketch search: its metric has none, or it was built with reorder=False")
        with self._sketch_lock:
            if "sketch" not in self._searchers:
                self.sketch = self.sketch or cast(Any, self.space).build_sketch(self.tree, self._threads)
                self._searchers["sketch"] = self.sketch.searcher(self.space)
        return self._searchers["sketch"]
