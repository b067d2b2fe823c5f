"""Asking an index, a batch at a time. Hits come as tables of query, rank, id and distance, by the index's ids."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cakes_bench.common.errors import InputError
from cakes_bench.formats import Points
from cakes_bench.tool.corpus import Corpus, Ids
from cakes_bench.tool.indexing import check_rows_were_points
from cakes_core import Neighbors
from cakes_core.advanced import AdvancedIndex

_FIRST_BATCH = 8
_LARGEST_BATCH = 4096
_LARGEST_BATCH_OF_WORDS, _MOST_EDITS_OF_WORDS = 1 << 17, 2  # so many are joined with the points, and not searched for
_HITS_PER_BATCH, _HITS_PER_GPU_BATCH = 1 << 19, 1 << 23
_SECONDS_A_BATCH = 0.5
NO_HITS = Neighbors(np.empty((0, 1)), np.empty((0, 1), np.int64))
_BASES, _COMPLEMENTS = "ACGTUMRWSYKVHDBN-", "TGCAAKYWSRMBDHVN-"
_TO_COMPLEMENT = str.maketrans(_BASES + _BASES.lower(), _COMPLEMENTS + _COMPLEMENTS.lower())


class Asked(NamedTuple):
    queries: Points
    match: pl.DataFrame | None  # a row for each query
    k: int
    radius: float | None
    both_strands: bool = False


def search(corpus: Corpus, asked: Asked, advance: Callable[[int], None]) -> Iterator[pl.DataFrame]:
    """Search for the queries, and yield a table of hits for each batch.

    Batches grow until each takes about half a second, so that the progress bar moves and Ctrl-C works.
    """
    index, (queries, match, k, radius, both_strands), done = corpus.index, asked, 0
    on_gpu = index.queries_per_call(k) if isinstance(index, AdvancedIndex) else 0
    is_call_costly = index.is_large or on_gpu > 0  # each takes a pass over a large file, or leaves the GPU idle
    are_words = index.metric == "levenshtein" and radius is not None and radius <= _MOST_EDITS_OF_WORDS

    def most_queries(hits_each: int) -> int:
        if on_gpu and radius is None:
            return on_gpu
        hits = _HITS_PER_GPU_BATCH if on_gpu else _HITS_PER_BATCH
        return min(
            max(hits // max(hits_each, 1), 1), on_gpu or (_LARGEST_BATCH_OF_WORDS if are_words else _LARGEST_BATCH)
        )

    def ask(batch: Any) -> pl.DataFrame:
        filters: dict[str, Any] = {
            "where": corpus.where,
            "match": None if match is None else match.slice(done, len(batch)),
        }
        found = index.knn(batch, k, pad=True, **filters) if radius is None else index.within(batch, radius, **filters)
        check_rows_were_points(len(found.ids) if isinstance(found, Neighbors) else len(found), len(batch), "queries")
        return as_table(np.arange(done, done + len(batch)), found)

    size = most_queries(k if radius is None else len(index))
    if not is_call_costly:
        size = min(_FIRST_BATCH, size)
        if isinstance(index, AdvancedIndex) and match is None and not are_words:
            index.expect(len(queries), k)  # from the batches alone it would build too late
    while done < len(queries):
        batch, start = queries[done : done + size], time.perf_counter()
        hits = ask(batch)
        if both_strands:
            hits = _on_either_strand(hits, ask(list(map(_reverse_complement, batch))), k if radius is None else None)
        if is_call_costly or are_words or time.perf_counter() - start < _SECONDS_A_BATCH:
            size *= 8 if is_call_costly or are_words else 2
        size = min(size, most_queries(len(hits) // len(batch)))
        yield hits
        done += len(batch)
        advance(len(batch))


def graph(corpus: Corpus, k: int, include_self: bool) -> Iterator[tuple[Ids, Neighbors]]:
    """Yield the k-NN graph in pieces: some points' ids, and their neighbours. A short row is padded with -1."""
    index, k = corpus.index, min(k, len(corpus.index) - (not include_self))
    if corpus.where is None and not corpus.match:
        return index.graph_in_pieces(k, include_self) if k else iter(())
    if not isinstance(index, AdvancedIndex):
        raise InputError("on a cluster, --self takes no --where or --match; leave out --scheduler")
    found = index.graph(k, include_self, where=corpus.where, match=[*corpus.match] or None) if k else None
    return iter([(index.ids, found)] if found else ())


def as_table(queries: Ids, found: Neighbors | list[Neighbors]) -> pl.DataFrame:
    if isinstance(found, Neighbors):
        counts, distances, ids = np.full(*found.ids.shape), found.distances.ravel(), found.ids.ravel()
    else:
        counts = np.array([len(ball.ids) for ball in found])
        distances, ids = map(np.concatenate, zip(*found, strict=True))
    ranks = np.arange(1, len(ids) + 1) - np.repeat(counts.cumsum() - counts, counts)
    table = pl.DataFrame({"query": np.repeat(queries, counts), "rank": ranks, "id": ids, "distance": distances})
    return table if ids.min(initial=0) >= 0 else table.filter(ids >= 0)


def ranked(hits: pl.DataFrame, k: int | None) -> pl.DataFrame:
    hits = hits.with_columns(rank=pl.int_range(1, pl.len() + 1).over("query"))
    return hits if k is None else hits.filter(pl.col("rank") <= k)


def _on_either_strand(forward: pl.DataFrame, reverse: pl.DataFrame, k: int | None) -> pl.DataFrame:
    both = pl.concat([forward.with_columns(strand=pl.lit("forward")), reverse.with_columns(strand=pl.lit("reverse"))])
    return ranked(
        both.sort("query", "distance", "id", "strand").unique(["query", "id"], keep="first", maintain_order=True), k
    )


def _reverse_complement(sequence: Any) -> str:
    if not isinstance(sequence, str) or (stray := sequence.upper().strip(_BASES)):
        cause = f"one holds {stray[0]!r}" if isinstance(sequence, str) else "these are no strings"
        raise InputError(f"--both-strands is for queries of DNA or RNA, and {cause}")
    return sequence.translate(_TO_COMPLEMENT)[::-1]
