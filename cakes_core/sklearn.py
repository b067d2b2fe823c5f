"""CAKES in scikit-learn pipelines. This is the only module that needs scikit-learn."""

import functools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from cakes_core.common.checks import check_choice, check_integer, check_length
from cakes_core.index import Index
from cakes_core.search.results import Neighbors
from cakes_core.segments.segment import ALGORITHMS
from cakes_core.spaces.registry import DISTANCES, canonical_metric

try:
    from joblib import effective_n_jobs
    from scipy.sparse import csr_array, csr_matrix, issparse, vstack
    from sklearn import get_config
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.neighbors._base import KNeighborsMixin, RadiusNeighborsMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("cakes_core.sklearn needs scikit-learn: pip install scikit-learn") from error

__all__ = ["CakesNeighbors", "CakesRadiusTransformer", "CakesTransformer"]

_MODES = ("distance", "connectivity")
_ALIASES = {"l1": "manhattan", "cityblock": "manhattan", "l2": "euclidean", "infinity": "chebyshev"}
_MINKOWSKI = {1: "manhattan", 2: "euclidean", math.inf: "chebyshev"}
_THEIR_ALGORITHMS = {"brute": "linear", "kd_tree": "auto", "ball_tree": "auto"}

_Metric = str | Callable[..., Any]


