"""CAKES as it was published: the tree, and whichever of its three searches the paper's tuning picks."""

from time import perf_counter
from typing import Any, ClassVar

import numpy as np
from pydantic import PositiveInt

from cakes_bench.algorithms.base import Mode, OwnTrial, Params, Problem
from cakes_bench.algorithms.cakes import DepthFirst
from cakes_core.choice.catalogue import TREE_SEARCHES
from cakes_core.parts.forms import points_at
from cakes_core.tree.statistics import centers_at_depth

_DEPTH = 10


class Paper(DepthFirst):
    """Unlike `Index.tune`, it drops no search early, and lets a centre find itself and its copies."""

    build_parameters: ClassVar = {**DepthFirst.build_parameters, "centers": PositiveInt}

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        return False  # it tests one claim, and repeats the row of one of the three searches

    def tune_itself(self, k: int) -> list[OwnTrial]:
        centers = self._centers()
        seconds = {search: self._seconds_to_search(centers, k, search) for search in TREE_SEARCHES}
        self.algorithm = min(seconds, key=seconds.__getitem__)
        return [
            OwnTrial({"search": search}, "single", len(centers) / spent, len(centers), search == self.algorithm)
            for search, spent in seconds.items()
        ]

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        return {"search": self.algorithm}

    def _seconds_to_search(self, centers: list[Any], k: int, search: str) -> float:
        self._index.knn(centers[-1], k, search, self.context.threads)  # compiling is not timed
        start = perf_counter()
        for center in centers:
            self._index.knn(center, k, search, self.context.threads)
        return perf_counter() - start

    def _centers(self) -> list[Any]:
        """Each as a batch of one query."""
        part = self._index._part
        positions = np.random.default_rng(self.context.seed).permutation(centers_at_depth(part.tree(), _DEPTH))
        ids = part.tree().ids[positions[: self.params.get("centers")]]
        return [points_at(part.catalogue.space, part.catalogue.positions_of(ids[[place]])) for place in range(len(ids))]
