"""What is kept of the pairs that were measured, for one batch of queries."""

from collections.abc import Callable

import torch
from torch import Tensor

from cakes_core.gpu.chunks import order_by

Take = Callable[[Tensor, Tensor, Tensor], None]  # Queries' numbers, points' ids, and their distances.


class NearestHandler:
    def __init__(self, queries: Tensor, k: int) -> None:
        self.k: int | None = k
        self.distances = queries.new_full((len(queries), k), torch.inf, dtype=torch.float64)
        self.ids = queries.new_full((len(queries), k), -1, dtype=torch.int64)
        self.radii = self.distances[:, -1].clone()  # No neighbour is farther.
        self._is_empty = True

    def take(self, askers: Tensor, ids: Tensor, distances: Tensor) -> None:
        count, k = self.ids.shape
        numbers, ranks = (torch.arange(size, dtype=torch.int32, device=ids.device) for size in (count + 1, k))
        if not self._is_empty:
            worst, worst_id = self.distances[:, -1][askers], self.ids[:, -1][askers]
            better = ((distances < worst) | ((distances == worst) & (ids < worst_id))).nonzero()[:, 0]
            if not len(better):
                return
            askers = torch.cat([askers[better], numbers[:-1].repeat_interleave(k)])
            ids = torch.cat([ids[better], self.ids.ravel()])
            distances = torch.cat([distances[better], self.distances.ravel()])
        order = order_by(askers.short(), distances, ids)
        starts = torch.searchsorted(askers[order], numbers)
        places = starts[:-1, None] + ranks
        is_filled, kept = places < starts[1:, None], order[places.clamp(max=len(order) - 1)]
        self.distances, self.ids = distances[kept].where(is_filled, torch.inf), ids[kept].where(is_filled, -1)
        self.radii, self._is_empty = self.radii.minimum(self.distances[:, -1]), False

    def copy_from(self, leaders: Tensor) -> None:
        """Give each query the answer of its leader, which is an equal query."""
        self.distances, self.ids, self.radii = self.distances[leaders], self.ids[leaders], self.radii[leaders]


class RadiusHandler:
    k = None

    def __init__(self, queries: Tensor, radius: float, first: int, hand_on: Take) -> None:
        """`first` is the number of the batch's first query."""
        self.radii = queries.new_full((len(queries),), radius, dtype=torch.float64)
        self._radius, self._first, self._hand_on = radius, first, hand_on

    def take(self, askers: Tensor, ids: Tensor, distances: Tensor) -> None:
        if len(inside := (distances <= self._radius).nonzero()[:, 0]):
            self._hand_on(askers[inside].long() + self._first, ids[inside], distances[inside])


Handler = NearestHandler | RadiusHandler
