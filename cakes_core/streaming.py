"""Building an index file from a stream of points, a part at a time, within a limit on memory. Private."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from cakes_core.common.memory import available_memory
from cakes_core.index import Index
from cakes_core.parts.cutting import Block, Cut, cut_into_parts
from cakes_core.parts.merging import tidied
from cakes_core.parts.part import Precedents
from cakes_core.parts.recipe import Recipe, channels_of
from cakes_core.parts.share import Share
from cakes_core.spaces.registry import make_space
from cakes_core.storage.blocks import Document
from cakes_core.storage.contents import check_savable, describe_listing, describe_share
from cakes_core.storage.draft import Draft

__all__ = ["LEAST_MEMORY", "RESERVE", "Block", "Order", "Settings", "build_file", "build_part"]

# For Python, the libraries, compiling, a sketch's samples and the blocks on their way.
RESERVE = 400 * 10**6
LEAST_MEMORY = RESERVE + 100 * 10**6


class Order(NamedTuple):
    """All that it takes to build one part, in any process."""

    cut: Cut
    first_id: int
    recipe: Recipe
    channels: str | None
    ks: Sequence[int]


def build_part(order: Order, precedents: Precedents) -> Document:
    """The part, tuned, as `Draft.add` takes it. Any race that it needed is added to the precedents."""
    return _describe_tuned(_new_share(order), order.ks, precedents, order.cut.room)


def _build_here(orders: Iterator[Order], _draft: Draft) -> Iterator[Document]:
    precedents: Precedents = {}
    return (build_part(order, precedents) for order in orders)


class Settings(NamedTuple):
    memory: int  # In bytes, for the whole process.
    ks: Sequence[int] = (10,)
    # Stands for the points, and how they are read. With one, a build that was stopped is resumed.
    source: str | None = None
    append: bool = False  # Whether the points of `like` come first.
    build_parts: Callable[[Iterator[Order], Draft], Iterator[Document]] = _build_here  # In the order given.
    tell: Callable[[str], None] = lambda _: None


def build_file(path: Path, like: Index, blocks_from: Callable[[int], Iterable[Block]], settings: Settings) -> range:
    """Save an index of the points that `blocks_from` gives from a row on, and return their ids.

    `like` has the distance, options, titles and threads to use, and shows what the points must be like: one is enough.
    """
    if settings.memory < LEAST_MEMORY:
        raise ValueError(f"building takes at least {LEAST_MEMORY // 10**6} MB of memory")
    recipe, columns, snapshot = like._contents()
    check_savable(recipe)
    old, first_id = (snapshot.shares, snapshot.next_id) if settings.append else ([], 0)
    shaping = (recipe.metric, recipe.options, columns, first_id, settings.memory, list(settings.ks))
    draft = Draft(path, settings.source and repr((settings.source, shaping)))
    try:
        done = draft.entries[-1]["last_id"] + 1 - first_id if draft.entries else 0
        if draft.has_discarded:
            settings.tell("An unfinished build was of other data or options, so this one starts afresh")
        elif draft.entries:
            settings.tell(f"Resuming an unfinished build after {max(done, 0):,} points")
        done, spaces, channels = max(done, 0), snapshot.spaces(), channels_of(snapshot.spaces()[0])
        cuts = cut_into_parts(blocks_from(done), spaces, done, _budget(settings))
        orders = (Order(cut, first_id + cut.first_row, recipe, channels, settings.ks) for cut in cuts)
        for entry in settings.build_parts(_after(old, orders, draft) if old and not draft.entries else orders, draft):
            draft.add(entry)
            draft.keep()
            del entry  # Before the next is built.
        next_id = draft.entries[-1]["last_id"] + 1 if draft.entries else 0
        if next_id <= first_id:
            raise ValueError("there are no points")
        rooms = [entry.pop("room", None) for entry in draft.entries]
        limit = min(filter(None, [*rooms, recipe.part_limit if old else None]))
        draft.finish(describe_listing(recipe._replace(part_limit=limit), columns, next_id))
    except BaseException:
        draft.leave()
        raise
    return range(first_id, next_id)


def _budget(settings: Settings) -> int:
    is_local = settings.build_parts is _build_here
    return (max(min(settings.memory, available_memory()), LEAST_MEMORY) if is_local else settings.memory) - RESERVE


def _after(old: Sequence[Share], orders: Iterator[Order], draft: Draft) -> Iterator[Order]:
    """Write the old parts, and return the orders that are left.

    A few new points merge with the last parts as `add` would have them, or every append would leave a small part.
    """
    if (first := next(orders, None)) is None:
        return orders
    room, precedents = first.cut.room, Precedents()
    if first.cut.is_last:
        recipe = first.recipe._replace(part_limit=min(first.recipe.part_limit or room, room))
        old = tidied([*old, _new_share(first)], recipe)
    for share in (share for share in old if share.size):
        draft.add(_describe_tuned(share, first.ks, precedents, room))
    draft.keep()
    return orders if first.cut.is_last else itertools.chain([first], orders)


def _new_share(order: Order) -> Share:
    cut, first_id, recipe, channels, _ = order
    space = make_space(recipe.metric, cut.give_points(), recipe.options["window"], channels)
    names, cut.names = tuple(cut.names) or None, []
    return Share(recipe.part(space, first_id, names=names), None)


def _describe_tuned(share: Share, ks: Sequence[int], precedents: Precedents, room: int) -> Document:
    for k in ks:
        if k in share.part.tunings:
            share.part.get_ready(k)  # Its sketch may have been another release's.
        else:
            share.part.tune(k, precedents)
    return {**describe_share(share, share.part.names), "room": room}
