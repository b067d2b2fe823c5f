"""Cells: runs of rows that lie close together, each inside a box over the first few principal coordinates."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import map_runs
from cakes_core.common.layouts import stored
from cakes_core.common.parallel import map_pieces
from cakes_core.jit import inlined, kernel, pin
from cakes_core.simd import (
    LANES,
    Vector,
    aligned_empty,
    convert,
    load,
    load_first,
    maximum,
    minimum,
    multiply_add,
    prefetch_all_far,
    splat,
    store,
)
from cakes_core.sketches.vectors.blocks import BLOCK_ROWS
from cakes_core.sketches.vectors.frame import Floats

BOX_LENGTH = LANES
BLOCKS_PER_CELL = (2, 4, 8, 16)
_GROUPS_SAMPLED = 64
_GROUPS_PER_PIECE = 2  # Their coordinates stay in the cache, from one size to the next.


@stored("vector-sketch-cells", 1)
class Cells(NamedTuple):
    """The cells' boxes and centroids.

    Each array is (groups, axes, LANES): a *group* of cells is tested at once, a cell to a lane. Lanes without a cell
    hold NaN, which fails every test.
    """

    lows: Floats
    highs: Floats
    centroids: Floats


def make_cells(coordinates: Floats, errors: Floats, order: NDArray[np.int32], threads: int) -> dict[int, Cells]:
    """Make the cells, once for each number of blocks that a cell may hold."""
    by_size, group_rows = {}, max(BLOCKS_PER_CELL) * BLOCK_ROWS * LANES
    for size in BLOCKS_PER_CELL:
        shape = (-(-len(order) // (size * BLOCK_ROWS * LANES)), coordinates.shape[1], LANES)
        by_size[size] = Cells(*(aligned_empty(shape, np.float32) for _ in Cells._fields))
        for array in by_size[size]:
            array[-1] = np.nan
    pinned = {size: pin(cells) for size, cells in by_size.items()}

    def enclose(groups: slice) -> None:
        first, room = groups.start * group_rows, np.empty((len(Cells._fields), LANES), np.float32)
        for size, cells in pinned.items():
            _enclose(coordinates, errors, order[: groups.stop * group_rows], first, size * BLOCK_ROWS, cells, room)

    map_pieces(enclose, -(-len(order) // group_rows), _GROUPS_PER_PIECE, threads)
    return by_size


def open_share(cells: Cells, points: Floats, pruning_radii: NDArray[np.float64], threads: int) -> float:
    """The share of boxes that lie within these points' pruning radii."""
    lows, highs = (edges[:: -(-len(edges) // _GROUPS_SAMPLED)] for edges in (cells.lows, cells.highs))

    def count_open(run: slice) -> int:
        gaps = np.maximum(np.maximum(lows - (own := points[run, None, :, None]), own - highs), 0)
        return int(np.count_nonzero(np.einsum("pgal,pgal->pgl", gaps, gaps) <= pruning_radii[run, None, None] ** 2))

    boxes = int(np.count_nonzero(~np.isnan(lows[:, 0])))
    return sum(map_runs(count_open, len(points), lows.size // 4, threads)) / (len(points) * boxes)


@inlined
def prefetch_group(values: Floats, group: int) -> None:
    """Start fetching a group of one of the cells' arrays, if there is such a group."""
    if group < len(values):
        prefetch_all_far(values[group], values.strides[0])


@inlined
def squares_to_boxes(cells: Cells, group: int, point: Floats) -> Vector:
    """The squared distance from a point to each box of a group."""
    squares = splat(0, np.float32)
    for axis in range(len(point)):
        value = splat(point[axis], np.float32)
        gap = value - minimum(maximum(value, load(cells.lows[group, axis], 0)), load(cells.highs[group, axis], 0))
        squares = multiply_add(gap, gap, squares)
    return squares


@inlined
def squares_to_centroids(cells: Cells, group: int, point: Floats) -> Vector:
    squares = splat(0, np.float32)
    for axis in range(len(point)):
        gap = splat(point[axis], np.float32) - load(cells.centroids[group, axis], 0)
        squares = multiply_add(gap, gap, squares)
    return squares


@kernel
def _enclose(
    coordinates: Floats,
    errors: Floats,
    order: NDArray[np.int32],
    first: int,
    cell_rows: int,
    cells: Cells,
    room: Floats,
) -> None:
    """Fill in the boxes and centroids of the cells that hold the rows from `first` on."""
    length = coordinates.shape[1]
    for cell in range(first // cell_rows, -(-len(order) // cell_rows)):
        rows = order[cell * cell_rows : (cell + 1) * cell_rows]
        low, high, total = splat(np.inf, np.float32), splat(-np.inf, np.float32), splat(0, np.float64)
        for row in rows:
            values, error = load_first(coordinates[row], 0, length), splat(errors[row], np.float32)
            low, high = minimum(low, values - error), maximum(high, values + error)
            total = total + convert(values, np.float64)
        store(room[0], 0, low)
        store(room[1], 0, high)
        store(room[2], 0, convert(total / splat(len(rows), np.float64), np.float32))
        for axis in range(length):
            at = (cell // LANES, axis, cell % LANES)
            cells.lows[at], cells.highs[at], cells.centroids[at] = room[0, axis], room[1, axis], room[2, axis]