class _Base(BaseEstimator):
    """The base of the three estimators. `CakesTransformer` describes the parameters."""

    algorithm: str
    leaf_size: int
    metric: _Metric
    p: float
    metric_params: dict[str, Any] | None
    n_jobs: int | None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Index the samples. `y` is ignored."""
        check_choice("mode", getattr(self, "mode", "distance"), _MODES)
        check_choice("algorithm", self.algorithm, ("auto", *ALGORITHMS, *_THEIR_ALGORITHMS))
        if (count := getattr(self, "n_neighbors", None)) is not None:
            check_integer("n_neighbors", count, 1)
        if (radius := getattr(self, "radius", None)) is not None:
            check_length("radius", radius, -math.inf)
        options, samples = self._metric_options(), self._checked(X, reset=True)
        self.index_ = Index(self._as_points(samples), threads=self._threads(), leaf_size=self.leaf_size, **options)
        self.n_samples_fit_ = self._n_features_out = len(self.index_)
        self.effective_metric_, self.effective_metric_params_ = (options["metric"], dict(self.metric_params or {}))
        self._is_sparse = issparse(samples)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def _fit_X(self) -> Any:
        """The fitted samples, under the name that scikit-learn's `kneighbors_graph` reads."""
        check_is_fitted(self)
        samples = self.index_.get(self.index_.ids)
        if not callable(self.metric):
            return np.stack(samples) if isinstance(samples, list) and self.metric != "levenshtein" else samples
        return vstack(samples, "csr") if self._is_sparse else np.stack(samples)

    def _as_points(self, samples: Any) -> Any:
        """Convert samples to points. A user's function gets each sparse sample as a matrix of one row."""
        is_split = callable(self.metric) and issparse(samples)
        return [samples[row : row + 1] for row in range(samples.shape[0])] if is_split else samples

    def _own_zero_rows(self, samples: Any) -> list[int]:
        """Return the rows that are all zero, if the distance is cosine and `samples` are the fitted samples.

        The index puts a zero row at 1 from everything, but scikit-learn puts a fitted sample at 0 from itself.
        """
        if self.metric not in ("cosine", "angular") or samples.shape[0] != self.n_samples_fit_:
            return []
        rows: list[int] = np.flatnonzero((samples != 0).sum(axis=1) == 0).tolist()
        return rows if rows and not (csr_array(samples) != csr_array(self._fit_X)).nnz else []

    def _search(self) -> tuple[str, int]:
        return _THEIR_ALGORITHMS.get(self.algorithm, self.algorithm), self._threads()

    def _threads(self) -> int:
        return int(effective_n_jobs(self.n_jobs))

    def _bits(self) -> int:
        """Return what to divide distances by: scikit-learn's Hamming distance is a fraction, and ours a count."""
        return int(self.n_features_in_) if self.metric == "hamming" else 1

    def _nearest(self, X: Any, k: int, include_self: bool = False) -> Neighbors:
        """Find the k nearest neighbours of X, or of the fitted samples if X is None."""
        check_is_fitted(self)
        if check_integer("n_neighbors", k, 1) > self.n_samples_fit_ - (X is None and not include_self):
            raise ValueError(f"each row needs {k} neighbours, but n_samples_fit = {self.n_samples_fit_}")
        if X is None:
            found = self.index_.graph(k, include_self, *self._search())
            if include_self and self.metric in ("cosine", "angular"):
                found.distances[:, 0] = 0
        else:
            found = self.index_.knn(self._as_points(samples := self._checked(X, reset=False)), k, *self._search())
            for row in self._own_zero_rows(samples):
                found.distances[row], found.ids[row] = (
                    values[:k] for values in _with_self(row, *(one[row] for one in found))
                )
        return Neighbors(found.distances / self._bits(), found.ids)

    def _inside(self, X: Any, radius: float) -> list[Neighbors]:
        check_is_fitted(self)
        samples, bits = (self.index_.get(self.index_.ids) if X is None else self._checked(X, reset=False), self._bits())
        balls = self.index_.within(
            self._as_points(samples), radius if bits == 1 else radius * bits + 0.5, *self._search()
        )
        for row in self._own_zero_rows(samples) if X is not None else ():
            balls[row] = _with_self(row, *balls[row])
        if X is not None and bits == 1:
            return balls
        are_kept = (
            (ball.distances / bits <= radius) & (ball.ids != (row if X is None else -1))
            for row, ball in enumerate(balls)
        )
        return [
            Neighbors(ball.distances[kept] / bits, ball.ids[kept]) for ball, kept in zip(balls, are_kept, strict=True)
        ]

    def _as_sparse(self, found: Neighbors | list[Neighbors], mode: str) -> Any:
        check_choice("mode", mode, _MODES)
        if isinstance(found, Neighbors):
            weights, ids, lengths = (found.distances.ravel(), found.ids.ravel(), np.full(*found.ids.shape))
        else:
            weights, ids = map(np.concatenate, zip(*found, strict=True))
            lengths = np.array([len(ball.ids) for ball in found])
        sparse = csr_array if get_config().get("sparse_interface") == "sparray" else csr_matrix
        rows = (weights if mode == "distance" else np.ones_like(weights), ids, np.append(0, lengths.cumsum()))
        return sparse(rows, shape=(len(lengths), self.n_samples_fit_))

    def _checked(self, samples: Any, reset: bool) -> Any:
        if self.metric == "levenshtein":
            return samples
        metric = self._metric_options()["metric"]
        takes_sparse = callable(metric) or "sparse" in DISTANCES[canonical_metric(metric)].kinds
        rows = validate_data(self, samples, reset=reset, accept_sparse="csr" if takes_sparse else False)
        rows = rows.toarray() if issparse(rows) and not (reset or getattr(self, "_is_sparse", False)) else rows
        return rows != 0 if self.metric in ("jaccard", "tanimoto") else rows

    def _metric_options(self) -> dict[str, Any]:
        metric, params = self.metric, dict(self.metric_params or {})
        if callable(metric):
            function = functools.partial(metric, **params) if params else metric
            return {"metric": function, "assume_metric": self.algorithm in ("kd_tree", "ball_tree")}
        if metric == "minkowski":
            power = params.pop("p", self.p)
            if power not in _MINKOWSKI:
                raise ValueError(f"p must be 1, 2 or infinity, got {power!r}: pass a function as the metric for others")
            metric = _MINKOWSKI[power]
        window = params.pop("window", None)
        if params:
            raise ValueError(f"{self.metric} takes no {', '.join(map(repr, params))} in metric_params")
        return {"metric": _ALIASES.get(metric, metric), "window": window}


def _with_self(row: int, distances: Any, ids: Any) -> Neighbors:
    return Neighbors(np.append(0.0, distances[ids != row]), np.append(row, ids[ids != row]))


class _KNeighbors(_Base, KNeighborsMixin):
    """The k-NN methods. scikit-learn recognises an estimator by `KNeighborsMixin`, whose methods are all replaced."""

    n_neighbors: int

    def kneighbors(self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True) -> Any:
        found = self._nearest(X, self.n_neighbors if n_neighbors is None else n_neighbors)
        return tuple(found) if return_distance else found.ids

    def kneighbors_graph(self, X: Any = None, n_neighbors: int | None = None, mode: str = "connectivity") -> Any:
        return self._as_sparse(Neighbors(*self.kneighbors(X, n_neighbors)), mode)


