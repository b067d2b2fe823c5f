"""An index with no points holds one made-up point, masked, to show what its points must be like."""

from collections.abc import Set
from typing import Any

import numpy as np

from cakes_core.segments.recipe import Recipe, check_new_points
from cakes_core.spaces.base import NEW, Space
from cakes_core.spaces.bits import BitSpace
from cakes_core.spaces.function.space import unmeasured_space
from cakes_core.spaces.registry import DISTANCES, make_space
from cakes_core.spaces.sparse.space import SparseSpace
from cakes_core.spaces.vectors import RowSpace, as_real_array

_STAND_INS: dict[str, Any] = {"strings": "", "sets": set(), "series": [0.0]}


def is_empty(points: Any) -> bool:
    return getattr(points, "shape", (1,))[:1] == (0,) or (isinstance(points, list | tuple) and not points)


def stand_in(metric: Any, points: Any, options: dict[str, Any]) -> Space:
    if callable(metric):
        return unmeasured_space(metric)
    distance, shape = DISTANCES[metric], getattr(points, "shape", (0,))
    if hasattr(points, "tocsr"):
        return make_space(metric, type(points.tocsr())((1, shape[-1])), options)
    if len(shape) > 1 and not distance.any_length:
        return make_space(metric, np.zeros((1, *shape[1:])), options)
    kinds = ["series"] if distance.any_length else [kind for kind in distance.kinds if kind in _STAND_INS]
    if not kinds:
        raise ValueError("there are no points: to start with none, give their length, as in numpy.empty((0, 128))")
    return make_space(metric, [_STAND_INS[kinds[0]]], options)


def stand_in_like(recipe: Recipe, space: Space) -> Space:
    """Make a space of one blank point, which has the form of this space's points but none of their values."""
    (point,) = points = space.points_at(slice(1))
    if callable(recipe.metric):
        return unmeasured_space(recipe.metric, point)
    blank: Any
    if isinstance(points, np.ndarray):
        blank = np.zeros_like(points)
    elif isinstance(point, str):
        blank = [" " * len(point) if recipe.metric == "hamming" else ""]
    elif isinstance(point, Set):
        blank = [set()]
    elif isinstance(space, SparseSpace):
        blank = [point[:0]]
    else:
        blank = [np.zeros_like(point[:, :1] if space.options()["channels"] == "first" else point[:1])]
    return recipe.space_like([space], blank)


def first_points(recipe: Recipe, like: Space, points: Any) -> Space | None:
    """Make the space for the first points that are added to an empty index. Returns None if there are none."""
    if isinstance(like, BitSpace) and not like.is_jaccard:  # They may turn out to be other integers than bits.
        rows = as_real_array(points, NEW)
        points = rows[None] if rows.ndim == 1 and len(rows) else rows
        like.check_queries(points[:1] != 0, NEW)
    elif isinstance(like, RowSpace | SparseSpace):
        points = check_new_points([like], points)
    elif isinstance(points, str | Set):
        points = [points]
    return None if is_empty(points) else recipe.space(points, {**like.options(), **recipe.options})
