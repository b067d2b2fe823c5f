"""The public index: it checks its input, then delegates."""

import threading
import warnings
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from cakes_core.checks import check_choice, check_integer, check_length
from cakes_core.parallel import available_threads
from cakes_core.search.catalogue import ALGORITHMS, Catalogue
from cakes_core.search.results import Neighbors
from cakes_core.spaces.protocol import Space
from cakes_core.spaces.registry import canonical_metric, make_space
from cakes_core.spaces.traits import flaw_of, needs_gil
from cakes_core.spaces.unordered import UnorderedSpace
from cakes_core.tree.build import build_tree
from cakes_core.tree.layout import MOST_POINTS
from cakes_core.tree.partition import Criteria
from cakes_core.tree.statistics import Clusters, describe_clusters
from cakes_core.tuning import Tuning, tune

_CHOICES = ("auto", *ALGORITHMS)
_DEFAULT_K = 10
# A tuning also serves any k within this factor of its own.
_TUNING_RANGE = 4


class Index:
    """An exact nearest-neighbour index over a copy of `points`.

    Answers equal a float64 scan of all the points: nearest first, ties broken by the lower id, where an id is a row
    number of `points`. Several threads may search one index at once.

    Args:
        points: An array of shape (count, dimensions), or a list of the strings, series or sets that the metric takes.
        metric: ``"euclidean"``, ``"cosine"`` (alias ``"angular"``), ``"manhattan"``, ``"chebyshev"``, ``"hamming"``,
            ``"jaccard"`` (alias ``"tanimoto"``), ``"wasserstein"``, ``"levenshtein"``, ``"dtw"``, or a function of
            a query and a point.
        seed: Decides the tree, whatever the thread count. It never changes an answer.
        threads: For building, and the default for searching. None means every available core, or one thread for
            a plain Python function.
        leaf_size: Clusters of at most this many points are not split.
        min_radius: Clusters of at most this radius are not split.
        max_depth: Clusters at this depth are not split. None means no limit.
        balanced: Split each cluster into equal halves, instead of by the nearer pole.
        reorder: Store the points in the tree's depth-first order. Turn it off only to measure what that is worth.
        window: For DTW, how many samples apart two paired samples may be. None means no limit.
    """

    _has_warned = False

    def __init__(
        self,
        points: Any,
        metric: str | Callable[[Any, Any], Any] = "euclidean",
        seed: int = 0,
        threads: int | None = None,
        *,
        leaf_size: int = 1,
        min_radius: float = 0.0,
        max_depth: int | None = None,
        balanced: bool = False,
        reorder: bool = True,
        window: int | None = None,
    ) -> None:
        self._metric = canonical_metric(metric)
        self._threads = available_threads() if threads is None else check_integer("threads", threads, 1)
        criteria = Criteria(
            leaf_size=min(check_integer("leaf_size", leaf_size, 1), MOST_POINTS),
            min_radius=check_length("min_radius", min_radius),
            max_depth=MOST_POINTS if max_depth is None else min(check_integer("max_depth", max_depth, 0), MOST_POINTS),
            balanced=bool(balanced),
            seed=check_integer("seed", seed, 0) % 2**62,
        )
        space = make_space(metric, points, window)
        if threads is None and needs_gil(space):
            self._threads = 1
        if callable(metric) and flaw_of(space):
            warnings.warn(f'{flaw_of(space)}. "auto" stays exact by using no tree search', stacklevel=2)
        tree = build_tree(space, criteria, self._threads)
        if reorder:
            space = space.reordered(tree.ids)
        else:
            space = cast(Space, UnorderedSpace(space, tree.ids, space.relative_error))
        self._catalogue = Catalogue(space, tree, self._threads)
        self._tunings: dict[int, Tuning] = {}
        self._tuning_lock = threading.RLock()

    def __len__(self) -> int:
        return len(self._catalogue.tree.ids)

    def __repr__(self) -> str:
        return f"<Index of {len(self):,} points under {self._metric}>"

    @property
    def metric(self) -> str:
        """The distance's name, with any alias resolved. A function's is ``module:name``."""
        return self._metric

    @property
    def nbytes(self) -> int:
        """The bytes that the index holds, its copy of the points included."""
        return self._catalogue.nbytes()

    def knn(self, queries: Any, k: int = _DEFAULT_K, algorithm: str = "auto", threads: int | None = None) -> Neighbors:
        """Find each query's k nearest points. Both arrays have shape (queries, k), even for a single query."""
        k, queries, threads = self._check_k(k), self._catalogue.space.check_queries(queries), self._or_default(threads)
        return self._catalogue.for_knn(self._resolve(algorithm, k, len(queries))).nearest(queries, k, threads)

    def within(
        self, queries: Any, radius: float, algorithm: str = "auto", threads: int | None = None
    ) -> list[Neighbors]:
        """Find all the points at most `radius` from each query."""
        radius, threads = check_length("radius", radius), self._or_default(threads)
        queries = self._catalogue.space.check_queries(queries)
        chosen = self._resolve(algorithm, min(_DEFAULT_K, len(self)), len(queries))
        return self._catalogue.for_radius(chosen).within(queries, radius, threads)

    def count_distances(
        self, queries: Any, k: int = _DEFAULT_K, algorithm: str = "depth-first", threads: int | None = None
    ) -> NDArray[np.int64]:
        """Count the distances that `knn` computes for each query. Refining one to float64 does not count again."""
        k, queries, threads = self._check_k(k), self._catalogue.space.check_queries(queries), self._or_default(threads)
        return self._catalogue.for_knn(self._resolve(algorithm, k, len(queries))).count_distances(queries, k, threads)

    def tune(self, k: int = _DEFAULT_K) -> Tuning:
        """Time the searches and let ``"auto"`` use the fastest. Without this call, it tunes on first use."""
        k = self._check_k(k)
        with self._tuning_lock:
            self._tunings[k] = tune(self._catalogue, k)
            return self._tunings[k]

    def clusters(self) -> Clusters:
        """Describe every cluster of the tree."""
        return describe_clusters(self._catalogue.tree)

    def _check_k(self, k: int) -> int:
        k = check_integer("k", k, 1)
        if k > len(self):
            raise ValueError(f"k must be at most the number of points, {len(self)}, got {k}")
        return k

    def _or_default(self, threads: int | None) -> int:
        return self._threads if threads is None else check_integer("threads", threads, 1)

    def _resolve(self, algorithm: str, k: int, query_count: int) -> str:
        check_choice("algorithm", algorithm, _CHOICES)
        if algorithm != "auto":
            self._warn_once_if_inexact(algorithm)
            return algorithm
        tuning = self._tunings.get(k) or self._tuning_near(k)
        return tuning.single if query_count == 1 else tuning.batch

    def _warn_once_if_inexact(self, algorithm: str) -> None:
        if not self._catalogue.is_exact(algorithm) and not self._has_warned:
            self._has_warned = True
            flaw = flaw_of(self._catalogue.space)
            warnings.warn(f'{algorithm} may miss neighbours, since {flaw}. "auto" is exact', stacklevel=4)

    def _tuning_near(self, k: int) -> Tuning:
        with self._tuning_lock:
            near = [old for old in self._tunings.values() if max(old.k, k) <= _TUNING_RANGE * min(old.k, k)]
            return min(near, key=lambda old: abs(old.k - k)) if near else self.tune(k)
