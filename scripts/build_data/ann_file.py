"""Writes vectors in the ANN-benchmarks layout."""

from pathlib import Path
from typing import Any, Literal, TypeAlias

import faiss
import h5py
import numpy as np
from numpy.typing import NDArray

from cakes_bench.algorithms.base import unit_rows
from cakes_bench.datasets.distances import known_metric, reference_measure

Vectors: TypeAlias = NDArray[np.float32]
Distance: TypeAlias = Literal["euclidean", "angular", "ip"]

QUERIES = 10_000
_NEIGHBORS = 100
_SHORTLIST = 2 * _NEIGHBORS


def hold_out(rows: NDArray[Any], most_points: int | None = None, queries: int = QUERIES) -> tuple[Any, Any]:
    """Shuffle with a fixed seed, and split into points and queries."""
    order = np.random.default_rng(0).permutation(len(rows))
    return rows[order[queries:][:most_points]], rows[order[:queries]]


def write_ann_file(path: Path, points: Vectors, queries: Vectors, distance: Distance) -> None:
    neighbors, distances = _nearest(points, queries, distance)
    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update(type="dense", distance=distance, dimension=points.shape[1], point_type="float")
        file.update(train=points, test=queries, neighbors=neighbors, distances=distances)


def write_bits_file(path: Path, points: NDArray[np.bool], queries: NDArray[np.bool], distance: str) -> None:
    """With no neighbours: so many tie that a list of them says little. A bit takes a byte, hence the compression."""
    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update(type="dense", distance=distance, dimension=points.shape[1], point_type="bit")
        for name, bits in {"train": points, "test": queries}.items():
            file.create_dataset(name, data=bits, compression="lzf", chunks=(min(len(bits), 256), bits.shape[1]))


def _nearest(points: Vectors, queries: Vectors, distance: Distance) -> tuple[NDArray[np.int32], Vectors]:
    """FAISS draws up a long shortlist, and float64 ranks it. The harness checks its own scan against this."""
    measure, given = reference_measure(known_metric(distance)), points
    points = unit_rows(points) if distance == "angular" else points
    metric, length = (
        faiss.METRIC_L2 if distance == "euclidean" else faiss.METRIC_INNER_PRODUCT,
        min(_SHORTLIST, len(points)),
    )
    _, shortlists = faiss.knn(np.asarray(queries, np.float32), np.asarray(points, np.float32), length, metric)
    neighbors, distances = [], []
    for query, ids in zip(queries, shortlists, strict=True):
        measured = measure(query, given[ids], np.inf)
        order = np.lexsort((ids, measured))[:_NEIGHBORS]
        neighbors.append(ids[order])
        distances.append(measured[order])
    return np.array(neighbors, np.int32), np.array(distances, np.float32)
