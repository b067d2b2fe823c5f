"""Searching among some of the points, beside hnswlib's filter and FAISS's selector."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import faiss
import hnswlib
import numpy as np
from numpy.typing import NDArray

from cakes_bench.results.schema import Row
from cakes_core import Index
from scripts.bench.living import K, recall, timed, tuned, vectors
from scripts.bench.runs import Bench

_POINTS = 250_000
_SHARES = (0.5, 0.01, 0.0001)
_SECONDS = 0.4
_SCORED_QUERIES, _TUNING_QUERIES = 100, 30
_TARGET_RECALL, _MOST_EF = 0.99, 1280

_Search = Callable[[NDArray[np.float32]], Any]


def filters(bench: Bench) -> Iterator[Row]:
    """QPS among a random share of photo-sift's first 250,000 points, on one thread. Each call is given the filter."""
    if not (data := vectors(bench, "photo-sift")):
        return
    points, queries = data[0][:_POINTS], data[1]
    index, flat, graph = tuned(points), faiss.IndexFlatL2(points.shape[1]), build_graph(points)
    flat.add(points)
    for share in _SHARES:
        ids = np.sort(np.random.default_rng(0).choice(len(points), max(int(share * len(points)), K), replace=False))
        mask = np.isin(np.arange(len(points)), ids)
        bits, alone = np.packbits(mask, bitorder="little"), Index(points[ids], threads=1)
        score = partial(recall, points, allowed=ids)
        graph_search = partial(_search_graph, graph, mask.tolist().__getitem__)
        ef = _least_ef(graph, graph_search, queries[-_TUNING_QUERIES:], score)
        searches: dict[str, _Search] = {
            "CAKES, a mask": partial(_search_index, index, "auto", mask),
            "CAKES, ids": partial(_search_index, index, "auto", ids),
            "FAISS Flat, bitmap": partial(_search_flat, flat, faiss.IDSelectorBitmap(bits)),
            "FAISS Flat, array": partial(_search_flat, flat, faiss.IDSelectorArray(ids)),
            f"hnswlib, ef {ef}": graph_search,
        }
        for name, search in searches.items():
            rates, found = _rates(search, queries)
            score_here = score(queries, found[:_SCORED_QUERIES])
            if name.startswith("CAKES") and score_here < 1:
                bench.faults.add("a filtered search missed neighbours")
            scored = {"Recall": f"{score_here:.3f}", "Queries scored": min(len(found), _SCORED_QUERIES)}
            yield {"Allowed": f"{share:.2%}", "Search": name, **rates, **scored}
        for name, searched, algorithm in (("all the points", index, "auto"), ("a scan of a copy", alone, "linear")):
            rates, _ = _rates(partial(_search_index, searched, algorithm, None), queries)
            yield {"Allowed": f"{share:.2%}", "Search": f"CAKES unfiltered, {name}", **rates}


def build_graph(points: NDArray[np.float32]) -> Any:
    graph = hnswlib.Index("l2", points.shape[1])
    graph.init_index(len(points), M=16, ef_construction=200)
    graph.add_items(points)
    return graph


def _least_ef(graph: Any, search: _Search, queries: NDArray[np.float32], score: Callable[..., float]) -> int:
    """Raises it by steps until these queries, which are the last to be timed, reach the target."""
    ef = K
    graph.set_ef(ef)
    while ef < _MOST_EF and score(queries, search(queries)) < _TARGET_RECALL:
        ef = ef * 3 // 2
        graph.set_ef(ef)
    return ef


def _rates(search: _Search, queries: NDArray[np.float32]) -> tuple[Row, Any]:
    """Also returns the batch's answers. A slow search is timed on the first queries alone."""

    def one_by_one() -> int:
        end = time.perf_counter() + _SECONDS
        for count, query in enumerate(queries, 1):
            search(query[None])
            if time.perf_counter() > end:
                return count
        return len(queries)

    search(queries[:1])
    seconds, count = timed(one_by_one)
    batch = queries[: max(4 * count, _TUNING_QUERIES)]
    batch_seconds, found = timed(partial(search, batch))
    return {"One a call": count / seconds, "Batch": len(batch) / batch_seconds}, found


def _search_index(index: Index, algorithm: str, among: Any, queries: NDArray[np.float32]) -> Any:
    return index.knn(queries, K, algorithm, among=among).ids


def _search_flat(flat: Any, selector: Any, queries: NDArray[np.float32]) -> Any:
    return flat.search(queries, K, params=faiss.SearchParameters(sel=selector))[1]


def _search_graph(graph: Any, allows: Callable[[int], bool], queries: NDArray[np.float32]) -> Any:
    try:
        return graph.knn_query(queries, K, num_threads=1, filter=allows)[0].astype(np.int64)
    except RuntimeError:  # it found fewer than k for some query, and returns nothing
        if len(queries) == 1:
            return np.full((1, K), -1)
        return np.concatenate([_search_graph(graph, allows, query[None]) for query in queries])
