"""scikit-learn's NearestNeighbors: a scan, a k-d tree or a ball tree."""

import math
from typing import Any, ClassVar, Literal

import numpy as np
import sklearn
from sklearn.neighbors import NearestNeighbors

from cakes_bench.algorithms.abilities import Radius
from cakes_bench.algorithms.base import Grid, GridStyle, Mode, Problem, unit_rows
from cakes_bench.common.naming import import_named, is_import_path

_MOST_DIMENSIONS_FOR_TREES = 15  # where scikit-learn's own "auto" gives up on them


class Neighbors(Radius):
    metrics = frozenset({"euclidean", "cosine", "manhattan", "chebyshev"})
    packages = ("scikit-learn",)
    build_parameters: ClassVar = {"algorithm": Literal["brute", "kd_tree", "ball_tree"]}
    approximate = False
    batch_shares_work = True

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        if not is_import_path(problem.metric):
            return super().obstacle(problem)
        if problem.kind not in ("vectors", "bits"):
            return f"takes a function only of arrays of one length, and not of {problem.kind}"
        return super().obstacle(problem._replace(metric="euclidean"))

    @classmethod
    def grid_for(cls, problem: Problem, style: GridStyle, cardinality: int) -> Grid:
        """Under a user's function, try the ball tree only if it is declared a metric. The k-d tree takes none."""
        if is_import_path(problem.metric):
            return {"algorithm": ["brute", "ball_tree"] if problem.assume_metric else ["brute"]}
        return super().grid_for(problem, style, cardinality)

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        with_trees = style == "wide" or dimension <= _MOST_DIMENSIONS_FOR_TREES
        return {"algorithm": ["brute", "kd_tree", "ball_tree"] if with_trees else ["brute"]}

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return 3 * data_bytes  # the trees copy the points as float64

    def build(self, points: Any) -> None:
        metric = self.context.metric
        self._dtype = None if is_import_path(metric) else points.dtype  # mixed types would miss the compiled scan
        if is_import_path(metric):
            metric = import_named(metric, self.context.folder)
            if points.dtype.kind != "f":  # its tree would hand the function floats
                self.params["algorithm"] = "brute"
        # Its cosine has no compiled scan and no tree. Among unit points, Euclidean distance ranks alike and has both.
        self._on_sphere = metric == "cosine" and bool(points.any(axis=1).all())
        if self._on_sphere:
            points, metric = unit_rows(points), "euclidean"
        elif metric == "cosine":
            self.params["algorithm"] = "brute"
        self._points = points
        self._index = NearestNeighbors(metric=metric, n_jobs=self.context.threads, **self.params).fit(points)

    def prepare(self, queries: Any, mode: Mode) -> Any:
        queries = np.ascontiguousarray(queries, self._dtype)
        return queries[:, None] if mode == "single" else queries

    def search_one(self, query: Any, k: int) -> Any:
        if self._on_sphere:
            query = unit_rows(query)
        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            return self._index.kneighbors(query, k, return_distance=False)

    def search_batch(self, queries: Any, k: int) -> Any:
        return self.search_one(queries, k)

    def within_one(self, query: Any, radius: float) -> Any:
        return self.within_batch(query, radius)[0]

    def within_batch(self, queries: Any, radius: float) -> Any:
        if self._on_sphere:
            queries, radius = unit_rows(queries), math.sqrt(2 * radius)
        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            return self._index.radius_neighbors(queries, radius, return_distance=False)

    def index_bytes(self) -> int | None:
        return int(self._points.nbytes) if self.params["algorithm"] == "brute" else None
