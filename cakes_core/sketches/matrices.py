"""Linear algebra for building sketches, on the library's own threads.

BLAS would start as many as there are cores, whatever the caller asked for, and its rounding can depend on their number.
"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from cakes_core.common.forking import Lock, postponing_forks
from cakes_core.common.parallel import map_pieces
from cakes_core.jit import inlined, kernel
from cakes_core.simd import LANES, Vector, aligned_empty, load, load_first, multiply_add, splat, store

Values = NDArray[Any]

_ROWS_AT_ONCE = 6  # As many as fill AVX2's registers.
_ROWS_PER_BAND = 384  # They stay in the second-level cache, from one panel to the next.
_FEWEST_PRODUCTS = 1 << 21  # For a thread.
_TERMS_PER_PANEL = 256  # They fill half of the first-level cache.

_factoring = Lock()
_libraries = functools.cache(ThreadpoolController)


@contextmanager
def factoring() -> Iterator[None]:
    """Run a short call of NumPy's LAPACK on one thread. That limit may be process-wide, so such calls take turns."""
    with postponing_forks(), _factoring, _libraries().limit(limits=1, user_api="blas"):
        yield


def product(left: Values, right: Values, threads: int) -> Values:
    """``left @ right``, in the type of `left`, which may be a slice or a transpose of another array."""
    (count, terms), right = left.shape, np.ascontiguousarray(right, left.dtype)
    row_step, term_step = (stride // left.itemsize for stride in left.strides)
    flat = as_strided(left, ((count - 1) * row_step + (terms - 1) * term_step + 1,), (left.itemsize,))
    result = aligned_empty((count, right.shape[1] + -right.shape[1] % LANES), left.dtype)

    def multiply(run: slice) -> None:
        panel = aligned_empty((_TERMS_PER_PANEL * LANES,), left.dtype)
        _multiply(flat[run.start * row_step :], row_step, term_step, right, panel, result[run])

    map_pieces(multiply, count, count, min(threads, count * right.size // _FEWEST_PRODUCTS + 1))
    return result[:, : right.shape[1]]


@kernel
def _multiply(left: Values, row_step: int, term_step: int, right: Values, panel: Values, result: Values) -> None:
    for top in range(0, len(result), _ROWS_PER_BAND):
        _multiply_band(left[top * row_step :], row_step, term_step, right, panel, result[top : top + _ROWS_PER_BAND])


@inlined
def _multiply_band(left: Values, row_step: int, term_step: int, right: Values, panel: Values, result: Values) -> None:
    last = len(result) - 1
    for first_term in range(0, len(right), _TERMS_PER_PANEL):
        terms = min(_TERMS_PER_PANEL, len(right) - first_term)
        for column in range(0, right.shape[1], LANES):
            for term in range(terms):
                store(
                    panel,
                    term * LANES,
                    load_first(right[first_term + term], column, min(right.shape[1] - column, LANES)),
                )
            for top in range(0, len(result), _ROWS_AT_ONCE):
                # Past the end, the last row is done again. Unsigned, or each use would check for an index from the end.
                at = np.uint64(first_term * term_step + top * row_step)
                to_b, to_c = np.uint64(min(1, last - top) * row_step), np.uint64(min(2, last - top) * row_step)
                to_d, to_e = np.uint64(min(3, last - top) * row_step), np.uint64(min(4, last - top) * row_step)
                to_f = np.uint64(min(5, last - top) * row_step)
                a = b = c = d = e = f = splat(0, left.dtype)
                for term in range(terms):
                    values = load(panel, term * LANES)
                    a, b = _plus(a, values, left, at), _plus(b, values, left, at + to_b)
                    c, d = _plus(c, values, left, at + to_c), _plus(d, values, left, at + to_d)
                    e, f = _plus(e, values, left, at + to_e), _plus(f, values, left, at + to_f)
                    at += np.uint64(term_step)
                _keep(result[top : top + _ROWS_AT_ONCE], column, (a, b, c, d, e, f), first_term == 0)


@inlined
def _plus(total: Vector, values: Vector, factors: Values, place: Any) -> Vector:
    return multiply_add(splat(factors[place], factors.dtype), values, total)


@inlined
def _keep(rows: Values, column: int, totals: Any, is_first: bool) -> None:
    for row in range(len(rows)):
        store(rows[row], column, totals[row] if is_first else load(rows[row], column) + totals[row])
