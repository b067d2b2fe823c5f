"""What `index` does: it saves a file's points with their names and attributes, or adds them to a saved index."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import polars as pl

from cakes_bench.common.errors import InputError
from cakes_bench.common.locks import Confirm, holding
from cakes_bench.common.naming import is_import_path, listed
from cakes_bench.common.terminal import say, working
from cakes_bench.datasets.filters import titled
from cakes_bench.datasets.reading import Reading
from cakes_bench.formats import PointFile
from cakes_bench.formats.reading import blaming as blaming_file
from cakes_bench.formats.tables.attributes import LINE, Attributes, as_type
from cakes_bench.tool.indexing import (
    DEFAULT_K,
    Building,
    blaming,
    build_index,
    check_k,
    check_rows_were_points,
    ids_of_strings,
    names_of,
    open_index,
)
from cakes_bench.tool.output import check_writable
from cakes_core.advanced import AdvancedIndex, is_index_file

Mode: TypeAlias = Literal["create", "replace", "append"]
_MOST_LISTED = 12


class Storing(NamedTuple):
    """The flags that say what a saved index is to hold."""

    k: int | None
    keep_columns: tuple[str, ...] | None
    match: tuple[str, ...] | None
    mode: Mode

    def attributes(self, file: PointFile, data: Path, like: pl.Schema | None) -> pl.DataFrame | None:
        """The columns to store with a file's points, or None if there are none.

        `like` is the schema of an index that is being added to. Its columns are then taken, and are null if the file
        lacks them.
        """
        held, titles = file.attributes, file.attributes.storable() if file.attributes else []
        if like is not None:
            own = {title.casefold(): title for title in titles} | {title: title for title in titles}
            found = {title: own.get(title) or own.get(title.casefold()) for title in like}
            columns = (_like(held, found[title], dtype, len(file.points)).alias(title) for title, dtype in like.items())
            return pl.DataFrame(list(columns)) if like else None
        if self.keep_columns not in (None, ("all",)):
            wanted = () if self.keep_columns == ("none",) else self.keep_columns or ()
            titles = titled([*wanted, *(self.match or ())], titles, "--keep-columns", data)
        elif held and held.are_only_points and not self.match:
            titles = [title for title in titles if title == LINE]
        return held.typed(titles) if held and titles else None


def _like(held: Attributes | None, title: str | None, dtype: pl.DataType, count: int) -> pl.Series:
    if held is None or title is None:
        return pl.Series([None] * count)
    return (
        as_type(held.as_written([title]).to_series(), dtype) if dtype == pl.String else held.typed([title]).to_series()
    )


def tell_of_columns(file: PointFile, data: Path, like: pl.Schema) -> None:
    """Tell the user where a file's columns differ from those of the index, which cannot gain or lose a column."""
    own = [] if not file.attributes or file.attributes.are_only_points else file.attributes.storable()
    for titles, others, words in (
        (like, own, "lacks attributes that are left null"),
        (own, like, "has columns that the index lacks, and leaves out"),
    ):
        if odd := [title for title in titles if title.casefold() not in {*map(str.casefold, others), LINE}]:
            say(f"{data} {words}: {listed(odd, _MOST_LISTED, repr)}")


def write_index(data: Path, out: Path, building: Building, storing: Storing, reading: Reading) -> None:
    reading.check(data)
    with taking_turns(data, out, building, storing.mode) as confirm:
        old = open_index(out, building) if storing.mode == "append" else None
        file, metric = reading.data(data, *(building.metric, None) if old is None else (old.metric, old.columns or ()))
        check_k(storing.k, len(file.points) + len(old or ()))
        like, names = None if old is None else old.attributes_titled().schema, names_of(file)
        with blaming_file(data):
            attributes = storing.attributes(file, data, like)
        if old is None:
            index, ids = build_index(file, metric, building, data, True, attributes), np.arange(len(file.points))
        else:
            tell_of_columns(file, data, old.attributes_titled().schema)
            if (old.names_by_id() is None) != (names is None):
                say(f"Only the {'new' if names else 'old'} points have names, so the others' are left empty")
            with working("Adding"), blaming(data):
                index, ids, names = old, old.add(file.points, names, attributes=attributes), None
                check_rows_were_points(len(ids), len(file.points), "new points")
        del file, attributes  # the index has its own copy, and tuning needs room
        leave_out_missing(index, int(ids[0]), data)
        match = titled(storing.match or (), index.attributes_titled().columns, "--match", data) or None
        with working("Building and tuning"):
            for k in tuned_ks(storing.k, old):
                index.tune(min(k, len(index)), match=match)
        with working(f"Writing {out}"):
            confirm()
            index.save(out, names=names)
    if old is not None:
        say(f"Added {len(ids):,} points, with ids {ids[0]} to {ids[-1]}")


def leave_out_missing(index: AdvancedIndex, first_id: int, data: Path) -> bool:
    """Remove the empty strings from `first_id` on, and return whether there were any.

    They are added and then removed, so that the other points' ids still match their rows.
    """
    missing = (ids := ids_of_strings(index, {""}))[ids >= first_id]
    if len(missing) == len(index):
        raise InputError(f"{data} holds only missing values")
    if len(missing):
        index.remove(missing)
        say(f"Missing values, which are left out: {len(missing):,}")
    return len(missing) > 0


def tuned_ks(k: int | None, old: AdvancedIndex | None) -> list[int]:
    return [k] if k else list(old.tunings if old is not None else ()) or [DEFAULT_K]


@contextmanager
def taking_turns(data: Path, out: Path, building: Building, mode: Mode) -> Iterator[Confirm]:
    """Check the paths, and lock the index. Otherwise one of two commands would save over the other's points."""
    if building.metric is not None and is_import_path(building.metric):
        raise InputError("--metric: an index under your own function cannot be saved; use `search` on the data")
    check_writable(out, data)
    if out.exists() and out.stat().st_size and not is_index_file(out):
        raise InputError(f"--out: {out} exists and is not an index; choose another name, or remove it")
    if is_index_file(data):
        raise InputError(f"{data} is an index already")
    if mode == "append" and not is_index_file(out):
        raise InputError(f"--append: there is no index at {out}; leave out --append to make one")
    target, waiting = out.resolve(), f"Waiting for another command to finish writing {out}"
    with holding(target.with_name(f".{target.name}.lock"), lambda: say(waiting), say) as confirm:
        if mode == "create" and is_index_file(out):  # asked only now, since another command may just have made it
            raise InputError(f"--out: {out} is an index already; give --append to add to it, or --force to replace it")
        yield confirm
    say(f"Wrote {out} ({out.stat().st_size / 1e6:,.1f} MB)")
