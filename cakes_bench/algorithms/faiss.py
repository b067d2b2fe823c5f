"""FAISS: the flat scan, and the inverted file over uncompressed vectors."""

import math
from collections.abc import Mapping
from timeit import repeat
from typing import Any, ClassVar

import faiss
import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeInt, PositiveInt

from cakes_bench.algorithms.abilities import Changes, Radius, Selects, scan_grid
from cakes_bench.algorithms.base import (
    VECTOR_METRICS,
    Effort,
    Grid,
    GridStyle,
    Mode,
    Params,
    Problem,
    as_float32,
    split_rows,
    unit_rows,
)

_NORMS = {"euclidean": faiss.METRIC_L2, "manhattan": faiss.METRIC_L1, "chebyshev": faiss.METRIC_Linf}
_SMALLEST_BLAS_BATCH = 4
_THREAD_TRIALS = 10
_USUAL_POINTS_PER_PRODUCT = faiss.cvar.distance_compute_blas_database_bs
_POINTS_PER_PRODUCT_ON_ONE_THREAD = 512  # faster on few dimensions, and level on many
# Up to 1.13 the threshold counts queries, and is 20. Since then it counts their values, and is 128,000.
_THRESHOLD_COUNTS_VALUES = faiss.cvar.distance_compute_blas_threshold > 1000
_TRAINING_POINTS_PER_LIST = 64  # FAISS's guidelines ask for 30 to 256


def use_blas_for_batches(dimension: int) -> None:
    """Lower the batch size from which FAISS uses BLAS. Its default leaves out batches that would gain from it."""
    faiss.cvar.distance_compute_blas_threshold = _SMALLEST_BLAS_BATCH * (dimension if _THRESHOLD_COUNTS_VALUES else 1)


class FaissAdapter(Radius):
    """The base class of the FAISS adapters.

    Cosine is an inner product with normalised points. A k-NN query is not normalised, since its length does not change
    the ranking.
    """

    metrics = VECTOR_METRICS
    packages = ("faiss-cpu",)
    approximate = False

    def make_index(self, vectors: NDArray[np.float32], metric: int) -> Any:
        """Return a trained index with no points in it yet. The default is a flat scan."""
        return faiss.IndexFlat(vectors.shape[1], metric)

    def build(self, points: Any) -> None:
        faiss.omp_set_num_threads(self.context.threads_to_build)
        vectors = self.as_stored(points)
        use_blas_for_batches(vectors.shape[1])
        self.index = self.make_index(vectors, _NORMS.get(self.context.metric, faiss.METRIC_INNER_PRODUCT))
        self.index.add(vectors)

    def as_stored(self, points: Any) -> NDArray[np.float32]:
        return as_float32(unit_rows(points) if self.context.metric == "cosine" else points)

    def with_clustering(self, lists: Any) -> Any:
        """Set how an inverted file's centroids are trained."""
        lists.cp.seed = self.context.seed
        lists.cp.min_points_per_centroid = 1  # only silences a warning
        lists.cp.max_points_per_centroid = _TRAINING_POINTS_PER_LIST
        return lists

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        use_blas_for_batches(self.index.d)  # the setting is global, and another index may have changed it
        faiss.omp_set_num_threads(self.context.threads)
        faiss.cvar.distance_compute_blas_database_bs = (
            _POINTS_PER_PRODUCT_ON_ONE_THREAD if self.context.threads == 1 else _USUAL_POINTS_PER_PRODUCT
        )
        # One query a call goes straight to the C++ method, past the wrapper's checks and allocations.
        self._distances, self._ids = np.empty(k, np.float32), np.empty(k, np.int64)
        self._outputs = faiss.swig_ptr(self._distances), faiss.swig_ptr(self._ids)
        return params

    def prepare(self, queries: Any, mode: Mode) -> Any:
        return as_float32(queries)

    def search_one(self, query: Any, k: int) -> NDArray[np.int64]:
        self.index.search_c(1, faiss.swig_ptr(query), k, *self._outputs)
        return self._ids.copy()

    def search_batch(self, queries: Any, k: int) -> Any:
        return self.index.search(queries, k)[1]

    def within_one(self, query: Any, radius: float) -> Any:
        return self._range_search(query.reshape(1, -1), radius)[2]

    def within_batch(self, queries: Any, radius: float) -> Any:
        bounds, _, ids = self._range_search(queries, radius)
        return lambda: split_rows(ids, bounds)

    def index_bytes(self) -> int:
        return int(self.index.ntotal * self.index.code_size)

    def _range_search(self, queries: Any, radius: float) -> Any:
        """Call `range_search` with the threshold one float32 step wider, since FAISS excludes the threshold itself."""
        if self.context.metric == "euclidean":
            return self.index.range_search(queries, float(np.nextafter(np.float32(radius**2), np.inf)))
        queries, lowest = (unit_rows(queries), 1 - radius) if self.context.metric == "cosine" else (queries, -radius)
        return self.index.range_search(queries, float(np.nextafter(np.float32(lowest), -np.inf)))


