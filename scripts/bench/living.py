"""An index that changes, and the neighbour graph: what no config can ask for. Everything runs on one thread."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from cakes_bench.datasets.loading import load_dataset
from cakes_bench.errors import InputError
from cakes_bench.results.schema import Row
from cakes_bench.terminal import say
from cakes_core import Index
from scripts.bench.ratios import judged
from scripts.bench.runs import Bench

K = 10
_STEPS, _ROUNDS = 500, 3
_LONE_ADDS = 5000
_GRAPH_K, _COMPONENTS = 15, 50
_WARM_UP_POINTS = 10_000


def vectors(bench: Bench, config: str) -> tuple[NDArray[np.float32], NDArray[np.float32]] | None:
    """A config's points and queries. None if they were not asked for, or are not there."""
    if (experiment := bench.experiment(config)) is None:
        return None
    try:
        dataset = load_dataset(experiment, bench.data_folder)
    except InputError as error:
        say(f"Leaving out {config}: {error.message}")
        return None
    points = dataset.points[: min(filter(None, experiment.subsamples or ()), default=None)]
    return np.asarray(points, np.float32), np.asarray(dataset.queries, np.float32)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    with threadpool_limits(1):
        start = time.perf_counter()
        result = work()
        return time.perf_counter() - start, result


def tuned(points: NDArray[np.float32]) -> Index:
    index = Index(points, threads=1)
    index.tune(K)
    return index


def growth(bench: Bench) -> Iterator[Row]:
    """photo-sift from half to whole in 500 adds, with a query after each, less a random tenth, against a new index."""
    if not (data := vectors(bench, "photo-sift")):
        return
    points, queries = data
    half, removed = len(points) // 2, np.random.default_rng(0).choice(len(points), len(points) // 10, replace=False)
    tuned(points[:_WARM_UP_POINTS])  # so that compiling is left out
    building = timed(partial(tuned, points))[0]
    index, kept = tuned(points[:half]), np.delete(np.arange(len(points)), removed)
    fresh = tuned(points[kept])

    def grow() -> None:
        for step, piece in enumerate(np.array_split(points[half:], min(_STEPS, half))):
            index.add(piece)
            index.knn(queries[step % len(queries)], K)
        index.remove(removed)

    def search(searched: Index, mode: str) -> float:
        calls = queries if mode == "one a call" else [queries]
        return timed(lambda: [searched.knn(call, K) for call in calls])[0]

    def row(measure: str, ours: float, theirs: float, target: float | None, is_cost: bool) -> Row:
        return {"Measure": measure, "Changed": ours, "Fresh": theirs, **judged(ours / theirs, target, is_cost)}

    growing = timed(grow)[0]
    yield row("Seconds to grow, or to build and tune", growing, building, 5, True)
    first, usual = (len(queries) / search(one, "one a call") for one in (index, fresh))
    yield row(f"QPS of the next {len(queries):,} queries, with what they build", first, usual, None, False)
    yield row("Seconds to grow and tune, or to build and tune", growing + timed(index.tune)[0], building, None, True)
    for mode in ("one a call", "batch"):
        rounds = [[len(queries) / search(one, mode) for one in (index, fresh)] for _ in range(_ROUNDS)]
        ours, theirs = map(statistics.median, zip(*rounds, strict=True))
        yield row(f"QPS after that, {mode}", ours, theirs, 0.7, False)
    if not np.array_equal(index.knn(queries, K).ids, kept[fresh.knn(queries, K, "sketch").ids]):
        bench.faults.add("a changed index differs from a fresh one")
    lone = points[:_LONE_ADDS]
    milliseconds = 1e3 * timed(lambda: list(map(index.add, lone)))[0] / len(lone)
    yield {"Measure": f"Milliseconds to add one point, the mean of {len(lone):,}", "Changed": milliseconds}


def graph(bench: Bench) -> Iterator[Row]:
    """The 15-neighbour graph of Fashion-MNIST's first 50 principal components, building included."""
    if not (data := vectors(bench, "fashion-mnist")):
        return
    try:
        from pynndescent import NNDescent
    except ImportError:
        say("Leaving out the graph: pip install pynndescent")
        return
    centered = data[0] - data[0].mean(axis=0)
    axes = np.linalg.eigh(centered.T @ centered)[1][:, ::-1]
    points = np.ascontiguousarray(centered @ axes[:, :_COMPONENTS])
    sides: list[Callable[[], Any]] = [
        lambda: Index(points, threads=1).graph(_GRAPH_K, include_self=True).ids,
        lambda: NNDescent(points, n_neighbors=_GRAPH_K, random_state=0, n_jobs=1).neighbor_graph[0],
    ]
    _, *rounds = ([timed(side) for side in sides] for _ in range(1 + _ROUNDS))  # the first only compiles
    ours, theirs = (statistics.median(one[side][0] for one in rounds) for side in range(2))
    sample = np.arange(0, len(points), len(points) // 1000 + 1)
    our_recall, their_recall = (recall(points, points[sample], ids[sample]) for _, ids in rounds[-1])
    if our_recall < 1:
        bench.faults.add("the graph missed neighbours")
    row = {"Seconds": ours, "Recall": f"{our_recall:.4f}", "PyNNDescent's": theirs, "Its recall": f"{their_recall:.4f}"}
    yield row | judged(theirs / ours, 8, is_cost=False)


def recall(points: NDArray[Any], queries: NDArray[Any], found: Any, allowed: NDArray[np.int64] | None = None) -> float:
    """Against a float64 scan by NumPy. A tie with the kth nearest counts, and -1 is a miss."""
    ids = np.arange(len(points)) if allowed is None else allowed
    rows, hits = points[ids].astype(np.float64), 0
    squares = np.einsum("ij,ij->i", rows, rows)
    for query, answer in zip(queries, found, strict=False):
        keys, k = squares - rows @ (2 * query.astype(np.float64)), len(answer)
        limit = np.partition(keys, k - 1)[k - 1]
        hits += np.isin(ids[keys <= limit + 1e-12 * abs(limit)], answer).sum()
    return float(hits / np.size(found))
