"""The public `Index`, which checks its input and then delegates."""

import bisect
import os
import warnings
from array import array
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cakes_core.attributes.columns import check_attributes
from cakes_core.attributes.conditions import check_match_titles, check_where
from cakes_core.attributes.forked import with_polars
from cakes_core.common.checks import OptionError, check_choice, check_integer, check_length
from cakes_core.common.forking import Lock
from cakes_core.common.tables import in_order_of, untabled
from cakes_core.common.tensors import is_tensor, on_host
from cakes_core.common.titles import are_degrees, has_degrees
from cakes_core.gpu import new_device
from cakes_core.planner import matching
from cakes_core.planner.blocks import blocked_duplicates, blocked_graph, blocked_groups, blocked_pairs
from cakes_core.planner.filter import Entry
from cakes_core.planner.graph import neighbor_graph
from cakes_core.planner.joins import Join
from cakes_core.planner.planner import Precedents
from cakes_core.planner.snapshot import NOTICEABLE_SECONDS, Snapshot, as_ids
from cakes_core.planner.string_join import strings_within
from cakes_core.search import grid, small
from cakes_core.search.results import Neighbors, Pairs
from cakes_core.search.tile import WHOLE
from cakes_core.segments.empty import first_points, is_empty, stand_in
from cakes_core.segments.merging import gathered
from cakes_core.segments.names import check_names
from cakes_core.segments.recipe import Recipe, check_count, check_new_points
from cakes_core.segments.segment import ALGORITHMS, TREE_SEARCHES
from cakes_core.segments.view import Mask
from cakes_core.spaces.registry import DISTANCES, canonical_metric, check_options
from cakes_core.storage.contents import load_snapshot, pickle_snapshot, save_snapshot, unpickle_snapshot
from cakes_core.storage.file import SavedFile
from cakes_core.tree.layout import MOST_POINTS
from cakes_core.tree.partition import Criteria
from cakes_core.tree.statistics import Clusters, describe_clusters
from cakes_core.tuning import Tuning

_CHOICES = ("auto", *ALGORITHMS)
_DEFAULT_K = 10
_FEW_VALUES = 1 << 18
_SPHERICAL = ("great-circle", "haversine")


