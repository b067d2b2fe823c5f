"""Building an index file from a stream of points, a segment at a time, within a limit on memory."""

import functools
import itertools
import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cakes_core.attributes.columns import Attributes
from cakes_core.attributes.schema import check_titles, restore_schema
from cakes_core.common.memory import available_memory
from cakes_core.planner.filter import Entry
from cakes_core.planner.planner import Precedents
from cakes_core.planner.snapshot import Snapshot, purged, tidied
from cakes_core.segments.merging import matched_titles
from cakes_core.segments.recipe import Recipe
from cakes_core.storage.blocks import Document
from cakes_core.storage.contents import check_savable, describe_entry, describe_listing
from cakes_core.storage.cutting import Block, Cut, cut_into_segments
from cakes_core.storage.draft import Draft, write_spare

# For Python, the libraries, compiling, a sketch's samples and the blocks on their way.
RESERVED_MEMORY = 400 * 10**6
LEAST_MEMORY = RESERVED_MEMORY + 100 * 10**6

Task = Callable[[int], Any]  # It can be pickled, and is given the number of threads that it may use.


class BuildSettings(NamedTuple):
    """The settings of `AdvancedIndex.build_file`.

    Attributes:
        memory: The limit for the whole process, in bytes. It must be at least `LEAST_MEMORY`, and `RESERVED_MEMORY` of
            it is set aside for things other than the points.
        ks: The values of k for which each segment is tuned.
        source: A string that identifies the points and how they are read. If it is given, a build that was stopped is
            resumed.
        append: Whether the file starts with the points of the index on which `build_file` is called.
        run: A function that runs tasks in other processes, which share this one's files, and yields their results in
            order. It should take only a few tasks ahead. A task can be pickled, and is called with the number of
            threads that it may use.
        tell: A function that is called with remarks for the user.
        match: Columns of the attributes whose posting lists go in the file, so that they need no memory later.
    """

    memory: int
    ks: Sequence[int] = (10,)
    source: str | None = None
    append: bool = False
    run: Callable[[Iterator[Task]], Iterator[Any]] | None = None
    tell: Callable[[str], None] = lambda _: None
    match: Sequence[str] = ()


class _Order(NamedTuple):
    """All that it takes to build one segment, in any process."""

    cut: Cut
    first_id: int
    recipe: Recipe
    ks: Sequence[int]
    match: Sequence[str]

    def entry(self) -> Entry:
        space = self.recipe.space(self.cut.give_points(), self.recipe.options)
        names, self.cut.names = tuple(self.cut.names) or None, []
        pieces, self.cut.pieces = self.cut.pieces, []
        attributes = Attributes.joined(pieces, self.recipe.schema) if pieces else None
        return Entry.of(self.recipe.segment(space, self.first_id, None, names, attributes), self.recipe)

    def describe_tuned(self, entry: Entry, precedents: Precedents) -> Document:
        for k in self.ks:
            if k in entry.planner.tunings:
                entry.planner.build(k)  # Its sketch may have been another release's.
            else:
                entry.planner.tune(k, precedents)
        segment, schema = entry.planner.segment, self.recipe.schema
        check_titles(self.match, schema, "match")
        if segment.attributes:
            segment.attributes.prepare(self.match, schema)
        return {**describe_entry(entry, segment.names), "room": self.cut.room, "schema": list(schema.items())}


