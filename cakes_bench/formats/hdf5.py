"""HDF5: the ANN-benchmarks layout (dense, Hamming or Jaccard), RadioML's, AnnData's, or any one array."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from cakes_bench.formats import h5ad, radioml
from cakes_bench.formats.arrays import Rows, choose_array
from cakes_bench.formats.checks import require_memory, require_numbers, require_points, require_rows
from cakes_bench.formats.hdf5_arrays import (
    array_names,
    find_array,
    load_numbers,
    load_rows,
    load_strings,
    load_text_attribute,
    open_hdf5,
)
from cakes_bench.formats.model import Array, FormatError, PointFile, Points, ReadOptions
from cakes_core.advanced import DISTANCES

MAGIC = b"\x89HDF\r\n\x1a\n"
# The names that ANN-benchmarks and VIBE give to distances. `normalized` is cosine on vectors of length 1.
_METRICS = {"normalized": "cosine"} | {alias: one.name for one in DISTANCES.values() for alias in one.aliases}
_ROWS_TO_TELL_PACKING = 1000


def read(path: Path, options: ReadOptions) -> PointFile:
    with open_hdf5(path) as file:
        if options.key is None and radioml.matches(file):
            return radioml.read(file, options.snr)
        key, metric = options.key or _points_key(file), _metric(file)
        if h5ad.is_sparse(file, key):
            return h5ad.read_sparse(file, key, _note(file, key, options))
        points = _load_points(file, key, metric)
        if key != "train" or "test" not in file:
            names = h5ad.cell_names(file, key, len(points))
            return PointFile(points, names, metric=metric, note=_note(file, key, options))
        queries = _load_points(file, "test", metric)
        neighbors, distances = (_load_answers(file, name, len(queries)) for name in ("neighbors", "distances"))
    if metric == "hamming" and neighbors is not None and distances is not None:
        distances = _as_bit_counts(distances, neighbors, np.asarray(points), np.asarray(queries))
    return PointFile(points, queries=queries, metric=metric, neighbors=neighbors, distances=distances)


@contextmanager
def open_rows(path: Path, options: ReadOptions) -> Iterator[Rows | None]:
    """Open the points as `Rows`. Yields None for sets, strings, sparse rows and RadioML, which are only read whole."""
    with open_hdf5(path) as file:
        key = None if options.key is None and radioml.matches(file) else options.key or _points_key(file)
        if (
            key is None
            or f"size_{key}" in file
            or h5ad.is_sparse(file, key)
            or h5py.check_string_dtype(find_array(file, key).dtype)
        ):
            yield None
        else:
            require_points(find_array(file, key).shape)
            metric, note = _metric(file), _note(file, key, options)
            rows = _dense_rows(file, key, metric)
            names = h5ad.cell_names(file, key, rows.shape[0])

            def read(start: int, stop: int) -> PointFile:
                return PointFile(rows.read(start, stop).points, names and names[start:stop], metric=metric, note=note)

            yield rows._replace(read=read)


def _points_key(file: h5py.File) -> str:
    if "train" in file:
        return "train"
    shapes = {name: file[name].shape or () for name in array_names(file)}
    for name in [name.removesuffix("/indptr") for name in shapes if name.endswith("/indptr")]:
        shapes = {other: shape for other, shape in shapes.items() if not other.startswith(f"{name}/")}
        shapes[name] = tuple(file[name].attrs.get("shape", (0, 0)))
    return "X" if "X" in shapes and ("obs" in file or h5ad.is_sparse(file, "X")) else choose_array(shapes, None)


def _note(file: h5py.File, key: str, options: ReadOptions) -> str | None:
    return None if options.key or key == "train" or array_names(file) == [key] else f"the array {key!r}"


def _metric(file: h5py.File) -> str | None:
    name = load_text_attribute(file, "distance")
    return name and _METRICS.get(name.lower(), name)


def _is_packed(file: h5py.File, key: str, metric: str | None) -> bool:
    """Whether the array packs eight bits into a byte, as VIBE does. ANN-benchmarks has a value for each bit."""
    array = find_array(file, "train" if key == "test" and "train" in file else key)
    if metric not in ("hamming", "jaccard") or array.dtype != np.uint8 or array.ndim != 2:
        return False
    return bool((array[:_ROWS_TO_TELL_PACKING] > 1).any()) or load_text_attribute(file, "point_type") == "binary"


def _load_points(file: h5py.File, key: str, metric: str | None) -> Points:
    array = find_array(file, key)
    if h5py.check_string_dtype(array.dtype) and array.ndim == 1:
        return load_strings(file, key)
    if f"size_{key}" in file:
        return _split_sets(load_numbers(file, key), load_numbers(file, f"size_{key}"), key)
    return _dense_rows(file, key, metric).read_all().points


def _dense_rows(file: h5py.File, key: str, metric: str | None) -> Rows:
    array, are_bits = find_array(file, key), metric in ("hamming", "jaccard")
    require_numbers(array.dtype)
    is_packed = array.dtype == np.uint8 and _is_packed(file, key, metric)

    def read(start: int, stop: int) -> PointFile:
        values = load_rows(array, start, stop)
        if is_packed:
            require_memory(8 * values.nbytes)
            values = np.unpackbits(values, axis=-1).view(bool)
        elif are_bits and values.dtype != bool:
            if not ((values == 0) | (values == 1)).all():
                raise FormatError(f"its distance is {metric}, but {key!r} holds values other than 0 and 1")
            values = values.astype(bool)
        return PointFile(values, metric=metric)

    lengths = (len(array), 8 * array.shape[1]) if is_packed else array.shape
    return Rows(lengths, np.dtype(bool) if are_bits else array.dtype, read)


def _split_sets(members: Array, sizes: Array, key: str) -> list[Array]:
    if members.ndim != 1 or sizes.ndim != 1 or (sizes < 0).any() or sum(sizes.tolist()) != len(members):
        raise FormatError(f"the set sizes in 'size_{key}' do not add up to the length of {key!r}")
    # ANN-benchmarks creates some of these arrays without a type, which makes them floats.
    if any(values.dtype.kind == "c" or (values != np.floor(values)).any() for values in (members, sizes)):
        raise FormatError(f"the sets in {key!r} must hold whole numbers")
    require_rows(len(sizes), len(members))
    ends = np.cumsum(sizes.astype(np.int64))
    return [np.unique(items) for items in np.split(members.astype(np.int64), ends)[:-1]]


def _load_answers(file: h5py.File, key: str, queries: int) -> Array | None:
    if key not in file:
        return None
    answers = load_numbers(file, key)
    if answers.ndim != 2 or len(answers) != queries:
        raise FormatError(f"has {queries} queries, but its {key!r} has the shape {answers.shape}")
    return answers


def _as_bit_counts(distances: Array, neighbors: Array, points: Array, queries: Array) -> Array:
    """Convert a file's Hamming distances to counts of bits.

    Some files store counts and others fractions. Measuring the largest distance again shows which.
    """
    if distances.size == 0 or points.ndim != 2 or points.dtype != bool:
        return distances
    query, rank = np.unravel_index(np.argmax(distances), distances.shape)
    if neighbors.shape != distances.shape or not 0 <= neighbors[query, rank] < len(points):
        raise FormatError("its 'neighbors' do not match its points and 'distances'")
    if queries.shape[1:] != points.shape[1:]:
        return distances  # the shared checks name this fault
    count = np.count_nonzero(points[int(neighbors[query, rank])] != queries[query])
    stored, bits = distances[query, rank], points.shape[1]
    return np.rint(distances * bits) if abs(stored * bits - count) < abs(stored - count) else distances
