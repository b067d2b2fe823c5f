"""The distances by name."""

import importlib
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from cakes_core.common.checks import check_choice
from cakes_core.spaces.distance import Distance
from cakes_core.spaces.sparse import is_sparse

if TYPE_CHECKING:
    from cakes_core.spaces.base import Space

_FOLDERS = (
    "euclidean",
    "sqeuclidean",
    "cosine",
    "correlation",
    "inner_product",
    "norms",
    "haversine",
    "hamming",
    "jaccard",
    "wasserstein",
    "levenshtein",
    "dtw",
)

Metric = str | Callable[[Any, Any], Any]

_PACKAGES = [importlib.import_module(f"{__package__}.{folder}") for folder in _FOLDERS]
_HOMES = {distance.name: package.__name__ for package in _PACKAGES for distance in package.DISTANCES}
DISTANCES: Mapping[str, Distance] = MappingProxyType({one.name: one for home in _PACKAGES for one in home.DISTANCES})
_ALIASES = {alias: distance.name for distance in DISTANCES.values() for alias in distance.aliases}


def canonical_metric(metric: Metric) -> str:
    """A built-in distance's name, with any alias resolved, or a function's as ``module:name``."""
    if callable(metric):
        named = metric if hasattr(metric, "__qualname__") else type(metric)
        return f"{named.__module__}:{named.__qualname__}"
    check_choice("metric", metric, [*DISTANCES, *_ALIASES])
    return _ALIASES.get(metric, metric)


def check_options(metric: Metric, **options: Any) -> None:
    """Raise ValueError if an option that is not None does not belong to this distance."""
    for option in (option for option, value in options.items() if value is not None):
        takers = [name for name, distance in DISTANCES.items() if option in distance.options]
        if canonical_metric(metric) not in takers:
            raise ValueError(f"{option} is only for {' and '.join(takers)}, not for {canonical_metric(metric)}")


def space_factory(name: str) -> Callable[..., "Space"]:
    """Import and return a distance's function ``<name>_space``. That also registers its space's stored layout."""
    factory: Callable[..., Space] = getattr(
        importlib.import_module(f"{_HOMES[name]}.space"), f"{name.replace('-', '_')}_space"
    )
    return factory


def make_space(metric: Metric, points: Any, options: Mapping[str, Any], threads: int = 1) -> "Space":
    """Check the points, and copy them into the space for a metric, which takes those options that are its own."""
    if callable(metric):
        from cakes_core.spaces.function.space import function_space

        return function_space(metric, points)
    if is_sparse(points):
        from cakes_core.spaces.sparse.space import sparse_space

        return sparse_space(metric, points, options.get("dimensions"))
    distance = DISTANCES[metric]
    own = {name: options.get(name) for name in distance.options}
    if {"vectors", "bits"} & {*distance.kinds} and not distance.any_length:  # Threads can share out an array.
        own["threads"] = threads
    own |= {name: options[name] for name in ("longitude_first", "integers") if options.get(name)}
    return space_factory(metric)(points, **own)
