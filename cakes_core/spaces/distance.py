"""What can be said of a built-in distance without compiling anything."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Kind: TypeAlias = Literal["vectors", "bits", "integers", "series", "sets", "strings", "sparse"]
Floats: TypeAlias = NDArray[np.float64]


class Distance(NamedTuple):
    """A built-in distance.

    Attributes:
        name: The name that `Index` takes.
        reference: The distances from a query to some points, in plain float64, sharing no code with the searches. Its
            third argument is a cut-off: a distance past that may come back as any value past it. The references of
            vectors and of bits also take an array of queries, and pair it with the points row by row.
        kinds: The kinds of points that it compares.
        aliases: Its other names.
        options: The keyword arguments of `Index` that are its own.
        any_length: Whether a row is a series or a sample rather than coordinates, so that rows may differ in length.
        is_metric: Whether it orders points as some metric does, which makes the tree's searches exact.
        rounding: What its float64 error is relative to. ``"distance"`` is the distance itself. ``"chord"`` is the chord
            between unit vectors, of which the distance is half the square. ``"terms"`` is the terms of a sum, which can
            cancel and can be negative.
        needs: A library that `reference` imports.
    """

    name: str
    reference: Callable[..., Floats]
    kinds: tuple[Kind, ...] = ("vectors",)
    aliases: tuple[str, ...] = ()
    options: tuple[str, ...] = ()
    any_length: bool = False
    is_metric: bool = True
    rounding: Literal["distance", "chord", "terms"] = "distance"
    needs: str | None = None


def differences(query: Any, points: Any) -> Floats:
    return np.asarray(np.subtract(points, query, dtype=np.float64))


def squared_norms(rows: Floats) -> Floats:
    return np.asarray(np.square(rows).sum(axis=-1))
