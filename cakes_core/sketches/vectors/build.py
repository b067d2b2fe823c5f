"""Building the sketch of a space that is Euclidean."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.footprint import array_bytes
from cakes_core.common.forking import postponing_forks
from cakes_core.common.parallel import map_pieces
from cakes_core.jit import kernel, pin
from cakes_core.search.probed import vectors_by_axis
from cakes_core.search.survey import Surroundings, survey
from cakes_core.sketches.duplicates import Groups, near_duplicates, no_groups
from cakes_core.sketches.family import Family
from cakes_core.sketches.order import order_by_leaf
from cakes_core.sketches.vectors.axes import FEWEST_AXES, MOST_SAMPLED_VALUES, Matrix, principal_axes
from cakes_core.sketches.vectors.blocks import BLOCK_ROWS, new_blocks
from cakes_core.sketches.vectors.cells import BLOCKS_PER_CELL, BOX_LENGTH, Cells, make_cells, open_share
from cakes_core.sketches.vectors.encoding import encode_rows
from cakes_core.sketches.vectors.frame import (
    FARTHEST,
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
from cakes_core.sketches.vectors.plan import (
    BYTE_ERROR,
    NIBBLE_ERROR,
    Candidate,
    Plan,
    Sample,
    Sizes,
    candidates,
    cheapest,
)
from cakes_core.sketches.vectors.search import sketch_search
from cakes_core.sketches.vectors.tables import new_table
from cakes_core.spaces.base import Space

Chooser = Callable[[Iterable[Candidate]], Plan]

_TYPICAL_K, _LARGE_K = 10, 100
_SAMPLED_QUERIES = 32
_SAMPLED_ROWS = 4096
_SAMPLED_SHARE = 1 / 16  # The sample is held in float64, several times over.
_FEWEST_SAMPLED_ROWS = 512
# Points share a row if they are as close as most near-duplicates, but within these shares of a short pruning radius.
_NARROWEST_GROUP, _WIDEST_GROUP = 0.05, 0.25
_MOST_ROWS_PER_POINT_IN_GROUPS = 0.9  # Looking for groups does not pay where they would leave more.
# The usual points' diameter is scaled to 2 ** this, which leaves float32 room for far ones and close ones alike.
_DIAMETER_EXPONENT = 20
_ODD_ROW = 8  # Times as far out as is usual.
_NARROWEST_GRID = 2.0**-20
_FEWEST_WORTHWHILE_POINTS = 512
_LONG_ROW_QUANTILE = 0.8
# The index may hold this many times the points as they are stored. Short rows get more.
_LARGEST_GROWTH, _LONG_ROW, _SPARE_BYTES_FOR_SHORT_ROWS = 1.6, 128, 60
_BALANCE_RANGE = (0.002, 1.0)
_ROWS_PER_PIECE = 1 << 13


def _seconds_to_build(space: Any) -> float:
    """On few points the sketch cannot win: turning a query to its axes costs a scan."""
    count, dimensions = map(int, space.rows.shape)
    if count < _FEWEST_WORTHWHILE_POINTS:
        return math.inf
    return 0.03 + 1e-3 * min(dimensions, 2000) + count * (1e-6 + 2e-8 * dimensions)


def build_vector_sketch(space: Space, threads: int, choose: Chooser = cheapest) -> VectorSketch:
    with postponing_forks():
        sketch, groups = _lay_out(space, threads, choose)  # Its samples are freed before the codes take up memory.
    encode_rows(space, sketch, groups.radii, threads)
    return sketch


def _lay_out(space: Any, threads: int, choose: Chooser) -> tuple[VectorSketch, Groups]:
    count, rng = space.cardinality(), np.random.default_rng(0)
    dimensions = len(space.own_probes().vector)
    most_sampled = min(max(MOST_SAMPLED_VALUES // dimensions, FEWEST_AXES), _SAMPLED_ROWS, count)
    query_positions = rng.integers(count, size=min(_SAMPLED_QUERIES, most_sampled), dtype=np.int32)
    around = survey(space, query_positions, _TYPICAL_K, threads)

    sample_size = min(max(int(count * _SAMPLED_SHARE), _FEWEST_SAMPLED_ROWS), most_sampled)
    rows = _vectors(space, space.own_probes(), rng.choice(count, sample_size, replace=False))
    queries = _vectors(space, space.probes(space.queries_at(query_positions)), np.arange(len(query_positions)))
    center = np.median(rows, axis=0)
    diameter = min(_ODD_ROW * float(np.median(around.scattered)), around.farthest) or around.farthest
    scale = math.ldexp(1, min(_DIAMETER_EXPONENT - math.frexp(diameter)[1], 1000))
    rows, queries = _without_odd_rows(_placed(rows, center, scale)), _placed(queries, center, scale)
    radii = (_placed(one, 0.0, scale) for one in (around.pruning_radii, _radii_for_many(around)))
    sample = Sample(rows, queries, next(radii), next(radii), principal_axes(rows))

    box_frame = Frame(center, scale, make_rotation(sample.axes[:, :BOX_LENGTH]), _mixer(()), 0.0, dimensions)
    cells_by_size, groups = _arrange_in_cells(space, box_frame, around, threads)
    row_count = len(groups.leaders)
    box_points = sample.shortened_queries(BOX_LENGTH)
    open_shares = {size: open_share(cells, box_points, sample.pruning_radii) for size, cells in cells_by_size.items()}
    blocks = _placed(_vectors(space, space.own_probes(), _sampled_blocks(groups, sample_size, rng)), center, scale)
    sizes = Sizes(row_count, count, space.rows[0].nbytes, _spare_bytes(space, row_count))
    plan = choose(candidates(sample, blocks, open_shares, sizes))

    block_count = round_up(-(-row_count // BLOCK_ROWS), plan.blocks_per_cell)
    positions, follower_starts = groups.listed(leaders_apart=True)
    sketch = VectorSketch(
        frame=_extend_frame(box_frame, sample, plan),
        cells=cells_by_size[plan.blocks_per_cell],
        blocks_per_cell=plan.blocks_per_cell,
        blocks=new_blocks(block_count, plan.stage_ends, plan.in_nibbles, _balance(sample, plan, groups)),
        table=new_table(row_count, rows if plan.has_table else rows[:, :0]),
        row_count=row_count,
        positions=positions,
        follower_starts=follower_starts,
    )
    return sketch, groups


def _vectors(space: Space, probes: Any, numbers: NDArray[Any]) -> Matrix:
    vectors: Matrix = np.ascontiguousarray(vectors_by_axis(space, probes, numbers.astype(np.int32)).T, np.float64)
    return vectors


def _placed(vectors: Matrix, center: Any, scale: float) -> Matrix:
    with np.errstate(over="ignore"):
        return np.asarray(((vectors - center) * scale).clip(-FARTHEST, FARTHEST))


def _without_odd_rows(rows: Matrix) -> Matrix:
    """Fill values and the like must not set the codes' range. Such a row gets a coarse code, and a wide error."""
    norms = np.linalg.norm(rows, axis=1)
    return np.asarray(rows[norms <= (_ODD_ROW * np.quantile(norms, _LONG_ROW_QUANTILE) or math.inf)])


