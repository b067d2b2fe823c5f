"""Optional features of an adapter: radius search, filters, and adding and removing points.

Each is a subclass of `Adapter`. An adapter declares a feature by inheriting from its class.
"""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from cakes_bench.algorithms.base import Adapter, Grid, Problem, Search

# One query's filter, with an item for each column: the value to equal or, for lists, a tuple of values to contain.
Wanted: TypeAlias = tuple[Any, ...]

FEWEST_WORTH_AN_INDEX = 2000  # a graph search at high recall measures about as many points
_QUERIES_PER_JOINING_CALL = 1 << 14


class Radius(Adapter):
    """An adapter with a radius search, which finds every point within a distance of the query."""

    searches: ClassVar[frozenset[Search]] = frozenset({"k-NN", "radius"})

    @abstractmethod
    def within_one(self, query: Any, radius: float) -> ArrayLike:
        """Return the ids of the points at most `radius` from the query, in any order."""

    def within_batch(self, queries: Any, radius: float) -> Sequence[ArrayLike]:
        return self._each(self.within_one, queries, radius)

    def join(self, points: Any, queries: Any, radius: float) -> Callable[[], tuple[ArrayLike, ArrayLike]]:
        """Build the index again, and find every pair of points within the radius. Both steps are timed.

        `queries` is the same points, after `prepare` for a batch. Returns a function, which is called after the clock
        stops. That gives two arrays, with the first and the second id of each pair. A pair may be in either order, or
        in both.
        """
        self.build(points)
        starts = range(0, len(queries), _QUERIES_PER_JOINING_CALL)
        found: Any = [self.within_batch(queries[start : start + _QUERIES_PER_JOINING_CALL], radius) for start in starts]
        return lambda: as_pairs([row for rows in found for row in (rows() if callable(rows) else rows)])


class Allows(Adapter):
    """An adapter that takes one filter for all the queries, as a config's `among` and `where` make."""

    @abstractmethod
    def allow(self, mask: NDArray[np.bool_]) -> None:
        """Restrict all later k-NN searches to the ids where `mask` is true. Called after `build`, and not timed."""


class Matches(Adapter):
    """An adapter that takes a different filter for each query.

    The harness sets `columns` before `build`, which should index them. They have a row for each point, are titled c0,
    c1 and so on, and hold integers or lists of integers. Every filter is encoded in this way, so that no title or value
    from the user's files gets into a database's query language.
    """

    columns: pl.DataFrame = pl.DataFrame()

    @abstractmethod
    def match_one(self, query: Any, k: int, wanted: Wanted) -> ArrayLike:
        """Return the ids of the k nearest points that pass the filter `wanted`, or of fewer if fewer pass."""

    def match_batch(self, queries: Any, k: int, wanted: Sequence[Wanted]) -> Any:
        return [self.match_one(query, k, own) for query, own in zip(queries, wanted, strict=True)]

    def plan(self, queries: Any, k: int, wanted: Sequence[Wanted]) -> str | None:
        """Describe how these queries would be answered, such as "HNSW 80%, a scan 20%", for the `plan` column.

        In an experiment with no filter, each item of `wanted` is an empty tuple.
        """
        return None


class Selects(Adapter):
    """An adapter whose search can be restricted to a bitmap of ids.

    The module `partitioned` builds on this to give it a filter for each query.
    """

    @abstractmethod
    def select_one(self, query: Any, k: int, bitmap: NDArray[np.uint8]) -> ArrayLike:
        """Return the k nearest ids among those set in `bitmap`, where id i is `bitmap[i // 8] >> i % 8 & 1`."""

    def shrink(self, share: float) -> None:
        """Scale the build parameters for an index of only this share of the points. Called before `build`."""


class Changes(Adapter):
    """An adapter that can add and remove points after the build, as a runbook requires."""

    @abstractmethod
    def add(self, points: Any, ids: NDArray[np.int64]) -> None:
        """Add points under these ids, which count on from the highest so far. A removed id is never used again."""

    @abstractmethod
    def remove(self, ids: NDArray[np.int64]) -> None: ...

    def settle(self) -> None:
        """Finish any work that the library would do in the background. Called and timed at the end of each step."""


def scan_grid(problem: Problem, cardinality: int) -> Grid:
    """The values of `scan_below` to try, for a `Selects` adapter under a filter on columns of lists.

    A query whose filter passes fewer points than `scan_below` scans them, and does not use the index.
    """
    counts = {max(FEWEST_WORTH_AN_INDEX, cardinality // share) for share in (100, 20, 5)}
    return {"scan_below": sorted(counts)} if problem.filter == "lists" else {}


def tags_of(wanted: Wanted) -> list[tuple[int, int]]:
    """Flatten a query's filter into (column number, value) pairs, all of which a point must have."""
    return [(place, one) for place, own in enumerate(wanted) for one in (own if type(own) is tuple else (own,))]


def as_shares(plans: Iterable[str]) -> str:
    """Summarise the plan of each query as percentages, in the form that `Matches.plan` returns."""
    counts = Counter(plans)
    return ", ".join(f"{plan} {count / counts.total():.0%}" for plan, count in counts.most_common())


def lacking(adapter: type[Adapter], problem: Problem) -> str | None:
    """Return why the adapter cannot run the problem's filter or runbook, or None if it can."""
    if problem.filter and not issubclass(adapter, Matches | Selects):
        if not issubclass(adapter, Allows):
            return "has no filter here"
        if problem.filter != "mask":
            return "has no filter that differs from query to query"
    if problem.has_runbook and not issubclass(adapter, Changes):
        return "cannot both add and remove points once it is built"
    return None


def with_abilities(adapter: type[Adapter]) -> type[Adapter]:
    """Mix `Radius` or `Allows` into a user's adapter that defines `within_one` or `allow` without inheriting it."""
    written = [kind for kind, method in ((Radius, "within_one"), (Allows, "allow")) if hasattr(adapter, method)]
    missing = [kind for kind in written if not issubclass(adapter, kind)]
    return type(adapter.__name__, (adapter, *missing), {}) if missing else adapter


def as_pairs(rows: Sequence[Any]) -> tuple[ArrayLike, ArrayLike]:
    """Turn a row of neighbours for each point into the two arrays of ids that a join gives."""
    partners = np.concatenate([np.asarray(row, np.int64) for row in rows])
    return np.repeat(np.arange(len(rows)), [len(row) for row in rows]), partners
