"""Writing a table of neighbours, batch by batch."""

import os
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import polars as pl

from cakes_bench.common.errors import InputError
from cakes_bench.common.files import replacing
from cakes_bench.common.spreadsheets import as_text
from cakes_bench.formats import PointFile
from cakes_bench.formats.ground_truth import write_ann_file, write_ibin, write_ivecs
from cakes_bench.formats.reading import blaming
from cakes_core.advanced import PARTIAL_SUFFIX

ANN_SUFFIXES = (".hdf5", ".h5")
TRUTH_SUFFIXES = (".ivecs", ".ibin", *ANN_SUFFIXES)  # each holds k ids for every query

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_MOST_ROWS_HELD = 1 << 21


class Output(NamedTuple):
    path: Path | None  # None: CSV on standard output
    verbatim: bool

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower() if self.path else ".csv"


def check_table_path(out: Path, *inputs: Path | None, may_be_truth: bool = True) -> None:
    suffixes = (".parquet", *_SEPARATORS, *TRUTH_SUFFIXES * may_be_truth)
    if out.suffix.lower() not in suffixes:
        raise InputError(f"--out: {out} should end in {', '.join(suffixes[:-1])} or {suffixes[-1]}")
    check_writable(out, *inputs)


def check_writable(out: Path, *inputs: Path | None, option: str = "--out") -> None:
    """Refuse an output path that cannot be written or clashes with an input, before any work is done."""
    with suppress(FileNotFoundError, NotADirectoryError):
        out.stat()  # a loop of links, or a name that is too long
    folder = next(parent for parent in out.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{option}: cannot write {out}, because {folder} is not a folder that you can write to")
    for path in (path for path in inputs if path is not None and path.exists()):
        if out.exists() and out.samefile(path):
            raise InputError(f"{option}: {out} is also an input; choose another name")
        if path.is_dir() and out.resolve().is_relative_to(path.resolve()):
            raise InputError(f"{option}: {out} would be taken for a shard of {path}; write it outside that folder")


def write_table(batches: Iterable[pl.DataFrame], output: Output) -> int:
    """Write to the file, whole or not at all, or else to standard output. Give the number of rows."""
    out, flat = output.path, map(_without_lists, batches)
    for_text = flat if output.verbatim else map(as_text, flat)
    if out is None:
        return _write_text(for_text, sys.stdout.buffer, ",")
    with replacing(out) as scratch, scratch.open("wb") as file:
        if out.suffix.lower() in _SEPARATORS:
            return _write_text(for_text, file, _SEPARATORS[out.suffix.lower()])
        try:
            return _write_parquet(batches, file, out.parent)
        except pl.exceptions.ComputeError as error:  # how polars reports that a write failed
            raise OSError(str(error)) from error


def write_truth(
    batches: Iterable[pl.DataFrame], out: Path, metric: str, shape: tuple[int, int], searched: PointFile | None
) -> int:
    """Write ground truth as a matrix with a row for each query, padded with -1. Returns the number of hits.

    `searched` has the points and the queries for ANN-benchmarks' layout, which stores them too.
    """
    table = pl.concat(batch.select("query", "rank", "id", "distance") for batch in batches)
    ids, distances, places = np.full(shape, -1), np.full(shape, np.inf), (table["query"], table["rank"] - 1)
    ids[places], distances[places] = table["id"], table["distance"]
    with blaming(out), replacing(out) as scratch:
        if searched is not None:
            write_ann_file(scratch, searched.points, searched.queries, metric, ids, distances)
        elif out.suffix.lower() == ".ibin":
            write_ibin(scratch, ids, distances, metric)
        else:
            write_ivecs(scratch, ids)
    return len(table)


def _write_parquet(batches: Iterable[pl.DataFrame], file: IO[bytes], folder: Path) -> int:
    """Write batches as one parquet file. polars cannot append, so a long table goes through temporary files."""
    with tempfile.TemporaryDirectory(PARTIAL_SUFFIX, ".", folder) as spare:
        held, set_aside, count, held_count = list[pl.DataFrame](), list[pl.LazyFrame](), 0, 0
        for batch in batches:
            if held_count > _MOST_ROWS_HELD:
                pl.concat(held).write_parquet(piece := Path(spare) / str(len(set_aside)), compression="lz4")
                set_aside.append(pl.scan_parquet(piece, glob=False, hive_partitioning=False))
                held, held_count = [], 0
            held.append(batch)
            count, held_count = count + len(batch), held_count + len(batch)
        if set_aside:
            pl.concat([*set_aside, pl.concat(held).lazy()]).sink_parquet(file)
        else:
            pl.concat(held).write_parquet(file)
    return count


def _without_lists(batch: pl.DataFrame) -> pl.DataFrame:
    """Encode the columns that CSV cannot hold: nested ones as JSON, and binary ones as hex."""
    batch = batch.with_columns(pl.col(pl.Binary).bin.encode("hex"))
    nested = [(pl.nth(at), column.name) for at, column in enumerate(batch) if column.dtype.is_nested()]
    encoded = ((pl.struct(x=cell).struct.json_encode().str.slice(len('{"x":')), cell, title) for cell, title in nested)
    return batch.with_columns(
        pl.when(cell.is_not_null()).then(text.str.strip_suffix("}")).alias(title) for text, cell, title in encoded
    )


def _write_text(batches: Iterable[pl.DataFrame], file: IO[bytes], separator: str) -> int:
    count = 0
    for number, batch in enumerate(batches):
        file.write(batch.write_csv(include_header=number == 0, separator=separator).encode())
        file.flush()
        count += len(batch)
    return count
