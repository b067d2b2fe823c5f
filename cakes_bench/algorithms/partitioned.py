"""A filter for each query for FAISS and hnswlib, which have no columns, built as a careful user would build it.

If each point has one value in a column, each value gets its own index, or a flat scan if it has few points.

Points with lists of tags cannot be partitioned in that way. For those, posting lists find the points that pass, as in
big-ann-benchmarks' FAISS baseline. If few pass, they are scanned. If many do, the whole index is searched under a
bitmap.
"""

import functools
from collections.abc import Sequence
from typing import Any

import faiss
import numpy as np
import polars as pl
from numpy.typing import NDArray

from cakes_bench.algorithms.abilities import FEWEST_WORTH_AN_INDEX, Matches, Selects, Wanted, as_shares, tags_of
from cakes_bench.algorithms.base import VECTOR_METRICS, Effort, Mode, Params, as_float32, unit_rows
from cakes_bench.algorithms.faiss import Flat

_NONE = np.empty(0, np.int64)
_POINTS_PER_BITMAP_MEMBER = 64  # a posting list that is longer than its bitmap gets one


def partitioned(whole: Selects, columns: pl.DataFrame) -> Matches:
    """Wrap an adapter that is not yet built, so that it takes a filter for each query on these columns."""
    return (_ByPostings if any(column.dtype.is_nested() for column in columns) else _ByValue)(whole)


class _Partitioned(Matches):
    def __init__(self, whole: Selects) -> None:
        super().__init__(whole.context, whole.params)
        self._whole, self._parts = whole, list[Selects]()
        vars(self).update(batch_shares_work=whole.batch_shares_work, full_batch=whole.full_batch)

    def effort(self, k: int) -> Effort | None:
        efforts = filter(None, (part.effort(k) for part in self._parts))
        return max(efforts, key=lambda effort: effort.high, default=None)

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        """Configure every part. The largest comes last, since some of FAISS's settings are global."""
        return [part.configure(k, mode, params) for part in self._parts][-1]

    def prepare(self, queries: Any, mode: Mode) -> Any:
        return as_float32(queries)

    def search_one(self, query: Any, k: int) -> Any:
        raise NotImplementedError("every query has a filter")


class _ByValue(_Partitioned):
    def build(self, points: Any) -> None:
        self._by_value: dict[Wanted, tuple[Selects, Any]] = {}
        for value, ids in sorted(_rows_by_value(self.columns).items(), key=lambda pair: len(pair[1])):
            is_small = len(ids) < FEWEST_WORTH_AN_INDEX
            part = Flat(self.context, {}) if is_small else type(self._whole)(self.context, self.params)
            part.shrink(len(ids) / len(points))
            part.build(points[ids])
            self._parts.append(part)
            self._by_value[value] = part, np.append(ids, -1)  # where a missing neighbour's -1 leads

    def match_one(self, query: Any, k: int, wanted: Wanted) -> Any:
        if (found := self._by_value.get(wanted)) is None:
            return _NONE
        return found[1][found[0].search_one(query, k)]

    def match_batch(self, queries: Any, k: int, wanted: Sequence[Wanted]) -> Any:
        askers: dict[Wanted, list[int]] = {}
        for number, own in enumerate(wanted):
            askers.setdefault(own, []).append(number)
        found = [
            (numbers, part[1], part[0].search_batch(queries[numbers], k))
            for own, numbers in askers.items()
            if (part := self._by_value.get(own))
        ]

        def in_order() -> list[Any]:
            rows = {one: ids[row] for numbers, ids, own in found for one, row in zip(numbers, own, strict=True)}
            return [rows.get(number, _NONE) for number in range(len(wanted))]

        return in_order

    def plan(self, queries: Any, k: int, wanted: Sequence[Wanted]) -> str | None:
        """Report the share of the queries that were scanned, so that a scan is not mistaken for the named index."""
        if isinstance(self._whole, Flat):
            return None
        parts = (self._by_value.get(own, [None])[0] for own in wanted)
        return as_shares("its value's own index" if type(part) is type(self._whole) else "a scan" for part in parts)

    def index_bytes(self) -> int:
        return sum((part.index_bytes() or 0) + ids.nbytes for part, ids in self._by_value.values())


