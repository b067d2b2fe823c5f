"""FAISS's fast scan: an inverted file of 4-bit product-quantizer codes, with its candidates reranked in float32."""

from typing import Annotated, Any, ClassVar

import faiss
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveInt

from cakes_bench.algorithms.base import Grid, GridStyle, Mode, Params, UnsuitedError
from cakes_bench.algorithms.faiss import FaissAdapter, InvertedFile

_BITS = 4
_FEWEST_TO_COMPRESS = 64  # in fewer dimensions, only the finest codes rank well enough


class FastScan(InvertedFile):
    """As `IVF{nlist},PQ{d/dsub}x4fs,RFlat` in FAISS's index factory, or `x4fsr` if `by_residual`."""

    searches = frozenset({"k-NN"})
    build_parameters: ClassVar = {"nlist": PositiveInt, "dsub": PositiveInt, "by_residual": bool}
    search_parameters: ClassVar = {"nprobe": PositiveInt, "k_factor": Annotated[float, Field(ge=1)]}
    check_points = 256

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        lists = super().grid("wide" if style == "wide" else "default", cardinality, dimension)
        if style == "wide":
            return {**lists, "dsub": [1, 2, 4], "by_residual": [False, True], "k_factor": [2, 4, 8, 16, 64]}
        is_narrow = dimension < _FEWEST_TO_COMPRESS
        return {**lists, "dsub": [1 if is_narrow else 2], "by_residual": [is_narrow], "k_factor": [2, 4, 16, 64]}

    def before_build(self, points: Any) -> Any:
        if len(points) < 2**_BITS:
            raise UnsuitedError(f"needs at least {2**_BITS} points")
        return self.prepare(points, "batch")

    def make_index(self, vectors: NDArray[np.float32], metric: int) -> Any:
        count, dimension = vectors.shape
        self.params["nlist"] = min(self.params["nlist"], count)
        shape = dimension, self.params["nlist"], dimension // self.params["dsub"], _BITS
        self.lists = self.with_clustering(faiss.IndexIVFPQFastScan(faiss.IndexFlat(dimension, metric), *shape, metric))
        self.lists.by_residual, self.lists.pq.cp.min_points_per_centroid = self.params["by_residual"], 1
        index = faiss.IndexRefineFlat(self.lists)
        index.train(vectors)
        return index

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        self.index.k_factor, self.lists.nprobe = params["k_factor"], params["nprobe"]
        return FaissAdapter.configure(self, k, mode, params)

    def prepare(self, queries: Any, mode: Mode) -> Any:
        """Pad with zeros to a whole number of subvectors, which changes no distance."""
        extra = -queries.shape[1] % self.params["dsub"]
        return super().prepare(np.pad(queries, [(0, 0), (0, extra)]) if extra else queries, mode)

    def index_bytes(self) -> int:
        each = 4 * self.index.d + self.lists.code_size + 8  # the point, its code and its id
        return int(self.index.ntotal * each + self.lists.nlist * 4 * self.index.d)
