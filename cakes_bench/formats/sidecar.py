"""Attributes in a file of their own, for points whose format has no columns."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cakes_bench.common.errors import InputError
from cakes_bench.formats.big_ann import read_matrix
from cakes_bench.formats.model import PointFile, ReadOptions
from cakes_bench.formats.reading import blaming, read_table
from cakes_bench.formats.registry import format_by_name

if TYPE_CHECKING:
    from cakes_bench.formats.tables.attributes import Attributes

_TAGS = "tags"


class Sidecar(NamedTuple):
    path: Path
    attributes: "Attributes"
    length: int


def read_attributes(path: Path) -> Sidecar:
    """Read a table with a header, or big-ann's sparse matrix. In a matrix, each row's columns become its `tags`."""
    import polars as pl

    from cakes_bench.formats.tables.attributes import Attributes

    if format_by_name(path) == "spmat":
        with blaming(path):
            matrix = read_matrix(path)
        edges = pl.DataFrame({"start": matrix.indptr[:-1], "count": np.diff(matrix.indptr)})
        tags = edges.select(
            pl.lit(pl.Series(matrix.indices).implode()).first().list.slice("start", "count").alias(_TAGS)
        )
        return Sidecar(path, Attributes(tags.lazy()), len(edges))
    if (table := read_table(path, ReadOptions(header=True))) is None:
        raise InputError(f"{path} is no table, and no .spmat")
    return Sidecar(path, table, table.rows.select(pl.len()).collect().item())


def with_attributes(file: PointFile, sidecar: Sidecar, start: int, is_last: bool) -> PointFile:
    """Attach the sidecar's rows from `start` on to a block of points. With `is_last`, no rows may be left over."""
    stop = start + len(file.points)
    if stop > sidecar.length or (is_last and stop < sidecar.length):
        held = f"{stop:,}" if is_last else "more"
        raise InputError(f"{sidecar.path} has {sidecar.length:,} rows, but there are {held} points")
    return dataclasses.replace(file, attributes=sidecar.attributes.sliced(start, stop))
