"""PyTorch on a GPU, as people write it: a float32 product, then `topk`.

PyTorch is imported only by a job, since it takes seconds and a run on the CPU looks at every adapter.
"""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveInt

from cakes_bench.algorithms.abilities import Allows
from cakes_bench.algorithms.base import VECTOR_METRICS, Adapter, Grid, GridStyle, Mode, Params, as_float32


class TorchAdapter(Adapter):
    """Queries start in the host's memory and ids end there, so both transfers are timed."""

    devices = frozenset({"cuda"})
    batch_shares_work = True
    full_batch = 10_000
    approximate = False

    def upload(self, rows: Any) -> Any:
        """Copy rows to the GPU. Under cosine they are normalised, so that Euclidean distance ranks them alike."""
        import torch

        tensor = torch.as_tensor(as_float32(rows), device=self.context.device)
        return torch.nn.functional.normalize(tensor, dim=1) if self.context.metric == "cosine" else tensor

    def build(self, points: Any) -> None:
        self.points = self.upload(points)

    def prepare(self, queries: Any, mode: Mode) -> Any:
        return as_float32(queries)

    def search_one(self, query: Any, k: int) -> Any:
        return self.search_batch(query[None], k)

    def index_bytes(self) -> int:
        return int(self.points.nbytes)


class Flat(TorchAdapter, Allows):
    metrics = VECTOR_METRICS
    packages = ("torch",)
    search_parameters: ClassVar = {"million_scores": PositiveInt}
    _ids: Any = None

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        """`million_scores` limits the size of the matrix of scores that one product writes."""
        return {"million_scores": [256, 1024]}

    def build(self, points: Any) -> None:
        super().build(points)
        self._squares = self.points.square().sum(1)

    def allow(self, mask: NDArray[np.bool_]) -> None:
        self._ids = self.points.new_tensor(mask, dtype=bool).nonzero()[:, 0]

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        self._most_scores = params["million_scores"] * 10**6
        return params

    def search_batch(self, queries: Any, k: int) -> Any:
        import torch

        points, squares = (part if self._ids is None else part[self._ids] for part in (self.points, self._squares))

        def nearest(few: Any) -> Any:
            if self.context.metric == "euclidean":
                return squares.addmm(few, points.T, alpha=-2).topk(k, largest=False).indices
            return (few @ points.T).topk(k).indices

        found = torch.cat([nearest(few) for few in self.upload(queries).split(self._most_scores // len(points) or 1)])
        return found if self._ids is None else self._ids[found]
