"""What most distances share. A space inherits these methods beside the NamedTuple of its fields."""

from typing import Any

from cakes_core.jit import method

# The relative error of a count, or of a quotient of counts. Zero would make the error of an infinite reach NaN.
NEGLIGIBLE_ERROR = 2.0**-48


class PlainDistance:
    """A distance that the tree uses as it is, whose estimate is the value to report, and that is not Euclidean."""

    __slots__ = ()

    @method
    def exact(self, probe: Any, position: int, estimate: float) -> float:
        return estimate

    @method
    def to_metric(self, distance: float) -> float:
        return distance

    @method
    def is_euclidean(self) -> bool:
        return False
