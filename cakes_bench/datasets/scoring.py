"""Scoring answers against the ground truth. Only their ids are used: every distance is measured again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_bench.common.devices import CPU
from cakes_bench.datasets.distances import Floats, Measure, float32_slack, largest_terms, with_rounding
from cakes_bench.datasets.rows import AnyPoints, Chosen, take
from cakes_bench.datasets.scan import Inside, Nearest, scan
from cakes_bench.formats import Points

ANN_BENCHMARKS_SLACK = 1e-3


class Score(NamedTuple):
    """The accuracy of some answers. The fields are named as the columns of the search table."""

    recall: float
    recall_ann: float
    recall_float32: float
    perfect_share: float
    recall_p1: float
    neighbors_per_query: float | None = None


class Counted(NamedTuple):
    """Answers that are ready to score: k for each query, with their true distances."""

    ids: NDArray[np.int64]  # -1 for a missing, repeated or impossible id
    distances: Floats  # infinity where the id is -1
    forbidden: NDArray[np.int64]  # for each query, how many of its ids do not exist, or fail its filter


class Group(NamedTuple):
    """Queries whose filters pass the same points, and the ids of those points."""

    queries: NDArray[np.int64]
    ids: NDArray[np.int64]  # ascending


@dataclass(frozen=True)
class _Scorer:
    """The base class of the scorers.

    In the methods, `asked` has the number of the query that each answer is for. By default, the answers are for the
    first queries, in order.
    """

    metric: str
    measure: Measure
    points: AnyPoints
    queries: Points
    groups: Sequence[Group] | None = field(default=None, kw_only=True)  # None: there is no filter

    def fill(self: Any, first: int = 0, report: Callable[[int], None] = lambda _: None, device: str = CPU) -> None:
        """Compute the ground truth by scanning the points from `first` on. It must already cover the earlier ones."""
        if self.groups is None:
            scan(self.truth, self.metric, self.measure, self.points, self.queries, first, report, device)
            return
        done = 0
        for queries, ids in self.groups:
            ids = ids[ids.searchsorted(first) :]
            if len(ids):
                own, asked = self.truth.blank_for(queries), take(self.queries, queries)
                scan(own, self.metric, self.measure, Chosen(self.points, ids), asked, device=device)
                self.truth.take_in(own, queries, ids)
            before, done = done, done + len(queries) * (len(self.points) - first)
            report(done // len(self.queries) - before // len(self.queries))

    def allowed(self, query: int) -> NDArray[np.int64] | None:
        return self._allowed[query] if self._allowed else None

    @cached_property
    def _allowed(self) -> dict[int, NDArray[np.int64]]:
        return {query: ids for queries, ids in self.groups or () for query in queries.tolist()}

    def _are_possible(self, query: int, given: NDArray[np.int64]) -> NDArray[np.bool_]:
        if (ids := self.allowed(query)) is None:
            return np.asarray((given >= 0) & (given < len(self.points)))
        return np.asarray(ids.take(ids.searchsorted(given), mode="clip") == given if len(ids) else given != given)

    def _limits(self, distances: Floats) -> Floats:
        """The furthest that a right answer may be, given each query's true distance.

        There is a row for each of `recall`, `recall_ann` and `recall_float32`, in that order.
        """
        strict = with_rounding(self.metric, distances, self._terms)
        return np.array(
            [strict, strict + ANN_BENCHMARKS_SLACK, strict + float32_slack(self.metric, distances, self.queries)]
        )

    @cached_property
    def _terms(self) -> Floats:
        return largest_terms(self.metric, self.points, self.queries)

    def _distances(self, query: int, ids: NDArray[np.int64], truth: Nearest | Inside) -> Floats:
        """The distances from a query to these ids. Those in the ground truth are reused, since some are costly."""
        distances = np.empty(len(ids))
        _, known, places = np.intersect1d(ids, truth.ids[query], return_indices=True)
        distances[known] = truth.distances[query][places]
        others = np.delete(np.arange(len(ids)), known)
        if len(others):
            distances[others] = self.measure(self.queries[query], take(self.points, ids[others]), np.inf)
        return distances


@dataclass(frozen=True)
class Scorer(_Scorer):
    """Some queries, and their true neighbours among some points."""

    truth: Nearest

    def count(self, answers: Any, k: int, asked: Sequence[int] | None = None) -> Counted:
        """Clean up the answers, and measure their true distances. Ids past the k-th are ignored."""
        ids, distances = np.full((len(answers), k), -1, np.int64), np.full((len(answers), k), np.inf)
        wrong = np.zeros(len(answers), np.int64)
        for row, (query, answer) in enumerate(zip(asked or range(len(answers)), answers, strict=True)):
            given = np.asarray(answer).ravel()[:k].astype(np.int64)
            possible = self._are_possible(query, given)
            wrong[row] = np.count_nonzero(~possible & (given != -1))
            first_places = np.unique(given, return_index=True)[1]
            places = first_places[possible[first_places]]
            ids[row, places], distances[row, places] = given[places], self._distances(query, given[places], self.truth)
        return Counted(ids, distances, wrong)

    def hits(self, counted: Counted, asked: Sequence[int] | None = None) -> NDArray[np.int64]:
        """How many of each query's answers are right: a row for each of the three recalls."""
        queries, k = counted.ids.shape
        known = self.truth.distances[:, :k]
        furthest = np.where(np.isfinite(known), known, -np.inf).max(axis=1)  # a filter may allow fewer than k
        limits = self._limits(np.where(np.isfinite(furthest), furthest, 0))[:, asked or range(queries), None]
        return np.asarray(np.count_nonzero(counted.distances <= limits, axis=2))

    def score(self, answers: Any, k: int, asked: Sequence[int] | None = None) -> Score:
        counted = answers if isinstance(answers, Counted) else self.count(answers, k, asked)
        right = self.hits(counted, asked)
        return _score(right, np.broadcast_to(self.possible(counted, asked), right.shape))

    def possible(self, counted: Counted, asked: Sequence[int] | None = None) -> NDArray[np.int64]:
        """The denominator of each query's recall, which is usually k.

        If its filter passes fewer points, it is their number plus the forbidden ids that were returned, up to k.
        """
        queries, k = counted.ids.shape
        true = np.count_nonzero(self.truth.ids[asked or range(queries), :k] >= 0, axis=1)
        return np.asarray(np.minimum(true + counted.forbidden, k))


