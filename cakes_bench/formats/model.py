"""What the readers take and return."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from cakes_bench.formats.tables.attributes import Attributes

Array: TypeAlias = NDArray[Any]
Points: TypeAlias = Array | list[Array] | list[str]

# vectors: a 2-D real array, in the file's own number type.  bits: a 2-D bool array.  strings: a list of str.
# series: a 2-D complex array, a 3-D array of several channels, or a list of float arrays of several lengths.
# sets: a list of sorted integer arrays.  sparse: a list of arrays of `SPARSE_ROW`.
Kind: TypeAlias = Literal["vectors", "bits", "series", "sets", "strings", "sparse"]
Code: TypeAlias = Literal["base64", "bits", "hex", "sparsevec"]  # how a string can hold a point
# Writes a file again to a binary stream, with only the points that a mask keeps.
WriteKept: TypeAlias = Callable[[Any, Array], None]

# How R, pandas, SQL and spreadsheets write a missing value as text.
MISSING_TEXT = frozenset({"NA", "<NA>", "N/A", "n/a", "#N/A", "NULL", "null", "NaN", "nan", "\\N"})


class FormatError(Exception):
    """What is wrong with a file. `read_points` puts the file's name in front."""


class NoPoints(FormatError):
    """The file is valid but empty, as a shard may be."""


class TooLarge(FormatError):
    """The file may be valid, but does not fit in memory."""


@dataclass(frozen=True)
class ReadOptions:
    """Options that settle how a file is read. A format ignores those that do not concern it: see `require_takers`."""

    format: str | None = None  # one of FORMAT_NAMES, when the file's name and first bytes mislead
    key: str | None = None  # HDF5, npz, safetensors: the array that holds the points. Or a sheet, or a folder's split
    columns: tuple[str, ...] | None = None  # tables: the columns that hold the points, by name, number or range
    id_column: str | None = None  # tables: the column of names, or "none" when every column is a coordinate
    header: bool | None = None  # CSV: whether the first row names the columns
    delimiter: str | None = None  # CSV: one character, "tab" or "space"
    decimal: Literal[".", ","] | None = None  # CSV: the decimal mark
    encoding: str | None = None  # text that is neither UTF-8 nor marked as UTF-16 or UTF-32
    keep_gaps: bool = False  # FASTA: keep an alignment's gaps, all written as "-"
    snr: int = 10  # RadioML: the signal-to-noise ratio, in dB, of the rows to read
    series: bool = False  # for DTW: rows may differ in length or end in NaN, and channels are not flattened
    decode: Code | Literal["none"] | None = None  # tables and lines: what each string holds
    footer: int | None = None  # CSV and workbooks: how many of the last rows are no points
    attributes: Path | None = None  # a table or a .spmat with a row for each point, in place of the file's own columns
    metric: str | None = None  # the distance, if it has been chosen
    like: tuple[str, ...] | None = (
        None  # the titles of coordinates that these must fit; blank, if only their number is known
    )
    keep_blank_lines: bool = False  # lines: a blank one is an empty string, so that an id gives a line
    has_missing_words: bool = False  # CSV and workbooks: a string such as NA is read as empty

    @property
    def wants_strings(self) -> bool:
        return self.metric == "levenshtein"


@dataclass(frozen=True)
class PointFile:
    """A file's points, and the extras that some formats hold."""

    points: Points
    names: Sequence[str] | None = None
    queries: Points | None = None
    metric: str | None = None  # only when the file, or its format, says so; by our name for it, if we know it
    neighbors: Array | None = None  # the file's own answers to its queries
    distances: Array | None = None  # Hamming distances are counts of differing bits
    columns: tuple[str, ...] | None = None  # a table's names for the coordinates
    note: str | None = None  # what the reader took and what it left out, which the user must be told
    columns_given: bool = False  # the user listed the columns, so their titles need not match another table's
    width: int | None = None  # of sparse rows, if the file says
    attributes: "Attributes | None" = None  # a table's columns, but for a long run of coordinates
    write_kept: WriteKept | None = None

    def sliced(self, start: int, stop: int) -> Self:
        """Copy a range of the points, without the queries. A view would keep all the points in memory."""
        names = self.names and list(self.names[start:stop])
        attributes = self.attributes and self.attributes.sliced(start, stop)
        some = dataclasses.replace(self, points=self.points[start:stop].copy(), names=names, attributes=attributes)
        return dataclasses.replace(some, queries=None, neighbors=None, distances=None, write_kept=None)

    @property
    def length(self) -> int | None:
        """The dimension of the points, or None if they are not known to share one."""
        return self.points.shape[1] if isinstance(self.points, np.ndarray) else self.width

    @property
    def kind(self) -> Kind:
        if isinstance(self.points, np.ndarray):
            return "series" if self.points.ndim > 2 else _kind_of_array(self.points.dtype)
        if isinstance(self.points[0], str):
            return "strings"
        if self.points[0].dtype.names:
            return "sparse"
        return "sets" if self.points[0].dtype.kind in "iu" else "series"


@dataclass(frozen=True)
class Shape:
    """How much a file holds."""

    count: int
    dimension: int  # for lists of points, the mean length, rounded up
    kind: Kind
    nbytes: int  # of the points, as `read_points` returns them
    queries: int = 0
    metric: str | None = None

    @classmethod
    def of(cls, file: PointFile) -> Self:
        queries = 0 if file.queries is None else len(file.queries)
        if isinstance(file.points, np.ndarray):
            return cls(len(file.points), file.points[0].size, file.kind, file.points.nbytes, queries, file.metric)
        count, items = len(file.points), sum(map(len, file.points))
        nbytes = items if file.kind == "strings" else items * np.asarray(file.points[0]).itemsize
        return cls(count, math.ceil(items / count), file.kind, nbytes, queries, file.metric)


def _kind_of_array(dtype: np.dtype[Any]) -> Kind:
    return "bits" if dtype.kind == "b" else "series" if dtype.kind == "c" else "vectors"
