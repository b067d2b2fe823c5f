"""Scoring half-precision codes on the tensor cores, without ever writing out the matrix of scores.

A point's *score* is ``bias - ratio * (query . point)``, summed in float32. The first pass keeps only the least score of
each block of points. The second scores again the few blocks that are within a query's limit, and lists their points.
"""

import functools
from typing import NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

BLOCK = 256  # Points. Their codes come in whole blocks,
QUERY_MULTIPLE = 128  # and the queries' in multiples of this.

_QUERIES_LISTED_AT_ONCE, QUERIES_PER_RESCAN, _PROGRAMS_PER_BLOCK = 1024, 16, 4
RESCAN_WARPS = 8


class Factors(NamedTuple):
    queries: Tensor  # float16, a row each
    ratios: Tensor  # float32, by query
    points: Tensor  # float16, a row each
    biases: Tensor  # float32, by point. Infinity hides one.


class Tiling(NamedTuple):
    """How the first pass cuts up the product."""

    queries: int
    axes: int
    tiles: int  # of queries, that one program takes past its block
    num_warps: int
    num_stages: int


def code_width(dimensions: int) -> int:
    return max(triton.next_power_of_2(dimensions), 16) if dimensions <= 128 else -(-dimensions // 64) * 64


def tiling_for(width: int, capability: tuple[int, int]) -> Tiling:
    """Choose the tiling for codes of this width. It is tuned for Hopper, and fits the other GPUs.

    Narrow codes stay in shared memory while the queries pass.
    """
    if width <= 128:
        return Tiling(64, width, 32, 4, 2)
    return Tiling(128, 64, 1, 8, 4 if capability[0] == 9 else 2)


@functools.cache
def _capability(device: torch.device) -> tuple[int, int]:
    return torch.cuda.get_device_capability(device) if device.type == "cuda" else (9, 0)


def block_minima(factors: Factors) -> Tensor:
    """The least score in each block, for each query: shape (blocks, queries)."""
    (count, width), blocks = factors.queries.shape, len(factors.points) // BLOCK
    queries, axes, tiles, num_warps, num_stages = tiling_for(width, _capability(factors.points.device))
    minima = factors.biases.new_empty((blocks, count))
    runs = triton.cdiv(count, queries * tiles)
    sizes = count, runs, width, BLOCK, queries, axes, width == axes
    minima_kernel[(blocks * runs,)](*factors, minima, *sizes, num_warps=num_warps, num_stages=num_stages)
    return minima


def candidates(factors: Factors, minima: Tensor, limits: Tensor, blocks: range, most: int) -> Tensor | None:
    """The queries, and the points in these blocks, whose scores are within the query's limit: shape (2, pairs).

    They are in no order. None if there are more than `most`.
    """
    width, count = factors.queries.shape[1], minima.shape[1]
    lists = minima.new_empty((len(blocks), count), dtype=torch.int16)
    lengths = minima.new_empty(len(blocks), dtype=torch.int32)
    pairs, found = minima.new_empty((2, most), dtype=torch.int32), minima.new_zeros(1, dtype=torch.int64)
    listing_kernel[(len(blocks),)](minima, limits, lists, lengths, count, blocks.start, _QUERIES_LISTED_AT_ONCE)
    sizes = count, blocks.start, most, width, BLOCK, QUERIES_PER_RESCAN, min(width, 64)
    rescan_kernel[(len(blocks), _PROGRAMS_PER_BLOCK)](
        *factors, limits, lists, lengths, pairs, found, *sizes, num_warps=RESCAN_WARPS
    )
    return pairs[:, :total] if (total := int(found)) <= most else None


@triton.jit
def _scores(dots: tl.tensor, ratios: tl.tensor, biases: tl.tensor) -> tl.tensor:
    return biases[None, :] - ratios[:, None] * dots


@triton.jit
def _dots(queries: tl.tensor, points: tl.tensor, width: tl.tensor, axes: tl.constexpr) -> tl.tensor:
    """Multiply some queries by some points, given the addresses of their rows."""
    dots = tl.zeros((queries.shape[0], points.shape[0]), tl.float32)
    for start in range(0, width, axes):
        axis = start + tl.arange(0, axes)
        dots = tl.dot(tl.load(queries[:, None] + axis[None, :]), tl.load(points[None, :] + axis[:, None]), dots)
    return dots


@triton.jit(do_not_specialize=["runs"])
def minima_kernel(
    queries: tl.tensor,
    ratios: tl.tensor,
    points: tl.tensor,
    biases: tl.tensor,
    minima: tl.tensor,
    count: tl.tensor,
    runs: tl.tensor,
    width: tl.tensor,  # Not a constant: if ptxas 12.8 can unroll the loop over it, it drops the products.
    block_size: tl.constexpr,
    tile_size: tl.constexpr,
    axes: tl.constexpr,
    is_narrow: tl.constexpr,
) -> None:
    block, run = (tl.program_id(0) // runs).to(tl.int64), tl.program_id(0) % runs
    columns, axis = block * block_size + tl.arange(0, block_size), tl.arange(0, axes)
    own_biases = tl.load(biases + columns)
    if is_narrow:
        held = tl.load(points + columns[None, :] * axes + axis[:, None])
    for tile in range(run, count // tile_size, runs):
        rows = tile * tile_size + tl.arange(0, tile_size)
        own_ratios = tl.load(ratios + rows)  # Here, so that the product hides the wait for it.
        if is_narrow:
            dots = tl.dot(tl.load(queries + rows[:, None] * axes + axis[None, :]), held)
        else:
            dots = _dots(queries + rows * width, points + columns * width, width, axes)
        tl.store(minima + block * count + rows, tl.min(_scores(dots, own_ratios, own_biases), 1))


@triton.jit(do_not_specialize=["first_block"])
def listing_kernel(
    minima: tl.tensor,
    limits: tl.tensor,
    lists: tl.tensor,
    lengths: tl.tensor,
    count: tl.tensor,
    first_block: tl.tensor,
    at_once: tl.constexpr,
) -> None:
    """List the queries for which a block may hold a candidate."""
    place = tl.program_id(0).to(tl.int64)
    length = 0
    for start in range(0, count, at_once):
        rows = start + tl.arange(0, at_once)
        least = tl.load(minima + (first_block + place) * count + rows, rows < count, float("inf"))
        passes = (least <= tl.load(limits + rows, rows < count, 0.0)).to(tl.int32)
        tl.store(lists + place * count + length + tl.cumsum(passes) - 1, rows.to(tl.int16), passes > 0)
        length += tl.sum(passes)
    tl.store(lengths + place, length)


@triton.jit(do_not_specialize=["first_block", "most"])
def rescan_kernel(
    queries: tl.tensor,
    ratios: tl.tensor,
    points: tl.tensor,
    biases: tl.tensor,
    limits: tl.tensor,
    lists: tl.tensor,
    lengths: tl.tensor,
    pairs: tl.tensor,
    found: tl.tensor,
    count: tl.tensor,
    first_block: tl.tensor,
    most: tl.tensor,
    width: tl.tensor,
    block_size: tl.constexpr,
    tile_size: tl.constexpr,
    axes: tl.constexpr,
) -> None:
    place = tl.program_id(0).to(tl.int64)
    columns, length = (first_block + place) * block_size + tl.arange(0, block_size), tl.load(lengths + place)
    for start in range(tl.program_id(1) * tile_size, length, tl.num_programs(1) * tile_size):
        listed = start + tl.arange(0, tile_size)
        rows = tl.load(lists + place * count + listed, listed < length, 0).to(tl.int32)
        dots = _dots(queries + rows * width, points + columns * width, width, axes)
        scores = _scores(dots, tl.load(ratios + rows), tl.load(biases + columns))
        passes = ((scores <= tl.load(limits + rows)[:, None]) & (listed < length)[:, None]).to(tl.int32)
        by_row = tl.sum(passes, 1)
        first = tl.atomic_add(found, tl.sum(by_row).to(tl.int64), sem="relaxed")
        if first + tl.sum(by_row) <= most:
            slots = first.to(tl.int32) + (tl.cumsum(by_row) - by_row)[:, None] + tl.cumsum(passes, 1) - 1
            tl.store(pairs + slots, rows[:, None], passes > 0)
            tl.store(pairs + most + slots, columns.to(tl.int32)[None, :], passes > 0)
