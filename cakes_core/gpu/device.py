"""Searching an index's segments on one GPU, within its memory. What does not fit streams through."""

import functools
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from cakes_core.common.forking import Lock
from cakes_core.common.parallel import available_threads
from cakes_core.common.tensors import on_host
from cakes_core.gpu.chunks import Chunk
from cakes_core.gpu.handlers import Handler, NearestHandler, RadiusHandler, Take
from cakes_core.gpu.metrics import METRICS
from cakes_core.gpu.products import BLOCK, code_width
from cakes_core.gpu.self_check import check_kernels
from cakes_core.gpu.tiles import search_tile
from cakes_core.search import handlers
from cakes_core.search.results import Neighbors
from cakes_core.segments.segment import Segment
from cakes_core.segments.view import SegmentView
from cakes_core.spaces.base import Space
from cakes_core.spaces.cosine.space import HUGE, TINY

_Handler = TypeVar("_Handler", bound=Handler)

_LEAST_CAPABILITY, _MOST_DIMENSIONS = (8, 0), 1 << 16
# Each of these may take this share of the memory that was free: a chunk; a sweep's queries and answers; a tile's
# minima; its candidates. The last three gain nothing from more than the limit.
_SHARE, _MOST_WORKING_BYTES = 8, 1 << 31
_MOST_CHUNK_POINTS, _MOST_BATCH_QUERIES = 1 << 22, 1 << 14  # A query's number must fit an int16.
_QUERIES_PER_CALL = 4 * _MOST_BATCH_QUERIES
_BYTES_PER_POINT, _BYTES_PER_MINIMUM, _BYTES_PER_PAIR, _BYTES_PER_HIT = 64, 8, 128, 16
_BYTES_PER_ENCODED_VALUE = 64
_UPLOADED_TYPES = {np.dtype(name) for name in ("uint8", "int8", "int16", "int32", "int64", "f2", "f4", "f8")}


def find_gpu(name: str) -> torch.device:
    if not torch.cuda.is_available():
        cause = "finds none" if torch.version.cuda else "was built without CUDA"
        raise RuntimeError(f"there is no GPU to search on: PyTorch {torch.__version__} {cause}")
    number = torch.cuda.current_device() if name == "cuda" else int(name.removeprefix("cuda:"))
    if number >= (count := torch.cuda.device_count()):
        raise RuntimeError(f"there is no GPU {name}: PyTorch finds {count}, numbered from 0")
    if torch.version.hip or torch.cuda.get_device_capability(number) < _LEAST_CAPABILITY:
        raise RuntimeError(
            f"{torch.cuda.get_device_name(number)} will not do: the GPU must be NVIDIA's, Ampere or later"
        )
    return torch.device("cuda", number)


def free_bytes(device: torch.device) -> int:
    """What PyTorch could still allocate, within any limit that it was given."""
    free, total = torch.cuda.mem_get_info(device)
    allowed = int(total * torch.cuda.get_per_process_memory_fraction(device))
    return int(min(free + torch.cuda.memory_reserved(device), allowed) - torch.cuda.memory_allocated(device))


