"""How near the sketch's scan comes to the machine's limits, at k = 10 on one thread.

A lone query must read the short codes of the cells whose boxes it reaches; a batch reads them once, but must still
multiply them all. Each share is that work alone, over the whole of a query's time. Byte products are taken to run at
four times the rate of NumPy's float32 ones, since one instruction does four times as many.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.bench import MODES, Bench
from benchmarks.report import Row
from benchmarks.suites.machine import float_products_per_second, read_bytes_per_second
from cakes_bench.datasets.distances import unit_vectors
from cakes_core.sketch.axes import shortened
from cakes_core.sketch.cells import open_share
from cakes_core.sketch.strips import STRIP_ROWS

_BYTES_PER_FLOAT = 4
_SAMPLED_QUERIES = 100


def run(bench: Bench) -> Iterator[Row]:
    bandwidth, byte_products = read_bytes_per_second(bench, 1), _BYTES_PER_FLOAT * float_products_per_second(bench)
    for case in bench.cases():
        single, batch = (bench.time(case, "cakes-sketch", mode).qps for mode in MODES)
        adapter: Any = bench.build(case, "cakes-sketch").adapter
        sketch = adapter._index._catalogue.sketch
        share = _share_scanned(adapter._index, case.queries[:_SAMPLED_QUERIES])
        scanned_bytes = share * (sketch.strips.codes.nbytes + sketch.strips.offsets.nbytes)
        products = share * len(sketch.spans) * sketch.frame.short_length
        yield {
            "Data": case.name,
            "Short code": f"{sketch.frame.short_length} × {4 if sketch.strips.in_nibbles else 8} bits",
            "Rows a cell": sketch.strips_per_cell * STRIP_ROWS,
            "Share scanned": share,
            "MB a query": scanned_bytes / 1e6,
            "Single: share of memory's rate": scanned_bytes * single / bandwidth,
            "Batch: share of arithmetic's rate": products * batch / byte_products,
        }


def _share_scanned(index: Any, queries: Any) -> float:
    """The share of boxes within the queries' final reach. A search, whose reach starts longer, opens a few more."""
    space, sketch = index._catalogue.space, index._catalogue.sketch
    frame, length = sketch.frame, sketch.cells.lows.shape[1]
    reaches = np.array([space.to_metric(last) for last in index.knn(queries, 10, "sketch").distances[:, -1]])
    centered = ((unit_vectors(queries) if index.metric == "cosine" else queries) - frame.center) * frame.scale
    points = shortened(centered @ frame.axes.panels[0], (centered**2).sum(axis=1), length)
    return open_share(sketch.cells, points.astype(np.float32), reaches * frame.scale)
