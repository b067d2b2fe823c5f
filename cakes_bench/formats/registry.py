"""The table of formats, and how a file is matched to one."""

import importlib
import mimetypes
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from cakes_bench.common.errors import flag
from cakes_bench.formats import (
    arrays,
    big_ann,
    fasta,
    fasttext,
    fps,
    hdf5,
    idx,
    lines,
    matrix_market,
    npy,
    npz,
    safetensors,
    sparse,
    vecs,
    words,
)
from cakes_bench.formats.model import FormatError, NoPoints, PointFile, ReadOptions
from cakes_bench.formats.streams import open_bytes, plain_name, read_lines

_NO_MAGIC = rb"(?!)"
_OF_TABLES = ("columns", "id_column", "decode")
_OF_SHEETS = ("header", "footer", "decimal")
# Their lines would pass for strings.
_OTHER_TEXT_FORMATS = ".arff .cif .embl .gb .gbk .gff .mol .pdb .pkl .ply .sam .sdf .sto .toml .ts .vcf .yaml .yml"
_SAMPLE_BYTES = 1 << 12
_SAMPLE_LINES = 50
_FASTQ_START = re.compile(r"@(.*)\n[A-Za-z.*-]+\n\+(\1)?\n")


class Format(NamedTuple):
    title: str
    suffixes: tuple[str, ...]
    read: Callable[[Path, ReadOptions], PointFile]
    magic: bytes = _NO_MAGIC  # a pattern for how its files start
    open_rows: Callable[[Path, ReadOptions], AbstractContextManager[arrays.Rows | None]] | None = None
    takes: tuple[str, ...] = ()  # the options that concern it
    open_source: Callable[[Path, ReadOptions], Any] | None = None  # of a table


def _of_tables(module: str, function: str) -> Callable[..., Any]:
    """A function from `tables` that is imported only when it is called, since most files do not need polars."""
    return lambda *given: getattr(importlib.import_module(f"{__package__}.tables.{module}"), function)(*given)


def _table(title: str, suffixes: tuple[str, ...], module: str, *takes: str) -> Format:
    open_source, read_source = _of_tables(module, "open_source"), _of_tables("points", "read_source")

    def read(path: Path, options: ReadOptions) -> PointFile:
        file: PointFile = read_source(open_source(path, options), options)
        return file

    return Format(title, suffixes, read, takes=(*_OF_TABLES, *takes), open_source=open_source)


def _array(
    title: str, suffixes: tuple[str, ...], open_rows: arrays.OpenRows, magic: bytes = _NO_MAGIC, *takes: str
) -> Format:
    return Format(title, suffixes, partial(arrays.read, open_rows), magic, open_rows, takes)


def _text(title: str, suffixes: tuple[str, ...], read: Callable[[Path, ReadOptions], PointFile], *takes: str) -> Format:
    return Format(title, suffixes, read, takes=("encoding", *takes))


def _vecs(suffix: str, value_type: str) -> Format:
    return _array(f"a {suffix} file", (suffix,), partial(vecs.open_rows, value_type))


def _big_ann(suffix: str, value_type: str) -> Format:
    return _array(f"a {suffix} file", (suffix,), partial(big_ann.open_rows, value_type))


def _frame(title: str, suffixes: tuple[str, ...], magic: bytes) -> Format:
    return _table(title, suffixes, "frames")._replace(magic=magic, open_rows=_of_tables("frames", "open_rows"))


