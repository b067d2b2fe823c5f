"""Lists of neighbours as other tools keep them: TEXMEX's ivecs, big-ann-benchmarks' ibin, and ANN-benchmarks' HDF5."""

import struct
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cakes_bench.formats.hdf5_arrays import load_numbers, open_hdf5, writing_hdf5
from cakes_bench.formats.model import Array, FormatError, PointFile

_THEIR_METRICS = {"cosine": "angular", "inner-product": "ip"}
_VALUES_PER_WRITE = 1 << 22


def write_ivecs(path: Path, ids: Array) -> None:
    np.insert(_as_int32(ids), 0, ids.shape[1], axis=1).tofile(path)


def write_ibin(path: Path, ids: Array, distances: Array) -> None:
    with path.open("wb") as file:
        file.write(struct.pack("<II", *ids.shape))
        _as_int32(ids).tofile(file)
        distances.astype("<f4").tofile(file)


def _as_int32(ids: Array) -> Array:
    if ids.max() >= 2**31:
        raise FormatError("its ids have 32 bits, which is too few; write .parquet instead")
    return ids.astype("<i4")


def write_ann_file(path: Path, points: Any, queries: Any, metric: str, ids: Array, distances: Array) -> None:
    """`points` need only give slices of itself, since noisy copies may not fit in memory."""
    if PointFile(queries).kind == "sparse":
        raise FormatError("ANN-benchmarks has no layout for sparse vectors")
    parts = {"train": points, "test": queries}
    with writing_hdf5(path) as file:
        if metric == "jaccard":
            for name, rows in parts.items():
                sets = [np.flatnonzero(row) for row in rows] if isinstance(rows, np.ndarray) else rows
                file[name], file[f"size_{name}"] = np.concatenate(sets), [len(members) for members in sets]
            file.attrs.update(
                type="sparse", point_type="bit", dimension=1 + max(file[name][:].max(initial=0) for name in parts)
            )
        elif isinstance(points[:1][0], str):
            file.update({name: np.array(rows, h5py.string_dtype()) for name, rows in parts.items()})
        else:
            file["test"], dimension = queries, points.shape[1]
            train, step = (
                file.create_dataset("train", points.shape, points.dtype),
                max(1, _VALUES_PER_WRITE // dimension),
            )
            for start in range(0, len(points), step):
                train[start : start + step] = points[start : start + step]
            file.attrs.update(type="dense", point_type="bit" if points.dtype == bool else "float", dimension=dimension)
            distances = distances / dimension if metric == "hamming" else distances
        file.update(neighbors=ids, distances=distances)
        file.attrs["distance"] = _THEIR_METRICS.get(metric, metric)


def read_ibin(path: Path) -> Array:
    """The ids. As many distances may follow them."""
    content = path.read_bytes()
    count, k = struct.unpack("<II", content[:8].ljust(8, b"\0"))
    if not count * k or len(content) - 8 not in (4 * count * k, 8 * count * k):
        raise FormatError(
            f"its header claims {count:,} rows of {k:,} ids, which does not fit its {len(content):,} bytes"
        )
    return np.frombuffer(content, "<i4", count * k, 8).reshape(count, k)


def read_ann_neighbors(path: Path) -> Array:
    """From a data set's file or a result's."""
    with open_hdf5(path) as file:
        if "neighbors" not in file:
            raise FormatError("has no array named 'neighbors'")
        return load_numbers(file, "neighbors")
