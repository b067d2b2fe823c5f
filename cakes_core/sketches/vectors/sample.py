"""Some rows and queries, centred and scaled, and the share of the rows that each length of code would let pass."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import filled, taken
from cakes_core.jit import kernel
from cakes_core.sketches.matrices import product
from cakes_core.sketches.vectors.axes import Matrix
from cakes_core.sketches.vectors.blocks import BLOCK_ROWS
from cakes_core.sketches.vectors.frame import FARTHEST, Floats

# A code's typical error, as a share of its vector's norm, where the largest coordinate is `_TYPICAL_PEAK` typical ones.
BYTE_ERROR, NIBBLE_ERROR = _ERRORS = 0.01, 0.1
_TYPICAL_PEAK = 3.5
_SHARE_OF_LARGE_K = 0.15  # Of the queries, which ask for 100 neighbours and not 10.
# A search starts with a pruning radius that is somewhat too long.
_EARLY_RADIUS = 1.02
_SAMPLED_RESTS = 500

Shares = tuple[float, float]  # For a code in bytes, and in nibbles.


class Vectors(NamedTuple):
    values: Floats
    squares: Floats
    peaks: Floats  # The norm of a typical vector whose code has the same step.
    principal: Floats = np.empty((0, 0), np.float32)

    @classmethod
    def of(
        cls, vectors_at: Callable[[slice], Any], count: int, center: Matrix, scale: float, threads: int
    ) -> "Vectors":
        values = np.empty((count, len(center)), np.float32)

        def place(run: slice) -> Any:
            rows = values[run]
            rows[...] = placed(vectors_at(run), center, scale)
            return np.column_stack([_squares(rows), np.maximum(rows.max(axis=1), -rows.min(axis=1))])

        squares, largest = filled(np.empty((count, 2), np.float32), place, threads, len(center)).T.copy()
        return cls(values, squares, largest * (len(center) ** 0.5 / _TYPICAL_PEAK))

    @property
    def norms(self) -> Floats:
        return np.sqrt(self.squares)

    def only(self, are_kept: Any, threads: int) -> "Vectors":
        if are_kept.all():
            return self
        return Vectors(*(taken(field, np.flatnonzero(are_kept), threads) for field in self[:3]))

    def turned(self, axes: Matrix, threads: int) -> "Vectors":
        return self._replace(principal=product(self.values, axes, threads))

    def code(self, length: int, has_rest: bool) -> "_Codes":
        """Return the codes of the first principal coordinates. With `has_rest`, the last is the norm of the rest."""
        squares = _squares(kept := self.principal[:, : length - has_rest])
        return _Codes(kept, squares, self.squares if has_rest else squares, np.empty(0, np.float32))

    def shortened(self, length: int) -> Floats:
        if length >= self.values.shape[1]:
            return self.principal
        code = self.code(length, True)
        return np.column_stack([code.kept, code.rests()])


class _Codes(NamedTuple):
    kept: Floats
    kept_squares: Floats
    squares: Floats  # With the rest.
    peaks: Floats  # Empty, unless the code is not mixed.

    def rests(self, step: int = 1) -> Floats:
        return np.asarray(np.sqrt(np.maximum(self.squares[::step] - self.kept_squares[::step], 0)))

    def typical_rest(self) -> float:
        return float(np.median(self.rests(len(self.kept) // _SAMPLED_RESTS + 1)))


class Sample(NamedTuple):
    rows: Vectors
    queries: Vectors
    pruning_radii: Matrix  # By query, for a few neighbours.
    far_radii: Matrix  # For many.
    axes: Matrix

    def whole_shares(self, is_mixed: bool) -> Shares:
        """Return the share of the rows that a code of every coordinate would not rule out."""
        rows, queries = (
            _Codes(side.values, side.squares, side.squares, side.peaks[: 0 if is_mixed else None]) for side in self[:2]
        )
        return self._passing(rows, queries, 1)

    def row_shares(self, length: int) -> Shares:
        """Return the share of the rows that a code of this length would not rule out."""
        return self._passing(self.rows.code(length, True), self.queries.code(length, True), 1)

    def block_shares(self, blocks: Vectors, length: int) -> Shares:
        """Return the share of whole blocks that an early stage, ending at this length, would not rule out."""
        return self._passing(blocks.code(length, False), self.queries.code(length, False), BLOCK_ROWS)

    def _passing(self, rows: _Codes, queries: _Codes, run: int) -> Shares:
        count, typical, products = len(queries.kept), rows.typical_rest(), product(rows.kept, queries.kept.T, 1)
        rests = queries.rests() - np.float32(typical)
        squares = queries.kept_squares + np.square(rests)
        norms = np.maximum(np.sqrt(squares), queries.peaks) if len(queries.peaks) else np.sqrt(squares)
        limits = (_EARLY_RADIUS * np.array([self.pruning_radii, self.far_radii]) + BYTE_ERROR * norms).astype(
            np.float32
        )
        least, counts = np.empty((len(_ERRORS), count), np.float32), np.zeros((len(_ERRORS), 2), np.int64)
        _count_passing(np.ascontiguousarray(products), *rows[1:], typical, run, squares, rests, limits, least, counts)
        few, many = counts.T * run / products.size
        in_bytes, in_nibbles = few + _SHARE_OF_LARGE_K * (many - few)
        return in_bytes, in_nibbles


def placed(vectors: Any, center: Any, scale: float) -> Matrix:
    with np.errstate(over="ignore"):
        offsets: Matrix = np.subtract(vectors, center, dtype=np.float64)
        offsets *= scale
    return offsets.clip(-FARTHEST, FARTHEST, offsets)


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


@kernel
def _count_passing(
    products: Floats,
    kept_squares: Floats,
    squares: Floats,
    peaks: Floats,
    typical_rest: float,
    run: int,
    query_squares: Floats,
    query_rests: Floats,
    limits: Floats,
    least: Floats,
    counts: NDArray[np.int64],
) -> None:
    """Count the pairs of a query and a run of rows in which some row passes, for each of `_ERRORS` and `limits`."""
    for row in range(len(products)):
        rest = np.float32(math.sqrt(max(squares[row] - kept_squares[row], 0)) - typical_rest)
        square = kept_squares[row] + rest * rest
        norm = max(math.sqrt(square), peaks[row] if len(peaks) else 0.0)
        for kind, error in enumerate(_ERRORS):
            bounds, slack, ceiling = least[kind], np.float32(error * norm), np.float32(math.inf)
            for query in range(len(bounds)):
                together = products[row, query] + rest * query_rests[query]
                bound = np.sqrt(max(square + query_squares[query] - together - together, np.float32(0))) - slack
                bounds[query] = min(bounds[query] if row % run else ceiling, bound)
            for which in range(len(limits) if (row + 1) % run == 0 else 0):
                passed = 0
                for query in range(len(bounds)):
                    passed += bounds[query] <= limits[which, query]
                counts[kind, which] += passed
