"""Reading the optional methods by which a space says that its distance is costly, or is no metric."""

from typing import Any, TypeVar

_Value = TypeVar("_Value")

# A kernel call should take about this long at most, so that threads share the work evenly and Ctrl-C gets through.
_SECONDS_PER_CALL = 0.25
_CHEAP_SECONDS = 1e-12


def flaw_of(space: Any) -> str:
    """Why the tree's pruning can lose neighbours under this distance. Empty for a metric."""
    return _ask(space, "flaw", "")


def needs_gil(space: Any) -> bool:
    """Whether the distance runs in Python, where more threads only get in each other's way."""
    return _ask(space, "needs_gil", False)


def affordable_distances(space: Any) -> int:
    """How many distances fit in one call. A space that states no cost sets no limit."""
    return max(int(_SECONDS_PER_CALL / max(_ask(space, "seconds_per_distance", 0.0), _CHEAP_SECONDS)), 1)


def affordable_queries(space: Any, most: int) -> int:
    """How many queries fit in one call, if each measured every point."""
    return int(min(max(affordable_distances(space) // space.cardinality(), 1), most))


def _ask(space: Any, name: str, default: _Value) -> _Value:
    answer: _Value = getattr(getattr(space, "inner", space), name, lambda: default)()
    return answer
