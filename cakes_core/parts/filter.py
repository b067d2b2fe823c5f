"""Searching among some ids, and copying those points out if that would pay."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.choice.prospects import SECONDS_TO_RACE, seconds_to_build
from cakes_core.parts.merging import merged
from cakes_core.parts.recipe import Recipe
from cakes_core.parts.snapshot import Snapshot
from cakes_core.search import relay
from cakes_core.search.results import Neighbors

_TOLERATED_SLOWDOWN = 2
_SAMPLED_QUERIES, _FEWEST_TO_SAMPLE = 16, 512


class Filter:
    """An index keeps its last one, since comparing with it is quicker than applying it.

    No rule tells what a mask will cost: if the points near the queries are the masked ones, a search passes over them
    all. So searches are timed, and once what they lose would have paid for it, the allowed points are copied out.
    """

    def __init__(self, source: Snapshot, given: NDArray[Any], recipe: Recipe) -> None:
        self._source, self._given, self._recipe = source, given.copy(), recipe
        self.view = source.among(self._given)
        self._seconds_lost = 0.0

    def is_same(self, source: Snapshot, given: NDArray[Any]) -> bool:
        return source is self._source and given.dtype == self._given.dtype and np.array_equal(given, self._given)

    def nbytes(self) -> int:
        """Of the copy, if one was made."""
        own = {part for part, _ in self.view.shares} - {part for part, _ in self._source.shares}
        return sum(part.catalogue.nbytes() for part in own)

    def nearest(self, queries: Any, k: int, threads: int) -> Neighbors:
        queries, view = list(queries) if isinstance(queries, Iterator) else queries, self.view
        legs = view.legs(queries, "auto", k, threads)
        count = len(legs[0].queries)
        with view.searching(count):
            if count < _FEWEST_TO_SAMPLE:
                return self._charged(view, legs, k, threads, 1)
            step = count // _SAMPLED_QUERIES
            self._charged(view, [leg._replace(queries=leg.queries[::step].copy()) for leg in legs], k, 1, step)
            return relay.nearest(legs if self.view is view else self.view.legs(queries, "auto", k, threads), k, threads)

    def _charged(self, view: Snapshot, legs: list[relay.Leg], k: int, threads: int, times: int) -> Neighbors:
        """Answer queries that stand for this many times their number."""
        count, started = len(legs[0].queries), time.perf_counter()
        found = relay.nearest(legs, k, threads)
        seconds = (time.perf_counter() - started) * min(threads, count)
        usual = sum(part.usual_seconds(k, count) for part, _ in view.shares)
        self._seconds_lost += times * max(seconds - _TOLERATED_SLOWDOWN * usual, 0)
        if self._seconds_lost > SECONDS_TO_RACE and self._seconds_lost > _price(view, self._recipe):
            shares = [share if share.mask is None else merged([share], self._recipe) for share in view.shares]
            self.view = Snapshot(shares, view.next_id)
        return found


def _price(view: Snapshot, recipe: Recipe) -> float:
    if view.size > (recipe.part_limit or math.inf):  # The copy might not fit in memory.
        return math.inf
    masked = [share for share in view.shares if share.mask is not None and share.part.has_paid()]
    prices = [SECONDS_TO_RACE + seconds_to_build(one.part.catalogue) * one.size / one.part.size for one in masked]
    return sum(prices) or math.inf
