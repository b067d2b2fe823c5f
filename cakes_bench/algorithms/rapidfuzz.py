"""RapidFuzz: a scan of bit-parallel edit distances. Which of its calls is fastest depends on the strings."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import NonNegativeInt
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from cakes_bench.algorithms.abilities import Radius
from cakes_bench.algorithms.base import Grid, GridStyle, Mode, Params, split_rows

_MOST_DISTANCES_A_CALL = 1 << 26
_LONGEST_IN_ONE_WORD = 64


class Scan(Radius):
    """A scan by one of RapidFuzz's calls, which tuning chooses.

    `topk` and `extract` tighten a cut-off as they go. `cdist` has no cut-off, but compares several short strings at
    once with SIMD.
    """

    metrics = frozenset({"levenshtein"})
    packages = ("rapidfuzz",)
    search_parameters: ClassVar = {"call": Literal["topk", "extract", "cdist"], "score_hint": NonNegativeInt | None}
    batch_shares_work = True

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        if dimension <= _LONGEST_IN_ONE_WORD:
            return {"call": ["topk", "extract", "cdist"], "score_hint": [None]}
        # Given a hint, it tries a narrow band first and doubles it.
        return {"call": ["topk", "extract"], "score_hint": [None, dimension // 8]}

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return data_bytes + 100 * cardinality + 4 * _MOST_DISTANCES_A_CALL

    @classmethod
    def is_exact(cls, metric: str) -> bool:
        return True

    def build(self, points: Any) -> None:
        self._strings = list(points)
        self._matcher = process.Matcher(self._strings, scorer=Levenshtein.distance)

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        self._call, self._hint = params.get("call", "topk"), params.get("score_hint")
        return params

    def search_one(self, query: Any, k: int) -> Any:
        if self._call != "extract":
            return self.search_batch([query], k)[0]
        options: Params = {"limit": k, "score_hint": self._hint, "workers": self.context.threads}
        return [row for _, _, row in process.extract(query, self._strings, scorer=Levenshtein.distance, **options)]

    def search_batch(self, queries: Any, k: int) -> Any:
        if self._call == "extract":
            return super().search_batch(queries, k)
        options: Params = {"score_hint": self._hint, "workers": self.context.threads}
        if self._call == "topk":
            return self._matcher.topk(queries, k, **options).indices
        step = max(1, _MOST_DISTANCES_A_CALL // len(self._strings))
        tables = (self._matcher.all(queries[start : start + step], **options) for start in range(0, len(queries), step))
        return [_smallest(distances, k) for table in tables for distances in table]

    def within_one(self, query: Any, radius: float) -> Any:
        return self._matches([query], radius).indices

    def within_batch(self, queries: Any, radius: float) -> Any:
        found = self._matches(queries, radius)
        return lambda: split_rows(found.indices, found.indptr)

    def _matches(self, queries: Any, radius: float) -> Any:
        edits = int(min(radius, 2**31))
        return self._matcher.within(queries, score_cutoff=edits, score_hint=self._hint, workers=self.context.threads)


def _smallest(distances: Any, k: int) -> Any:
    """Distances tie so often that finding the k-th value, and then its rows, beats partitioning the rows."""
    rows = np.flatnonzero(distances <= np.partition(distances, k - 1)[k - 1])
    return rows[np.argsort(distances[rows], kind="stable")[:k]]