class Index:
    """An exact nearest-neighbour index over a copy of `points`.

    Answers equal a float64 scan of the points present: nearest first, ties broken by the lower id. Ids are the row
    numbers of `points`, and `add` counts on from there. Several threads may search and change one index at once.

    The constructor only checks and copies the points. Two structures are built over them when a search needs them: the
    paper's *tree* of clusters, and a *sketch*, which is a compact code for each point that gives a lower bound on its
    distance. `tune` builds the sketch ahead of time. As in Lucene, the points are held in immutable *segments*, each
    with its own tree, sketch and tuning.

    Args:
        points: An array or a table of shape (count, dimensions), a SciPy sparse matrix, or a list or a column of the
            vectors, strings, series or sets that the metric takes. There may be none.
        metric: ``"euclidean"``, ``"sqeuclidean"``, ``"cosine"`` (alias ``"angular"``), ``"correlation"``,
            ``"inner-product"`` (``"ip"``, ``"dot"``), ``"manhattan"``, ``"chebyshev"``, ``"hamming"``, ``"jaccard"``
            (``"tanimoto"``), ``"wasserstein"``, ``"levenshtein"``, ``"dtw"``, ``"dtw-squared"``, ``"haversine"``,
            ``"great-circle"``, or a function of a query and a point. None means ``"euclidean"``, but a table that has
            a latitude and a longitude is then refused.
        seed: Seeds the tree, which is the same on any number of threads. The seed never changes an exact answer.
        threads: How many threads build, and the default for searching. None means every available core, or one thread
            if `metric` is a plain Python function.
        leaf_size: Clusters of at most this many points are not split.
        min_radius: Clusters of at most this radius are not split.
        max_depth: Clusters at this depth are not split. None means no limit.
        balanced: Split each cluster into equal halves, instead of by the nearer pole.
        reorder: Store the points in the tree's depth-first order. Turn it off only to measure what that gains.
        window: For DTW, how many samples apart two paired samples may be. None means no limit.
        channels: For DTW on several channels: ``"last"`` if each series has shape (length, channels), ``"first"`` if
            it has shape (channels, length). Needed only where the shapes leave that open.
        assume_metric: Declares that your own function is symmetric and obeys the triangle inequality. Only then does
            ``"auto"`` skip points; otherwise it scans, which is exact for any function. The claim is tried on a few
            points of each segment. If it fails there, the index warns, and ``"auto"`` scans from then on.
        attributes: A dict of columns, or a pandas, polars or Arrow table, with a row for each point. A search's
            `where` and `match` filter by them.
        device: ``"cuda"`` or ``"cuda:N"`` searches dense vectors on that GPU, and gives the same answers.
    """

    _recipe: Recipe
    _snapshot: Snapshot
    _changing: Lock
    _id_counts: "array[int]"  # How many ids had been given out before each `add`.
    _has_warned = False
    _file: SavedFile | None = None

    def __init__(
        self,
        points: Any,
        metric: str | Callable[[Any, Any], Any] | None = None,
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
        assume_metric: bool = False,
        attributes: Any = None,
        device: Any = "cpu",
    ) -> None:
        threads = _check_threads(threads)
        criteria = Criteria(
            leaf_size=min(check_integer("leaf_size", leaf_size, 1), MOST_POINTS),
            min_radius=check_length("min_radius", min_radius),
            max_depth=MOST_POINTS if max_depth is None else min(check_integer("max_depth", max_depth, 0), MOST_POINTS),
            balanced=bool(balanced),
            seed=check_integer("seed", seed, 0) % 2**62,
        )
        is_chosen = metric is not None
        metric = "euclidean" if metric is None else metric if callable(metric) else canonical_metric(metric)
        check_options(metric, window=window, channels=channels)
        if assume_metric and not callable(metric):
            raise ValueError(f"assume_metric is only for your own function, not for {metric}")
        check_count(points)
        points, columns = _read(metric, points, "points", None)
        if not is_chosen and has_degrees(columns or ()):
            raise OptionError(
                "the table has a latitude and a longitude, which are no plane: "
                "pass those two alone with {}, or {} to take the columns as they are",
                [("metric", "great-circle"), ("metric", "euclidean")],
            )
        own = {"window": window, "channels": channels, "longitude_first": _is_longitude_first(metric, columns)}
        options = {**criteria._asdict(), "reorder": bool(reorder), "window": None if window is None else int(window)}
        options |= {"channels": channels} if channels else {}
        recipe = Recipe(metric, options, threads, columns, assume_metric=bool(assume_metric))
        space = stand_in(metric, points, own) if is_empty(points) else recipe.space(points, own)
        count = 0 if is_empty(points) else space.cardinality()
        held, schema = check_attributes(attributes, count, {}, is_first=True)
        recipe = recipe._replace(schema=schema)
        entry = Entry.of(recipe.segment(space, 0, attributes=held if count else None), recipe)
        entry = entry if count else entry._replace(mask=Mask(1, np.zeros(1, bool)))
        self._assemble(_with_assumption_checked(Snapshot(recipe, [entry], count)), device)

    def __getstate__(self) -> dict[str, Any]:
        return pickle_snapshot(self._purged()) | {"device": self.device}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._assemble(_with_assumption_checked(unpickle_snapshot(state)), state.get("device", "cpu"))

    def __len__(self) -> int:
        return self._snapshot.size

    def __repr__(self) -> str:
        return f"<Index of {len(self):,} points under {self._metric}>"

    @property
    def metric(self) -> str:
        """The distance's name, with any alias resolved. A function's is ``module:name``."""
        return self._metric

    @property
    def device(self) -> str:
        """Where the index searches: ``"cpu"``, or a GPU such as ``"cuda"``."""
        return self._recipe.device.name if self._recipe.device else "cpu"

    @property
    def names(self) -> tuple[str, ...] | None:
        """The points' names by id, if any were given. A point that has none, or was removed, has ``""``."""
        return self._snapshot.names

    @property
    def ids(self) -> NDArray[np.int64]:
        """The ids of the points present, ascending."""
        return self._snapshot.ids

    @property
    def attributes(self) -> Any:
        """A polars frame with a row for each of `ids`, or None if the points were given no attributes."""
        schema = (snapshot := self._current()).recipe.schema
        return with_polars("frame", snapshot.pieces(schema), schema) if schema else None

    @property
    def columns(self) -> tuple[str, ...] | None:
        """The column titles of the table that the points came from, or None if they came from no table.

        The columns of a table of queries are matched to these by title. They are taken by place instead if the titles
        differ and either side's are only defaults, such as ``0``, ``V1`` or ``column_0``, or the distance is DTW or
        Wasserstein. Any other mismatch is an error.
        """
        return self._recipe.columns

    @property
    def window(self) -> int | None:
        """DTW's window, or None if there is none."""
        window: int | None = self._recipe.options["window"]
        return window

    @property
    def nbytes(self) -> int:
        """The bytes held by the copy of the points and by all that is built so far, but not by `attributes`."""
        return sum(entry.planner.nbytes() + (entry.mask.size if entry.mask else 0) for entry in self._snapshot.entries)

    def add(self, points: Any, names: Iterable[str] | None = None, *, attributes: Any = None) -> NDArray[np.int64]:
        """Add a copy of these points, or of a single one, and return their ids. An id is never used twice.

        If the index has `attributes`, the new points need the same columns, in any order.

        The points become a new segment, which may be merged with earlier ones. So most calls are quick, but a rare one
        holds up to three copies of the index's points for a moment.
        """
        check_count(points)
        with self._changing:
            before = self._current()
            spaces, points = before.spaces(), self._untabled(on_host(points), "new points")
            if before.next_id:
                points = check_new_points(spaces, points)
                space = self._recipe.space_like(spaces, points) if len(points) else None
            else:
                space = first_points(self._recipe, spaces[0], points)
            count = space.cardinality() if space else 0
            names = None if names is None else check_names(names, count)
            held, schema = check_attributes(attributes, count, before.recipe.schema, is_first=not before.next_id)
            if space:
                self._id_counts.append(before.next_id)
                self._snapshot = _with_assumption_checked(before.with_added(space, names, held, schema))
            return np.arange(before.next_id, self._snapshot.next_id)

    def remove(self, ids: Any) -> None:
        """Remove the points with these ids. If one is unknown or was removed before, raise ValueError and remove none.

        A removed point is only masked, and stays in memory until its segment is rewritten. It never reaches a saved
        file or a pickle.
        """
        with self._changing:
            after = (before := self._current()).without(self._as_ids(ids, "ids", before))
            self._snapshot = _with_assumption_checked(after)

    def get(self, ids: Any) -> Any:
        """Return the points with these ids, as an array, a SciPy CSR array or a list.

        They are copies, except for the objects of an index under your own function.
        """
        snapshot = self._current()
        return gathered(*snapshot.points(self._as_ids(ids, "ids", snapshot)), snapshot.spaces()[0])

    def ids_of(self, names: str | Iterable[str]) -> NDArray[np.int64]:
        """Return the ids of the points with these names. Each name must belong to exactly one point."""
        known, asked = self._current().ids_by_name, [names] if isinstance(names, str) else list(names)
        for name in asked:
            if known.get(name, -1) < 0:
                raise ValueError(f"{'several points are' if name in known else 'no point is'} named {name!r}")
        return np.array([known[name] for name in asked], np.int64)

    def knn(
        self,
        queries: Any,
        k: int = _DEFAULT_K,
        algorithm: str = "auto",
        threads: int | None = None,
        *,
        among: Any = None,
        where: Any = None,
        match: Any = None,
        pad: bool = False,
    ) -> Neighbors:
        """Find each query's k nearest points. Both arrays have shape (queries, k), even for a single query.

        A point must pass every filter that is given.

        Args:
            algorithm: ``"linear"`` scans. ``"sketch"`` measures only the points that the sketch cannot rule out.
                ``"auto"`` chooses between those two, as `tune` describes. ``"depth-first"``, ``"breadth-first"`` and
                ``"repeated-rnn"`` are the paper's searches of the tree.
            among: The ids that are allowed, or a boolean mask by id.
            where: A condition on the attributes, in SQL or as a polars expression.
            match: For each query, the value that a column must have: ``{"tenant": [3, 7, 7]}``, or a table. In a column
                of lists, a point's list must hold all of the query's values. A null matches nothing.
            pad: If a query has fewer than k points, end its row in ids of -1 at an infinite distance, as FAISS does.
                Otherwise that is an error.
        """
        snapshot = self._current() if self._file else self._snapshot
        if among is not None or where is not None:
            snapshot = self._filtered(snapshot, among, where)
        queries = self._untabled(queries)
        threads = self._threads if threads is None else check_integer("threads", threads, 1)
        if algorithm != "auto":
            self._check_algorithm(algorithm, snapshot)
        # The usual k skips these calls, which would slow a small search.
        if type(k) is not int or not 0 < k <= snapshot.size or match is not None:
            k = check_integer("k", k, 1)
            if not pad:
                _check_k(k, snapshot.size, "points" if among is None and where is None else "points allowed")
            if k > snapshot.size or match is not None:
                return matching.nearest(snapshot, on_host(queries), match, k, algorithm, threads, bool(pad))
        if (planner := snapshot.whole) and (threads == 1 or not _are_many(queries)):
            queries = planner.segment.points.space.check_queries(queries)
            name = planner.choose(k, len(queries), threads) if algorithm == "auto" else algorithm
            searches: list[Any] = [(planner.searcher(name), queries, WHOLE)]
        elif self._recipe.device:
            return snapshot.nearest(queries, k, algorithm, threads)
        else:
            searches = snapshot.plan(queries, algorithm, k, threads)
        if len(searches[0][1]) * snapshot.scan_seconds < NOTICEABLE_SECONDS:
            return small.nearest(searches, k, threads)
        with snapshot.searching(len(searches[0][1])):
            return small.nearest(searches, k, threads)

    def within(
        self,
        queries: Any,
        radius: float,
        algorithm: str = "auto",
        threads: int | None = None,
        *,
        among: Any = None,
        where: Any = None,
        match: Any = None,
    ) -> list[Neighbors]:
        """Find all the points at most `radius` from each query. The filters are as in `knn`."""
        snapshot = self._current()
        if among is not None or where is not None:
            snapshot = self._filtered(snapshot, among, where)
        radius, queries = check_length("radius", radius, self._least_distance), self._untabled(queries)
        threads = self._threads if threads is None else check_integer("threads", threads, 1)
        if algorithm != "auto":
            self._check_algorithm(algorithm, snapshot)
        if match is not None or not snapshot.size:
            return matching.within(snapshot, on_host(queries), match, radius, algorithm, threads)
        if algorithm == "auto" and (found := strings_within(snapshot, queries, radius, threads)) is not None:
            return found
        if (planner := snapshot.whole) and (threads == 1 or not _are_many(queries)):
            queries, k = planner.segment.points.space.check_queries(queries), min(_DEFAULT_K, snapshot.size)
            name = planner.choose(k, len(queries), threads) if algorithm == "auto" else algorithm
            searches: list[Any] = [(planner.searcher(name, True), queries, WHOLE)]
        elif self._recipe.device:
            return snapshot.within(queries, radius, algorithm, threads)
        else:
            searches = snapshot.plan(queries, algorithm, _DEFAULT_K, threads, for_radius=True)
        if len(searches[0][1]) * snapshot.scan_seconds < NOTICEABLE_SECONDS:
            return small.within(searches, radius, threads)
        with snapshot.searching(len(searches[0][1])):
            return small.within(searches, radius, threads)

    def graph(
        self,
        k: int = _DEFAULT_K,
        include_self: bool = False,
        algorithm: str = "auto",
        threads: int | None = None,
        *,
        among: Any = None,
        where: Any = None,
        match: Any = None,
    ) -> Neighbors:
        """Find every point's k nearest points. The result has a row for each of `ids`.

        A point is left out of its own row, unless `include_self`. Then it is the first of the k, even before its
        duplicates.

        The filters are as in `pairs`. Under a filter, a row with too few neighbours ends in ids of -1, at an infinite
        distance. A point that does not pass the filter has no neighbours.
        """
        whole, threads = self._current(), self._or_default(threads)
        k = _check_k(k, max(whole.size - (not include_self), 0), "points" if include_self else "other points")
        snapshot, titles = self._blocked(whole, algorithm, among, where, match)
        with snapshot.searching(snapshot.size):
            if snapshot is whole and not titles:
                return neighbor_graph(snapshot, k, bool(include_self), algorithm, threads)
            return blocked_graph(snapshot, titles, whole.ids, k, bool(include_self), algorithm, threads)

    def pairs(
        self,
        radius: float,
        algorithm: str = "auto",
        threads: int | None = None,
        *,
        among: Any = None,
        where: Any = None,
        match: Any = None,
    ) -> Pairs:
        """Find every pair of points at most `radius` apart. Raises MemoryError if the pairs do not fit in memory.

        Both points of a pair must pass `among` and `where`, which are as in `knn`. Here `match` is a list of columns,
        on which the two points must agree.
        """
        asked = self._join(radius, algorithm, threads)
        return blocked_pairs(*self._blocked(self._current(), algorithm, among, where, match), asked)

    def groups(
        self,
        radius: float,
        algorithm: str = "auto",
        threads: int | None = None,
        *,
        among: Any = None,
        where: Any = None,
        match: Any = None,
    ) -> NDArray[np.int64]:
        """Find the groups of points that are connected by chains of pairs at most `radius` apart.

        Returns, for each of `ids`, the lowest id in its group. The pairs are never all held in memory. The filters are
        as in `pairs`, and a point that does not pass them is a group of its own.
        """
        return self._for_each_id(blocked_groups, self._join(radius, algorithm, threads), among, where, match)

    def duplicates(
        self,
        radius: float,
        algorithm: str = "auto",
        threads: int | None = None,
        *,
        among: Any = None,
        where: Any = None,
        match: Any = None,
    ) -> NDArray[np.int64]:
        """Find the near-duplicates: the points that have an earlier kept point at most `radius` away.

        The points are taken in the order of their ids, and each is kept unless it is such a near-duplicate. Returns,
        for each of `ids`, its own id if it is kept, or else that of the nearest earlier kept point. Ties go to the
        lower id. The filters are as in `pairs`, and a point that does not pass them is kept.
        """
        return self._for_each_id(blocked_duplicates, self._join(radius, algorithm, threads), among, where, match)

    def count_distances(
        self, queries: Any, k: int = _DEFAULT_K, algorithm: str = "depth-first", threads: int | None = None
    ) -> NDArray[np.int64]:
        """Count the distances to stored points that `knn` computes for each query.

        The count leaves out the sketch's lower bounds, and the float64 refinement of a distance that was already
        counted. So it compares the tree searches with each other and with the paper, but does not measure a sketch's
        work.
        """
        snapshot, threads = self._current(), self._or_default(threads)
        k = _check_k(k, snapshot.size, "points")
        if self._recipe.device:
            raise ValueError("a GPU compares every query with every point, so only the CPU counts distances")
        self._check_algorithm(algorithm, snapshot)
        for planner in snapshot.planners() if algorithm == "auto" else ():
            planner.build(k)
        searches = snapshot.plan(self._untabled(queries), algorithm, k, threads)
        with snapshot.searching(len(searches[0].queries)):
            return grid.run_nearest(searches, k, threads).progress["measured"].copy()

    def tune(self, k: int = _DEFAULT_K, *, match: Any = None) -> Tuning:
        """Build the sketch now, time it against the scan, and let ``"auto"`` use the faster.

        Without this call, ``"auto"`` scans until its scans have taken about as long as building and tuning would, and
        then does both. A large batch waits for that. After many small calls, it is done in a background thread.

        A tuning serves any k within a factor of four of its own. Each segment of the index is tuned, and the tuning
        returned is the first one's. No sketch is built where it cannot win, as on few points. On a GPU there is nothing
        to choose, so this only uploads the points and compiles.

        `match` lists columns that queries will match. Their posting lists, and sketches of the points that have their
        commonest values, are built now too.
        """
        snapshot, precedents = self._current(), Precedents()
        k = _check_k(k, snapshot.size, "points")
        schema = snapshot.recipe.schema
        snapshot.make_postings(titles := [] if match is None else check_match_titles(match, schema))
        if device := self._recipe.device:
            device.upload(snapshot.views())
            self.knn(self.get(self.ids[:1]), k)
            return Tuning(k, "linear", "linear", ())
        tunings = [planner.tune(k, precedents) for planner in snapshot.planners()]
        for planner, space in zip(snapshot.planners(), snapshot.spaces(), strict=True):
            for count in (2, 1):  # A call checks its queries, which tuning did not compile.
                space.check_queries(space.points_at(slice(count)))
            for title in titles:
                planner.prepare_match(title, schema[title], k)
        small.compile_handlers()
        return tunings[0]

    def clusters(self) -> Clusters:
        """Describe every cluster of the tree, building it if need be. Each segment's tree is listed in turn."""
        trees = [describe_clusters(planner.tree()) for planner in self._current().planners()]
        return Clusters(*map(np.concatenate, zip(*trees, strict=True)))

    def save(self, path: str | os.PathLike[str], names: Iterable[str] | None = None) -> None:
        """Write the index, with its tuning, to one file, atomically. The file holds nothing of a removed point.

        `names` has a name for every id ever given out, or one for each of `ids`. They become this index's names too.
        """
        if names is None:
            save_snapshot(Path(path), self._purged())
            return
        with self._changing:
            snapshot = self._purged()
            save_snapshot(Path(path), snapshot, by_segment := snapshot.names_by_segment(names))
            self._snapshot = snapshot.renamed(by_segment)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        threads: int | None = None,
        *,
        memory_map: bool = True,
        full_check: bool | None = True,
        device: Any = "cpu",
    ) -> Self:
        """Open a saved index, or raise ValueError if the file is damaged or of a newer format.

        While the file is mapped, `save` may replace it, and it may be moved or deleted. Nothing else may write into it.

        Every byte is checked, however large the file. With ``full_check=False``, a mapped file opens sooner, since
        dense vectors and their full codes are not checked. Damage there can then give a wrong neighbour, but no crash.
        Other kinds of points are still checked whole, and so is any segment before it is saved, merged or built over.
        """
        index = cls.__new__(cls)
        snapshot, index._file = load_snapshot(Path(path), memory_map, _check_threads(threads), full_check)
        index._assemble(snapshot, device)
        return index

    def _join(self, radius: float, algorithm: str = "auto", threads: int | None = None) -> Join:
        return Join(check_length("radius", radius, self._least_distance), algorithm, self._or_default(threads))

    def _blocked(
        self, whole: Snapshot, algorithm: str, among: Any, where: Any, match: Any
    ) -> tuple[Snapshot, list[str]]:
        """Return the points that pass a join's filters, and the columns on which a pair must agree."""
        titles = [] if match is None else check_match_titles(match, whole.recipe.schema)
        self._check_algorithm(algorithm, whole)
        return self._filtered(whole, among, where).for_joining(), titles

    def _for_each_id(
        self,
        find: Callable[[Snapshot, list[str], Join], NDArray[np.int64]],
        asked: Join,
        among: Any = None,
        where: Any = None,
        match: Any = None,
    ) -> NDArray[np.int64]:
        snapshot, titles = self._blocked(whole := self._current(), asked.algorithm, among, where, match)
        asked.advance(whole.size - snapshot.size)
        return find(snapshot, titles, asked)[whole.ids]

    def _assemble(self, snapshot: Snapshot, device: Any) -> None:
        if gpu := new_device(device, canonical_metric(snapshot.recipe.metric), snapshot.spaces()[0]):
            snapshot = Snapshot(snapshot.recipe._replace(device=gpu), snapshot.entries, snapshot.next_id)
        self._snapshot, self._recipe, space = snapshot, snapshot.recipe, snapshot.spaces()[0]
        self._metric = canonical_metric(self._recipe.metric)
        self._threads, self._least_distance = self._recipe.threads_for(space), space.least_distance
        self._changing, self._id_counts = Lock(), array("q")

    def _current(self) -> Snapshot:
        """Return the current snapshot. A call takes only one, so it sees the index before a change or after it."""
        if self._file:
            self._file.check_unchanged()
        return self._snapshot

    def _purged(self) -> Snapshot:
        """Drop the removed points from the index and return its new snapshot, so the next save need not do it again.

        A large index is left as it is, and is purged a segment at a time as it is written.
        """
        with self._changing:
            before = self._current()
            if not any(segment.is_large for segment, _ in before.views()) and (after := before.purged()) is not before:
                self._snapshot = _with_assumption_checked(after)
            return self._snapshot

    def _filtered(self, snapshot: Snapshot, among: Any, where: Any) -> Snapshot:
        if among is not None:
            snapshot = snapshot.filtered_by_id(self._as_ids(among, "among", snapshot))
        return snapshot if where is None else snapshot.filtered([check_where(where, snapshot.recipe.schema)])

    def _as_ids(self, ids: Any, name: str, snapshot: Snapshot) -> NDArray[Any]:
        """Check ids or a mask. A mask made before an `add`, perhaps another thread's, is padded with False."""
        given, counts = as_ids(ids, name), self._id_counts
        if given.dtype != np.bool_ or (length := len(given)) >= snapshot.next_id:
            return given
        # A mask with an entry for each point present may be meant by row, which after a removal is not by id.
        may_be_by_row = 0 < length == snapshot.size and snapshot.ids[-1] >= length
        if may_be_by_row or bisect.bisect_left(counts, length) == bisect.bisect_right(counts, length):
            return given
        return np.pad(given, (0, snapshot.next_id - length))

    def _untabled(self, data: Any, what: str = "queries") -> Any:
        if (type(data) is np.ndarray and not data.dtype.names) or (self._recipe.device and is_tensor(data)):
            return data
        metric, columns = self._recipe.metric, self._recipe.columns
        data, titles = _read(metric, data, what, columns)
        # Unless the points' titles say otherwise, their latitude is first.
        return data[:, ::-1] if _is_longitude_first(metric, titles) and not are_degrees(columns or ()) else data

    def _or_default(self, threads: int | None) -> int:
        return self._threads if threads is None else check_integer("threads", threads, 1)

    def _check_algorithm(self, algorithm: str, snapshot: Snapshot) -> None:
        check_choice("algorithm", algorithm, _CHOICES)
        if self._recipe.device and algorithm not in ("auto", "linear"):
            raise ValueError(f'{algorithm} runs only on the CPU: on a GPU, use "auto" or "linear"')
        is_news = algorithm in TREE_SEARCHES and not self._has_warned
        if is_news and (violation := snapshot.metric_violation()):
            self._has_warned = True
            warnings.warn(f'{algorithm} may miss neighbours, since {violation}. "auto" is exact', stacklevel=3)


def _with_assumption_checked(snapshot: Snapshot) -> Snapshot:
    """Warn and stop pruning in every segment, if any segment's sample shows that `assume_metric` is wrong."""
    if not snapshot.recipe.assume_metric or not (violation := snapshot.metric_violation()):
        return snapshot
    warnings.warn(f'assume_metric is set, but {violation}. So "auto" scans, and stays exact', stacklevel=3)
    return snapshot.without_pruning()


def _is_longitude_first(metric: Any, titles: tuple[str, ...] | None) -> bool:
    return titles is not None and metric in _SPHERICAL and are_degrees(titles, longitude_first=True)


def _are_many(queries: Any) -> bool:
    """Whether the queries are enough to be worth checking on several threads."""
    return type(queries) is np.ndarray and queries.size > _FEW_VALUES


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
    return untabled(on_host(data), what, columns, any_titles=DISTANCES[metric].any_length)
