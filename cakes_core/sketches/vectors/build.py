"""Building the sketch of a space that is Euclidean."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.arrays import column_quantiles, filled, taken
from cakes_core.common.footprint import array_bytes
from cakes_core.common.parallel import map_pieces
from cakes_core.jit import kernel, pin
from cakes_core.search.probed import vectors_at
from cakes_core.search.survey import Surroundings, survey
from cakes_core.simd import aligned_empty
from cakes_core.simd.bytes import QUAD
from cakes_core.sketches.family import Family
from cakes_core.sketches.groups import NO_FOLLOWERS, Followers, Positions
from cakes_core.sketches.matrices import factoring
from cakes_core.sketches.order import order_by_leaf
from cakes_core.sketches.vectors.axes import FEWEST_AXES, MOST_SAMPLED_VALUES, Matrix, principal_axes
from cakes_core.sketches.vectors.blocks import BLOCK_ROWS, new_blocks
from cakes_core.sketches.vectors.cells import BOX_LENGTH, Cells, make_cells, open_share
from cakes_core.sketches.vectors.encoding import encode_rows
from cakes_core.sketches.vectors.frame import (
    ROUNDING,
    Floats,
    Frame,
    Image,
    Rotation,
    axes_for,
    make_rotation,
    new_image,
    project,
    round_up,
    shorten,
)
from cakes_core.sketches.vectors.layout import VectorSketch
from cakes_core.sketches.vectors.near_duplicates import near_duplicates, with_ties_last
from cakes_core.sketches.vectors.plan import Candidates, Plan, Sizes, candidates, cheapest
from cakes_core.sketches.vectors.sample import BYTE_ERROR, NIBBLE_ERROR, Sample, Vectors, placed
from cakes_core.sketches.vectors.search import sketch_search
from cakes_core.sketches.vectors.tables import new_table, table_like
from cakes_core.spaces.base import Space

Chooser = Callable[[Candidates], Plan]

_TYPICAL_K, _LARGE_K = 10, 100
_SAMPLED_QUERIES = 32
_SAMPLED_ROWS = 4096
_SAMPLED_SHARE = 1 / 16  # The sample is held several times over.
_FEWEST_SAMPLED_ROWS = 512
# Points share a row if they are as close as most near-duplicates, but within these shares of a short pruning radius.
_NARROWEST_GROUP, _WIDEST_GROUP = 0.05, 0.25
_MOST_ROWS_PER_POINT_IN_GROUPS = 0.9  # Groups are not worth finding if they would leave more rows than this.
# The usual points' diameter is scaled to 2 ** this, which leaves float32 room for far ones and close ones alike.
_DIAMETER_EXPONENT = 20
_ODD_ROW = 8  # Times as far out as is usual.
_NARROWEST_GRID = 2.0**-20
_FEWEST_WORTHWHILE_POINTS = 512
_LONG_ROW_QUANTILE = 0.8
# The index may hold this many times the points as they are stored. Short rows get more.
_LARGEST_GROWTH, _LONG_ROW, _SPARE_BYTES_FOR_SHORT_ROWS = 1.6, 128, 60
_BALANCE_RANGE = (0.002, 1.0)
_ROWS_PER_PIECE = 1 << 14


class _Rows(NamedTuple):
    """The sketch's rows, in the order of their cells."""

    leaders: Positions
    radii: NDArray[np.float64]
    near: Followers


def _seconds_to_build(space: Any) -> float:
    return 0.03 + 1e-3 * min(int(space.rows.shape[1]), 2000) + _seconds_to_imitate(space)


def _seconds_to_imitate(space: Any) -> float:
    """Estimate the time to imitate a sketch. It is infinite on few points, where rotating a query costs a scan."""
    count, dimensions = map(int, space.rows.shape)
    return 1e-3 + count * (1e-6 + 2e-8 * dimensions) if count >= _FEWEST_WORTHWHILE_POINTS else math.inf


def build_vector_sketch(
    space: Space, threads: int, choose: Chooser = cheapest, repeats: Callable[[], Followers] = lambda: NO_FOLLOWERS
) -> VectorSketch:
    sketch, radii = _lay_out(space, threads, choose, repeats)  # Its samples are freed before the codes take up memory.
    encode_rows(space, sketch, radii, threads)
    return sketch


