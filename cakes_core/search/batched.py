"""The linear scan of a Euclidean space, which turns a large enough batch into a matrix product.

`takes_products` says which batches those are, and `limits.takes_bytes` which of them are multiplied in bytes.

A batch has three steps. The threads divide the queries, to prepare each once. They divide the points, so that each of
those is prepared once too, and list the pairs that pass each query's shared limit. Then they divide the queries again,
to rerank those pairs.
"""

import functools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from cakes_core.common.forking import cached_property
from cakes_core.common.parallel import even_pieces, map_pieces, map_tasks, stop_if_cancelled
from cakes_core.jit import is_compiled, kernel, pin, with_fixed_types
from cakes_core.search.candidates import Candidates, Positions, group_candidates, new_candidates, passing_positions
from cakes_core.search.handlers import Handler, NearestHandler
from cakes_core.search.limits import Batch, lower_radius, narrow, new_batch, place_query, takes_bytes
from cakes_core.search.linear import QUERIES_PER_PASS, linear_scan, runs_for
from cakes_core.search.mirroring import POINTS_PER_STEP, Askers, Project, new_askers
from cakes_core.search.panels import PANEL
from cakes_core.search.probed import StoredQueries, robust_frame
from cakes_core.search.products import (
    LONGEST_RUN,
    Sieve,
    Step,
    new_sieve,
    run_length,
    sift,
    sift_both_ways,
)
from cakes_core.search.query import Points, query_at
from cakes_core.search.searcher import Searcher
from cakes_core.search.tile import Hits, Scope, Tile
from cakes_core.simd import LANES
from cakes_core.spaces.base import Space
from cakes_core.spaces.vectors import Rows

_FEWEST_QUERIES, _FEWEST_POINTS, _MOST_DIMENSIONS = 8, 256, 1 << 16
_SECONDS_PER_PAIR, _SECONDS_PER_PRODUCT, _SECONDS_PER_BYTE_PRODUCT = 1.5e-10, 1.4e-11, 6e-12
_QUERIES_PER_CALL, _VALUES_PER_CALL, _QUERIES_PER_PREPARING = 1024, 1 << 19, 100
_FEWEST_VALUES_PER_STEP, _MOST_VALUES_PER_STEP, _STEPS_PER_THREAD = 1 << 17, 1 << 19, 4
_FEWEST_HITS_PER_THREAD = 1024
_SAMPLED_POINTS = 15
_SIFTS = {size: with_fixed_types(sift) for size in (4, 8)}  # By the size of the vectors' floats.
_SECONDS_WORTH_COMPILING, _SECONDS_TO_COMPILE = 0.002, 3.0

_idle_sieves: list[tuple[tuple[int, int], Any]] = []


def seconds_per_pair(space: Any, query_count: int) -> float:
    """Estimate the time for one query and one point, in a scan of this many queries at once."""
    if not takes_products(space, query_count):
        return float(space.seconds_per_distance())
    dimensions = int(space.rows.shape[1])
    each = _SECONDS_PER_BYTE_PRODUCT if takes_bytes(query_count, dimensions) else _SECONDS_PER_PRODUCT
    return _SECONDS_PER_PAIR + each * dimensions


def takes_products(space: Space, query_count: int) -> bool:
    rows: Any = getattr(space, "rows", None)
    is_large = query_count >= _FEWEST_QUERIES and space.cardinality() >= _FEWEST_POINTS
    return is_large and space.is_euclidean() and rows.shape[1] <= _MOST_DIMENSIONS


class _Task(NamedTuple):
    step: Step | Callable[[], Step]  # If it is a function, the first thread to take the task calls it.
    askers: Askers | None = None
    done: int = 0


