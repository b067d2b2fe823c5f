"""A data set in memory, split into points and two disjoint sets of queries."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cakes_bench.datasets.conditions import Conditions
from cakes_bench.formats import PointFile, Points, Shape


@dataclass(frozen=True)
class Dataset:
    name: str
    metric: str
    points: Points
    queries: Points  # timed
    tuning_queries: Points
    neighbors: Any = None  # the file's own answers to `queries`, while they still apply to `points`
    notes: tuple[str, ...] = ()  # what the readers left out or doubt, which the user must be told
    as_floats: bool = False  # one value was changed, so that no library stores the points in a narrower type
    conditions: Conditions = field(
        default_factory=Conditions
    )  # its queries are the timed ones, and then those to tune on

    @cached_property
    def shape(self) -> Shape:
        return Shape.of(PointFile(self.points, queries=self.queries, metric=self.metric))

    @cached_property
    def checksum(self) -> str:
        """A hash of the values, so the same data has the same checksum in any file format."""
        return digest(self.points, self.queries, self.tuning_queries)

    @cached_property
    def identity(self) -> str:
        """The data's checksum, followed by a hash of its filters if it has any."""
        return self.checksum + (self.conditions.digest() if self.conditions.is_any else "")


def digest(*collections: Points) -> str:
    state = hashlib.sha256()
    for points in collections:
        state.update(f"[{len(points)}]".encode())
        for item in [points] if isinstance(points, np.ndarray) else points:
            values = np.frombuffer(item.encode(errors="surrogatepass"), np.uint8) if isinstance(item, str) else item
            state.update(f"{values.dtype.str}{values.shape}".encode())
            state.update(np.ascontiguousarray(values).data)
    return state.hexdigest()


def timing_order(queries: int) -> list[int]:
    """The order in which queries are timed. Shuffled, so that the first few are a fair sample of a sorted file."""
    return sorted(range(queries), key=lambda query: hashlib.sha256(str(query).encode()).digest())
