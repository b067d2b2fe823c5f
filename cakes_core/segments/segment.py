"""A segment: points with whatever has been built over them, and the searches that these allow."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from cakes_core.attributes.columns import Attributes
from cakes_core.common.arrays import places_in, taken
from cakes_core.common.footprint import array_bytes
from cakes_core.common.forking import cached_property
from cakes_core.jit import is_compiled, pin
from cakes_core.search.batched import BatchedScan
from cakes_core.search.breadth_first import breadth_first
from cakes_core.search.depth_first import depth_first
from cakes_core.search.frontier import new_frontier
from cakes_core.search.linear import linear_searcher
from cakes_core.search.query import Points
from cakes_core.search.repeated_rnn import repeated_rnn
from cakes_core.search.rnn import rnn
from cakes_core.search.searcher import Searcher
from cakes_core.search.unordered import UnorderedSpace
from cakes_core.sketches.bits.search import BIT_COLUMNS
from cakes_core.sketches.boxes.build import BOXES
from cakes_core.sketches.equals import find_repeats
from cakes_core.sketches.family import Family
from cakes_core.sketches.groups import Followers
from cakes_core.sketches.pivots.build import PIVOTS
from cakes_core.sketches.postings.build import POSTINGS
from cakes_core.sketches.series.envelope import ENVELOPES
from cakes_core.sketches.strings.grams import GRAMS
from cakes_core.sketches.sums.build import SUMS
from cakes_core.sketches.vectors.build import VECTOR_CODES
from cakes_core.spaces.base import Space
from cakes_core.tree.build import build_tree
from cakes_core.tree.layout import Tree
from cakes_core.tree.partition import Criteria

Names = Sequence[str] | None  # By local id.

# A space gets the first family that suits it. Vectors in a Euclidean space get boxes up to 7 dimensions, and quantized
# codes from 8. Manhattan distance gets sums from 12 to 4,096 dimensions. Pivots suit any metric, so they come last: on
# long strings they measure fewer points than q-grams do, but take longer.
SKETCH_FAMILIES = [BOXES, VECTOR_CODES, BIT_COLUMNS, GRAMS, ENVELOPES, SUMS, POSTINGS, PIVOTS]

_KNN_ON_TREE = {"depth-first": depth_first, "breadth-first": breadth_first, "repeated-rnn": repeated_rnn}
_TREE_QUERIES_PER_CALL = 16

TREE_SEARCHES = tuple(_KNN_ON_TREE)
ALGORITHMS = ("sketch", "linear", *TREE_SEARCHES)
# The paper has one radius search, which stands for all three of its k-NN searches.
RADIUS_ON_TREE = "rnn"
STOPGAP = "stopgap"

_ON_TREE = {**_KNN_ON_TREE, RADIUS_ON_TREE: rnn}


class Pager(Protocol):
    """Controls the arrays of a segment that are read on demand, from a file that may be larger than memory."""

    def is_checked(self) -> bool:
        """Whether the arrays have passed their checksums."""

    def check(self) -> None:
        """Check the arrays, and raise ValueError if they are damaged."""

    def expect(self, algorithm: str, query_count: int, k: int, listed: int) -> None:
        """Tell the system how this search will read the arrays. `listed` is the length of a scan's list, or 0."""


