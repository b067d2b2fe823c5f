"""Whole calls on a GPU, from NumPy's arrays to NumPy's arrays."""

import functools
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cakes_bench.common.devices import describe_gpu, finished, require_device
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.results.schema import Row
from cakes_core import Index

_DEVICE, _SQUARE, _ROUNDS = "cuda", 8192, 7
_VERIFIED, _PIECE = 16, 5000


def gpu(folder: DataFolder, quick: bool) -> Iterator[Row]:
    """A million uniform points on a GPU, and batches of 10,000 queries."""
    require_device(_DEVICE)
    import torch

    count, asked, side = (3000, 100, 64) if quick else (1_000_000, 10_000, _SQUARE)
    square, rng = torch.randn(side, side, device=_DEVICE).half(), np.random.default_rng(0)
    rate = 20 * side**3 / _seconds(lambda: [square @ square for _ in range(10)])
    yield {"Job": "A square product in half precision", "GPU": describe_gpu(_DEVICE), "TFLOP/s": rate / 1e12}

    def row(job: str, call: Callable[[], Any], points: Any, queries: Any, rounds: int = _ROUNDS) -> Row:
        seconds, products = _seconds(call, rounds), points.size * len(queries)
        _verify(call().distances, points, queries)
        return {"Job": job, "ms": 1000 * seconds, "Of the matrix rate, %": 200 * products / seconds / rate}

    def search(job: str, index: Index, points: Any, queries: Any, k: int = 10, rounds: int = _ROUNDS) -> Row:
        return row(job, functools.partial(index.knn, queries, k), points, queries, rounds)

    for dimensions in (768, 128):
        points, queries = (rng.random((rows, dimensions), np.float32) for rows in (count, asked))
        index = Index(points, device=_DEVICE)
        for k in (10, 100):
            yield search(f"{dimensions} dimensions, k = {k}", index, points, queries, k)
        yield search(f"{dimensions} dimensions, one query", index, points, queries[:1])
    yield row("The 15-neighbour graph, with the upload", lambda: _graph(points), points, points, 3)
    awkward: list[tuple[str, Any, Any]] = [
        ("A row of 1e36", 5, 1e36),
        ("A third of the rows equal", slice(None, None, 3), 0.5),
        ("Two tight clusters, far apart", slice(None, None, 2), points[::2] + 1e4),
    ]
    for job, rows, value in awkward:
        (changed := points.copy())[rows] = value
        yield search(job, Index(changed, device=_DEVICE), changed, changed[:asked], rounds=3)
    del index
    torch.cuda.empty_cache()
    torch.cuda.set_per_process_memory_fraction(max(points.nbytes, 5e8) / torch.cuda.mem_get_info()[1])
    streamed = Index(points, device=_DEVICE)
    yield search("Streamed, with no more memory than the points take", streamed, points, queries, rounds=3)
    torch.cuda.set_per_process_memory_fraction(1.0)


def _graph(points: Any) -> Any:
    return Index(points, device=_DEVICE).graph(15, include_self=True)


def _verify(found: Any, points: Any, queries: Any) -> None:
    """Some of the queries, against plain float64."""
    import torch

    chosen, pieces = slice(None, None, -(-len(queries) // _VERIFIED)), []
    few = torch.tensor(queries[chosen], device=_DEVICE).double()
    for start in range(0, len(points), _PIECE):
        piece = torch.tensor(points[start : start + _PIECE], device=_DEVICE).double()
        pieces.append(torch.stack([(piece - query).norm(dim=1) for query in few]).cpu())
    truth = torch.cat(pieces, 1).topk(found.shape[1], largest=False).values
    np.testing.assert_allclose(found[chosen], truth.numpy(), rtol=1e-12)


def _seconds(call: Callable[[], Any], rounds: int = _ROUNDS) -> float:
    """The median, after a round that only warms up."""
    times = []
    for _ in range(rounds + 1):
        started = time.perf_counter()
        call()
        finished(_DEVICE)
        times.append(time.perf_counter() - started)
    return statistics.median(times[1:])
