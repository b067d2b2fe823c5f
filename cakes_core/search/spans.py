"""A scan in which each query has a short run of the points to itself. One call serves many small blocks of a join."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.search.handlers import Handler
from cakes_core.search.probed import StoredQueries
from cakes_core.search.query import Points, query_at
from cakes_core.search.searcher import Searcher
from cakes_core.search.tile import WHOLE, Tile, search_kernel

_SECONDS_PER_CALL, _MOST_QUERIES_PER_CALL = 0.02, 1024


class Spans(NamedTuple):
    """The range of positions that each query measures."""

    starts: NDArray[np.int64]
    stops: NDArray[np.int64]


def scan_spans(points: Points, spans: Spans, handler: Handler) -> None:
    """Take each of the points as a query, and scan its span."""
    space, count = points.space, len(points.ids)
    seconds = space.seconds_per_distance() * (int((spans.stops - spans.starts).max()) + 1)
    per_call = min(int(_SECONDS_PER_CALL / seconds) + 1, _MOST_QUERIES_PER_CALL)
    searcher = Searcher(span_scan, points, spans, lambda: None, per_call)
    searcher.search(StoredQueries(space, np.arange(count, dtype=np.int32)), slice(0, count), WHOLE, handler, 1)
    handler.finish(slice(0, count))


@search_kernel
def span_scan(points: Points, spans: Spans, probes: Any, tile: Tile, _scratch: None) -> None:
    for number in range(tile.query_count()):
        query, own = query_at(points, probes, tile, number), tile.hits.first + number
        query.resume(tile)
        for position in range(spans.starts[own], spans.stops[own]):
            if query.space.is_outlier(position):
                query.offer_outlier(position)
            else:
                query.enqueue(position)
        query.flush()