def imitate_vector_sketch(space: Space, threads: int, model: VectorSketch) -> VectorSketch:
    """Build a sketch with the axes and the plan of `model`. Any axes are safe, and these suit points like its own."""
    frame, (blocks, size), count = _writeable(model.frame), (model.blocks, model.blocks_per_cell), space.cardinality()
    box_axes = make_rotation(frame.axes.panels[0, :, : min(BOX_LENGTH, frame.axes.outputs)].astype(np.float64))
    coordinates, errors = _box_coordinates(space, frame._replace(axes=box_axes), threads)
    order, none = order_by_leaf(coordinates.T, BLOCK_ROWS, threads), np.empty(0, np.int32)
    stage_ends = tuple(blocks.word_starts[1:] * QUAD * (1 + blocks.in_nibbles))
    blocks = new_blocks(round_up(-(-count // BLOCK_ROWS), size), count, stage_ends, blocks.in_nibbles, blocks.balance)
    cells, table = make_cells(coordinates, errors, order, threads)[size], table_like(model.table, count)
    sketch = VectorSketch(frame, cells, size, blocks, table, count, order, none, none)
    encode_rows(space, sketch, np.zeros(count), threads)
    return sketch


def _writeable(value: Any) -> Any:
    """Copy any read-only arrays in a structure, since Numba would compile everything again for those."""
    if isinstance(value, tuple):
        return type(value)(*map(_writeable, value))
    if not isinstance(value, np.ndarray) or value.flags.writeable:
        return value
    (copy := aligned_empty(value.shape, value.dtype))[...] = value
    return copy


def _lay_out(
    space: Any, threads: int, choose: Chooser, repeats: Callable[[], Followers]
) -> tuple[VectorSketch, NDArray[np.float64]]:
    """Plan and allocate a sketch, with its codes still to be filled in. Also returns the rows' radii."""
    count, rng = space.cardinality(), np.random.default_rng(0)
    dimensions = len(space.own_probes().vector)
    most_sampled = min(max(MOST_SAMPLED_VALUES // dimensions, FEWEST_AXES), _SAMPLED_ROWS, count)
    query_positions = rng.integers(count, size=min(_SAMPLED_QUERIES, most_sampled), dtype=np.int32)
    around = survey(space, query_positions, _TYPICAL_K, threads)
    sample_size = min(max(int(count * _SAMPLED_SHARE), _FEWEST_SAMPLED_ROWS), most_sampled)
    drawn = rng.choice(count, sample_size, replace=False).astype(np.int32)
    sample, box_frame = _sample(space, drawn, query_positions, around, threads)

    cells_by_size, rows = _arrange_in_cells(space, box_frame, around, threads)
    row_count, box_points = len(rows.leaders), sample.queries.shortened(BOX_LENGTH)
    open_shares = {
        size: open_share(cells, box_points, sample.pruning_radii, threads) for size, cells in cells_by_size.items()
    }
    in_blocks = _sampled_blocks(rows.leaders, sample_size, rng)
    blocks = Vectors.of(
        lambda run: vectors_at(space, space.own_probes(), in_blocks[run]), len(in_blocks), *box_frame[:2], threads
    ).turned(sample.axes, threads)
    sizes = Sizes(row_count, count, space.rows[0].nbytes, _spare_bytes(space, row_count))
    plan = choose(candidates(sample, blocks, open_shares, sizes, threads))

    block_count = round_up(-(-row_count // BLOCK_ROWS), plan.blocks_per_cell)
    sketch = VectorSketch(
        _extend_frame(box_frame, sample, plan),
        cells_by_size[plan.blocks_per_cell],
        plan.blocks_per_cell,
        new_blocks(block_count, row_count, plan.stage_ends, plan.in_nibbles, _balance(sample, plan, rows.radii)),
        new_table(row_count, sample.rows.values[:, : dimensions * plan.has_table], threads),
        row_count,
        *_listed(rows, repeats, count, threads),
    )
    return sketch, rows.radii


def _sample(
    space: Any, drawn: Positions, query_positions: Positions, around: Surroundings, threads: int
) -> tuple[Sample, Frame]:
    """Centre, scale and rotate the sampled rows and queries. Also returns the frame of the cells' boxes."""
    like = space.own_probes().vector
    vectors = np.empty((len(drawn), len(like)), like.dtype)
    filled(vectors, lambda run: vectors_at(space, space.own_probes(), drawn[run]), threads)
    center = column_quantiles(vectors, 0.5, threads).astype(np.float64)
    diameter = min(_ODD_ROW * float(np.median(around.scattered)), around.farthest) or around.farthest
    scale = math.ldexp(1, min(_DIAMETER_EXPONENT - math.frexp(diameter)[1], 1000))
    rows = Vectors.of(vectors.__getitem__, len(drawn), center, scale, threads)
    # Fill values and the like must not set the codes' range. Such a row gets a coarse code, and a wide error.
    rows = rows.only(rows.norms <= (_ODD_ROW * np.quantile(rows.norms, _LONG_ROW_QUANTILE) or math.inf), threads)
    asked = vectors_at(space, space.probes(space.queries_at(query_positions)), np.arange(len(query_positions)))
    queries = Vectors.of(asked.__getitem__, len(asked), center, scale, threads)
    axes = principal_axes(rows.values, rows.norms, threads)
    near, far = (placed(radii, 0.0, scale) for radii in (around.pruning_radii, _radii_for_many(around)))
    frame = Frame(center, scale, make_rotation(axes[:, :BOX_LENGTH]), _mixer(()), 0.0, len(like))
    return Sample(rows.turned(axes, threads), queries.turned(axes, threads), near, far, axes), frame


def _listed(
    rows: _Rows, repeats: Callable[[], Followers], count: int, threads: int
) -> tuple[Positions, Positions, Positions]:
    """The sketch's `positions`, `follower_starts` and `equal_starts`."""
    if len(rows.leaders) == count:
        return rows.leaders, np.empty(0, np.int32), np.empty(0, np.int32)
    near, ties = with_ties_last(rows.near, repeats, count)
    followers, starts = near.by_group(rows.leaders, count, threads)
    starts += len(rows.leaders)
    return np.concatenate([rows.leaders, followers]), starts, starts[1:] - taken(ties, rows.leaders, threads)


def _spare_bytes(space: Any, row_count: int) -> float:
    count, dimensions = space.rows.shape
    # Each point has an id and a position, and each group a start.
    spare = _LARGEST_GROWTH * space.rows.nbytes - array_bytes(space) - 4 * (2 * count + row_count * (row_count < count))
    return float(spare if dimensions >= _LONG_ROW else max(spare, _SPARE_BYTES_FOR_SHORT_ROWS * count))


def _sampled_blocks(leaders: Positions, most_rows: int, rng: np.random.Generator) -> NDArray[np.int32]:
    """The leaders of some whole blocks, one block after another."""
    count = -(-len(leaders) // BLOCK_ROWS)
    blocks = rng.choice(count, min(-(-most_rows // BLOCK_ROWS), count), replace=False)
    return leaders.take((blocks[:, None] * BLOCK_ROWS + np.arange(BLOCK_ROWS)).ravel(), mode="clip")


def _radii_for_many(around: Surroundings) -> Matrix:
    ranks = (around.nearest < around.pruning_radii[:, None]).sum(axis=1) + _LARGE_K - _TYPICAL_K
    return np.asarray(around.nearest[np.arange(len(ranks)), ranks.clip(max=around.nearest.shape[1] - 1)])


def _mixer(stage_ends: tuple[int, ...]) -> Rotation:
    """A random rotation within each stage."""
    rng, matrix = np.random.default_rng(0), np.zeros((max(stage_ends, default=0),) * 2)
    for start, end in itertools.pairwise((0, *stage_ends)):
        with factoring():
            matrix[start:end, start:end] = np.linalg.qr(rng.standard_normal((end - start, end - start)))[0]
    return make_rotation(matrix)


def _extend_frame(box_frame: Frame, sample: Sample, plan: Plan) -> Frame:
    dimensions = len(box_frame.center)
    mixed = 0 if plan.stage_ends == (dimensions,) else plan.code_length
    return box_frame._replace(
        axes=make_rotation(sample.axes[:, : axes_for(dimensions, max(BOX_LENGTH, mixed))]),
        mixer=_mixer(plan.stage_ends if mixed else ()),
        typical_rest=sample.rows.code(mixed, True).typical_rest() if 0 < mixed < dimensions else 0.0,
        code_length=plan.code_length,
    )


def _balance(sample: Sample, plan: Plan, radii: NDArray[np.float64]) -> float:
    """The error of a rather long row, which is likelier to pass than most, over a typical pruning radius."""
    code_error = (NIBBLE_ERROR if plan.in_nibbles else BYTE_ERROR) * np.quantile(sample.rows.norms, _LONG_ROW_QUANTILE)
    pruning_radius = np.median(sample.pruning_radii) or math.inf
    group_radius = np.median(radii[:: len(radii) // _SAMPLED_ROWS + 1])
    return float(np.clip((code_error + group_radius) / pruning_radius, *_BALANCE_RANGE))


def _arrange_in_cells(space: Space, frame: Frame, around: Surroundings, threads: int) -> tuple[dict[int, Cells], _Rows]:
    """Returns the cells for each number of blocks that one may hold, and their rows."""
    coordinates, errors = _box_coordinates(space, frame, threads)
    pruning_radius = float(np.quantile(around.pruning_radii, 0.25))
    largest_gap = float(
        np.clip(
            np.quantile(around.group_widths, 0.9), _NARROWEST_GROUP * pruning_radius, _WIDEST_GROUP * pruning_radius
        )
    )
    if np.mean(1 / (around.nearest <= largest_gap).sum(axis=1).clip(1)) >= _MOST_ROWS_PER_POINT_IN_GROUPS:
        order = order_by_leaf(coordinates.T, BLOCK_ROWS, threads)
        return make_cells(coordinates, errors, order, threads), _Rows(order, np.zeros(len(order)), NO_FOLLOWERS)
    spread = float(np.median(coordinates[:: len(errors) // _SAMPLED_ROWS + 1].std(axis=0, dtype=np.float64)))
    cell_width = max(min(spread, pruning_radius * frame.scale) / 2, _NARROWEST_GRID)
    near, radii = near_duplicates(space, coordinates, cell_width, largest_gap, threads)
    leaders = near.others(len(errors))
    coordinates, errors, radii = (taken(values, leaders, threads) for values in (coordinates, errors, radii))
    radii *= frame.scale * (1 + space.relative_error)
    errors += (radii * (1 + 4 * ROUNDING)).astype(np.float32)
    order = order_by_leaf(coordinates.T, BLOCK_ROWS, threads)
    rows = _Rows(taken(leaders, order, threads), taken(radii, order, threads), near)
    return make_cells(coordinates, errors, order, threads), rows


def _box_coordinates(space: Space, frame: Frame, threads: int) -> tuple[Floats, Floats]:
    coordinates = np.empty((space.cardinality(), min(BOX_LENGTH, len(frame.center))), np.float32)
    errors = np.empty(len(coordinates), np.float32)
    pinned = pin(space), pin(frame)

    def locate(piece: slice) -> None:
        _locate(*pinned, space.own_probes(), pin(new_image(frame)), piece.start, coordinates[piece], errors[piece])

    map_pieces(locate, len(errors), _ROWS_PER_PIECE, threads)
    return coordinates, errors


@kernel
def _locate(
    space: Space, frame: Frame, probes: Any, image: Image, first: int, coordinates: Floats, errors: Floats
) -> None:
    for row in range(len(errors)):
        norm = project(frame, space.probe_at(probes, first + row).vector, image)
        error = shorten(frame, image, norm, coordinates.shape[1])
        for axis in range(coordinates.shape[1]):
            coordinates[row, axis] = image.shortened[axis]
        errors[row] = error + 2 * ROUNDING * (error + norm)  # The box's edge is rounded too.


VECTOR_CODES = Family(
    lambda space: space.is_euclidean(),
    build_vector_sketch,
    _seconds_to_build,
    sketch_search,
    9.0,
    takes_repeats=True,
    imitate=imitate_vector_sketch,
    seconds_to_imitate=_seconds_to_imitate,
)
