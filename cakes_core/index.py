"""The public index: it checks its input, then delegates."""

import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cakes_core.choice.catalogue import ALGORITHMS, TREE_SEARCHES
from cakes_core.common.checks import check_choice, check_integer, check_length
from cakes_core.common.tables import in_order_of, untabled
from cakes_core.parts.filter import Filter
from cakes_core.parts.graph import GraphPiece, graph_in_pieces, neighbor_graph
from cakes_core.parts.names import NamesById, check_names, names_by_part
from cakes_core.parts.part import Part, Precedents
from cakes_core.parts.recipe import Recipe, check_new_points
from cakes_core.parts.share import Share
from cakes_core.parts.snapshot import NOTICEABLE_SECONDS, Snapshot, as_ids
from cakes_core.search import relay
from cakes_core.search.results import Neighbors
from cakes_core.spaces.registry import canonical_metric, make_space
from cakes_core.storage.contents import Contents, load_contents, pickle_contents, save_contents, unpickle_contents
from cakes_core.storage.file import SavedFile
from cakes_core.tree.layout import MOST_POINTS
from cakes_core.tree.partition import Criteria
from cakes_core.tree.statistics import Clusters, describe_clusters
from cakes_core.tuning import Tuning

_CHOICES = ("auto", *ALGORITHMS)
_DEFAULT_K = 10
# Under these, a row's columns are no coordinates: queries may have others, and more or fewer.
_ANY_LENGTH = ("dtw", "wasserstein")


