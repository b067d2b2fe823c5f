"""Some of a segment's points as the GPU holds them: their rows, and their codes in buckets."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from cakes_core.gpu.codes import Extent, Vectors, encode, step_for
from cakes_core.gpu.metrics import Metric
from cakes_core.gpu.products import BLOCK, code_width
from cakes_core.segments.view import Mask

_SAMPLED_ROWS = 1023
_BUCKET_OCTAVES, _MOST_BUCKETS = 3, 16


class Bucket(NamedTuple):
    """Points about equally far from the middle of the data. So a huge row sets no other's step or error."""

    rows: Tensor  # Their places in the chunk. They are shuffled, so that a query's neighbours lie in different blocks.
    codes: Tensor
    biases: Tensor
    extent: Extent


class Chunk:
    def __init__(self, metric: Metric, rows: Tensor, local_ids: NDArray[Any], ids: Tensor, rows_at_once: int) -> None:
        """Encode these rows. `rows_at_once` bounds how many are held in float64 meanwhile."""
        self._metric, self._local_ids, self._rows_at_once = metric, local_ids, rows_at_once
        self.rows, self.ids = rows, ids
        shuffled = torch.randperm(len(rows), generator=torch.Generator(rows.device).manual_seed(0), device=rows.device)
        sizes = _size_classes(self._peaks(shuffled, self._middle(shuffled)))
        self._buckets = [self._bucket(shuffled[sizes == size]) for size in sizes.unique().tolist()]
        self._buckets.sort(key=lambda bucket: -len(bucket.rows))
        leaders = equal_rows(rows, rows_at_once)
        repeated = (leaders.bincount()[leaders] > 1).nonzero()[:, 0]
        self._copies = repeated[order_by(leaders[repeated], ids[repeated])]  # Equal rows together, by id.
        self._first_copies = torch.searchsorted(*[leaders[self._copies]] * 2)
        self._last: tuple[Mask | None, int | None, list[Bucket]] = None, None, self._buckets

    def buckets(self, mask: Mask | None, k: int | None) -> list[Bucket]:
        """Return the buckets with the masked points hidden.

        All but the first k of any equal points are hidden too, since those k win every tie.
        """
        k = k if len(self._copies) else None
        if (mask, k) != self._last[:2]:
            allowed = torch.ones_like(self.ids, dtype=torch.bool)
            if mask is not None:
                allowed = torch.tensor(mask.allowed[self._local_ids], device=allowed.device)
            if k is not None:
                before = (counted := allowed[self._copies].long()).cumsum(0) - counted
                allowed[self._copies] &= before - before[self._first_copies] < k
            self._last = mask, k, [_hiding(bucket, ~allowed) for bucket in self._buckets]
        return self._last[2]

    def _middle(self, rows: Tensor) -> Tensor:
        sample = self._metric.vectors(self.rows[rows[: min(_SAMPLED_ROWS, self._rows_at_once)]]).values
        return sample.sort(dim=0).values[len(sample) // 2].clone()

    def _centered(self, rows: Tensor, center: Tensor) -> Vectors:
        return self._metric.vectors(self.rows[rows]).less(center)

    def _peaks(self, rows: Tensor, center: Tensor) -> Tensor:
        return _in_pieces(lambda few: self._centered(few, center).peaks(), rows, self._rows_at_once)

    def _bucket(self, rows: Tensor) -> Bucket:
        center, padded = self._middle(rows), len(rows) + -len(rows) % BLOCK
        step = step_for(self._peaks(rows, center).max())
        codes = rows.new_zeros((padded, code_width(len(center))), dtype=torch.float16)
        biases, norm, error = rows.new_full((padded,), torch.inf, dtype=torch.float32), step * 0, step * 0
        for start in range(0, len(rows), self._rows_at_once):
            piece = slice(start, min(start + self._rows_at_once, len(rows)))
            encoded = encode(self._centered(rows[piece], center), step)
            codes[piece], biases[piece] = encoded.values, self._metric.bounds.biases(encoded)
            norm, error = norm.maximum(encoded.norms.max()), error.maximum(encoded.errors.max())
        return Bucket(rows, codes, biases, Extent(center, step, norm, error))


def _size_classes(peaks: Tensor) -> Tensor:
    """Whole numbers that rise with the peaks. The usual ones get 0."""
    if not len(octaves := peaks[peaks > 0].log2()):
        return peaks
    sizes = (peaks.log2().clamp(min=octaves.min()) - octaves.median()) / _BUCKET_OCTAVES
    while len(sizes.round().long().unique()) > _MOST_BUCKETS:
        sizes /= 2
    return sizes.round().long()


def _hiding(bucket: Bucket, hidden: Tensor) -> Bucket:
    padded = pad(hidden[bucket.rows], (0, len(bucket.biases) - len(bucket.rows)))
    return bucket._replace(biases=bucket.biases.masked_fill(padded, torch.inf))


def equal_rows(rows: Tensor, rows_at_once: int) -> Tensor:
    """For each row, the first that equals it. If hashes collide, a row may be left to stand for itself."""
    seeded, places = torch.Generator(rows.device).manual_seed(0), torch.arange(len(rows), device=rows.device)
    weights = torch.randint(1 << 62, rows.shape[1:], generator=seeded, device=rows.device) * 2 + 1

    def hashes_of(few: Tensor) -> Tensor:
        bits = few.double().view(torch.int64)
        mixed = (bits ^ bits >> 32) * weights
        return (mixed ^ mixed >> 29).sum(1)

    hashes, order = (unsorted := _in_pieces(hashes_of, rows, rows_at_once)).sort(stable=True)
    leaders = order[torch.searchsorted(hashes, unsorted)]
    are_equal = _in_pieces(lambda few: (rows[few] == rows[leaders[few]]).all(1), places, rows_at_once)
    return leaders.where(are_equal, places)


def order_by(*keys: Tensor) -> Tensor:
    """The order that sorts by the first key, then by the second, and so on."""
    order = keys[-1].argsort()
    for key in reversed(keys[:-1]):
        order = order[key[order].argsort(stable=True)]
    return order


def _in_pieces(work: Callable[[Tensor], Tensor], rows: Tensor, length: int) -> Tensor:
    return torch.cat([work(few) for few in rows.split(length)])
