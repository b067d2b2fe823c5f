"""Ground truth: cached on disk, extended from a smaller size when there is one, and used to score answers."""

import hashlib
import json
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_bench.datasets.dataset import AnyPoints, take
from cakes_bench.datasets.distances import Floats, Measure, largest_terms, with_rounding
from cakes_bench.datasets.scan import Inside, Nearest, scan
from cakes_bench.files import replacing
from cakes_bench.formats import Points

ANN_BENCHMARKS_SLACK = 1e-3
_CACHE_VERSION = 1


class Score(NamedTuple):
    recall: float
    recall_ann: float
    ids: NDArray[np.int64]  # the answers as they were counted: -1 for a missing, repeated or impossible id
    distances: Floats  # infinity where the id is -1


class RadiusScore(NamedTuple):
    recall: float
    recall_ann: float
    neighbors_per_query: float


@dataclass(frozen=True)
class _Exam:
    metric: str
    measure: Measure
    points: AnyPoints
    queries: Points

    def _with_rounding(self, distances: Any) -> Floats:
        """For a distance to each of the first queries."""
        return with_rounding(self.metric, distances, self._terms[: len(distances)])

    @cached_property
    def _terms(self) -> Floats:
        return largest_terms(self.metric, self.points, self.queries)

    def _distances(self, query: int, ids: NDArray[np.int64], truth: Nearest | Inside) -> Floats:
        """The scan has already measured the true neighbours, which matters when a distance takes milliseconds."""
        distances = np.empty(len(ids))
        _, known, places = np.intersect1d(ids, truth.ids[query], assume_unique=True, return_indices=True)
        distances[known] = truth.distances[query][places]
        others = np.delete(np.arange(len(ids)), known)
        if len(others):
            distances[others] = self.measure(self.queries[query], take(self.points, ids[others]), np.inf)
        return distances


@dataclass(frozen=True)
class Judge(_Exam):
    """Some queries, and their true neighbours among some points."""

    truth: Nearest

    def score(self, answers: Any, k: int) -> Score:
        """Score the ids returned for the first `len(answers)` queries. Ids past the k-th are ignored."""
        ids, distances = np.full((len(answers), k), -1, np.int64), np.full((len(answers), k), np.inf)
        for query, answer in enumerate(answers):
            given = np.asarray(answer).ravel()[:k].astype(np.int64)
            first_places = np.unique(given, return_index=True)[1]
            places = first_places[(given[first_places] >= 0) & (given[first_places] < len(self.points))]
            ids[query, places], distances[query, places] = (
                given[places],
                self._distances(query, given[places], self.truth),
            )
        limit = self._with_rounding(self.truth.distances[: len(answers), k - 1])[:, None]
        within, nearly = distances <= limit, distances <= limit + ANN_BENCHMARKS_SLACK
        return Score(float(within.mean()), float(nearly.mean()), ids, distances)


@dataclass(frozen=True)
class RadiusJudge(_Exam):
    """Some queries, and all the points within a radius of each."""

    radius: float

    @cached_property
    def truth(self) -> Inside:
        """Empty until it is scanned. It also holds the points that only rounding could put inside."""
        return Inside(self._reaches)

    @cached_property
    def _reaches(self) -> Floats:
        return self._with_rounding(np.full(len(self.queries), self.radius))

    def score(self, answers: Any) -> RadiusScore:
        """Right answers, as a share of the true ones and the wrong ones together: returning too much loses too."""
        totals = sum((self._tally(query, answer) for query, answer in enumerate(answers)), np.zeros(5))
        true, right, wrong, nearly_right, clearly_wrong = totals.tolist()
        return RadiusScore(
            right / (true + wrong) if true + wrong else 1.0,
            nearly_right / (true + clearly_wrong) if true + clearly_wrong else 1.0,
            true / len(answers),
        )

    def _tally(self, query: int, answer: Any) -> Floats:
        given = np.unique(np.asarray(answer).astype(np.int64))
        given = given[given != -1]
        possible = given[(given >= 0) & (given < len(self.points))]
        distances, reach = self._distances(query, possible, self.truth), self._reaches[query]

        def count_inside(found: Floats) -> int:
            """A point that rounding could put on either side of the radius counts neither way."""
            return int(np.count_nonzero((found == self.radius) | (found <= 2 * self.radius - reach)))

        true = count_inside(self.truth.distances[query])
        near, nearly = (np.count_nonzero(distances <= reach + slack) for slack in (0, ANN_BENCHMARKS_SLACK))
        return np.array([true, count_inside(distances), len(given) - near, min(nearly, true), len(given) - nearly])


def fill_truth(judge: Judge | RadiusJudge, first: int = 0, report: Callable[[float], None] = lambda _: None) -> None:
    scan(judge.truth, judge.metric, judge.measure, judge.points, judge.queries, first, report)


class TruthCache:
    """The truths for one series of nested sizes, a file for each. `identity` is all that decides their contents."""

    def __init__(self, data_folder: Path, identity: dict[str, Any]) -> None:
        key = hashlib.sha256(json.dumps([_CACHE_VERSION, identity], sort_keys=True).encode()).hexdigest()
        self._folder = data_folder / "truth" / key[:32]

    def fill(self, judge: Judge | RadiusJudge, report: Callable[[float], None]) -> None:
        covered = self._restore_largest_prefix(len(judge.points), judge.truth)
        if covered < len(judge.points):
            fill_truth(judge, covered, report)
            self._keep(len(judge.points), judge.truth)

    def _restore_largest_prefix(self, cardinality: int, truth: Nearest | Inside) -> int:
        sizes = (int(path.stem) for path in self._folder.glob("*.npz") if path.stem.isdecimal())
        for size in sorted((size for size in sizes if size <= cardinality), reverse=True):
            try:
                with (self._folder / f"{size}.npz").open("rb") as file, np.load(file, allow_pickle=False) as stored:
                    truth.restore(stored)
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                continue  # damaged, so it is computed again
            return size
        return 0

    def _keep(self, cardinality: int, truth: Nearest | Inside) -> None:
        try:
            with replacing(self._folder / f"{cardinality}.npz") as scratch, scratch.open("wb") as file:
                np.savez(file, **truth.stored())
        except OSError as error:  # a read-only data folder costs time, but need not stop the run
            warnings.warn(f"the ground truth is not cached in {self._folder.parent}: {error.strerror}", stacklevel=1)