class _ByPostings(_Partitioned):
    def build(self, points: Any) -> None:
        self._whole.build(points)
        self._parts = [self._whole]
        self._points = as_float32(unit_rows(points) if self.context.metric == "cosine" else points)
        self._postings = {
            (place, value): ids
            for place, column in enumerate(self.columns)
            for (value,), ids in _rows_by_value(column.to_frame()).items()
        }
        long = (tag for tag, ids in self._postings.items() if len(ids) * _POINTS_PER_BITMAP_MEMBER > len(points))
        self._bitmaps = {tag: self._as_bitmap(self._postings[tag]) for tag in long}

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        # FAISS measures chosen points only under these distances.
        self._scan_below = params.get("scan_below", len(self._points) + 1) * (self.context.metric in VECTOR_METRICS)
        return super().configure(k, mode, params)

    def match_one(self, query: Any, k: int, wanted: Wanted) -> Any:
        tags = tags_of(wanted)
        rarest, *others = sorted(tags, key=lambda tag: len(self._postings.get(tag, _NONE)))
        ids = self._postings.get(rarest, _NONE)
        if rarest in self._bitmaps and len(ids) >= self._scan_below:
            bitmap = np.bitwise_and.reduce([self._bitmaps[tag] for tag in tags])
            if np.bitwise_count(bitmap).sum() >= self._scan_below:
                return self._whole.select_one(query, k, bitmap)
        for tag in others:
            if tag in self._bitmaps:
                ids = ids[self._bitmaps[tag][ids >> 3] >> (ids & 7) & 1 == 1]
            else:
                ids = np.intersect1d(ids, self._postings.get(tag, _NONE), assume_unique=True)
        if len(ids) <= k:
            return ids
        if len(ids) >= self._scan_below:
            return self._whole.select_one(query, k, self._as_bitmap(ids))
        scores, is_l2 = np.empty(len(ids), np.float32), self.context.metric == "euclidean"
        measure = faiss.fvec_L2sqr_by_idx if is_l2 else faiss.fvec_inner_products_by_idx
        measure(*map(faiss.swig_ptr, (scores, query, self._points, ids)), len(query), 1, len(ids))
        return ids[scores.argpartition(k)[:k] if is_l2 else scores.argpartition(-k)[-k:]]

    def plan(self, queries: Any, k: int, wanted: Sequence[Wanted]) -> str | None:
        if isinstance(self._whole, Flat):
            return None
        lists = ([self._postings.get(tag, _NONE) for tag in tags_of(own)] for own in wanted)
        counts = (len(functools.reduce(np.intersect1d, own)) for own in lists)
        return as_shares("the index" if count >= self._scan_below else "a scan" for count in counts)

    def _as_bitmap(self, ids: NDArray[np.int64]) -> NDArray[np.uint8]:
        mask = np.zeros(len(self._points), bool)
        mask[ids] = True
        return np.packbits(mask, bitorder="little")

    def index_bytes(self) -> int:
        """The size with the points counted once, since a user could scan the index's own copy."""
        lists: Any = (*self._postings.values(), *self._bitmaps.values())
        return (self._whole.index_bytes() or 0) + sum(one.nbytes for one in lists)


def _rows_by_value(columns: pl.DataFrame) -> dict[Wanted, NDArray[np.int64]]:
    table = columns.with_row_index("row")
    for column in columns.select(pl.selectors.list()):
        table = table.explode(column.name)
    groups = table.drop_nulls().group_by(columns.columns).agg("row")
    rows = np.split(groups["row"].explode().to_numpy().astype(np.int64), groups["row"].list.len().cum_sum().to_numpy())
    return dict(zip(groups.drop("row").rows(), rows, strict=False))