def _spare_bytes(space: Any, row_count: int) -> float:
    count, dimensions = space.rows.shape
    # Each point has an id and a position, and each group a start.
    spare = _LARGEST_GROWTH * space.rows.nbytes - array_bytes(space) - 4 * (2 * count + row_count * (row_count < count))
    return float(spare if dimensions >= _LONG_ROW else max(spare, _SPARE_BYTES_FOR_SHORT_ROWS * count))


def _sampled_blocks(groups: Groups, most_rows: int, rng: np.random.Generator) -> NDArray[np.int32]:
    """The leaders of some whole blocks, one block after another."""
    count = -(-len(groups.leaders) // BLOCK_ROWS)
    blocks = rng.choice(count, min(-(-most_rows // BLOCK_ROWS), count), replace=False)
    return groups.leaders.take((blocks[:, None] * BLOCK_ROWS + np.arange(BLOCK_ROWS)).ravel(), mode="clip")


def _radii_for_many(around: Surroundings) -> Matrix:
    ranks = (around.nearest < around.pruning_radii[:, None]).sum(axis=1) + _LARGE_K - _TYPICAL_K
    return np.asarray(around.nearest[np.arange(len(ranks)), ranks.clip(max=around.nearest.shape[1] - 1)])


def _mixer(stage_ends: tuple[int, ...]) -> Rotation:
    """A random rotation within each stage."""
    rng, matrix = np.random.default_rng(0), np.zeros((max(stage_ends, default=0),) * 2)
    for start, end in itertools.pairwise((0, *stage_ends)):
        matrix[start:end, start:end] = np.linalg.qr(rng.standard_normal((end - start, end - start)))[0]
    return make_rotation(matrix)


def _extend_frame(box_frame: Frame, sample: Sample, plan: Plan) -> Frame:
    dimensions = len(box_frame.center)
    mixed = 0 if plan.stage_ends == (dimensions,) else plan.code_length
    return box_frame._replace(
        axes=make_rotation(sample.axes[:, : axes_for(dimensions, max(BOX_LENGTH, mixed))]),
        mixer=_mixer(plan.stage_ends if mixed else ()),
        typical_rest=float(np.median(sample.shortened_rows(mixed)[:, -1])) if 0 < mixed < dimensions else 0.0,
        code_length=plan.code_length,
    )


def _balance(sample: Sample, plan: Plan, groups: Groups) -> float:
    """The error of a rather long row, which is likelier to pass than most, over a typical pruning radius."""
    norms = np.linalg.norm(sample.rows, axis=1)
    code_error = (NIBBLE_ERROR if plan.in_nibbles else BYTE_ERROR) * np.quantile(norms, _LONG_ROW_QUANTILE)
    pruning_radius = np.median(sample.pruning_radii) or math.inf
    return float(np.clip((code_error + np.median(groups.radii)) / pruning_radius, *_BALANCE_RANGE))


def _arrange_in_cells(
    space: Space, frame: Frame, around: Surroundings, threads: int
) -> tuple[dict[int, Cells], Groups]:
    """Returns the cells for each number of blocks that one may hold, and the groups in their order."""
    coordinates, errors = _box_coordinates(space, frame, threads)
    groups, pruning_radius = no_groups(len(errors)), float(np.quantile(around.pruning_radii, 0.25))
    largest_gap = float(
        np.clip(
            np.quantile(around.group_widths, 0.9), _NARROWEST_GROUP * pruning_radius, _WIDEST_GROUP * pruning_radius
        )
    )
    if np.mean(1 / (around.nearest <= largest_gap).sum(axis=1).clip(1)) < _MOST_ROWS_PER_POINT_IN_GROUPS:
        spread = float(np.median(coordinates[:: len(errors) // _SAMPLED_ROWS + 1].std(axis=0, dtype=np.float64)))
        cell_width = max(min(spread, pruning_radius * frame.scale) / 2, _NARROWEST_GRID)
        groups = near_duplicates(space, coordinates, cell_width, largest_gap, threads)
        groups = groups._replace(radii=groups.radii * frame.scale * (1 + space.relative_error))
        coordinates, errors = coordinates[groups.leaders], errors[groups.leaders]
        errors += (groups.radii * (1 + 4 * ROUNDING)).astype(np.float32)
    order = order_by_leaf(coordinates.T, BLOCK_ROWS, threads)
    cells = {size: make_cells(coordinates, errors, order, size * BLOCK_ROWS) for size in BLOCKS_PER_CELL}
    return cells, groups.in_order(order)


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


VECTOR_CODES = Family(lambda space: space.is_euclidean(), build_vector_sketch, _seconds_to_build, sketch_search, 9.0)
