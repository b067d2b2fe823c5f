"""The public index: it checks its input, then delegates."""

import os
import threading
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self, cast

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
from cakes_core.storage.contents import (
    Contents,
    check_names,
    load_contents,
    pickle_contents,
    save_contents,
    unpickle_contents,
)
from cakes_core.storage.file import MappedFile
from cakes_core.tree.build import build_tree
from cakes_core.tree.layout import MOST_POINTS, Tree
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
    _file: MappedFile | None = None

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
        threads = _check_threads(threads)
        criteria = Criteria(
            leaf_size=min(check_integer("leaf_size", leaf_size, 1), MOST_POINTS),
            min_radius=check_length("min_radius", min_radius),
            max_depth=MOST_POINTS if max_depth is None else min(check_integer("max_depth", max_depth, 0), MOST_POINTS),
            balanced=bool(balanced),
            seed=check_integer("seed", seed, 0) % 2**62,
        )
        space = make_space(metric, points, window)
        if callable(metric) and flaw_of(space):
            warnings.warn(f'{flaw_of(space)}. "auto" stays exact by using no tree search', stacklevel=2)
        tree = build_tree(space, criteria, threads or _default_threads(space))
        options = {**criteria._asdict(), "reorder": bool(reorder), "window": None if window is None else int(window)}
        self._assemble(Contents(metric, options, [], None, _arranged(space, tree, reorder), tree, None), threads)

    def __getstate__(self) -> dict[str, Any]:
        return {**pickle_contents(self._contents()), "threads": self._asked_threads}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._assemble(_completed(unpickle_contents(state), state["threads"]), state["threads"])

    def __len__(self) -> int:
        return len(self._catalogue.tree.ids)

    def __repr__(self) -> str:
        return f"<Index of {len(self):,} points under {self._metric}>"

    @property
    def metric(self) -> str:
        """The distance's name, with any alias resolved. A function's is ``module:name``."""
        return self._metric

    @property
    def names(self) -> tuple[str, ...] | None:
        """The points' names by id, if the index was loaded from a file that has them."""
        return self._names

    @property
    def nbytes(self) -> int:
        """The bytes that the index holds, its copy of the points included."""
        return self._catalogue.nbytes()

    def knn(self, queries: Any, k: int = _DEFAULT_K, algorithm: str = "auto", threads: int | None = None) -> Neighbors:
        """Find each query's k nearest points. Both arrays have shape (queries, k), even for a single query."""
        k, queries, threads = self._check_k(k), self._check_queries(queries), self._or_default(threads)
        return self._catalogue.for_knn(self._resolve(algorithm, k, len(queries))).nearest(queries, k, threads)

    def within(
        self, queries: Any, radius: float, algorithm: str = "auto", threads: int | None = None
    ) -> list[Neighbors]:
        """Find all the points at most `radius` from each query."""
        radius, threads = check_length("radius", radius), self._or_default(threads)
        queries = self._check_queries(queries)
        chosen = self._resolve(algorithm, min(_DEFAULT_K, len(self)), len(queries))
        return self._catalogue.for_radius(chosen).within(queries, radius, threads)

    def count_distances(
        self, queries: Any, k: int = _DEFAULT_K, algorithm: str = "depth-first", threads: int | None = None
    ) -> NDArray[np.int64]:
        """Count the distances that `knn` computes for each query. Refining one to float64 does not count again."""
        k, queries, threads = self._check_k(k), self._check_queries(queries), self._or_default(threads)
        return self._catalogue.for_knn(self._resolve(algorithm, k, len(queries))).count_distances(queries, k, threads)

    def tune(self, k: int = _DEFAULT_K) -> Tuning:
        """Time the searches and let ``"auto"`` use the fastest. Without this call, it tunes on first use."""
        k = self._check_k(k)
        self._check_file()
        with self._tuning_lock:
            self._tunings[k] = tune(self._catalogue, k)
            return self._tunings[k]

    def clusters(self) -> Clusters:
        """Describe every cluster of the tree."""
        self._check_file()
        return describe_clusters(self._catalogue.tree)

    def save(self, path: str | os.PathLike[str], names: Iterable[str] | None = None) -> None:
        """Write the index, with its tuning and optionally a name for each point, to one file, atomically."""
        names = self._names if names is None else check_names(names, len(self))
        save_contents(Path(path), self._contents()._replace(names=names))

    @classmethod
    def load(cls, path: str | os.PathLike[str], threads: int | None = None, *, memory_map: bool = True) -> Self:
        """Open a saved index, or raise ValueError if the file is damaged or of a newer format.

        While it is mapped, the file may be saved over, moved or deleted, but nothing else may write into it.
        """
        index, threads = cls.__new__(cls), _check_threads(threads)
        contents, file = load_contents(Path(path), memory_map)
        index._assemble(_completed(contents, threads), threads)
        index._file = file if contents.space else None
        return index

    def _assemble(self, contents: Contents, threads: int | None) -> None:
        self._metric = canonical_metric(contents.metric)
        self._distance = contents.metric if callable(contents.metric) else self._metric
        self._options, self._names = contents.options, contents.names
        self._asked_threads, self._threads = threads, threads or _default_threads(contents.space)
        self._catalogue = Catalogue(contents.space, contents.tree, self._threads, contents.sketch)
        # Another release may have chosen a search that this one lacks.
        offered = set(self._catalogue.exact_algorithms())
        self._tunings = {old.k: old for old in contents.tunings if {old.single, old.batch} <= offered}
        self._tuning_lock = threading.RLock()

    def _contents(self) -> Contents:
        self._check_file()
        with self._tuning_lock:
            tunings = list(self._tunings.values())
        space, tree, sketch = self._catalogue.space, self._catalogue.tree, self._catalogue.sketch
        return Contents(self._distance, self._options, tunings, self._names, space, tree, sketch)

    def _check_file(self) -> None:
        if self._file:
            self._file.check_unchanged()

    def _check_queries(self, queries: Any) -> Any:
        self._check_file()
        return self._catalogue.space.check_queries(queries)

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


def _check_threads(threads: int | None) -> int | None:
    return None if threads is None else check_integer("threads", threads, 1)


def _default_threads(space: Space) -> int:
    return 1 if needs_gil(space) else available_threads()


def _arranged(space: Space, tree: Tree, reorder: bool) -> Space:
    return space.reordered(tree.ids) if reorder else cast(Space, UnorderedSpace(space, tree.ids, space.relative_error))


def _completed(contents: Contents, threads: int | None) -> Contents:
    """Build from the points whatever a file or a pickle could not supply."""
    if contents.tree is None:
        rebuilt = Index(contents.points, contents.metric, threads=threads, **contents.options)
        return rebuilt._contents()._replace(tunings=contents.tunings, names=contents.names)
    if contents.space is None:
        space = make_space(contents.metric, contents.points)
        return contents._replace(space=_arranged(space, contents.tree, contents.options["reorder"]))
    return contents
