"""What the k-d trees share."""

from abc import abstractmethod
from typing import Any, ClassVar

from pydantic import PositiveInt

from cakes_bench.algorithms.base import Adapter, Grid, GridStyle, Problem, UnsuitedError, unit_rows

_MOST_USEFUL_DIMENSIONS = 32  # in more, a k-d tree is a slow scan


class KdTree(Adapter):
    """The base class of the k-d trees. Under cosine it normalises the points, so Euclidean distance ranks alike."""

    approximate = False
    build_parameters: ClassVar = {"leafsize": PositiveInt}

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        return super().suits(problem) and problem.dimension <= _MOST_USEFUL_DIMENSIONS

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        return {"leafsize": [8, 16, 32, 64, 128] if style == "wide" else [16, 64]}

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return 3 * data_bytes + 32 * cardinality

    @abstractmethod
    def make_tree(self, points: Any) -> Any: ...

    def build(self, points: Any) -> None:
        self.on_sphere = self.context.metric == "cosine"
        if self.on_sphere and not points.any(axis=1).all():
            raise UnsuitedError("has no cosine distance to a point that is all zeros")
        self.tree = self.make_tree(unit_rows(points) if self.on_sphere else points)