class _RadiusNeighbors(_Base, RadiusNeighborsMixin):
    radius: float

    def radius_neighbors(
        self, X: Any = None, radius: float | None = None, return_distance: bool = True, sort_results: bool = False
    ) -> Any:
        balls = self._inside(X, self.radius if radius is None else radius)
        distances, ids = (np.fromiter(rows, object, len(balls)) for rows in zip(*balls, strict=True))
        return (distances, ids) if return_distance else ids

    def radius_neighbors_graph(
        self, X: Any = None, radius: float | None = None, mode: str = "connectivity", sort_results: bool = False
    ) -> Any:
        return self._as_sparse(self._inside(X, self.radius if radius is None else radius), mode)


class CakesTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _KNeighbors):
    """Turns samples into the sparse graph of their exact nearest neighbours, as `KNeighborsTransformer` does.

    Args:
        mode: ``"distance"`` gives each row ``n_neighbors + 1`` distances, since a fitted sample is its own nearest
            neighbour. ``"connectivity"`` gives it `n_neighbors` ones.
        n_neighbors: How many neighbours each sample has.
        algorithm: The search, as in `Index.knn`. scikit-learn's ``"brute"`` means ``"linear"``, and its ``"kd_tree"``
            and ``"ball_tree"`` mean ``"auto"``.
        leaf_size: Clusters of at most this many points are not split.
        metric: Any distance that `Index` takes, or scikit-learn's name for one. As in scikit-learn, ``"hamming"`` is
            the fraction of places that differ. Samples are rows of numbers, or strings under ``"levenshtein"``.
        p: The power of ``"minkowski"``: 1, 2 or infinity.
        metric_params: Keyword arguments for a callable `metric`, or ``{"window": ...}`` for ``"dtw"``.
        n_jobs: The number of threads. None means one, unless a joblib context says otherwise; -1 means every core.

    Attributes:
        index_: The `Index` of the fitted samples.
        n_samples_fit_: The number of fitted samples.
    """

    def __init__(
        self,
        *,
        mode: str = "distance",
        n_neighbors: int = 5,
        algorithm: str = "auto",
        leaf_size: int = 1,
        metric: _Metric = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.mode, self.n_neighbors, self.algorithm, self.leaf_size = (mode, n_neighbors, algorithm, leaf_size)
        self.metric, self.p, self.metric_params, self.n_jobs = (metric, p, metric_params, n_jobs)

    def transform(self, X: Any) -> Any:
        """Return the graph in CSR form, of shape (samples, fitted samples). Each row is sorted by distance."""
        return self._as_sparse(self._nearest(X, self.n_neighbors + (self.mode == "distance"), True), self.mode)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit X and return its graph. Each sample is the first in its own row, even before its duplicates."""
        self.fit(X)
        return self._as_sparse(self._nearest(None, self.n_neighbors + (self.mode == "distance"), True), self.mode)


class CakesRadiusTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _RadiusNeighbors):
    """Turns samples into the sparse graph of their neighbours within `radius`, as `RadiusNeighborsTransformer` does.

    Use it before DBSCAN or OPTICS. The other arguments are those of `CakesTransformer`.
    """

    def __init__(
        self,
        *,
        mode: str = "distance",
        radius: float = 1.0,
        algorithm: str = "auto",
        leaf_size: int = 1,
        metric: _Metric = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.mode, self.radius, self.algorithm, self.leaf_size = (mode, radius, algorithm, leaf_size)
        self.metric, self.p, self.metric_params, self.n_jobs = (metric, p, metric_params, n_jobs)

    def transform(self, X: Any) -> Any:
        """Return the graph in CSR form, of shape (samples, fitted samples). Each row is sorted by distance."""
        return self._as_sparse(self._inside(X, self.radius), self.mode)


class CakesNeighbors(_KNeighbors, _RadiusNeighbors):
    """An exact replacement for scikit-learn's `NearestNeighbors`.

    `radius` is the default for the radius searches, and the other arguments are those of `CakesTransformer`.

    If X is None, a method finds the neighbours of the fitted samples, and does not count a sample as its own neighbour.
    Results are always sorted by distance, with ties to the lower index.
    """

    def __init__(
        self,
        *,
        n_neighbors: int = 5,
        radius: float = 1.0,
        algorithm: str = "auto",
        leaf_size: int = 1,
        metric: _Metric = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_neighbors, self.radius, self.algorithm, self.leaf_size = (n_neighbors, radius, algorithm, leaf_size)
        self.metric, self.p, self.metric_params, self.n_jobs = (metric, p, metric_params, n_jobs)
