"""symscan: a hash table of every string's deletion variants. It has only radius search."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import psutil
from symscan import CachedRef, get_neighbors_within

from cakes_bench.algorithms.abilities import Radius
from cakes_bench.algorithms.base import Mode, Problem, UnsuitedError, split_rows

_LARGEST_RADIUS = 254
_MOST_USEFUL_VARIANTS = 2000  # of one string: the table holds them all
_SPARE_LETTER = 127  # for a query's letters that no point has


class Deletions(Radius):
    """symscan's table. It uses Rayon, whose number of threads is set in each job's environment."""

    metrics = frozenset({"levenshtein", "hamming"})
    kinds = frozenset({"strings"})
    searches = frozenset({"radius"})
    packages = ("symscan",)
    approximate = False

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        edits = min(int(max(problem.radius, default=0)), problem.dimension // 2)
        return super().suits(problem) and math.comb(problem.dimension, edits) <= _MOST_USEFUL_VARIANTS

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return 200 * data_bytes  # for words, at two edits

    @classmethod
    def is_exact(cls, metric: str) -> bool:
        return True

    def before_build(self, points: Any) -> Any:
        self._letters = _ascii_letters(points)
        return self.prepare(points, "batch")

    def prepare(self, queries: Any, mode: Mode) -> Any:
        return [text.translate(self._letters) for text in queries]

    def build(self, points: Any) -> None:
        if self.context.largest_radius > _LARGEST_RADIUS:
            raise UnsuitedError(f"takes a radius of at most {_LARGEST_RADIUS}")
        metric: Any = self.context.metric
        before = psutil.Process().memory_info().rss
        self._index = CachedRef(points, int(self.context.largest_radius), metric)
        self._bytes = psutil.Process().memory_info().rss - before

    def search_one(self, query: Any, k: int) -> Any:
        raise NotImplementedError

    def within_one(self, query: Any, radius: float) -> Any:
        return self._index.get_neighbors_across([query], int(radius))[1]

    def within_batch(self, queries: Any, radius: float) -> Any:
        rows, ids, _ = self._index.get_neighbors_across(queries, int(radius))
        return lambda: split_rows(ids[np.argsort(rows)], np.bincount(rows + 1, minlength=len(queries) + 1).cumsum())

    def join(self, points: Any, queries: Any, radius: float) -> Any:
        metric: Any = self.context.metric
        found = get_neighbors_within(points, int(radius), metric)
        return lambda: found[:2]

    def index_bytes(self) -> int | None:
        """How much the process grew during the build, since symscan does not report a size."""
        return self._bytes if self._bytes > 0 else None


def _ascii_letters(points: list[str]) -> dict[int, int]:
    """symscan takes only ASCII, and renaming the letters changes no distance."""
    letters = sorted(set("".join(points)))
    if len(letters) > _SPARE_LETTER:
        raise UnsuitedError(f"takes at most {_SPARE_LETTER} different letters, and the points have {len(letters)}")
    return defaultdict(lambda: _SPARE_LETTER, {ord(letter): code for code, letter in enumerate(letters)})
