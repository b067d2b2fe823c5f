"""The distances by name. A new one is a file with a space (see `protocol`), and a line here."""

from collections.abc import Callable
from typing import Any

from cakes_core.checks import check_choice
from cakes_core.spaces.cosine import cosine_space
from cakes_core.spaces.euclidean import euclidean_space
from cakes_core.spaces.protocol import Space

_FACTORIES: dict[str, Callable[[Any], Space]] = {
    "euclidean": euclidean_space,
    "cosine": cosine_space,
}
_ALIASES = {"angular": "cosine"}


def canonical_metric(name: str) -> str:
    check_choice("metric", name, [*_FACTORIES, *_ALIASES])
    return _ALIASES.get(name, name)


def make_space(metric: str, points: Any) -> Space:
    """Check the points, and copy them into the space for a canonical metric."""
    return _FACTORIES[metric](points)
