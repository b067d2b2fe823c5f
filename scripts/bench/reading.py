"""How long a table takes to read."""

import functools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.formats import read_points
from cakes_bench.results.schema import Row
from scripts.bench.paired import times_as_fast


def reading(folder: DataFolder, quick: bool) -> Iterator[Row]:
    """The time to read a million rows, as a multiple of polars' for the same array or list."""
    count, rng = 1000 if quick else 1_000_000, np.random.default_rng(0)
    ids, values = pl.DataFrame({"id": range(count)}), rng.normal(size=(count, 16)).round(6)
    tables: dict[str, tuple[pl.DataFrame, Callable[[pl.DataFrame], Any]]] = {
        "16 columns of numbers": (ids.hstack(pl.DataFrame(values)), lambda table: table[:, 1:].to_numpy(order="c")),
        "Names": (ids.with_columns(name=pl.format("Ås {}", "id")), lambda table: table["name"].to_list()),
    }
    for title, (table, convert) in tables.items():
        row: Row = {"Table": title}
        for kind in "csv", "parquet":
            with tempfile.TemporaryDirectory() as scratch:
                getattr(table, f"write_{kind}")(path := Path(scratch) / f"table.{kind}")
                theirs = functools.partial(_by_polars, path, convert)
                row[kind] = times_as_fast(theirs, functools.partial(read_points, path), quick)
        yield row


def _by_polars(path: Path, convert: Callable[[pl.DataFrame], Any]) -> None:
    convert(pl.read_csv(path) if path.suffix == ".csv" else pl.read_parquet(path))
