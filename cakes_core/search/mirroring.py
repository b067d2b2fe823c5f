"""A scan whose points are its queries. Each pair is scored once, and passes if it may be a hit for either.

The points are ordered so that each panel of them is compact. Two panels are never multiplied if the boxes round them
are farther apart than any of their pruning radii.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_pieces
from cakes_core.jit import inlined
from cakes_core.search.candidates import Positions
from cakes_core.search.limits import Batch
from cakes_core.search.panels import PANEL, STRIP, Floats, Mirror
from cakes_core.simd import LANES, absolute, lanes_at_most, largest, load, maximum, multiply_add, splat, store

Project = Callable[[Floats], Floats]  # Gives some rows' coordinates along a few orthonormal axes, summed in float32.

PANELS_PER_STEP = 15  # Their boxes are tested at once, and their points fill whole strips.
POINTS_PER_STEP = PANELS_PER_STEP * PANEL
REACHES_LENGTH = POINTS_PER_STEP + LANES
assert PANELS_PER_STEP <= LANES and POINTS_PER_STEP % STRIP == 0

_STEPS_PER_PIECE = 16
_WIDENING = 1 + 2.0**-16  # Far more than float32 loses in a box's distance, or an axis gains in length.


class Askers(NamedTuple):
    positions: Positions  # By query.
    offsets: Floats  # By query: just over minus its squared norm. Infinite for one that is odd as a point.
    lows: Floats  # The panels' boxes: (steps, axes, LANES). NaN where there is no panel.
    highs: Floats
    first: int = 0  # The number of the step's first point.


def new_askers(
    batch: Batch, positions: Positions, are_odd: NDArray[np.bool_], project: Project, threads: int
) -> Askers:
    """Make the offsets and boxes for a batch of these points. Those that `are_odd` have no Euclidean vector."""
    count, steps = len(positions), -(-len(positions) // POINTS_PER_STEP)
    batch.slacks.fill(batch.slacks.max())  # A score's error is that of either side.
    offsets = np.full(len(batch.limits), math.nan, np.float32)
    offsets[:count] = np.where(are_odd | np.isinf(batch.squares), math.inf, (2 * batch.rounding - 1) * batch.squares)
    lows, highs = np.full((2, steps, project(batch.queries[:1]).shape[1], LANES), math.nan, np.float32)

    def enclose(piece: slice) -> None:
        rows = slice(piece.start * POINTS_PER_STEP, piece.stop * POINTS_PER_STEP)
        images, errors = project(batch.queries[rows]), batch.rounding * np.sqrt(batch.squares[rows, None])
        firsts = np.arange(0, len(images), PANEL)
        at = piece.start + firsts // POINTS_PER_STEP, slice(None), firsts // PANEL % PANELS_PER_STEP
        lows[at] = np.minimum.reduceat(images - errors.astype(np.float32), firsts)
        highs[at] = np.maximum.reduceat(images + errors.astype(np.float32), firsts)

    map_pieces(enclose, steps, _STEPS_PER_PIECE, threads)
    return Askers(positions, offsets, lows, highs)


@inlined
def set_reaches(batch: Batch, askers: Askers, reaches: Floats) -> None:
    """Fill `reaches` with the squared pruning radius of each of the step's points, and then each panel's largest."""
    store(reaches, POINTS_PER_STEP, splat(0, np.float32))
    for panel in range(min(PANELS_PER_STEP, (len(askers.offsets) - askers.first) // PANEL)):
        for start in range(panel * PANEL, (panel + 1) * PANEL, LANES):
            store(reaches, start, _reaches(batch, askers, askers.first + start))
        reaches[POINTS_PER_STEP + panel] = _largest_reach(batch, askers, askers.first + panel * PANEL)


@inlined
def mirror_for(batch: Batch, askers: Askers | None, reaches: Floats, panel: int, start: int) -> Any:
    """Make the `Mirror` for one panel and a run that begins `start` points into the step. None without `askers`."""
    if askers is None:
        return None
    own, (step, lane) = askers.first // POINTS_PER_STEP, divmod(panel, PANELS_PER_STEP)
    squares = zeros = splat(0, np.float32)
    for axis in range(askers.lows.shape[1]):
        above = load(askers.lows[own, axis], 0) - splat(askers.highs[step, axis, lane], np.float32)
        below = splat(askers.lows[step, axis, lane], np.float32) - load(askers.highs[own, axis], 0)
        gap = maximum(zeros, maximum(above, below))
        squares = multiply_add(gap, gap, squares)
    most = maximum(load(reaches, POINTS_PER_STEP), splat(_largest_reach(batch, askers, panel * PANEL), np.float32))
    return Mirror(reaches[start:], askers.offsets, lanes_at_most(squares, most), start)


@inlined
def mirrored(batch: Batch, askers: Askers, number: int, other: int, score: Any) -> np.float32:
    """Given the score of point `other` for query `number`, return the score with their roles swapped."""
    one, two = np.uint64(number), np.uint64(other)
    turned = score + (batch.squares[one] - batch.squares[two]) * (1 - batch.rounding)
    return np.float32(-math.inf if max(askers.offsets[one], askers.offsets[two]) == math.inf else turned)


@inlined
def _reaches(batch: Batch, askers: Askers, first: int) -> Any:
    """The squares of a vector of queries' pruning radii, and a little more for rounding."""
    squares = absolute(load(askers.offsets, first)) * splat(1 + 4 * batch.rounding, np.float32)
    return (load(batch.limits, first) + squares) * splat(_WIDENING, np.float32)


@inlined
def _largest_reach(batch: Batch, askers: Askers, first: int) -> Any:
    """Return the largest reach in the panel that starts at `first`. A missing query's NaN is passed over."""
    most = maximum(_reaches(batch, askers, first), splat(0, np.float32))
    return largest(maximum(_reaches(batch, askers, first + LANES), most))