class _Selecting(FaissAdapter, Selects):
    selecting: Any  # the search's parameters, as they go with a selector

    def select_one(self, query: Any, k: int, bitmap: NDArray[np.uint8]) -> Any:
        self.selecting.sel = _kept_alive = faiss.IDSelectorBitmap(len(bitmap), faiss.swig_ptr(bitmap))
        self.index.search_c(1, faiss.swig_ptr(query), k, *self._outputs, self.selecting)
        return self._ids.copy()


class SelectingIndex(_Selecting):
    approximate = True
    search_parameters: ClassVar[Mapping[str, Any]] = {"scan_below": NonNegativeInt}

    @classmethod
    def grid_for(cls, problem: Problem, style: GridStyle, cardinality: int) -> Grid:
        return super().grid_for(problem, style, cardinality) | scan_grid(problem, cardinality)


class Flat(_Selecting, Changes):
    metrics = VECTOR_METRICS.union(_NORMS)
    batch_shares_work = True
    full_batch = 1000
    _labels: Any = None  # the id at each place, once a removal has moved some points up
    _single_threads: int | None = None

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        if problem.metric in _NORMS.keys() - VECTOR_METRICS and problem.radius:
            return f"has only a k-NN search under {problem.metric}"
        return super().obstacle(problem)

    def add(self, points: Any, ids: NDArray[np.int64]) -> None:
        self.index.add(self.as_stored(points))
        if self._labels is not None:
            self._labels = np.concatenate([self._labels[:-1], ids, [-1]])

    def remove(self, ids: NDArray[np.int64]) -> None:
        labels = np.append(np.arange(self.index.ntotal), -1) if self._labels is None else self._labels
        self.index.remove_ids(places := labels[:-1].searchsorted(ids))
        self._labels = np.delete(labels, places)

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        """For single queries, try one thread and all of them, and keep the faster.

        FAISS divides one query's points among its threads, which can be slower than one thread.
        """
        params, self.selecting = super().configure(k, mode, params), faiss.SearchParameters()
        if mode != "single" or self.context.threads == 1:
            return params
        if self._single_threads is None:
            self._single_threads = min(1, self.context.threads, key=lambda threads: self._seconds_on(threads, k))
        faiss.omp_set_num_threads(self._single_threads)
        return params | {"threads": self._single_threads}

    def _seconds_on(self, threads: int, k: int) -> float:
        faiss.omp_set_num_threads(threads)
        query = np.ones(self.index.d, np.float32)
        return min(repeat(lambda: self.search_one(query, k), number=1, repeat=_THREAD_TRIALS))

    def search_one(self, query: Any, k: int) -> NDArray[np.int64]:
        self.index.search_c(1, faiss.swig_ptr(query), k, *self._outputs)
        return self._ids.copy() if self._labels is None else self._labels[self._ids]

    def search_batch(self, queries: Any, k: int) -> Any:
        ids = super().search_batch(queries, k)
        return ids if self._labels is None else self._labels[ids]


class InvertedFile(FaissAdapter):
    approximate = True
    build_parameters: ClassVar = {"nlist": PositiveInt}
    search_parameters: ClassVar = {"nprobe": PositiveInt}

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        if style == "paper":
            return {"nlist": [1, 10, 100], "nprobe": [1, 10, 100]}
        return {"nlist": [factor * math.isqrt(cardinality) for factor in ((1, 2, 4, 8) if style == "wide" else (2,))]}

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return 3 * data_bytes // 2 + 24 * cardinality  # the lists grow by doubling

    def make_index(self, vectors: NDArray[np.float32], metric: int) -> Any:
        count, dimension = vectors.shape
        self.params["nlist"] = min(self.params["nlist"], count)
        lists = faiss.IndexIVFFlat(faiss.IndexFlat(dimension, metric), dimension, self.params["nlist"], metric)
        self.lists = self.with_clustering(lists)
        lists.train(vectors)
        return lists

    def effort(self, k: int) -> Effort:
        return Effort("nprobe", 1, self.params["nlist"])

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        self.lists.nprobe = params["nprobe"]
        # Threads share out a batch's queries, or a single query's lists.
        self.lists.parallel_mode = int(mode == "single" and self.context.threads > 1)
        return super().configure(k, mode, params)

    def index_bytes(self) -> int:
        id_bytes = np.dtype(np.int64).itemsize
        return int(self.index.ntotal * (self.index.code_size + id_bytes) + self.index.nlist * self.index.code_size)


class Ivf(InvertedFile, SelectingIndex, Changes):
    search_parameters: ClassVar = {**InvertedFile.search_parameters, **SelectingIndex.search_parameters}
    defaults: ClassVar = {"nprobe": 1}

    def shrink(self, share: float) -> None:
        self.params["nlist"] = math.ceil(self.params["nlist"] * math.sqrt(share))

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        self.selecting = faiss.SearchParametersIVF(nprobe=params["nprobe"])
        return super().configure(k, mode, params)

    def add(self, points: Any, ids: NDArray[np.int64]) -> None:
        self.index.add_with_ids(self.as_stored(points), ids)

    def remove(self, ids: NDArray[np.int64]) -> None:
        self.index.remove_ids(ids)
