"""Whole calls of the library, which a config cannot ask for."""

import functools
import os
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np

from cakes_bench.common.errors import InputError
from cakes_bench.common.instructions import best_blas_environment
from cakes_bench.config import Experiment
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.datasets.loading import load_dataset
from cakes_bench.results.schema import Row
from cakes_core import Index
from scripts.bench.paired import times_as_fast

FASHION, _K = "fashion-mnist-784-euclidean", 10


def one_off(folder: DataFolder, quick: bool) -> Iterator[Row]:
    """`Index(points).knn(queries)` once, on one thread."""
    os.environ.update(best_blas_environment())
    import faiss

    from cakes_bench.algorithms.faiss import use_blas_for_batches

    for name in FASHION, "photo-sift", "sentences-384", "words-25":
        points, queries = load_vectors(name, folder, quick)
        use_blas_for_batches(points.shape[1])
        row: Row = {"Times faiss.knn": name}
        for count, asked in (2000, 500), (2000, 2000), (10_000, 1000), (50_000, 500), (50_000, 2000):
            some, these = points[:count], queries[:asked]
            theirs = functools.partial(faiss.knn, these, some, _K)
            row[f"{count:,} × {asked:,}"] = times_as_fast(functools.partial(_search_once, some, these), theirs, quick)
        yield row


def graph(folder: DataFolder, quick: bool) -> Iterator[Row]:
    """The 15-neighbour graph of Fashion-MNIST's first 50 principal components, with the build."""
    try:
        from pynndescent import NNDescent
    except ImportError:
        raise InputError("the graph's peer is missing: pip install pynndescent") from None
    points, found = first_components(load_vectors(FASHION, folder, quick)[0]), {}

    def ours() -> None:
        found["ours"] = Index(points, threads=1).graph(15, include_self=True).ids

    def theirs() -> None:
        found["theirs"] = NNDescent(points, n_neighbors=15, random_state=0, n_jobs=1).neighbor_graph[0]

    ratio = times_as_fast(ours, theirs, quick)
    shared = (found["ours"][:, :, None] == found["theirs"][:, None]).any(axis=2).mean()
    yield {"Peer": "PyNNDescent", "Its recall": float(shared), "Times as fast": ratio}


def calls(folder: DataFolder, quick: bool) -> Iterator[Row]:
    """Calls of a user's function (Manhattan distance on 30,000 points), to build and for each query."""
    for name in FASHION, "photo-sift", "cities":
        points, queries = load_vectors(name, folder, quick)
        for title, algorithm in ("Depth-First Sieve", "depth-first"), ("Pivots", "sketch"):
            counter = [0]

            def counted(a: Any, b: Any, counter: list[int] = counter) -> float:
                counter[0] += 1
                return float(_manhattan(a, b))

            index = Index(points[:30_000], counted, assume_metric=True)
            index.knn(queries[0], _K, algorithm)
            built, each = counter[0] / len(index), index.count_distances(queries[:50], _K, algorithm).mean()
            yield {"Data": name, "Search": title, "To build, a point": built, "A query": float(each)}


@numba.njit(fastmath=True)
def _manhattan(a: Any, b: Any) -> float:
    total = 0.0
    for axis in range(len(a)):
        total += abs(a[axis] - b[axis])
    return total


def load_vectors(name: str, folder: DataFolder, quick: bool, queries: int = 2000) -> tuple[Any, Any]:
    dataset = {"name": "manifold", "cardinality": 300, "dimensions": 8} if quick else name
    settings = {"name": "jobs", "dataset": dataset, "queries": 10 if quick else queries}
    data = load_dataset(Experiment.from_settings(settings, folder.folder), folder)
    return data.points, data.queries


def first_components(points: Any) -> Any:
    """Fifty, as is usual before a graph is drawn."""
    centered = points - points.mean(axis=0)
    return centered @ np.linalg.eigh(centered.T @ centered)[1][:, :-51:-1].astype(np.float32)


def _search_once(points: Any, queries: Any) -> None:
    Index(points, threads=1).knn(queries, _K)
