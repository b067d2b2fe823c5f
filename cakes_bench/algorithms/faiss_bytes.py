"""FAISS's scan of bytes: a scalar quantizer that keeps each value as it is, and so loses nothing."""

from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from cakes_bench.algorithms.base import Mode, Problem, UnsuitedError, as_float32, byte_type
from cakes_bench.algorithms.faiss import FaissAdapter

_WIDTH = 32  # its integer kernels take only multiples of this many dimensions, and are three times as fast
_MOST_DIMENSIONS = 2**31 // 255**2  # they sum in 32 bits
_QUANTIZERS: dict[Any, int] = {
    np.uint8: faiss.ScalarQuantizer.QT_8bit_direct,
    np.int8: faiss.ScalarQuantizer.QT_8bit_direct_signed,
}


class Scan(FaissAdapter):
    metrics = frozenset({"euclidean", "inner-product"})  # unit vectors are not bytes

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        too_wide = f"takes at most {_MOST_DIMENSIONS:,} dimensions" if problem.dimension > _MOST_DIMENSIONS else None
        return super().obstacle(problem) or too_wide

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        return problem.holds_bytes and super().suits(problem)

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return 3 * data_bytes // 2 + 5 * _WIDTH * cardinality  # the padded floats, and the bytes

    def before_build(self, points: Any) -> Any:
        if (found := byte_type(points)) is None:
            raise UnsuitedError("takes only points whose values are all bytes")
        self._type = found
        return _padded(points)

    def make_index(self, vectors: NDArray[np.float32], metric: int) -> Any:
        return faiss.IndexScalarQuantizer(vectors.shape[1], _QUANTIZERS[self._type], metric)

    def prepare(self, queries: Any, mode: Mode) -> Any:
        """Refuse queries whose values are not bytes, which FAISS would silently truncate."""
        if byte_type(queries, [self._type]) is None:
            raise UnsuitedError("takes only queries whose values are bytes, as the points' are")
        return _padded(queries)


def _padded(vectors: Any) -> NDArray[np.float32]:
    extra = -vectors.shape[1] % _WIDTH
    return as_float32(np.pad(vectors, [(0, 0), (0, extra)]) if extra else vectors)
