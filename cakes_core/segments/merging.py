"""Keeping the segments few, and giving back the memory of removed points."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.attributes.columns import Attributes
from cakes_core.segments.recipe import Recipe
from cakes_core.segments.segment import Segment
from cakes_core.segments.view import SegmentView
from cakes_core.spaces.base import Space
from cakes_core.spaces.sparse.rows import packed
from cakes_core.spaces.sparse.space import SparseSpace
from cakes_core.spaces.vectors import VectorSpace, precision_of
from cakes_core.tree.layout import MOST_POINTS

# Each segment is at least this many times the size of the next. More makes searches faster, and has each point copied
# more often.
_SIZE_RATIO = 6
_MOST_REMOVED_SHARE = 1 / 4


def merge_policy(views: Sequence[SegmentView], limit: int | None) -> Iterator[tuple[list[int], bool]]:
    """Decide which segments to merge or rewrite.

    Neighbours are merged until each segment is at least `_SIZE_RATIO` times the size of the next. A segment that has
    lost more than `_MOST_REMOVED_SHARE` of its points is rewritten. No merge makes a segment of more than `limit`
    points, or takes in one of more than half that.

    Yields, for each resulting segment, the places of the views that make it, and whether it must be written anew.
    """
    groups: list[tuple[float, list[int]]] = []
    for place, view in enumerate(views):
        # A segment of over half the limit is never copied, so changing an index that outgrows memory takes little.
        size, group = math.inf if limit and 2 * view.segment.size > limit else view.size, [place]
        while groups and groups[-1][0] < _SIZE_RATIO * size and groups[-1][0] + size <= (limit or MOST_POINTS):
            older_size, older = groups.pop()
            size, group = older_size + size, older + group
        if view.size:
            groups.append((size, group))
    for size, group in groups:
        yield group, len(group) > 1 or size < (1 - _MOST_REMOVED_SHARE) * views[group[0]].segment.size


def gathered(pieces: Sequence[Any], places: NDArray[np.int64], like: Space) -> Any:
    """Take the points at these places in the segments' pieces, in the form in which a user gave them."""
    if isinstance(pieces[0], np.ndarray):
        rows = np.concatenate(pieces)[places]
        return rows.astype(precision_of(rows), copy=False) if isinstance(like, VectorSpace) else rows
    every = list(itertools.chain.from_iterable(pieces))
    points = [every[place] for place in places.tolist()]
    if isinstance(like, SparseSpace):
        from scipy.sparse import csr_array

        columns, values, starts = packed(points)
        return csr_array((values, columns, starts), (len(points), like.dimensions or columns.max(initial=0) + 1))
    return [point.copy() if isinstance(point, np.ndarray) else point for point in points]


def concatenated(pieces: Sequence[Any]) -> Any:
    """Join several segments' points, each piece as `Space.points_at` gives it."""
    if isinstance(pieces[0], np.ndarray):
        return np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
    return list(itertools.chain.from_iterable(pieces))


def merged(views: Sequence[SegmentView], recipe: Recipe) -> Segment:
    """Merge neighbouring views into one segment of just their points, with nothing built over it.

    For a moment this holds up to three copies of the points: the old segments', their concatenation and the new one's.
    """
    space = recipe.space_like([view.segment.space for view in views], concatenated([view.points() for view in views]))
    ids = np.concatenate([view.ids() for view in views])
    return recipe.segment(space, int(ids[0]), ids - ids[0])


def merged_to_keep(views: Sequence[SegmentView], recipe: Recipe) -> Segment:
    """Like `merged`, but keep the names, the attributes, and the posting lists of any column that has been matched."""
    has_names, schema, attributes = any(view.segment.names for view in views), recipe.schema, None
    names = tuple(itertools.chain.from_iterable(view.names() for view in views)) if has_names else None
    if schema:
        attributes = Attributes.joined([view.piece(schema) for view in views], schema)
        attributes.prepare(matched_titles(views), schema)
    return replace(merged(views, recipe), names=names, attributes=attributes)


def matched_titles(views: Sequence[SegmentView]) -> set[str]:
    return {title for segment, _ in views if segment.attributes for title in segment.attributes.postings}
