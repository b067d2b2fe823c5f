"""`AdvancedIndex`, which `cakes_core.advanced` makes public."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cakes_core.attributes.forked import with_polars
from cakes_core.index import Index
from cakes_core.planner import background
from cakes_core.planner.blocks import blocked_duplicates, blocked_groups
from cakes_core.planner.graph import GraphPiece, graph_pieces
from cakes_core.search.survey import survey
from cakes_core.segments.names import NamesById
from cakes_core.segments.segment import Segment
from cakes_core.storage.cutting import Block
from cakes_core.storage.streaming import BuildSettings, build_file
from cakes_core.tree.statistics import centers_at_depth
from cakes_core.tuning import Tuning

_CENTERS_PER_SURVEY = 128  # each holds thousands of distances


class AdvancedIndex(Index):
    """An `Index` that reports its own state, and can be built and searched a piece at a time."""

    @property
    def is_large(self) -> bool:
        """Whether the index is treated as larger than memory.

        It is if its file was built within a limit on memory, does not fit in memory, or was mapped with
        ``full_check=False``.
        """
        return self._snapshot.views()[0].segment.is_large

    @property
    def is_checked(self) -> bool:
        """Whether all of the index's file has passed its checksums. Only ``load(full_check=False)`` skips any."""
        return all(segment.pager.is_checked() for segment, _ in self._snapshot.views() if segment.pager)

    @property
    def segment_count(self) -> int:
        return len(self._snapshot.entries)

    @property
    def tunings(self) -> dict[int, Tuning]:
        """The first segment's tunings, by k."""
        return dict(self._snapshot.planners()[0].tunings)

    def expect(self, query_count: int, k: int) -> None:
        """Announce the queries to come, and build and tune now if that is quicker than scanning for them all.

        This is for a caller that will send them in small batches, since ``"auto"`` sees only one call at a time.
        """
        for planner in () if self._recipe.device else self._current().planners():
            planner.expect(min(k, len(self)) or 1, query_count, self._threads)

    @staticmethod
    def wait_for_builds() -> None:
        """Wait for every background build that searches have started so far, in any index."""
        background.wait()

    def queries_per_call(self, k: int) -> int:
        """Return how many queries a call needs to run at full speed on a GPU, or 0 on the CPU."""
        return int(self._recipe.device.queries_per_call(self._current().views(), k)) if self._recipe.device else 0

    def names_by_id(self) -> NamesById | None:
        """Return a lookup from id to name, or None if the points have no names.

        Unlike `names`, the lookup reads only the names that are asked for.
        """
        segments = [segment for segment, _ in self._snapshot.views()]
        return NamesById.of([(one.points.first_id, one.points.offsets, one.names) for one in segments])

    def attributes_titled(self, titles: Sequence[str] | None = None) -> Any:
        """Return only these columns of `attributes`. With None, return every column but no rows, to show the types."""
        snapshot = self._current()
        schema = {title: snapshot.recipe.schema[title] for title in titles or snapshot.recipe.schema}
        return with_polars("frame", snapshot.pieces(schema) if titles else [], schema)

    def graph_in_pieces(self, k: int, include_self: bool) -> Iterator[GraphPiece]:
        """Yield the rows of `graph` a piece at a time, as pairs of the points' ids and their `Neighbors`.

        If the index `is_large`, the rows are never all in memory. Otherwise there is only one piece.
        """
        if self.is_large:
            return graph_pieces(self._current().views(), self.knn, k, include_self, self.queries_per_call(k + 1))
        return iter([(self.ids, self.graph(k, include_self))])

    def groups_with_progress(self, radius: float, advance: Callable[[int], None], **filters: Any) -> Any:
        """Run `groups`, and report its progress.

        `advance` is called, from any thread, with how many more points are done. The counts add up to ``len(index)``.
        """
        return self._for_each_id(blocked_groups, self._join(radius)._replace(advance=advance), **filters)

    def duplicates_with_progress(self, radius: float, advance: Callable[[int], None], **filters: Any) -> Any:
        """Run `duplicates`, and report its progress as `groups_with_progress` does."""
        return self._for_each_id(blocked_duplicates, self._join(radius)._replace(advance=advance), **filters)

    def points_in_pieces(self, length: int) -> Iterator[Any]:
        """Yield the points in the order of `ids`, as batches of at most `length` queries."""
        for view in self._current().views():
            view.segment.check()
            local_ids = view.local_ids()
            for start in range(0, len(local_ids), length):
                yield view.segment.space.points_at(view.segment.positions_of(local_ids[start : start + length]))

    def centers(self, depth: int) -> Any:
        """Return the centres of the clusters at this depth, and of any leaves above it, as a batch of queries.

        The clusters are those of the first segment's tree, which is built if need be.
        """
        segment, positions = self._centers(depth)
        return segment.space.points_at(positions)

    def copies_of_centers(self, depth: int, places: Any) -> Any:
        """Count the near-duplicates of each point in ``centers(depth)[places]``, the point itself included."""
        segment, positions = self._centers(depth)
        pieces = np.split(positions[places], range(_CENTERS_PER_SURVEY, len(places), _CENTERS_PER_SURVEY))
        return np.concatenate([survey(segment.space, piece, 1, self._threads).group_sizes for piece in pieces])

    def _centers(self, depth: int) -> tuple[Segment, Any]:
        planner = self._current().planners()[0]
        tree, segment = planner.tree(), planner.segment
        return segment, segment.positions_of(tree.ids[centers_at_depth(tree, depth)])

    def build_file(self, path: Path, blocks_from: Callable[[int], Iterable[Block]], settings: BuildSettings) -> range:
        """Build an index file from a stream of points, within a limit on memory, and return the new points' ids.

        ``blocks_from(row)`` yields the points from that row on, so that a build which was stopped can resume.

        This index is the template: the new one gets its distance, options, column titles and threads. The streamed
        points must be like its own, of which one is enough.
        """
        return build_file(path, self._current(), blocks_from, settings)
