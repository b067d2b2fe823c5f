"""The neighbour graph by a scan that takes each pair's product once, and offers it to both points."""

import math
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import filled
from cakes_core.common.memory import available_memory
from cakes_core.common.parallel import map_pieces
from cakes_core.jit import is_compiled
from cakes_core.planner.planner import Planner
from cakes_core.planner.snapshot import Snapshot
from cakes_core.search.batched import BatchedScan, seconds_per_pair, takes_products
from cakes_core.search.candidates import Positions
from cakes_core.search.handlers import NearestHandler
from cakes_core.search.panels import PANEL, Floats
from cakes_core.search.probed import robust_frame
from cakes_core.search.products import sift_both_ways
from cakes_core.search.results import Neighbors
from cakes_core.segments.merging import merged
from cakes_core.segments.segment import Segment
from cakes_core.sketches.matrices import product
from cakes_core.sketches.order import order_by_leaf
from cakes_core.sketches.vectors.axes import principal_axes

_FEWEST_POINTS, _POINTS_PER_NEIGHBOR = 2048, 32
_SECONDS_WORTH_COMPILING = 0.5
_BYTES_PER_VALUE, _BYTES_PER_NEIGHBOR = 13, 100  # Of the points as queries, and of their candidates.
_SHARE_OF_SCAN = 0.6  # This scan's time, relative to an ordinary scan for every point.
_TIMED_QUERIES, _HOPELESS_SLOWDOWN = 256, 4
_AXES, _SAMPLED_POINTS, _FARTHEST = 8, 1024, 1e9


class Scanned(NamedTuple):
    segment: Segment
    positions: Positions  # The position of every point.
    rows: NDArray[np.int64]  # Each one's row in `found`.
    found: Neighbors


def scan_both_ways(snapshot: Snapshot, k: int, algorithm: str, threads: int) -> Scanned | None:
    """Find each point's k nearest, itself included.

    Returns None if this scan cannot be used or would be slower. The search to use instead is then built.
    """
    is_possible = _is_possible(snapshot, k)
    for planner in snapshot.planners():
        if algorithm == "auto":
            planner.expect(k, int(snapshot.size * (_SHARE_OF_SCAN if is_possible else 1)), threads)
        else:
            planner.searcher(algorithm)
    if not is_possible or algorithm not in ("auto", "linear"):
        return None
    if algorithm == "auto" and _is_sketch_quicker(snapshot.planners()[0], k):
        return None
    return _scanned(snapshot.whole.segment if snapshot.whole else merged(snapshot.views(), snapshot.recipe), k, threads)


def compile_both_ways(segment: Segment) -> None:
    """Compile this scan by running it. The segment needs more than `mirroring.POINTS_PER_STEP` distinct points."""
    if not segment.space.least_distance:
        _scanned(segment, 2, 1)


def _scanned(segment: Segment, k: int, threads: int) -> Scanned:
    positions = np.asarray(segment.positions_of(np.arange(segment.size, dtype=np.int32)))
    leaders = segment.repeats(threads).leader_of_each(segment.size)
    space, own = segment.space, positions[kept := _first_copies(leaders, k)]
    axes, center, scale = _axes(space, own, threads)

    def project(rows: Floats) -> Floats:
        return product(rows[:, : len(axes)], axes, 1)

    images = np.empty((len(own), axes.shape[1]), np.float32)
    filled(images, lambda run: project(_placed(space.embedded(own[run]), center, scale)), threads, len(axes))
    are_odd = np.isnan(images[:, 0])
    order = order_by_leaf(np.nan_to_num(images, copy=False).T, PANEL, threads)
    handler, scan = NearestHandler(len(kept), k), segment.scan
    assert isinstance(scan, BatchedScan)
    scan.search_among(own[order], are_odd[order], project, handler, threads)
    map_pieces(handler.finish, len(kept), len(kept), threads)
    rows = np.empty(segment.size, np.int64)
    rows[kept[order]] = np.arange(len(kept))
    return Scanned(segment, positions, rows[leaders], Neighbors(handler.distances, handler.ids))


def _is_possible(snapshot: Snapshot, k: int) -> bool:
    segment, size = snapshot.planners()[0].segment, snapshot.size
    space: Any = segment.space
    # Inner product is Euclidean only from a query's side.
    if size < max(_FEWEST_POINTS, _POINTS_PER_NEIGHBOR * k) or not takes_products(space, size) or space.least_distance:
        return False
    if segment.is_large or segment.pager:
        return False
    fits = 2 * size * (_BYTES_PER_VALUE * space.rows.shape[1] + _BYTES_PER_NEIGHBOR * (k + 8)) < available_memory()
    return fits and (is_compiled(sift_both_ways) or size**2 * seconds_per_pair(space, size) > _SECONDS_WORTH_COMPILING)


def _is_sketch_quicker(planner: Planner, k: int) -> bool:
    """Whether the sketch beats this scan. It is timed on points that lie together, as the graph's queries do."""
    segment = planner.segment
    if not segment.sketch or k not in planner.ready:
        return False
    positions = segment.sketch.positions[: getattr(segment.sketch, "row_count", None)]
    starts = np.linspace(0, max(len(positions) - _TIMED_QUERIES // 4, 0), 4).astype(int)
    queries = segment.space.queries_at(np.concatenate([positions[at : at + _TIMED_QUERIES // 4] for at in starts]))

    def seconds(algorithm: str) -> float:
        (searcher := planner.searcher(algorithm)).count_distances(queries, k, visit_budget=0)  # Compiling is not timed.
        started = time.perf_counter()
        searcher.count_distances(queries, k)
        return time.perf_counter() - started

    by_sketch, scanning = seconds("sketch"), len(queries) * segment.size * seconds_per_pair(segment.space, len(queries))
    return _HOPELESS_SLOWDOWN * by_sketch < _SHARE_OF_SCAN * scanning or by_sketch < _SHARE_OF_SCAN * seconds("linear")


def _first_copies(leaders: NDArray[np.int32], k: int) -> NDArray[np.int64]:
    """Return the places of the points to keep: only the first k of any equal points, since those win every tie."""
    crowded = np.flatnonzero(np.bincount(leaders)[leaders] > k)
    crowded = crowded[np.argsort(leaders[crowded], kind="stable")]
    ranks = np.arange(len(crowded)) - leaders[crowded].searchsorted(leaders[crowded])
    return np.delete(np.arange(len(leaders)), crowded[ranks >= k])


def _axes(space: Any, positions: Positions, threads: int) -> tuple[Floats, NDArray[np.float64], float]:
    """Return a few axes along which the points spread most, a centre and a scale. Any orthonormal axes are safe."""
    sample = np.nan_to_num(space.embedded(positions[:: len(positions) // _SAMPLED_POINTS + 1]))
    center, scale = robust_frame(sample.T)
    placed = _placed(sample, center, scale)
    axes = principal_axes(placed, np.linalg.norm(placed, axis=1), threads)
    return np.ascontiguousarray(axes[:, :_AXES], np.float32), center, scale


def _placed(vectors: Any, center: NDArray[np.float64], scale: float) -> Floats:
    with np.errstate(all="ignore"):
        moved = np.ldexp(vectors - center.astype(vectors.dtype), round(math.log2(scale)))
        return np.asarray(moved.clip(-_FARTHEST, _FARTHEST, out=moved), np.float32)
