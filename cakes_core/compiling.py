"""Compiling ahead of time, by searching a few made-up points of each kind that a distance takes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cakes_core.index import Index
from cakes_core.planner.string_join import compile_signatures
from cakes_core.planner.symmetric import compile_both_ways
from cakes_core.search.greedy import drop_near
from cakes_core.search.grid import keep_below
from cakes_core.search.handlers import RadiusHandler
from cakes_core.search.small import compile_handlers
from cakes_core.search.spans import Spans, scan_spans
from cakes_core.search.survey import measure_selves
from cakes_core.search.union_find import flatten, unite
from cakes_core.segments.segment import ALGORITHMS
from cakes_core.segments.view import SegmentView
from cakes_core.sketches.equals import find_repeats
from cakes_core.sketches.matrices import product
from cakes_core.sketches.order import compile_long_cuts
from cakes_core.spaces.distance import Distance
from cakes_core.spaces.registry import DISTANCES, canonical_metric
from cakes_core.spaces.sparse import SPARSE_ROW
from cakes_core.spaces.strings import StringSpace
from cakes_core.tree.build import compile_shared_stages

_BATCHES = 2


def warm_up(*metrics: str) -> None:
    """Compile every search under these distances now, and cache the code for later processes.

    With no distance named, compile for all the built-in ones. Every number type is covered. The cache serves only the
    same kind of processor.
    """
    for metric in [canonical_metric(metric) for metric in metrics] or DISTANCES:
        for points in _samples(DISTANCES[metric]):
            planner = Index(points, metric, threads=1)._snapshot.planners()[0]
            space, family = planner.segment.space, planner.segment.family
            query = space.check_queries(points[:1])
            for algorithm in ALGORITHMS if family else ALGORITHMS[1:]:
                planner.searcher(algorithm).count_distances(query, 1)
                planner.searcher(algorithm, for_radius=True).count_distances(query, 1)
            scan_spans(
                planner.segment.points, Spans(*np.zeros((2, len(points)), np.int64)), RadiusHandler(len(points), 0)
            )
            compile_shared_stages(space, planner.segment.criteria)
            measure_selves(space, np.zeros(1, np.int32))
            if isinstance(space, StringSpace):
                compile_signatures(SegmentView(planner.segment))
            if space.is_euclidean():
                planner.searcher("linear").count_distances(space.check_queries(points).repeat(_BATCHES, axis=0), 1)
                compile_both_ways(planner.segment)
    compile_long_cuts()
    product(np.ones((1, 1)), np.ones((1, 1)), 1)
    find_repeats(Index(np.ones((64, 1)))._snapshot.spaces()[0], np.arange(64, dtype=np.int32), 1)
    unite(*[np.zeros(1, np.int64)] * 3)
    compile_handlers()
    Index(np.eye(2)).pairs(2)
    flatten(np.zeros(1, np.int64))
    drop_near(none := np.empty(0, np.int64), np.empty(0), none, none, np.empty(0))
    keep_below(np.empty(0), np.empty(0, np.int64), 0, 0)


def _samples(distance: Distance) -> Iterator[Any]:
    if distance.name in ("haversine", "great-circle"):
        yield np.random.default_rng(0).random((300, 2)).repeat(2, axis=0)
    elif "vectors" in distance.kinds:
        rows = np.random.default_rng(0).random((300, 24)).repeat(2, axis=0)  # Duplicates have kernels of their own.
        for dtype in (np.float32, np.float64):
            yield from (rows.astype(dtype), rows[:, :3].astype(dtype))  # So do rows of few dimensions.
        if not distance.any_length:
            whole = np.floor(100 * rows)
            yield from (whole, -whole, whole / 2)  # Stored as uint8, int8 and float16.
    if "sparse" in distance.kinds:
        yield [np.array([(column, 1.0)], SPARSE_ROW) for column in range(64)]
    if "bits" in distance.kinds:
        yield np.eye(64, dtype=np.bool_)
    if "integers" in distance.kinds:
        yield np.arange(256).reshape(64, 4)
    if "sets" in distance.kinds:
        yield [{member} for member in range(64)]
    if "strings" in distance.kinds:
        for letters in (100, 400):  # A letter takes a byte, or four.
            yield [chr(letter) * 2 for letter in range(letters)]