FORMATS = {
    "hdf5": Format(
        "an HDF5 file", (".hdf5", ".h5", ".hdf", ".h5ad"), hdf5.read, hdf5.MAGIC, hdf5.open_rows, ("key", "snr")
    ),
    "npy": _array("an npy file", (".npy",), npy.open_rows, npy.MAGIC),
    "npz": Format("an npz file", (".npz",), npz.read, npz.MAGIC, npz.open_rows, ("key",)),
    "safetensors": _array("a safetensors file", (".safetensors",), safetensors.open_rows, safetensors.MAGIC, "key"),
    "fvecs": _vecs(".fvecs", "<f4"),
    "ivecs": _vecs(".ivecs", "<i4"),
    "bvecs": _vecs(".bvecs", "u1"),
    "fbin": _big_ann(".fbin", "<f4"),
    "f16bin": _big_ann(".f16bin", "<f2"),
    "u8bin": _big_ann(".u8bin", "u1"),
    "i8bin": _big_ann(".i8bin", "i1"),
    "spmat": Format("big-ann's sparse matrix", (".spmat", ".csr"), big_ann.read_sparse),
    "idx": _array("an IDX file", (".idx", "-ubyte"), idx.open_rows, idx.MAGIC),
    "parquet": _frame("a parquet file", (".parquet", ".pq"), rb"PAR1"),
    "arrow": _frame("an Arrow file", (".arrow", ".arrows", ".feather", ".ipc"), rb"ARROW1\0|\xff{4}...\0"),
    "csv": _table("a text table", (".csv", ".tsv", ".tab"), "csv", "encoding", "delimiter", *_OF_SHEETS)._replace(
        read=_of_tables("csv", "read")
    ),
    "xlsx": _table("a workbook", (".xlsx", ".xlsm"), "workbook", "key", *_OF_SHEETS),
    "jsonl": _table("JSON Lines", (".jsonl", ".ndjson"), "json", "encoding"),
    "json": _table("JSON", (".json",), "json", "encoding"),
    "word2vec": _text("a word2vec file", (), words.read),
    "glove": _text("a GloVe file", (), words.read),
    "fasttext": Format("a fastText model", (".ftz",), fasttext.read, magic=re.escape(fasttext.MAGIC)),
    "fasta": _text("FASTA", (".fasta", ".fa", ".fna", ".faa", ".fas", ".ffn", ".afa"), partial(fasta.read, False)),
    "fastq": _text("FASTQ", (".fastq", ".fq"), partial(fasta.read, True)),
    "mtx": Format("a Matrix Market file", (".mtx",), matrix_market.read, matrix_market.MAGIC),
    "svmlight": _text("an svmlight file", (".svm", ".svmlight", ".libsvm"), sparse.read_svmlight),
    "fps": _text("an FPS file", (".fps",), fps.read)._replace(magic=fps.MAGIC),
    "lines": _text("one string a line", (), lines.read, "decode"),
}


def choose_format(path: Path, options: ReadOptions) -> Format:
    """Go by the `format` option, else by the file's name, else by how it starts."""
    if path.stat().st_size == 0:
        raise NoPoints("the file is empty") if path.is_file() else FormatError("is a pipe; save it to a file first")
    if options.format is not None:
        if options.format not in FORMATS:
            raise FormatError(f"unknown format {options.format!r}; choose from: {', '.join(FORMATS)}")
        return FORMATS[options.format]
    return FORMATS[format_by_name(path) or _by_content(path, options)]


def format_by_name(path: Path) -> str | None:
    name = big_ann.CROPPED.sub("", plain_name(path).lower())
    return next((key for key, entry in FORMATS.items() if name.endswith(entry.suffixes)), None)


def real_format(path: Path, tried: Format) -> str | None:
    """For a file that could not be read: what its first bytes show it to be instead, and what to do about it."""
    start = _start(path)
    if key := _by_magic(start):
        return None if FORMATS[key] is tried else f"{FORMATS[key].title}; set {flag('format')} to {key}"
    return None


def _start(path: Path) -> bytes:
    with open_bytes(path) as stream:
        return bytes(stream.read(_SAMPLE_BYTES))


def _by_magic(start: bytes) -> str | None:
    return next((key for key, entry in FORMATS.items() if re.match(entry.magic, start, re.DOTALL)), None)


def _by_content(path: Path, options: ReadOptions) -> str:
    start, name = _start(path), plain_name(path).lower()
    if key := _by_magic(start) or ("word2vec" if words.is_binary(start) else None):
        return key
    if options.delimiter is not None:
        return "csv"
    kind = mimetypes.MimeTypes().guess_type(name)[0]  # by Python's own list, and not this machine's
    if kind not in (None, "text/plain", "application/octet-stream") or Path(name).suffix in _OTHER_TEXT_FORMATS.split():
        raise FormatError(
            f"is in a format that cannot be read; convert it to CSV, FASTA or npy, or set {flag('format')}"
        )
    with closing(read_lines(path, options.encoding, strict=False)) as text:
        sample = list(islice(filter(str.strip, text), _SAMPLE_LINES))
    has_table_options = bool(options.columns or options.id_column or options.decimal) or options.header is not None
    if key := _by_lines(sample, has_table_options) or ("word2vec" if name.endswith((".vec", ".bin")) else None):
        return key
    width, is_plainly_a_table, are_points = (
        _of_tables("csv", "looks_like_table")(sample) if sample else (1, False, False)
    )
    if are_points or (has_table_options and width > 1):
        return "csv"
    if is_plainly_a_table:
        raise FormatError(
            f"has {width} columns, mostly of text; set {flag('columns')} to those of the points, "
            f"or {flag('format')} to lines to search whole lines"
        )
    return "lines"


def _by_lines(sample: list[str], has_table_options: bool) -> str | None:
    if sparse.looks_like_svmlight(sample):
        return "svmlight"
    if words.looks_like_words(sample) and not (has_table_options and len(sample[0].split()) > 2):
        return "word2vec"
    if next((line for line in sample if not line.startswith((";", "#"))), "").lstrip().startswith(">"):
        return "fasta"
    if _FASTQ_START.match("\n".join(map(str.strip, sample))):
        return "fastq"
    return "json" if _of_tables("json", "looks_like_json")(sample) else None
