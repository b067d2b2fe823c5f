"""Points that need no search of their own: repeats of an earlier point, and zero vectors.

Either kind ties with many others, which no search can prune.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.planner.filter import Entry
from cakes_core.planner.joins import Join
from cakes_core.planner.snapshot import Snapshot
from cakes_core.search.handlers import Ids
from cakes_core.search.survey import measure_selves
from cakes_core.segments.view import SegmentView
from cakes_core.sketches.groups import NO_FOLLOWERS
from cakes_core.spaces.vectors import RowSpace

# How far a zero vector is from every point, itself included. Under correlation, so is any constant row.
_FROM_ZERO: dict[str, float] = {"cosine": 1.0, "correlation": 1.0, "inner-product": 0.0}


class Repeats(NamedTuple):
    """Each of the `followers` equals the earlier point in its place in `leaders`, and is within the radius of it."""

    leaders: Ids
    followers: Ids


def without_repeats(snapshot: Snapshot, asked: Join) -> tuple[Snapshot, Repeats]:
    entries, found = [], []
    for entry in snapshot.entries:
        leaders, followers = _repeats(view := entry.view, asked)
        found.append((view.segment.ids_of(leaders), view.segment.ids_of(followers)))
        entries.append(Entry(entry.planner, view.mask_without(followers)))
    repeats = Repeats(*map(np.concatenate, zip(*found, strict=True)))
    return Snapshot(snapshot.recipe, entries, snapshot.next_id), repeats


def without_zeros(snapshot: Snapshot, radius: float) -> Snapshot:
    """Mask the zero vectors, if the radius is too small for them to be near anything."""
    metric = snapshot.recipe.metric
    if callable(metric) or radius >= _FROM_ZERO.get(metric, -math.inf):
        return snapshot
    entries = []
    for entry in snapshot.entries:
        segment = (view := entry.view).segment
        segment.check()
        if not isinstance(space := segment.space, RowSpace):
            is_zero = space.lengths() == 0
        elif metric == "correlation":
            is_zero = space.rows.min(axis=1) == space.rows.max(axis=1)
        else:
            is_zero = np.logical_not(space.rows.any(axis=1))
        entries.append(Entry(entry.planner, view.mask_without(segment.points.ids[is_zero])))
    return Snapshot(snapshot.recipe, entries, snapshot.next_id)


def _repeats(view: SegmentView, asked: Join) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the local ids of the leaders and followers among a view's equal points."""
    segment = view.segment
    # Under a function that may be asymmetric, a later copy can have pairs that the first lacks.
    leaders, followers = view.repeats(asked.threads) if view.size and segment.may_prune else NO_FOLLOWERS
    if len(repeated := np.unique(leaders)):  # Under inner product, a point can be far from itself.
        are_near = measure_selves(segment.space, segment.positions_of(repeated)) <= asked.radius
        leaders, followers = leaders[is_near := np.isin(leaders, repeated[are_near])], followers[is_near]
    return leaders, followers