def build_file(path: Path, like: Snapshot, blocks_from: Callable[[int], Iterable[Block]], how: BuildSettings) -> range:
    if how.memory < LEAST_MEMORY:
        raise ValueError(f"building takes at least {LEAST_MEMORY // 10**6} MB of memory")
    recipe, spaces = like.recipe, like.spaces()
    check_savable(recipe)
    old, first_id = (like.entries, like.next_id) if how.append else ([], 0)
    shaping = (recipe.metric, recipe.options, recipe.columns, first_id, how.memory, list(how.ks), list(how.match))
    draft = Draft(path, how.source and repr((how.source, shaping)))
    try:
        done = max(draft.entries[-1]["last_id"] + 1 - first_id, 0) if draft.entries else 0
        if draft.has_discarded:
            how.tell("An unfinished build was of other data or options, so this one starts afresh")
        elif draft.entries:
            how.tell(f"Resuming an unfinished build after {done:,} points")
        memory = how.memory if how.run else max(min(how.memory, available_memory()), LEAST_MEMORY)
        schema = restore_schema(draft.entries[-1]["schema"]) if draft.entries else recipe.schema if first_id else None
        cuts = cut_into_segments(blocks_from(done), spaces, schema, done, memory - RESERVED_MEMORY)
        match = sorted({*how.match, *matched_titles([entry.view for entry in old])})
        alike = recipe._replace(options=recipe.options | spaces[0].options())
        orders: Iterator[_Order] = (
            _Order(cut, first_id + cut.first_row, alike._replace(schema=cut.schema), how.ks, match) for cut in cuts
        )
        orders = _after(old, orders, draft) if old and not draft.entries else orders
        precedents = Precedents()
        here = (order.describe_tuned(order.entry(), precedents) for order in orders)
        for entry in _build_elsewhere(orders, draft, how.run) if how.run else here:
            draft.add(entry)
            draft.keep()
            del entry  # Before the next is built.
        next_id = draft.entries[-1]["last_id"] + 1 if draft.entries else 0
        if next_id <= first_id:
            raise ValueError("there are no points")
        rooms = [entry.pop("room", None) for entry in draft.entries]
        limit = min(filter(None, [*rooms, recipe.segment_limit if old else None]))
        *_, widest = (entry.pop("schema") for entry in draft.entries)
        draft.finish(describe_listing(recipe._replace(segment_limit=limit, schema=restore_schema(widest)), next_id))
    except BaseException:
        draft.leave()
        raise
    return range(first_id, next_id)


def _after(old: Sequence[Entry], orders: Iterator[_Order], draft: Draft) -> Iterator[_Order]:
    """Write the old segments, and return the orders that are left.

    A few new points merge with the last segments as `add` would have them, or every append would leave a small one.
    """
    if (first := next(orders, None)) is None:
        return orders
    room, precedents = first.cut.room, Precedents()
    if first.cut.is_last:
        recipe = first.recipe._replace(segment_limit=min(first.recipe.segment_limit or room, room))
        old = tidied([*old, first.entry()], recipe)
    for entry in (entry for entry in old if entry.view.size):
        draft.add(first.describe_tuned(purged(entry, first.recipe), precedents))
    draft.keep()
    return orders if first.cut.is_last else itertools.chain([first], orders)


def _build_elsewhere(
    orders: Iterator[_Order], draft: Draft, run: Callable[[Iterator[Task]], Iterator[Any]]
) -> Iterator[Document]:
    """Build the segments in other processes. The points and the finished records pass through the draft's folder."""
    precedents = Precedents()

    def task_for(order: _Order) -> Task:
        with (order_file := draft.spare_file()).open("wb") as file:
            pickle.dump(order, file, pickle.HIGHEST_PROTOCOL)
        order.cut.give_points()  # Before the next are gathered.
        order.cut.pieces = []
        return functools.partial(_build_from_file, order_file, dict(precedents))

    for order_file, entry, tuned in run(map(task_for, orders)):
        order_file.unlink()
        precedents.update(tuned)
        yield entry


def _build_from_file(order_file: Path, precedents: Precedents, threads: int) -> tuple[Path, Document, Precedents]:
    with order_file.open("rb") as file:
        order: _Order = pickle.load(file)
    order = order._replace(recipe=order.recipe._replace(threads=order.recipe.threads or threads))
    # A new name for each attempt, since a process that was given up for lost may still be writing.
    spare = order_file.with_stem(uuid.uuid4().hex)
    return order_file, write_spare(spare, order.describe_tuned(order.entry(), precedents)), precedents