class Index:
    """An exact nearest-neighbour index over a copy of `points`.

    Answers equal a float64 scan of the points present: nearest first, ties broken by the lower id. Ids are the row
    numbers of `points`, and `add` counts on from there. Several threads may search and change one index at once.
    Making it only checks and copies: the tree and the sketch are built when a search needs them, or by `tune`.

    Args:
        points: An array or a table of shape (count, dimensions), or a list or a column of the vectors, strings, series
            or sets that the metric takes.
        metric: ``"euclidean"``, ``"cosine"`` (alias ``"angular"``), ``"inner-product"`` (``"ip"``, ``"dot"``),
            ``"manhattan"``, ``"chebyshev"``, ``"hamming"``, ``"jaccard"`` (``"tanimoto"``), ``"wasserstein"``,
            ``"levenshtein"``, ``"dtw"``, or a function of a query and a point.
        seed: Decides the tree, whatever the thread count. It never changes an answer.
        threads: For building, and the default for searching. None means every available core, or one thread for
            a plain Python function.
        leaf_size: Clusters of at most this many points are not split.
        min_radius: Clusters of at most this radius are not split.
        max_depth: Clusters at this depth are not split. None means no limit.
        balanced: Split each cluster into equal halves, instead of by the nearer pole.
        reorder: Store the points in the tree's depth-first order. Turn it off only to measure what that is worth.
        window: For DTW, how many samples apart two paired samples may be. None means no limit.
        channels: For DTW on several channels: ``"last"`` if each series has shape (length, channels), ``"first"`` if
            it has shape (channels, length). Needed only where the shapes leave that open.
    """

    _recipe: Recipe
    _snapshot: Snapshot
    _changing: threading.Lock
    _filter: Filter | None = None
    _has_warned = False
    _file: SavedFile | None = None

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
        channels: str | None = None,
    ) -> None:
        threads = _check_threads(threads)
        criteria = Criteria(
            leaf_size=min(check_integer("leaf_size", leaf_size, 1), MOST_POINTS),
            min_radius=check_length("min_radius", min_radius),
            max_depth=MOST_POINTS if max_depth is None else min(check_integer("max_depth", max_depth, 0), MOST_POINTS),
            balanced=bool(balanced),
            seed=check_integer("seed", seed, 0) % 2**62,
        )
        points, columns = _read(metric, points, "points", None)
        space = make_space(metric, points, window, channels)
        if callable(metric) and space.flaw():
            _warn_of_flaw(space.flaw())
        options = {**criteria._asdict(), "reorder": bool(reorder), "window": None if window is None else int(window)}
        options |= {"channels": channels} if channels else {}
        recipe = Recipe(metric if callable(metric) else canonical_metric(metric), options, threads)
        self._assemble(Contents(recipe, columns, Snapshot([Share(recipe.part(space, 0), None)], space.cardinality())))

    def __getstate__(self) -> dict[str, Any]:
        return {**pickle_contents(self._contents()), "threads": self._recipe.threads}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._assemble(unpickle_contents(state, state["threads"]))

    def __len__(self) -> int:
        return self._snapshot.size

    def __repr__(self) -> str:
        return f"<Index of {len(self):,} points under {self._metric}>"

    @property
    def metric(self) -> str:
        """The distance's name, with any alias resolved. A function's is ``module:name``."""
        return self._metric

    @property
    def names(self) -> tuple[str, ...] | None:
        """The points' names by id, if a file or `add` gave any. A point that has none, or was removed, has ``""``."""
        return self._snapshot.names

    @property
    def ids(self) -> NDArray[np.int64]:
        """The ids of the points present, ascending."""
        return self._snapshot.ids

    @property
    def columns(self) -> tuple[str, ...] | None:
        """The titles of the table that the points came from. A table of queries is matched to them."""
        return self._columns

    @property
    def window(self) -> int | None:
        """The window of DTW, if it has one."""
        window: int | None = self._recipe.options["window"]
        return window

    @property
    def nbytes(self) -> int:
        """The bytes that the index holds so far, its copy of the points included."""
        shares, chosen = self._snapshot.shares, self._filter
        copied = chosen.nbytes() if chosen else 0
        return copied + sum(part.catalogue.nbytes() + (mask.size if mask else 0) for part, mask in shares)

    def add(self, points: Any, names: Iterable[str] | None = None) -> NDArray[np.int64]:
        """Add a copy of these points, or of a single one, and return their ids. An id is never used twice."""
        with self._changing:
            before = self._view()
            spaces = before.spaces()
            points = check_new_points(spaces, self._untabled(points, "new points"))
            names = None if names is None else check_names(names, len(points))
            if len(points):
                space = self._recipe.space_like(spaces, points)
                if space.flaw() and not any(old.flaw() for old in spaces):
                    _warn_of_flaw(space.flaw())
                self._snapshot, self._filter = before.with_added(space, names, self._recipe), None
            return np.arange(before.next_id, self._snapshot.next_id)

    def remove(self, ids: Any) -> None:
        """Remove the points with these ids. If one is unknown or was removed before, nothing changes."""
        with self._changing:
            self._snapshot, self._filter = self._view().without(ids, self._recipe), None

    def knn(
        self,
        queries: Any,
        k: int = _DEFAULT_K,
        algorithm: str = "auto",
        threads: int | None = None,
        *,
        among: Any = None,
    ) -> Neighbors:
        """Find each query's k nearest points. Both arrays have shape (queries, k), even for a single query.

        `among` allows only some points: it is their ids, or a boolean mask by id.
        """
        chosen = None if among is None else self._filtered(among)
        view = chosen.view if chosen else self._view() if self._file else self._snapshot
        if type(k) is not int or not 0 < k <= view.size:  # A small search feels every call.
            k = _check_k(k, view.size, "points" if among is None else "points allowed")
        queries, threads = (
            self._untabled(queries),
            self._threads if threads is None else check_integer("threads", threads, 1),
        )
        if algorithm != "auto":
            self._check_algorithm(algorithm, view)
        if part := view.whole:
            queries = part.catalogue.points.space.check_queries(queries)
            searcher = part.searcher(part.choose(k, len(queries), threads) if algorithm == "auto" else algorithm)
            if len(queries) * view.scan_seconds < NOTICEABLE_SECONDS:
                return searcher.nearest(queries, k, threads)
            legs = [relay.Leg(searcher, queries)]
        elif chosen and algorithm == "auto":
            return chosen.nearest(queries, k, threads)
        else:
            legs = view.legs(queries, algorithm, k, threads)
        with view.searching(len(legs[0].queries)):
            return relay.nearest(legs, k, threads)

    def within(
        self, queries: Any, radius: float, algorithm: str = "auto", threads: int | None = None, *, among: Any = None
    ) -> list[Neighbors]:
        """Find all the points at most `radius` from each query. `among` is as in `knn`."""
        view = self._view() if among is None else self._filtered(among).view
        radius = check_length("radius", radius, self._least_distance)
        queries, threads = (
            self._untabled(queries),
            self._threads if threads is None else check_integer("threads", threads, 1),
        )
        if algorithm != "auto":
            self._check_algorithm(algorithm, view)
        if part := view.whole:
            queries, k = part.catalogue.points.space.check_queries(queries), min(_DEFAULT_K, view.size)
            searcher = part.searcher(part.choose(k, len(queries), threads) if algorithm == "auto" else algorithm, True)
            if len(queries) * view.scan_seconds < NOTICEABLE_SECONDS:
                return searcher.within(queries, radius, threads)
            legs = [relay.Leg(searcher, queries)]
        else:
            legs = view.legs(queries, algorithm, _DEFAULT_K, threads, for_radius=True)
        with view.searching(len(legs[0].queries)):
            return relay.within(legs, radius, threads)

    def graph(
        self, k: int = _DEFAULT_K, include_self: bool = False, algorithm: str = "auto", threads: int | None = None
    ) -> Neighbors:
        """Find every point's k nearest points, in a row for each of `ids`.

        A point is left out of its own row. With `include_self`, it is the first of the k, even before its duplicates.
        """
        view, threads = self._view(), self._or_default(threads)
        k = _check_k(k, view.size, "points") if include_self else _check_k(k, max(view.size - 1, 0), "other points")
        self._check_algorithm(algorithm, view)
        with view.searching(view.size):
            return neighbor_graph(view, k, bool(include_self), algorithm, threads)

    def count_distances(
        self, queries: Any, k: int = _DEFAULT_K, algorithm: str = "depth-first", threads: int | None = None
    ) -> NDArray[np.int64]:
        """Count the distances that `knn` computes for each query. Refining one to float64 does not count again."""
        view, threads = self._view(), self._or_default(threads)
        k = _check_k(k, view.size, "points")
        self._check_algorithm(algorithm, view)
        if algorithm == "auto":
            for part, _ in view.shares:
                part.get_ready(k)
        legs = view.legs(self._untabled(queries), algorithm, k, threads)
        with view.searching(len(legs[0].queries)):
            return relay.count_distances(legs, k, threads)

    def tune(self, k: int = _DEFAULT_K) -> Tuning:
        """Get ready now: build and compile the searches that could win, time them, and let ``"auto"`` use the fastest.

        Without this call, ``"auto"`` scans until the queries asked of it would have repaid that work. Each part of an
        index that has been added to is tuned, and the tuning returned is the first one's.
        """
        view = self._view()
        k = _check_k(k, view.size, "points")
        precedents = Precedents()
        tunings = [part.tune(k, precedents) for part, _ in view.shares]
        for (part, _), tuning in zip(view.shares, tunings, strict=True):
            part.rehearse(tuning)
        return tunings[0]

    def clusters(self) -> Clusters:
        """Describe every cluster of the tree, which is built if it was not. Each part of the index has its own."""
        trees = [describe_clusters(part.tree()) for part, _ in self._view().shares]
        return Clusters(*map(np.concatenate, zip(*trees, strict=True)))

    def save(self, path: str | os.PathLike[str], names: Iterable[str] | None = None) -> None:
        """Write the index, with its tuning, to one file, atomically. `names` are by id, or one for each of `ids`."""
        contents = self._contents()
        save_contents(Path(path), contents, names_by_part(contents.snapshot, names))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        threads: int | None = None,
        *,
        memory_map: bool = True,
        full_check: bool | None = None,
    ) -> Self:
        """Open a saved index, or raise ValueError if the file is damaged or of a newer format.

        While it is mapped, the file may be saved over, moved or deleted, but nothing else may write into it.

        Every byte is checked if the file fits in memory, or with `full_check=True`. Otherwise, or with False, vectors
        are left unread until a search needs them: damage there can give a wrong neighbour, but no crash.
        """
        return cls._of(*load_contents(Path(path), memory_map, _check_threads(threads), full_check))

    @classmethod
    def _of(cls, contents: Contents, file: SavedFile | None) -> Self:
        index = cls.__new__(cls)
        index._file = file
        index._assemble(contents)
        return index

    @property
    def _is_large(self) -> bool:
        """Whether its file was built within a limit on memory, or was not read whole."""
        return self._part.is_settled

    @property
    def _part(self) -> Part:
        """The first, which is usually the largest."""
        return self._snapshot.shares[0].part

    def _expect(self, query_count: int, k: int = _DEFAULT_K) -> None:
        """Get ready now if this many queries would repay it. For the commands, which ask them in pieces."""
        self._view().expect(query_count, min(k, len(self)) or 1, self._threads)

    def _names_by_id(self) -> NamesById | None:
        parts = [(part.catalogue.points, part.names) for part, _ in self._snapshot.shares]
        return NamesById.of([(points.first_id, points.offsets, names) for points, names in parts])

    def _graph_in_pieces(self, k: int, include_self: bool) -> Iterator[GraphPiece]:
        if self._is_large:
            return graph_in_pieces(self._view().shares, self.knn, k, include_self)
        return iter([(self.ids, self.graph(k, include_self))])

    def _assemble(self, contents: Contents) -> None:
        self._recipe, self._columns, self._snapshot = contents
        self._metric = canonical_metric(self._recipe.metric)
        self._threads = self._recipe.threads_for(self._part.catalogue.space)
        self._least_distance = self._part.catalogue.space.least_distance
        self._changing = threading.Lock()

    def _contents(self) -> Contents:
        return Contents(self._recipe, self._columns, self._view())

    def _view(self) -> Snapshot:
        """A call takes one, and so sees the index before a change or after it."""
        if self._file:
            self._file.check_unchanged()
        return self._snapshot

    def _filtered(self, among: Any) -> Filter:
        view, given, chosen = self._view(), as_ids(among, "among"), self._filter
        if chosen is None or not chosen.is_same(view, given):
            chosen = self._filter = Filter(view, given, self._recipe)
        return chosen

    def _untabled(self, data: Any, what: str = "queries") -> Any:
        if type(data) is np.ndarray and not data.dtype.names:
            return data
        return _read(self._recipe.metric, data, what, self._columns)[0]

    def _or_default(self, threads: int | None) -> int:
        return self._threads if threads is None else check_integer("threads", threads, 1)

    def _check_algorithm(self, algorithm: str, view: Snapshot) -> None:
        check_choice("algorithm", algorithm, _CHOICES)
        if algorithm in TREE_SEARCHES and not self._has_warned:
            for part, _ in view.shares:
                if flaw := part.catalogue.space.flaw():
                    self._has_warned = True
                    warnings.warn(f'{algorithm} may miss neighbours, since {flaw}. "auto" is exact', stacklevel=3)
                    return


def _warn_of_flaw(flaw: str) -> None:
    warnings.warn(f'{flaw}. "auto" stays exact by using no tree search', stacklevel=3)


def _check_k(k: int, most: int, what: str) -> int:
    k = check_integer("k", k, 1)
    if k > most:
        raise ValueError(f"k must be at most the number of {what}, {most}, got {k}")
    return k


def _check_threads(threads: int | None) -> int | None:
    return None if threads is None else check_integer("threads", threads, 1)


def _read(metric: Any, data: Any, what: str, columns: tuple[str, ...] | None) -> tuple[Any, tuple[str, ...] | None]:
    if callable(metric):
        return in_order_of(columns, data, what)
    return untabled(data, what, columns, any_titles=metric in _ANY_LENGTH)
