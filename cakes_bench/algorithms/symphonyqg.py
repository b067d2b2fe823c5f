"""SymphonyQG, from RaBitQ-Library: a graph whose nodes hold their neighbours' one-bit codes."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveInt
from rabitqlib import SymqgIndex

from cakes_bench.algorithms import base
from cakes_bench.algorithms.base import Adapter, Effort, Grid, GridStyle, Mode, Params, UnsuitedError

_FEWEST_DIMENSIONS = 64
_DEGREE_STEP = _RAW_BITS = 32
_USUAL: Grid = {"max_degree": [32], "ef_construction": [200]}
_WIDE: Grid = {
    "max_degree": [32, 64, 96, 128],
    "ef_construction": [400],
    "quantization_bits": [0, 8],
    "init": ["pipnn", "random"],
}


class SymphonyQg(Adapter):
    metrics = base.VECTOR_METRICS
    packages = ("rabitqlib",)
    build_parameters: ClassVar = {
        "max_degree": Annotated[int, Field(gt=0, multiple_of=_DEGREE_STEP)],
        "ef_construction": PositiveInt,
        "quantization_bits": Literal[0, 4, 8],
        "init": Literal["pipnn", "random"],
    }
    search_parameters: ClassVar = {"ef": PositiveInt}

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        if style == "wide":
            return _WIDE
        # Its usual start is quicker to build, but in few dimensions it leaves parts of the graph hard to reach.
        return {**_USUAL, "init": ["random" if dimension < _FEWEST_DIMENSIONS else "pipnn"]}

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return 4 * data_bytes + 2500 * cardinality  # 32 neighbours' codes are as large as the point itself

    def build(self, points: Any) -> None:
        if len(points) <= _DEGREE_STEP:
            raise UnsuitedError(f"needs more than {_DEGREE_STEP} points")
        self.params["max_degree"] = min(self.params["max_degree"], (len(points) - 1) // _DEGREE_STEP * _DEGREE_STEP)
        vectors = _padded(base.unit_rows(points) if self.context.metric == "cosine" else points)
        self._index = SymqgIndex(
            vectors.shape[1],
            nbits=self.params.get("quantization_bits") or _RAW_BITS,
            metric="l2" if self.context.metric == "euclidean" else "ip",
            seed=self.context.seed,
            **{name: self.params[name] for name in ("max_degree", "ef_construction", "init")},
        )
        self._index.add(vectors, num_threads=self.context.threads_to_build)

    def effort(self, k: int) -> Effort:
        return Effort("ef", k, max(k, self._index.num_points))

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        self._ef = max(k, params["ef"])
        return params

    def prepare(self, queries: Any, mode: Mode) -> Any:
        return _padded(queries)[:, None] if mode == "single" else _padded(queries)

    def search_one(self, query: Any, k: int) -> Any:
        return self._index.search(query, k, self._ef)[0]

    def search_batch(self, queries: Any, k: int) -> Any:
        return self._index.search(queries, k, self._ef, num_threads=self.context.threads)[0]

    def index_bytes(self) -> int | None:
        return base.saved_size(self._index.save)


def _padded(vectors: Any) -> NDArray[np.float32]:
    """Pad with zeros to the fewest dimensions that the library takes, which changes no distance."""
    missing = _FEWEST_DIMENSIONS - vectors.shape[1]
    return np.ascontiguousarray(np.pad(vectors, [(0, 0), (0, missing)]) if missing > 0 else vectors, np.float32)