class Device:
    """One index's share of a GPU. Its searches take turns."""

    def __init__(self, name: str, metric: str, dimensions: int) -> None:
        if dimensions > _MOST_DIMENSIONS:
            raise ValueError(f"a GPU takes at most {_MOST_DIMENSIONS:,} dimensions, got {dimensions:,}")
        self.name, self._device, self._lock = name, find_gpu(name), Lock()
        self._metric, self._dimensions = METRICS[metric](metric, dimensions), dimensions
        self._chunk_bytes = free_bytes(self._device) // _SHARE
        self._working_bytes = min(self._chunk_bytes, _MOST_WORKING_BYTES)
        self._most_pairs = max(self._working_bytes // _BYTES_PER_PAIR, BLOCK)
        self._rows_at_once = max(self._working_bytes // (_BYTES_PER_ENCODED_VALUE * dimensions), 1)
        self._held = weakref.WeakKeyDictionary[Segment, dict[int, Chunk]]()  # By the position of the first point.
        with self._in_use():
            check_kernels(self._device, code_width(dimensions))

    def upload(self, views: Sequence[SegmentView]) -> bool:
        """Put on the GPU now all that will stay there. Returns whether that is everything."""
        with self._in_use():
            pieces = [(segment, piece) for segment, _ in views for piece in self._pieces(segment)]
            for segment, piece in pieces:
                if self._has_room_for(segment, piece):
                    self._chunk(segment, piece)
            return all(piece.start in self._held.get(segment, ()) for segment, piece in pieces)

    def queries_per_call(self, views: Sequence[SegmentView], k: int) -> int:
        """Return how many queries a call needs to run at full speed. That is more if the points must be streamed."""
        most = self._queries_per_sweep(k)
        return min(most, _QUERIES_PER_CALL) if self.upload(views) else most

    def nearest(self, views: Sequence[SegmentView], queries: Any, k: int) -> Neighbors:
        queries = _as_rows(views[0].segment.space, queries, self._dimensions)
        found = Neighbors(np.empty((len(queries), k)), np.empty((len(queries), k), np.int64))
        with self._in_use():
            for first, handler in self._sweeps(views, queries, k, lambda batch, _: NearestHandler(batch, k)):
                for array, tensor in zip(found, (handler.distances, handler.ids), strict=True):
                    torch.from_numpy(array[first : first + len(tensor)]).copy_(tensor)
        return found

    def within(self, views: Sequence[SegmentView], queries: Any, radius: float) -> list[Neighbors]:
        queries = _as_rows(views[0].segment.space, queries, self._dimensions)
        handler = handlers.RadiusHandler(len(queries), radius)
        self._hits(views, queries, radius, lambda *hits: handler.take(*map(on_host, hits)))
        return handler.sorted(available_threads())

    def join(
        self, views: Sequence[SegmentView], handler: handlers.RangeHandler, advance: Callable[[int], None]
    ) -> None:
        """Hand `handler` every pair within its radius. `advance` is called with how many more points are done."""

        def take_earlier(own_ids: Tensor, askers: Tensor, ids: Tensor, distances: Tensor) -> None:
            earlier = ids < own_ids[askers]
            handler.take(*(on_host(part[earlier]) for part in (own_ids[askers], ids, distances)))

        length = self.queries_per_call(views, 0)
        for place, view in enumerate(views):
            view.segment.check()
            for piece in _even_pieces(range(len(local_ids := view.local_ids())), length):
                own = local_ids[piece.start : piece.stop]
                queries = view.segment.space.points_at(view.segment.positions_of(own))
                own_ids = self._uploaded(view.segment.ids_of(own))
                self._hits(views[: place + 1], queries, handler.radius, functools.partial(take_earlier, own_ids))
                advance(len(own))

    def _hits(self, views: Sequence[SegmentView], queries: Any, radius: float, take: Take) -> None:
        with self._in_use():
            for _ in self._sweeps(views, queries, 0, lambda batch, first: RadiusHandler(batch, radius, first, take)):
                pass

    def _queries_per_sweep(self, k: int) -> int:
        """Return how many queries share one trip of the points through the GPU."""
        return max(self._working_bytes // (8 * self._dimensions + _BYTES_PER_HIT * k), 1)

    def _sweeps(
        self, views: Sequence[SegmentView], queries: Any, k: int, new_handler: Callable[[Tensor, int], _Handler]
    ) -> Iterator[tuple[int, _Handler]]:
        """Yields each finished batch's handler, with the number of its first query."""
        space, views = views[0].segment.space, [view for view in views if view.size]
        blocks = max((self._chunk_points(view.segment) for view in views), default=0) // BLOCK + 1
        most = min(
            self._working_bytes // (_BYTES_PER_MINIMUM * blocks),
            self._most_pairs // max(k, BLOCK),
            self._rows_at_once,
            _MOST_BATCH_QUERIES,
        )
        for sweep in _even_pieces(range(len(queries)), self._queries_per_sweep(k)):
            batches = {piece.start: self._checked(space, queries, piece) for piece in _even_pieces(sweep, max(most, 1))}
            by_first = {first: new_handler(batch, first) for first, batch in batches.items()}
            for segment, mask in views:
                for piece in self._pieces(segment):
                    chunk = self._chunk(segment, piece)
                    for first, batch in batches.items():
                        search_tile(self._metric, batch, chunk, mask, by_first[first], self._most_pairs)
                    del chunk  # One that streams makes way for the next.
            yield from by_first.items()

    def _checked(self, space: Space, queries: Any, piece: range) -> Tensor:
        """Upload a piece of the queries. The space refuses or rescales the rare ones that need it."""
        rows = self._uploaded(queries[piece.start : piece.stop])
        rows = rows.to(torch.float32 if rows.itemsize < 4 or rows.dtype == torch.float32 else torch.float64)
        peaks = torch.linalg.vector_norm(rows, torch.inf, dim=1)
        if not (((peaks >= TINY) & (peaks < HUGE)) | (peaks == 0)).all():
            try:
                rows = self._uploaded(space.check_queries(rows.cpu().numpy()))
            except ValueError:
                space.check_queries(on_host(queries))  # So that the message counts the rows of the whole call.
                raise
        return self._metric.measured(rows.contiguous())

    def _uploaded(self, values: Any) -> Tensor:
        if isinstance(values, Tensor):
            return values.detach().to(self._device)
        return torch.tensor(np.ascontiguousarray(values), device=self._device)

    def _bytes_per_point(self, segment: Segment) -> int:
        space: Any = segment.space
        itemsize = 16 if self._metric.name == "correlation" else space.rows.itemsize  # It is centred in float64.
        return int(itemsize * self._dimensions + 2 * code_width(self._dimensions) + _BYTES_PER_POINT)

    def _chunk_points(self, segment: Segment) -> int:
        return min(max(self._chunk_bytes // self._bytes_per_point(segment), 1), _MOST_CHUNK_POINTS, segment.size)

    def _pieces(self, segment: Segment) -> list[range]:
        return _even_pieces(range(segment.size), self._chunk_points(segment))

    def _has_room_for(self, segment: Segment, piece: range) -> bool:
        """Whether the GPU can keep this piece, and still have room to search another chunk."""
        reserve = self._chunk_bytes + 3 * self._working_bytes
        return free_bytes(self._device) - len(piece) * self._bytes_per_point(segment) >= reserve

    def _chunk(self, segment: Segment, piece: range) -> Chunk:
        held = self._held.setdefault(segment, {})
        if piece.start in held:
            return held[piece.start]
        segment.check()
        is_kept, positions = self._has_room_for(segment, piece), slice(piece.start, piece.stop)
        space: Any = segment.space
        rows, local_ids = self._metric.measured(self._uploaded(space.rows[positions])), segment.points.ids[positions]
        chunk = Chunk(self._metric, rows, local_ids, self._uploaded(segment.ids_of(local_ids)), self._rows_at_once)
        if is_kept:
            held[piece.start] = chunk
        return chunk

    @contextmanager
    def _in_use(self) -> Iterator[None]:
        try:
            # Triton launches on the current GPU, wherever its tensors are.
            with self._lock, torch.cuda.device_of(torch.empty(0, device=self._device)):
                yield
        except torch.OutOfMemoryError:
            free = free_bytes(self._device) / 1e6
            raise MemoryError(
                f"the GPU ran out of memory, with {free:,.0f} MB free: something else may hold it"
            ) from None


def _as_rows(space: Space, queries: Any, dimensions: int) -> Any:
    """Return the queries as an array or a tensor with a row for each. If they already are one, they are not copied."""
    is_plain = type(queries) is np.ndarray and queries.dtype in _UPLOADED_TYPES
    is_plain |= isinstance(queries, Tensor) and queries.is_floating_point() and queries.layout == torch.strided
    return queries if is_plain and queries.shape[1:] == (dimensions,) else space.check_queries(on_host(queries))


def _even_pieces(whole: range, longest: int) -> list[range]:
    count = -(-len(whole) // longest)
    return [whole[len(whole) * place // count : len(whole) * (place + 1) // count] for place in range(count)]
