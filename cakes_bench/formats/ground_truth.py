"""Lists of neighbours as other tools keep them: TEXMEX's ivecs, big-ann-benchmarks' ibin, and ANN-benchmarks' HDF5."""

import struct
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cakes_bench.formats.hdf5_arrays import load_numbers, open_hdf5, writing_hdf5
from cakes_bench.formats.model import Array, FormatError, Kind, PointFile

_ANN_METRICS = {"euclidean": "euclidean", "cosine": "angular", "hamming": "hamming", "jaccard": "jaccard"}
_VALUES_PER_WRITE = 1 << 22


def write_ivecs(path: Path, ids: Array) -> None:
    np.insert(_as_int32(ids), 0, ids.shape[1], axis=1).tofile(path)


def write_ibin(path: Path, ids: Array, distances: Array, metric: str) -> None:
    """Write ids and distances in big-ann-benchmarks' layout.

    Its distances are as FAISS gives them: Euclidean ones squared, and inner products and cosines as similarities.
    """
    if metric == "euclidean":
        distances = np.square(distances)
    elif metric in ("inner-product", "cosine"):
        distances = float(metric == "cosine") - distances
    with path.open("wb") as file:
        file.write(struct.pack("<II", *ids.shape))
        _as_int32(ids).tofile(file)
        distances.astype("<f4").tofile(file)


def _as_int32(ids: Array) -> Array:
    if ids.max() >= 2**31:
        raise FormatError("its ids have 32 bits, which is too few; write .parquet instead")
    return ids.astype("<i4")


def require_ann_layout(kind: Kind, metric: str) -> None:
    """Refuse points that ANN-benchmarks could not score."""
    if (
        kind not in ("vectors", "bits", "sets")
        or metric not in _ANN_METRICS
        or (kind, metric) == ("vectors", "hamming")
    ):
        raise FormatError(
            f"ANN-benchmarks has no layout for {kind} under {metric}; it takes dense vectors, bits and sets, "
            f"under {', '.join(_ANN_METRICS)}"
        )


def write_ann_file(path: Path, points: Any, queries: Any, metric: str, ids: Array, distances: Array) -> None:
    """Write a data set with its ground truth in ANN-benchmarks' HDF5 layout.

    `points` need only support slicing, since noisy copies may not fit in memory. ANN-benchmarks measures each answer
    again from `train` and `test`, and compares that with `distances`, so those follow its conventions.
    """
    require_ann_layout(PointFile(queries).kind, metric)
    with writing_hdf5(path) as file:
        if metric == "jaccard":
            _write_sets(file, {"train": points, "test": queries})
            distances = np.where(file["size_test"][:][:, None] == 0, 1.0, distances)  # there, even from an empty set
        else:
            _write_rows(file, points, queries, are_bits=metric == "hamming")
            distances = distances / points.shape[1] if metric == "hamming" else distances
        file.update(neighbors=ids, distances=distances)
        file.attrs["distance"] = _ANN_METRICS[metric]


def _write_sets(file: h5py.File, parts: dict[str, Any]) -> None:
    for name, rows in parts.items():
        sets = [np.flatnonzero(row) for row in rows] if isinstance(rows, np.ndarray) else rows
        file[name], file[f"size_{name}"] = np.concatenate(sets), [len(members) for members in sets]
    file.attrs.update(
        type="sparse", point_type="bit", dimension=1 + max(file[name][:].max(initial=0) for name in parts)
    )


def _write_rows(file: h5py.File, points: Any, queries: Array, are_bits: bool) -> None:
    """Write dense points, as bits or as floats that hold every value.

    ANN-benchmarks subtracts in the file's own type, where integers would wrap around.
    """
    dtype = np.dtype(bool) if are_bits else np.result_type(points.dtype, queries.dtype, np.float32)
    file["test"], dimension = queries.astype(dtype), points.shape[1]
    train, step = file.create_dataset("train", points.shape, dtype), max(1, _VALUES_PER_WRITE // dimension)
    for start in range(0, len(points), step):
        train[start : start + step] = points[start : start + step].astype(dtype, copy=False)
    file.attrs.update(type="dense", point_type="bit" if are_bits else "float", dimension=dimension)


def read_ibin(path: Path) -> Array:
    """Read the ids in an ibin file, ignoring any distances that follow them."""
    content = path.read_bytes()
    count, k = struct.unpack("<II", content[:8].ljust(8, b"\0"))
    if not count * k or len(content) - 8 not in (4 * count * k, 8 * count * k):
        raise FormatError(
            f"its header claims {count:,} rows of {k:,} ids, which does not fit its {len(content):,} bytes"
        )
    return np.frombuffer(content, "<i4", count * k, 8).reshape(count, k)


def read_ann_neighbors(path: Path) -> Array:
    """Read `neighbors` from an ANN-benchmarks file, whether of a data set or of a result."""
    with open_hdf5(path) as file:
        if "neighbors" not in file:
            raise FormatError("has no array named 'neighbors'")
        return load_numbers(file, "neighbors")