@dataclass(frozen=True, eq=False)
class Segment:
    """An immutable block of points, with its tree and its sketch if they are built.

    Building makes a new segment, and leaves this one whole for the searches that are under way.
    """

    points: Points  # In the order of their ids until a tree puts them in its own, if `reorder`.
    criteria: Criteria
    reorder: bool
    names: Names = None
    attributes: Attributes | None = None
    tree: Tree | None = None
    sketch: Any = None
    may_prune: bool = True  # Whether `auto` may skip points. A user's function needs `assume_metric` for that.
    is_large: bool = False  # Whether its index was built within a limit on memory, or has a pager.
    pager: Pager | None = None
    # The result of `repeats`, once found. Segments that are built from this one share the list.
    known_repeats: list[Followers] = field(default_factory=list)
    searchers: dict[str, Searcher] = field(default_factory=dict, init=False)  # Those made so far.

    @property
    def space(self) -> Space:
        return self.points.space

    @cached_property
    def size(self) -> int:
        return len(self.points.ids)

    @cached_property
    def last_id(self) -> int:
        return int(self.ids_of(np.array(self.size - 1)))

    @cached_property
    def scan_seconds(self) -> float:
        """The estimated time to scan the segment for one query."""
        return self.size * self.space.seconds_per_distance()

    @cached_property
    def family(self) -> Family | None:
        return next((family for family in SKETCH_FAMILIES if family.suits(self.space)), None)

    @property
    def scan(self) -> Searcher:
        if "linear" not in self.searchers:
            scan = BatchedScan(self.points) if self.space.is_euclidean() else linear_searcher(self.points)
            scan.seconds_per_query, self.searchers["linear"] = self.scan_seconds, scan
        return self.searchers["linear"]

    def ids_of(self, local_ids: NDArray[Any]) -> NDArray[np.int64]:
        offsets = self.points.offsets
        return np.asarray(offsets[local_ids] if len(offsets) else local_ids, np.int64) + self.points.first_id

    def check(self) -> None:
        """Check any bytes that a quick check left out. Call it before anything is made from the points."""
        if self.pager:
            self.pager.check()

    def positions_of(self, local_ids: Any) -> Any:
        """Return the positions of these local ids, which may be an array or a slice."""
        return self._positions[local_ids] if self.tree and self.reorder else local_ids

    @cached_property
    def _positions(self) -> Any:
        return places_in(self.points.ids, self.size, 1)

    def nbytes(self) -> int:
        stopgap = self.searchers.get(STOPGAP)
        return array_bytes((self.points, self.tree, self.sketch, stopgap and stopgap.structure, *self.known_repeats))

    def may_choose(self, algorithm: str) -> bool:
        """Whether `auto` may use this search."""
        return algorithm == "linear" or (algorithm == "sketch" and self.may_prune and bool(self.family))

    def is_built(self, algorithm: str) -> bool:
        return algorithm == "linear" or (self.sketch if algorithm == "sketch" else self.tree) is not None

    def is_sketch_compiled(self) -> bool:
        return bool(self.family and is_compiled(self.family.kernel, pin(self.points)))

    def with_tree(self, threads: int) -> Self:
        tree = build_tree(self.space, self.criteria, threads)
        if not self.reorder:
            return replace(self, tree=tree)
        if sketch := self.sketch:
            sketch = sketch._replace(
                positions=taken(places_in(tree.ids, self.size, threads), sketch.positions, threads)
            )
        space = self.space.reordered(tree.ids, threads)
        points = self.points._replace(space=space, ids=tree.ids, outliers=space.outliers())
        return replace(self, points=points, tree=tree, sketch=sketch)

    def with_sketch(self, threads: int, model: "Segment | None" = None) -> Self:
        return replace(self, sketch=self._sketch_like(model, threads) if model else self._new_sketch(threads))

    def make_stopgap(self, model: "Segment", threads: int) -> None:
        """Make a sketch quickly, by imitating the model's. It is never saved, and any build drops it."""
        self.searchers[STOPGAP] = self._sketch_like(model, threads).searcher(self.points)

    def sketch_of(self, local_ids: NDArray[np.int32], threads: int) -> Searcher | None:
        """Make a sketch like this segment's over some of its points, or return None if they are too few for one.

        The points are copied only while it is built. The searcher then reads the segment's own.
        """
        positions = self.positions_of(local_ids)
        space, places = self.space.reordered(positions, threads), np.arange(len(positions), dtype=np.int32)
        part = Segment(Points(space, places, outliers=space.outliers()), self.criteria, False)
        if not self.family or part.family is not self.family or self.family.seconds_to_build(space) == math.inf:
            return None
        sketch = part._sketch_like(self, threads)
        sketch = sketch._replace(positions=taken(positions, sketch.positions, threads))
        searcher: Searcher = sketch.searcher(self.points._replace(outliers=positions[part.points.outliers]))
        return searcher

    def _sketch_like(self, model: "Segment", threads: int) -> Any:
        imitate = self.family and self.family.imitate
        return imitate(self.space, threads, model.sketch) if imitate else self._new_sketch(threads)

    def _new_sketch(self, threads: int) -> Any:
        if not self.family:
            raise ValueError(f"this index has no sketch search, since {self.space.metric_violation()}")

        def repeats() -> Followers:
            return Followers(*map(self.positions_of, self.repeats(threads)))

        given = {"repeats": repeats} if self.family.takes_repeats else {}
        return self.family.build(self.space, threads, **given)

    def repeats(self, threads: int) -> Followers:
        """Find the points that equal an earlier one, and the first of each group, as local ids.

        Equal points tie, and no bound can prune a tie. So they are grouped once, when the sketch or a join first asks.
        A search then measures only the first few of a group, and a join or a graph searches for only one. Where repeats
        are rare, they may be missed.
        """
        if self.known_repeats:
            return self.known_repeats[0]
        self.check()
        found = find_repeats(self.space, self._positions if self.tree and self.reorder else self.points.ids, threads)
        if not self.is_large:  # A large index must not hold something for every point.
            self.known_repeats[:] = [found]
        return found

    def points_of_tree(self) -> Points:
        """Return the points, numbered by the tree's positions."""
        if self.reorder:
            return self.points
        ids = self.points.ids if self.tree is None else self.tree.ids
        space = UnorderedSpace(self.space, ids, self.space.relative_error)
        return self.points._replace(space=space, ids=ids, outliers=places_in(ids, self.size, 1)[self.points.outliers])

    def searcher(self, algorithm: str) -> Searcher | None:
        """Return the searcher for an algorithm, or None if the structure that it searches is not built."""
        if algorithm not in self.searchers and self.is_built(algorithm):
            self.searchers[algorithm] = self._new_searcher(algorithm)
        return self.searchers.get(algorithm)

    def _new_searcher(self, algorithm: str) -> Searcher:
        if algorithm in _ON_TREE and self.tree:
            per_call = self.space.affordable_queries(_TREE_QUERIES_PER_CALL)
            new_scratch = functools.partial(new_frontier, self.tree)
            return Searcher(_ON_TREE[algorithm], self.points_of_tree(), self.tree, new_scratch, per_call)
        searcher: Searcher = self.sketch.searcher(self.points) if algorithm == "sketch" else self.scan
        return searcher
