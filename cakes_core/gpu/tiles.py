"""One tile: a batch of queries against a chunk of points."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from cakes_core.gpu import distances, products
from cakes_core.gpu.chunks import Bucket, Chunk, equal_rows
from cakes_core.gpu.codes import Vectors, encode, step_for
from cakes_core.gpu.handlers import Handler, NearestHandler
from cakes_core.gpu.metrics import Metric
from cakes_core.segments.view import Mask

# Merging blocks' minima makes the k-th quicker to find. It is hardly higher while this many are left for each of the k.
_MINIMA_PER_NEIGHBOR, _FEWEST_MINIMA = 8, 256
_SHRINKING = 8
_LARGEST_SCORE = torch.finfo(torch.float32).max


def search_tile(
    metric: Metric, queries: Tensor, chunk: Chunk, mask: Mask | None, handler: Handler, most_pairs: int
) -> None:
    """Hand `handler` every pair that may be a hit, at most `most_pairs` at a time.

    `most_pairs` must allow a whole block of points for each query.
    """
    vectors, leaders, is_repeat = metric.vectors(queries), None, None
    scans = [_Scan(metric, vectors, bucket) for bucket in chunk.buckets(mask, handler.k)]
    for scan in scans if handler.k else ():
        handler.radii = handler.radii.fmin(scan.radii_holding(handler.k or 0))
    for scan in scans:
        start, blocks, step = 0, len(scan.minima), len(scan.minima)
        while start < blocks:
            piece = range(start, min(start + step, blocks))
            limits = scan.limits(handler.radii, is_repeat)
            if (pairs := products.candidates(scan.factors, scan.minima, limits, piece, most_pairs)) is None:
                # A query that ties with most points, as a zero or a fill value does, often comes many times.
                if leaders is None and isinstance(handler, NearestHandler):
                    leaders = equal_rows(queries, len(queries))
                    is_repeat = leaders != torch.arange(len(leaders), device=leaders.device)
                step = -(-len(piece) // _SHRINKING)
                continue
            if pairs.shape[1]:
                askers, rows = pairs[0], scan.bucket.rows[pairs[1]]
                handler.take(askers, chunk.ids[rows], distances.measure(metric.name, queries, chunk.rows, askers, rows))
            start, step = piece.stop, 2 * step
    if leaders is not None and isinstance(handler, NearestHandler):
        handler.copy_from(leaders)


class _Scan:
    """The first pass over a bucket, and what follows from it."""

    def __init__(self, metric: Metric, vectors: Vectors, bucket: Bucket) -> None:
        self._metric, self.bucket, extent = metric, bucket, bucket.extent
        moved = metric.bounds.vectors_to_encode(vectors, extent)
        codes = encode(moved, step_for(moved.peaks()), products.QUERY_MULTIPLE)
        self._count, self._padding = len(codes.steps), (0, len(codes.values) - len(codes.steps))
        ratios = pad(metric.bounds.ratios(codes, extent).float(), self._padding)
        self.factors = products.Factors(codes.values, ratios, bucket.codes, bucket.biases)
        self.minima = products.block_minima(self.factors)
        self._bounds = metric.bounds(moved, codes, extent)

    def radii_holding(self, k: int) -> Tensor:
        """Distances within which each query has k points: the best of k different blocks. NaN if none is known."""
        minima = self.minima[:, : self._count]
        if len(minima) < k:
            return minima.new_full((self._count,), torch.nan, dtype=torch.float64)
        if (fold := len(minima) // max(_MINIMA_PER_NEIGHBOR * k, _FEWEST_MINIMA)) > 1:
            minima = minima[: len(minima) // fold * fold].unflatten(0, (fold, -1)).amin(0)
        scores = minima.T.contiguous().kthvalue(k).values
        return self._metric.greatest_distance(self._bounds.farthest(scores.double()))

    def limits(self, radii: Tensor, is_left_out: Tensor | None) -> Tensor:
        """The highest score that a point within these radii can have. It is finite, so a hidden point never passes."""
        limits = self._bounds.highest_score(self._metric.greatest_length(radii)).float()
        limits = limits.nan_to_num(_LARGEST_SCORE, _LARGEST_SCORE, -torch.inf)
        if is_left_out is not None:
            limits = limits.masked_fill(is_left_out, -torch.inf)
        return pad(limits, self._padding, value=-torch.inf)