class BatchedScan(Searcher):
    def __init__(self, points: Points) -> None:
        space: Any = points.space
        self._space, self._local_ids, self._outliers = space, points.ids, points.outliers
        per_call = min(max(_VALUES_PER_CALL // space.rows.shape[1], 4 * LANES), _QUERIES_PER_CALL)
        super().__init__(linear_scan, points, runs_for(points), lambda: None, per_call, is_divisible=True)
        self.queries_per_pass = _QUERIES_PER_PREPARING if takes_products(space, per_call) else QUERIES_PER_PASS
        self.queries_per_tile = _FEWEST_QUERIES - 1

    def search(self, queries: Any, piece: slice, scope: Scope, handler: Handler, threads: int) -> None:
        count, size = piece.stop - piece.start, len(scope.listed) or self._size
        if count < _FEWEST_QUERIES or not self._pays(count, size, handler.k):
            super().search(queries, piece, scope, handler, threads)
            return
        for own in even_pieces(count, -(-count // self.queries_per_call)):
            own = slice(piece.start + own.start, piece.start + own.stop)
            parts = min(threads, self.most_parts(own.stop - own.start, scope))
            sweep = _Sweep(self, queries, own, scope, handler, parts)
            first = int(scope.slots[own.start]) if len(scope.slots) else 0
            sweep.run(self._tasks(range(first, min(size, scope.visit_budget + 1)), scope, sweep))

    def most_parts(self, query_count: int, scope: Scope) -> int:
        saving = seconds_per_pair(self._space, query_count) / self._space.seconds_per_distance()
        return super().most_parts(math.ceil(min(saving, 1) * query_count), scope)

    def search_among(
        self, positions: Positions, are_odd: Any, project: Project, handler: NearestHandler, threads: int
    ) -> None:
        """Search these points for each other's neighbours, as `mirroring` describes. The distance must be symmetric."""
        count = len(positions)
        sweep = _Sweep(self, StoredQueries(self._space, positions), slice(0, count), Scope(), handler, threads)
        askers = new_askers(sweep.batch, positions, are_odd, project, threads)

        def tasks(first: int) -> list[_Task]:
            """Make a step's tasks: its own panels first, and then the nearest others, so its limits fall early."""
            own, earlier = positions[first : first + POINTS_PER_STEP], first // PANEL
            vectors = functools.cache(lambda: self._space.embedded(own))
            with_own = _Task(lambda: Step(vectors(), own, earlier, -(-len(own) // PANEL)))
            with_earlier = _Task(lambda: Step(vectors(), own, 0, earlier), askers._replace(first=first))
            return [with_own, with_earlier] if earlier else [with_own]

        sweep.run(map(tasks, range(0, count, POINTS_PER_STEP)))

    @cached_property
    def _frame(self) -> tuple[Rows, float, int]:
        """A centre, a scale, and the number of dimensions."""
        sample = self._space.embedded(slice(None, None, self._size // _SAMPLED_POINTS))
        center, scale = robust_frame(np.nan_to_num(sample).T)
        return np.append(center, np.zeros(-len(center) % LANES)), scale, len(center)

    def _pays(self, query_count: int, size: int, k: int) -> bool:
        """Whether to use the matrix product, given the batch's size and the time to compile its kernel.

        A first answer should not wait for two kernels to compile, nor a short scan for a second kernel.
        """
        if size < max(_FEWEST_POINTS, 4 * k) or not takes_products(self._space, query_count):
            return False
        if is_compiled(sift):
            return True
        least = _SECONDS_WORTH_COMPILING if is_compiled(linear_scan, self._points) else _SECONDS_TO_COMPILE / 10
        return bool(query_count * size * self._space.seconds_per_distance() > least)

    def _tasks(self, places: range, scope: Scope, sweep: "_Sweep") -> Iterator[list[_Task]]:
        width, panels, parts = len(self._frame[0]), len(sweep.batch.seen), sweep.parts
        values = len(places) * width // (_STEPS_PER_THREAD * parts) if parts > 1 else 0
        values, run = min(max(values, _FEWEST_VALUES_PER_STEP), _MOST_VALUES_PER_STEP), run_length(width)
        length = max(values // (width * run), 1) * run

        def step(number: int, piece: range) -> Step:
            positions = (
                scope.listed[piece.start : piece.stop]
                if len(scope.listed)
                else np.arange(piece.start, piece.stop, dtype=np.int32)
            )
            if len(scope.allowed):
                positions = positions[scope.allowed[self._local_ids[positions]]]
            if len(self._outliers):
                positions = positions[~np.isin(positions, self._outliers)]
            is_whole = not len(scope.listed) and len(positions) == len(piece)
            vectors = self._space.embedded(slice(piece.start, piece.stop) if is_whole else positions)
            sweep.measured.append(len(positions))
            # Threads start at different panels, so that each finds the limits that the others have lowered.
            return Step(vectors, positions, 0, panels, number % parts * panels // parts)

        for number, start in enumerate(range(0, len(places), length)):
            yield [_Task(functools.partial(step, number, places[start : start + length]))]


class _Sweep:
    """One batch's pass over the points."""

    def __init__(
        self, scan: BatchedScan, queries: Any, piece: slice, scope: Scope, handler: Handler, parts: int
    ) -> None:
        self._scan, self._queries, self._piece, self._scope, self._handler = scan, queries, piece, scope, handler
        (center, scale, dimensions), count = scan._frame, piece.stop - piece.start
        self.batch = new_batch(count, dimensions, (center, scale), scan._space.relative_error, handler.k)
        self.parts, self.measured = parts, list[int]()
        self._candidates = new_candidates(count, handler.k, parts, 2 * PANEL * LONGEST_RUN)
        self._pinned = pin(self.batch), pin(self._candidates)
        self._rerank(is_first=True)

    def run(self, tasks: Iterable[list[_Task]]) -> None:
        """Run the tasks, each list in order on one thread. Whenever the lists of candidates fill, rerank them."""
        waiting = deque(tasks)
        while waiting:
            map_tasks(functools.partial(self._sift, waiting), range(self.parts), self.parts)
            self._rerank(is_first=False)

    def _sift(self, waiting: deque[list[_Task]], part: int) -> None:
        (batch, candidates), tasks = self._pinned, list[_Task]()
        with self._sieve() as sieve:
            while not self._candidates.are_full[part] and (tasks := tasks or _next_of(waiting)):
                step, askers, done = tasks.pop(0)
                step = step() if callable(step) else step
                arguments = batch, sieve, candidates, part, step, done
                done = sift_both_ways(*arguments, askers) if askers else _SIFTS[step.vectors.itemsize](*arguments)
                if done >= 0:
                    tasks.insert(0, _Task(step, askers, done))
                stop_if_cancelled()
        if tasks:
            waiting.appendleft(tasks)
        group_candidates(batch, candidates, part)

    def _rerank(self, is_first: bool) -> None:
        scan, first, count = self._scan, self._piece.start, len(self.batch.radii)
        measured, self.measured = sum(self.measured), []
        threads = min(self.parts, count * (self._handler.k or _FEWEST_HITS_PER_THREAD) // _FEWEST_HITS_PER_THREAD + 1)

        def rerank(piece: slice) -> None:
            def fill(own: slice, hits: Hits) -> None:
                probes, tile = scan._probes(self._queries[own]), Tile(hits, self._scope)
                _rerank(scan._points, probes, tile, *self._pinned, sieve, own.start - first, measured, is_first)

            with self._sieve() as sieve:
                self._handler.fill(slice(first + piece.start, first + piece.stop), scan.queries_per_call, fill)

        map_pieces(rerank, count, scan.queries_per_call, threads)

    @contextmanager
    def _sieve(self) -> Iterator[Any]:
        """Borrow working memory, from a pool that the scans of all segments share."""
        sizes, idle = (len(self.batch.center), self.batch.k), None
        with suppress(IndexError):
            idle = _idle_sieves.pop()
        idle = idle if idle and idle[0] == sizes else (sizes, pin(new_sieve(*sizes)))
        yield idle[1]
        _idle_sieves.append(idle)


def _next_of(waiting: deque[list[_Task]]) -> list[_Task]:
    try:
        return waiting.popleft()
    except IndexError:
        return []


@kernel
def _rerank(
    points: Points,
    probes: Any,
    tile: Tile,
    batch: Batch,
    candidates: Candidates,
    sieve: Sieve,
    first: int,
    measured: int,
    is_first: bool,
) -> None:
    """Offer each query its candidates, which may narrow its radius. The first call only prepares the queries."""
    for number in range(first, first + tile.query_count()):
        query = query_at(points, probes, tile, number - first)
        if is_first:
            query.start(tile)
            probe: Any = query.probe
            place_query(batch, number, probe.vector, probe.slack, sieve.codes)
        else:
            query.resume(tile)
            narrow(batch, number, sieve.spare)
            before = query.progress.measured
            for part in range(len(candidates.starts)):
                positions = passing_positions(batch, candidates, part, number)
                for position in positions:
                    query.space.prefetch(position)
                for position in positions:
                    query.offer_unmeasured(position)
            query.progress.measured = before + measured
        lower_radius(batch, number, query.progress.pruning_radius * batch.scale)
