"""CAKES as it was published: the tree, and whichever of its three searches the paper's tuning picks."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any, ClassVar

import numpy as np
from pydantic import PositiveInt

from cakes_bench.algorithms.base import Grid, GridStyle, Mode, OwnTrial, Params, Problem
from cakes_bench.algorithms.cakes import DepthFirst

TREE_SEARCHES = ("depth-first", "breadth-first", "repeated-rnn")
_DEPTH = 10


class Paper(DepthFirst):
    """The paper's tuning: time the three tree searches on the cluster centres at depth 10, and pick the fastest.

    Unlike `Index.tune`, it drops no search early. A centre's nearest neighbours are itself and its noisy copies, so
    `past_copies` asks for as many more neighbours as the centre has copies.
    """

    build_parameters: ClassVar = {**DepthFirst.build_parameters, "centers": PositiveInt, "past_copies": bool}
    _rates: Mapping[int, dict[str, float]] = {}  # by k

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        return False  # it tests one claim, and repeats the row of one of the three searches

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        return {}

    def tune_itself(self, k: int) -> list[OwnTrial]:
        if k not in self._rates:
            self._rates = {**self._rates, k: self._time_searches(k)}
        rates = self._rates[k]
        self.algorithm = max(rates, key=rates.__getitem__)
        return [
            OwnTrial({"search": search}, "single", qps, self._center_count, search == self.algorithm)
            for search, qps in rates.items()
        ]

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        return {"search": self.algorithm}

    def _time_searches(self, k: int) -> dict[str, float]:
        """Return each tree search's queries a second on the centres.

        The searches take turns, so that a change in the machine's speed affects all three. Each starts at a different
        centre, so that one does not warm the cache for the next.
        """
        centers, seconds = self._centers(k), dict.fromkeys(TREE_SEARCHES, 0.0)
        self._center_count = len(centers)
        for search in TREE_SEARCHES:
            self._index.knn(centers[-1][0], k, search, self.context.threads)  # compiling is not timed
        for turn in range(len(centers)):
            for place, search in enumerate(TREE_SEARCHES):
                (center, wanted), start = centers[turn - place * len(centers) // len(TREE_SEARCHES)], perf_counter()
                self._index.knn(center, wanted, search, self.context.threads)
                seconds[search] += perf_counter() - start
        return {search: len(centers) / spent for search, spent in seconds.items()}

    def _centers(self, k: int) -> list[tuple[Any, int]]:
        """The centres to time, each as a batch of one query with the number of neighbours to ask for."""
        centers = self._index.centers(_DEPTH)
        places = np.random.default_rng(self.context.seed).permutation(len(centers))[: self.params.get("centers")]
        copies = self._index.copies_of_centers(_DEPTH, places) if self.params.get("past_copies") else 0 * places
        return [
            (centers[place : place + 1], min(k + int(extra), len(self._index)))
            for place, extra in zip(places, copies, strict=True)
        ]
