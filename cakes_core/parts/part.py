"""Building for a part only what its searches ask for, or have paid for."""

import math
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from cakes_core.choice.catalogue import RADIUS_ON_TREE, TREE_SEARCHES, Catalogue
from cakes_core.choice.prospects import (
    SECONDS_TO_RACE,
    contenders,
    is_scan_quicker,
    scans_per_call,
    seconds_as_tuned,
    seconds_to_ready,
    seconds_to_scan,
    tree_can_prune,
)
from cakes_core.choice.race import race
from cakes_core.common.waiting import waiting
from cakes_core.parts.forms import points_at
from cakes_core.search.balls import Balls
from cakes_core.search.searcher import Searcher
from cakes_core.tree.layout import Tree
from cakes_core.tuning import Tuning

Names = Sequence[str] | None
Precedents = dict[tuple[Any, ...], Tuning]  # The races run so far, by the kind of part.

# A tuning also serves any k within this factor of its own.
_TUNING_RANGE = 4
_PREPAID = sys.float_info.max  # More than any price but an infinite one.
# These go by the order of the distances that they measure, which a NaN in a damaged point would upset.
_TRUSTING_SEARCHES = ("breadth-first", "repeated-rnn")


class Unread(Protocol):
    """Those of a part's blocks that lie unchecked in a file that is larger than memory."""

    def check(self) -> None:
        """Raise ValueError if they are damaged."""

    def expect(self, reads: float) -> None:
        """Have them fetched in the way that suits a search that will read about this many points."""


