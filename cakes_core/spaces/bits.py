"""Rows of bits, under Hamming distance (a count) or Jaccard distance."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import map_runs
from cakes_core.common.layouts import stored
from cakes_core.jit import inlined, method
from cakes_core.simd.words import WORD, count_ones
from cakes_core.spaces.base import NEGLIGIBLE_ERROR, RowProbe
from cakes_core.spaces.forms import Document
from cakes_core.spaces.vectors import RowSpace, as_real_array, point_rows

Bits = NDArray[np.int64]


class _Fields(NamedTuple):
    rows: Bits
    dimensions: int
    is_jaccard: bool
    relative_error: float


@stored("bit-space", 1)
class BitSpace(_Fields, RowSpace):
    def check_queries(self, queries: Any, what: str = "queries") -> Bits:
        rows = as_real_array(queries, what)
        if rows.ndim == 1:
            rows = rows[None] if len(rows) else rows.reshape(0, self.dimensions)
        if rows.ndim != 2 or rows.shape[1] != self.dimensions:
            raise ValueError(f"{what} must have {self.dimensions} bits each, like the points, got shape {rows.shape}")
        return _pack(rows, what, 1)

    def form(self) -> Document:
        return {"form": "bits", "rows": self.rows.view(np.uint8), "length": self.dimensions}

    def queries_at(self, positions: NDArray[np.int32]) -> Bits:
        return self.rows[positions]

    @method
    def estimate(self, probe: RowProbe, position: int, cutoff: float) -> float:
        row = self.rows[position]
        in_one = in_either = 0
        for word in range(len(row)):
            in_one += count_ones(row[word] ^ probe.row[word])
            if self.is_jaccard:
                in_either += count_ones(row[word] | probe.row[word])
        return jaccard_distance(in_one, in_either) if self.is_jaccard else float(in_one)


def bit_space(points: Any, is_jaccard: bool, threads: int) -> BitSpace:
    rows = point_rows(points, "bits")
    return BitSpace(_pack(rows, "points", threads), rows.shape[1], is_jaccard, NEGLIGIBLE_ERROR)


@inlined
def jaccard_distance(in_one: int, in_either: int) -> float:
    """Divide the members in just one set by those in either. Equal fractions tie exactly, and empty sets are at 0."""
    return in_one / max(in_either, 1)


def _pack(rows: NDArray[Any], what: str, threads: int) -> Bits:
    packed = np.zeros((len(rows), -(-rows.shape[1] // WORD)), np.int64)

    def pack(run: slice) -> bool:
        """Pack a run of rows, and return whether all their values were bits."""
        bits = rows[run].astype(np.bool_, copy=False)
        packed[run].view(np.uint8)[:, : -(-rows.shape[1] // 8)] = np.packbits(bits, axis=1)
        return rows.dtype == np.bool_ or bool((bits == rows[run]).all())

    if not all(map_runs(pack, len(rows), rows.shape[1] // 4, threads)):
        row, column = np.unravel_index(((rows != 0) & (rows != 1)).argmax(), rows.shape)
        raise ValueError(
            f"{what} in an array must be bits, 0 or 1, got {rows[row, column]} in row {row}: "
            "unpack bytes with numpy.unpackbits, and pass sets as a list of sets"
        )
    return packed
