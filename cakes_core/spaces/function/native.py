"""Wrapping a Numba function of two rows as a C function."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.extending import is_jitted
from numpy.typing import NDArray

from cakes_core.simd.interpreter import NATIVE_SIGNATURE
from cakes_core.spaces.ragged import Ragged, pack_rows


def native_dtype(function: Any, items: Sequence[Any]) -> np.dtype[Any] | None:
    """The dtype that the items share, if they are rows of numbers and the function is compiled."""
    if not is_jitted(function) or not all(type(item) is np.ndarray and item.ndim == 1 for item in items):
        return None
    dtypes = {item.dtype for item in items}
    dtype: np.dtype[Any] | None = dtypes.pop() if len(dtypes) == 1 else None
    return dtype if dtype is not None and dtype.isnative and dtype.char in "?bBhHiIlLqQfdFD" else None


def pack_bytes(rows: Sequence[NDArray[Any]], dtype: np.dtype[Any] | None) -> Ragged:
    """The rows as bytes, so that one compiled search serves every dtype. Without a dtype, no rows."""
    return pack_rows([], np.uint8) if dtype is None else pack_rows(rows, dtype).as_bytes()


@functools.lru_cache(maxsize=64)
def wrap(function: Any, query_dtype: np.dtype[Any], point_dtype: np.dtype[Any]) -> Any:
    """Compile a C function that calls `function` on two rows of bytes, or return None if Numba cannot.

    A C function cannot raise, so it returns NaN instead.
    """
    query_size, point_size = query_dtype.itemsize, point_dtype.itemsize

    def measure(query: Any, query_bytes: int, point: Any, point_bytes: int) -> float:
        a = numba.carray(query, query_bytes // query_size, query_dtype)
        b = numba.carray(point, point_bytes // point_size, point_dtype)
        try:
            return float(function(a, b))
        except Exception:
            return math.nan

    try:
        return numba.cfunc(NATIVE_SIGNATURE)(measure)
    except NumbaError:
        return None