class Part:
    """`auto` scans until the scans asked of it would have paid for getting ready, and then gets ready.

    However many queries follow, that costs at most about twice what the better choice would have in hindsight.
    """

    def __init__(self, catalogue: Catalogue, tunings: Iterable[Tuning], threads: int, names: Names) -> None:
        self.catalogue = catalogue
        self.names = names  # By own id.
        self.size = len(catalogue.points.ids)
        self.last_id = int(self.ids_of(np.array(self.size - 1)))
        self.scan_seconds = seconds_to_scan(catalogue.space)
        # Another release may have chosen a search that this one lacks.
        self.tunings = {old.k: old for old in tunings if all(map(catalogue.offers_exact, (old.single, old.batch)))}
        self.is_settled = False
        self.unread: Unread | None = None
        self._threads = threads
        self._building = threading.RLock()
        self._ready: dict[int, Tuning] = {}  # By k: those whose searches are built and compiled.
        self._prices: dict[int, float] = {}
        self._seconds_asked = 0.0

    def ids_of(self, own_ids: NDArray[Any]) -> NDArray[np.int64]:
        points = self.catalogue.points
        return np.asarray(points.offsets[own_ids] if len(points.offsets) else own_ids, np.int64) + points.first_id

    def settle(self, unread: Unread | None) -> None:
        """In a large index, scans and races cost too much: so its tunings serve at once, and for any k."""
        self.is_settled, self.unread = True, unread

    def check(self) -> None:
        """Before anything is made from its points."""
        if self.unread:
            self.unread.check()

    def searcher(self, algorithm: str, for_radius: bool = False) -> Searcher:
        name = RADIUS_ON_TREE if for_radius and algorithm in TREE_SEARCHES else algorithm
        if self.unread and name in _TRUSTING_SEARCHES:
            self.unread.check()
        while (searcher := self.catalogue.searchers.get(name) or self.catalogue.searcher(name)) is None:
            self._build_for(name)
        return searcher

    def tree(self) -> Tree:
        while (tree := self.catalogue.tree) is None:
            self._build("tree", Catalogue.with_tree)
        return tree

    def choose(self, k: int, query_count: int, threads: int, share: float = 1.0) -> str:
        """The search that `auto` stands for, in a call that is about to be made among this share of the points."""
        tuning = self._ready.get(k) or self._ready_if_repaid(k, query_count, threads, share)
        if tuning is None or (share < 1.0 and is_scan_quicker(self.scan_seconds, tuning, query_count, share)):
            return "linear"
        return tuning.single if query_count == 1 else tuning.batch

    def usual_seconds(self, k: int, query_count: int) -> float:
        """What a call would take with no mask."""
        return seconds_as_tuned(self._ready[k], query_count) if k in self._ready else query_count * self.scan_seconds

    def expect(self, k: int, query_count: int, threads: int) -> None:
        """Get ready now if all the calls to come would repay it. If not, they are still charged as they are made."""
        asked = self._seconds_asked
        self.choose(k, query_count, threads)
        self._seconds_asked = min(self._seconds_asked, asked)

    def has_paid(self) -> bool:
        """Whether searches have repaid building something over it."""
        return self._seconds_asked == _PREPAID or any(tuning.batch != "linear" for tuning in self._ready.values())

    def prepay(self) -> None:
        """Get ready at the first search: most of these points had earned that in the parts that they came from."""
        self._seconds_asked = _PREPAID

    def get_ready(self, k: int) -> Tuning:
        """Tune, unless that was done for about this k."""
        with self._building:
            tuning = self._tuning_near(k) or self.tune(k)
            for algorithm in (tuning.single, tuning.batch):
                self.searcher(algorithm)
            self._ready = {**self._ready, k: tuning}
            self._seconds_asked = 0.0
            return tuning

    def tune(self, k: int, precedents: Precedents | None = None) -> Tuning:
        """Race the searches, unless a part of about this size and cost has."""
        with self._building, waiting("tuning"):
            names, precedents = self._contenders(), {} if precedents is None else precedents
            kind = (k, names, self.size.bit_length(), math.frexp(self.scan_seconds)[1])
            tuning = precedents[kind] = precedents.get(kind) or self._race(names, k)
            for name in (tuning.single, tuning.batch):
                self._build_for(name)
            self.tunings, self._ready = {**self.tunings, k: tuning}, {**self._ready, k: tuning}
            self._prices, self._seconds_asked = {}, 0.0
            return tuning

    def rehearse(self, tuning: Tuning) -> None:
        """Compile what a call needs and the race did not: the check of queries, and radius search."""
        space = self.catalogue.space
        query = space.check_queries(points_at(space, slice(1)))
        for algorithm in {tuning.single, tuning.batch} - {"linear", "sketch"}:
            self.searcher(algorithm, for_radius=True).run(query[:0], 1)
        Balls(0, 0.0).sorted()

    def _contenders(self) -> tuple[str, ...]:
        names = contenders(self.catalogue)
        if not self.is_settled or not self.tunings:
            return names
        # Whatever else was built would be held in memory, for each of the parts.
        chosen = {name for tuning in self.tunings.values() for name in (tuning.single, tuning.batch)}
        return tuple(name for name in names if name in chosen or self.catalogue.is_built(name))

    def _race(self, names: tuple[str, ...], k: int) -> Tuning:
        self.check()
        is_tree_wanted = self.catalogue.tree is None and any(name in TREE_SEARCHES for name in names)
        if is_tree_wanted and not tree_can_prune(self.catalogue.space, k, self._threads):
            names = ("linear",)
        for name in names:
            self._build_for(name)
        return race(self.catalogue, names, k)

    def _build_for(self, algorithm: str) -> None:
        if algorithm == "sketch":
            self._build("sketch", Catalogue.with_sketch)
        elif algorithm != "linear":
            self.tree()

    def _build(self, structure: str, with_it: Callable[[Catalogue, int], Catalogue]) -> None:
        with self._building:
            if getattr(self.catalogue, structure) is None:
                self.check()
                with waiting(f"building the {structure} of {self.size:,} points"):
                    self.catalogue = with_it(self.catalogue, self._threads)
                self._prices = {}

    def _tuning_near(self, k: int) -> Tuning | None:
        near = [old for old in self.tunings.values() if max(old.k, k) <= _TUNING_RANGE * min(old.k, k)]
        return min(
            near or (self.tunings.values() if self.is_settled else ()), key=lambda old: abs(old.k - k), default=None
        )

    def _ready_if_repaid(self, k: int, query_count: int, threads: int, share: float) -> Tuning | None:
        """Otherwise, the best guess among those that are ready."""
        if self.is_settled and self.tunings:
            return self.get_ready(k)
        if query_count:
            scans = scans_per_call(self.catalogue.space, query_count)
            self._seconds_asked += share * scans * self.scan_seconds / min(threads, query_count)
        price = self._prices.get(k)
        if price is None:
            price = self._prices[k] = self._price(k)
        if self._seconds_asked >= price:
            return self.get_ready(k)
        ready = self._ready
        return ready[min(ready, key=lambda other: abs(other - k))] if ready else None

    def _price(self, k: int) -> float:
        if tuning := self._tuning_near(k):
            return seconds_to_ready(self.catalogue, (tuning.single, tuning.batch), self._threads)
        names = contenders(self.catalogue)
        return seconds_to_ready(self.catalogue, names, self._threads) + SECONDS_TO_RACE if len(names) > 1 else math.inf
