"""Keeping the parts few, and giving back the memory of removed points."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cakes_core.parts.mask import Mask
from cakes_core.parts.recipe import Recipe
from cakes_core.parts.share import Share
from cakes_core.tree.layout import MOST_POINTS

# Each part is at least this many times the next. More makes searches faster, and has each point copied more often.
_SIZE_RATIO = 6
_MOST_REMOVED_SHARE = 1 / 4


def tidied(shares: Sequence[Share], recipe: Recipe) -> list[Share]:
    if not any(share.size for share in shares):
        return [_emptied(shares[0], recipe)]
    tidy: list[Share] = []
    # A part of over half the limit is never copied, so a change to an index that outgrows memory takes little of it.
    limit = recipe.part_limit
    for is_full, run in itertools.groupby(shares, lambda share: limit is not None and 2 * share.part.size > limit):
        if is_full:
            tidy += (share for share in run if share.size)
        else:
            groups = _groups(list(run), limit or MOST_POINTS)
            tidy += (few[0] if len(few) == 1 and not _is_worn(few[0]) else merged(few, recipe) for few in groups)
    return tidy


def merged(shares: Sequence[Share], recipe: Recipe) -> Share:
    """One part of these neighbouring shares' points. Nothing is built yet, since it may be merged again unsearched."""
    pieces = [share.points() for share in shares]
    points: Any
    if isinstance(pieces[0], np.ndarray):
        points = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
    else:
        points = list(itertools.chain.from_iterable(pieces))
    del pieces
    space = recipe.space_like([share.part.catalogue.space for share in shares], points)
    has_names = any(share.part.names for share in shares)
    names = tuple(itertools.chain.from_iterable(share.names() for share in shares)) if has_names else None
    ids = np.concatenate([share.ids() for share in shares])
    part = recipe.part(space, int(ids[0]), ids - ids[0], names)
    if 2 * sum(share.size for share in shares if share.part.has_paid()) >= part.size:
        part.prepay()
    return Share(part, None)


def _groups(shares: Sequence[Share], limit: int) -> Iterator[list[Share]]:
    groups: list[tuple[int, list[Share]]] = []
    for share in shares:
        size, group = share.size, [share]
        if not size:
            continue
        while groups and groups[-1][0] < _SIZE_RATIO * size and groups[-1][0] + size <= limit:
            older_size, older = groups.pop()
            size, group = older_size + size, older + group
        groups.append((size, group))
    return (group for _, group in groups)


def _is_worn(share: Share) -> bool:
    return share.size < (1 - _MOST_REMOVED_SHARE) * share.part.size


def _emptied(share: Share, recipe: Recipe) -> Share:
    """One masked point stays, to show what new points and queries must be like."""
    part = merged([Share(share.part, Mask(share.part.size, np.zeros(1, np.int32)))], recipe).part
    return Share(part, Mask(1, np.zeros(1, np.bool_)))
