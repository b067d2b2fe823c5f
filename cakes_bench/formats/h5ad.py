"""AnnData's h5ad: its sparse matrices, and the names of its cells."""

import re

import h5py

from cakes_bench.formats import sparse
from cakes_bench.formats.hdf5_arrays import load_numbers, load_strings, load_text_attribute
from cakes_bench.formats.model import FormatError, PointFile

_BY_CELL = re.compile(r"/?((raw/)?X|(layers|obsm|obsp)/.+)")  # the others have a row for each gene, or for anything


def is_sparse(file: h5py.File, key: str) -> bool:
    return isinstance(group := file.get(key), h5py.Group) and "indptr" in group


def read_sparse(file: h5py.File, key: str, note: str | None) -> PointFile:
    from scipy.sparse import csc_array, csr_array

    group = file[key]
    kind = {"csr_matrix": csr_array, "csc_matrix": csc_array}.get(str(load_text_attribute(group, "encoding-type")))
    if kind is None or "shape" not in group.attrs:
        raise FormatError(f"its sparse matrix {key!r} does not say its shape, and whether it is CSR or CSC")
    parts = tuple(load_numbers(file, f"{key}/{part}") for part in ("data", "indices", "indptr"))
    matrix = kind(parts, tuple(group.attrs["shape"]))
    return sparse.from_matrix(matrix, cell_names(file, key, matrix.shape[0]), note)


def cell_names(file: h5py.File, key: str, count: int) -> list[str] | None:
    """The index of `obs`, if the file has one and the array under `key` has a row for each cell."""
    if not _BY_CELL.fullmatch(key) or not isinstance(file.get("obs"), h5py.Group):
        return None
    index = f"obs/{load_text_attribute(file['obs'], '_index')}"
    if index not in file:
        return None
    names = _column(file, index)
    if len(names) != count:
        raise FormatError(f"names {len(names):,} cells, but its {key!r} has {count:,} rows")
    return names


def _column(file: h5py.File, key: str) -> list[str]:
    """Read a plain, nullable or categorical column as text. A missing value becomes an empty string."""
    if isinstance(stored := file[key], h5py.Dataset):
        is_text = h5py.check_string_dtype(stored.dtype)
        return load_strings(file, key) if is_text else list(map(str, load_numbers(file, key).tolist()))
    if "categories" in stored:
        categories = dict(enumerate(_column(file, f"{key}/categories")))
        return [categories.get(code, "") for code in load_numbers(file, f"{key}/codes").tolist()]
    values, are_missing = _column(file, f"{key}/values"), load_numbers(file, f"{key}/mask").tolist()
    return ["" if is_missing else value for value, is_missing in zip(values, are_missing, strict=True)]
