"""Reading one file, whole or by rows, with errors that name the file."""

import dataclasses
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from cakes_bench.common.errors import InputError, TooLargeError
from cakes_bench.formats.arrays import Rows
from cakes_bench.formats.checks import checked
from cakes_bench.formats.model import FormatError, PointFile, ReadOptions, Shape, TooLarge
from cakes_bench.formats.registry import Format, choose_format, real_format

if TYPE_CHECKING:
    from cakes_bench.formats.tables.attributes import Attributes


class OpenFile(NamedTuple):
    length: int
    nbytes: int
    read: Callable[[int, int], PointFile]  # the checked points from a start to a stop, with no queries


def read_file(path: Path, options: ReadOptions) -> PointFile:
    with _format_of(path, options) as chosen:
        file = chosen.read(path, options)
    # polars has tidied a table's strings already.
    return file if chosen.open_source and file.kind == "strings" else checked(file, options.series)


def read_table(path: Path, options: ReadOptions | None = None) -> "Attributes | None":
    """Read all of a table's columns as attributes, without choosing points. None if the file is not a table."""
    from cakes_bench.formats.tables.attributes import Attributes

    with blaming(path), _format_of(path, options := options or ReadOptions()) as chosen:
        if chosen.open_source is None:
            return None
        source = chosen.open_source(path, options)
        return Attributes(source.load(()).cells.collect().lazy(), source.is_sheet, options.decimal)


@contextmanager
def rows_of(path: Path, options: ReadOptions) -> Iterator[Rows | None]:
    """Open a file as `Rows`. Yields None if it can only be read whole."""
    with (
        _format_of(path, options) as chosen,
        chosen.open_rows(path, options) if chosen.open_rows else nullcontext() as rows,
    ):
        yield rows


@contextmanager
def open_file(path: Path, options: ReadOptions) -> Iterator[OpenFile]:
    """Open any file to be read by rows. One that cannot be streamed is read whole first."""
    with rows_of(path, options) as rows:
        if rows is not None:
            size = 4 if rows.dtype.char == "e" else rows.dtype.itemsize  # float16 is widened
            yield OpenFile(
                rows.shape[0],
                math.prod(rows.shape) * size,
                lambda start, stop: checked(rows.read(start, stop), options.series, start),
            )
            return
    file = read_file(path, options)
    file = dataclasses.replace(file, attributes=file.attributes and file.attributes.settled())
    yield OpenFile(len(file.points), Shape.of(file).nbytes, file.sliced)


@contextmanager
def _format_of(path: Path, options: ReadOptions) -> Iterator[Format]:
    chosen = choose_format(path, options)
    try:
        with _polars_faults(f"not {chosen.title}, or cut off or damaged"):
            yield chosen
    except FormatError as error:
        if actual := real_format(path, chosen):
            raise FormatError(f"is not {chosen.title} but {actual}") from error
        raise


@contextmanager
def _polars_faults(problem: str) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        faults = sys.modules.get("polars.exceptions")
        if faults and isinstance(error, faults.PolarsError | faults.PanicException):
            raise FormatError(f"{problem} ({str(error)[:200]})") from error
        raise


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn whatever is wrong with a file into one line that starts with its name."""
    try:
        with _polars_faults("cannot be read"):
            yield
    except (FormatError, OSError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        kind = TooLargeError if isinstance(error, TooLarge) else InputError
        raise kind(f"{path}: {' '.join(cause.split())}") from error
    except MemoryError as error:
        raise TooLargeError(f"{path}: too large for this machine's memory") from error