@dataclass(frozen=True)
class RadiusScorer(_Scorer):
    """Some queries, and all the points within a radius of each."""

    radius: float

    @cached_property
    def truth(self) -> Inside:
        """The ground truth, which is empty until `fill`. It includes points that only rounding could put inside."""
        return Inside(self._radii[0])

    @cached_property
    def _radii(self) -> Floats:
        return self._limits(np.full(len(self.queries), self.radius))

    def score(self, answers: Any, k: int | None = None, asked: Sequence[int] | None = None) -> Score:
        """Score the answers. Recall is right answers / (true points + wrong answers), so extra answers lower it."""
        tallies = [self._tally(*pair) for pair in zip(asked or range(len(answers)), answers, strict=True)]
        true, right, wrong = np.transpose(tallies, (1, 2, 0))
        return _score(right, true + wrong)._replace(neighbors_per_query=float(true.mean()))

    def _tally(self, query: int, answer: Any) -> NDArray[np.int64]:
        """Count one query's true points, right answers and wrong answers, for each of the three recalls."""
        given = np.unique(np.asarray(answer).astype(np.int64))
        given = given[given != -1]
        possible = given[self._are_possible(query, given)]
        distances, radii = self._distances(query, possible, self.truth), self._radii[:, query]

        def count_inside(found: Floats) -> int:
            """A point that rounding could put on either side of the radius counts neither way."""
            return int(np.count_nonzero((found == self.radius) | (found <= 2 * self.radius - radii[0])))

        true, near = count_inside(self.truth.distances[query]), np.count_nonzero(distances <= radii[:, None], axis=1)
        return np.array([[true] * 3, [count_inside(distances), *np.minimum(near[1:], true)], len(given) - near])


def new_scorer(
    metric: str,
    measure: Measure,
    points: AnyPoints,
    queries: Points,
    k: int,
    radius: float | None,
    groups: Sequence[Group] | None = None,
) -> Scorer | RadiusScorer:
    """Make a scorer for the radius, or for k-NN if that is None. Call its `fill` to compute the ground truth."""
    if radius is None:
        return Scorer(metric, measure, points, queries, Nearest.empty(len(queries), k), groups=groups)
    return RadiusScorer(metric, measure, points, queries, radius, groups=groups)


def _score(right: NDArray[np.int64], possible: NDArray[np.int64]) -> Score:
    """Pool counts into a score. Both arrays have a row for each of the three recalls, and a column for each query."""
    strict, ann, float32 = (
        float(hits.sum() / out_of.sum()) if out_of.any() else 1.0 for hits, out_of in zip(right, possible, strict=True)
    )
    each = np.where(possible[0] > 0, right[0] / np.maximum(possible[0], 1), 1.0)
    return Score(strict, ann, float32, float(np.mean(each == 1)), float(np.quantile(each, 0.01, method="inverted_cdf")))
