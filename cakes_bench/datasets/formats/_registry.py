"""The table of formats, and how a file is matched to one."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from cakes_bench.datasets.formats import _bin, _csv, _fasta, _hdf5, _idx, _lines, _npy, _parquet, _vecs
from cakes_bench.datasets.formats._csv_dialect import looks_like_table
from cakes_bench.datasets.formats._model import FormatError, PointFile, ReadOptions, Shape
from cakes_bench.datasets.formats._streams import open_bytes, read_lines

_ZIP_MAGIC = b"PK\x03\x04"
_SAMPLE_LINES = 50


class Format(NamedTuple):
    suffixes: tuple[str, ...]
    read: Callable[[Path, ReadOptions], PointFile]
    shape: Callable[[Path, ReadOptions], Shape] | None = None
    magic: tuple[bytes, ...] = ()


FORMATS = {
    "hdf5": Format((".hdf5", ".h5", ".hdf"), _hdf5.read, _hdf5.shape, _hdf5.MAGIC),
    "npy": Format((".npy",), _npy.read, _npy.shape, _npy.MAGIC),
    "fvecs": Format((".fvecs",), partial(_vecs.read, "<f4"), partial(_vecs.shape, "<f4")),
    "ivecs": Format((".ivecs",), partial(_vecs.read, "<i4"), partial(_vecs.shape, "<i4")),
    "bvecs": Format((".bvecs",), partial(_vecs.read, "u1"), partial(_vecs.shape, "u1")),
    "fbin": Format((".fbin",), partial(_bin.read, "<f4"), partial(_bin.shape, "<f4")),
    "u8bin": Format((".u8bin",), partial(_bin.read, "u1"), partial(_bin.shape, "u1")),
    "i8bin": Format((".i8bin",), partial(_bin.read, "i1"), partial(_bin.shape, "i1")),
    "idx": Format((".idx", "-ubyte"), _idx.read, _idx.shape, _idx.MAGIC),
    "parquet": Format((".parquet", ".pq"), _parquet.read, magic=_parquet.MAGIC),
    "csv": Format((".csv", ".tsv", ".tab"), _csv.read),
    "fasta": Format((".fasta", ".fa", ".fna", ".faa", ".fas", ".ffn", ".afa"), _fasta.read),
    "lines": Format((), _lines.read),
}


def choose_format(path: Path, options: ReadOptions) -> Format:
    """Go by the `format` option, else by the file's name, else by how it starts."""
    if path.stat().st_size == 0:
        raise FormatError("the file is empty")
    if options.format is not None:
        if options.format not in FORMATS:
            raise FormatError(f"unknown format {options.format!r}; choose from: {', '.join(FORMATS)}")
        return FORMATS[options.format]
    name = path.name.lower().removesuffix(".gz")
    by_name = (entry for entry in FORMATS.values() if name.endswith(entry.suffixes))
    return next(by_name, None) or _by_content(path, options)


def _by_content(path: Path, options: ReadOptions) -> Format:
    with open_bytes(path) as stream:
        start = stream.read(8)
    for entry in FORMATS.values():
        if start.startswith(entry.magic):
            return entry
    if start.startswith(_ZIP_MAGIC):
        raise FormatError("is a zip archive (as xlsx and npz files are); save the points as CSV or npy")
    with closing(read_lines(path, options.encoding)) as lines:
        sample = list(islice(filter(str.strip, lines), _SAMPLE_LINES))
    if next((line for line in sample if not line.startswith((";", "#"))), "").lstrip().startswith(">"):
        return FORMATS["fasta"]
    return FORMATS["csv" if looks_like_table(sample) else "lines"]
