"""Building the sketch of a Euclidean or cosine space."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import kernel
from cakes_core.parallel import map_pieces
from cakes_core.search.linear import linear_searcher
from cakes_core.sketch.axes import Matrix, principal_axes
from cakes_core.sketch.cells import BOX_LENGTH, STRIPS_PER_CELL, Cells, make_cells, open_share, order_by_cell
from cakes_core.sketch.clumps import Clumps, find_clumps
from cakes_core.sketch.frame import (
    ROUNDING,
    Floats,
    Frame,
    Image,
    Rotation,
    centered_error,
    make_rotation,
    new_image,
    project,
    round_up,
    short_coordinates,
    shorten,
)
from cakes_core.sketch.layout import VectorSketch
from cakes_core.sketch.plan import BYTE_ERROR, NIBBLE_ERROR, Plan, Survey, choose_plan
from cakes_core.sketch.strips import STRIP_ROWS, encode_strip, new_strips
from cakes_core.sketch.tables import encode_row, new_table, shift
from cakes_core.spaces.protocol import Space
from cakes_core.tree.layout import ROOT, Tree
from cakes_core.tree.statistics import typical_clump_size

_TYPICAL_K = 10
_SAMPLED_QUERIES = 32
_SAMPLED_ROWS = 4096
_SAMPLED_SHARE = 1 / 16  # The sample is held in float64, several times over.
_FEWEST_SAMPLED_ROWS = 512
_CLUMP_SHARE_OF_REACH = 0.05
# The root's radius is scaled to 2 ** this, which leaves float32 room for far queries and for close points alike.
_ROOT_RADIUS_EXPONENT = 20
_BALANCE_RANGE = (0.002, 1.0)
_ROWS_PER_PIECE = 1 << 13


def build_vector_sketch(space: Space, tree: Tree, threads: int, plan: Plan | None = None) -> VectorSketch:
    """Build to the given plan, or else to the one that suits the data."""
    rng = np.random.default_rng(0)
    query_positions = rng.integers(len(tree.ids), size=_SAMPLED_QUERIES, dtype=np.int32)
    reaches = _reaches(space, tree, query_positions, threads)
    clumps = find_clumps(tree, _CLUMP_SHARE_OF_REACH * float(np.quantile(reaches, 0.25)))
    rows = len(clumps.centers)

    sample_size = min(max(int(len(tree.ids) * _SAMPLED_SHARE), _FEWEST_SAMPLED_ROWS), _SAMPLED_ROWS, rows)
    sample = _vectors(space, rng.choice(clumps.centers, sample_size, replace=False))
    center = np.median(sample, axis=0)
    scale = math.ldexp(1, min(_ROOT_RADIUS_EXPONENT - math.frexp(tree.clusters["radius"][ROOT])[1], 1000))
    sample, queries = (sample - center) * scale, (_vectors(space, query_positions) - center) * scale
    survey = Survey(sample, queries, reaches * scale, principal_axes(sample))
    clumps = clumps._replace(radii=clumps.radii * scale * (1 + space.relative_error))

    box_frame = Frame(center, scale, make_rotation(survey.axes[:, :BOX_LENGTH]), _mixer(0), 0.0, len(center))
    cells_by_size, clumps = _arrange_in_cells(space, box_frame, clumps, threads)
    if plan is None:
        box_points, _ = _box_coordinates(space, box_frame, query_positions, threads)
        open_shares = {size: open_share(cells, box_points, survey.reaches) for size, cells in cells_by_size.items()}
        plan = choose_plan(survey, open_shares, rows, len(tree.ids))

    strip_count = round_up(-(-rows // STRIP_ROWS), plan.strips_per_cell)
    sketch = VectorSketch(
        frame=_extend_frame(box_frame, survey, plan),
        cells=cells_by_size[plan.strips_per_cell],
        strips_per_cell=plan.strips_per_cell,
        strips=new_strips(strip_count, plan.short_length, plan.in_nibbles, _balance(survey, plan, clumps)),
        long_codes=new_table(rows, survey.shortened_rows(plan.long_length) if plan.long_length else sample[:, :0]),
        full_codes=new_table(rows, sample[:, : plan.full_length]),
        spans=clumps.spans,
        ids=tree.ids,
    )
    _encode_all(space, sketch, clumps, threads)
    return sketch


def _reaches(space: Space, tree: Tree, positions: NDArray[np.int32], threads: int) -> Matrix:
    """How far these points would have to look for their neighbours, were they queries."""
    k = min(_TYPICAL_K + typical_clump_size(tree, positions), len(tree.ids))
    found = linear_searcher(space, tree.ids).nearest(space.queries_at(positions), k, threads)
    return np.array([space.to_metric(distance) for distance in found.distances[:, -1]])


def _vectors(space: Any, positions: NDArray[np.int32]) -> Matrix:
    vectors = np.empty((len(positions), space.rows.shape[1]))
    _copy_vectors(space, space.own_probes(), positions, vectors)
    return vectors


def _mixer(length: int) -> Rotation:
    return make_rotation(np.linalg.qr(np.random.default_rng(0).standard_normal((length, length)))[0])


def _extend_frame(box_frame: Frame, survey: Survey, plan: Plan) -> Frame:
    mixed = plan.short_length if plan.short_length < len(box_frame.center) else 0
    return box_frame._replace(
        axes=make_rotation(survey.axes[:, : max(BOX_LENGTH, mixed, plan.long_length)]),
        mixer=_mixer(mixed),
        typical_rest=float(np.median(survey.shortened_rows(mixed)[:, -1])) if mixed else 0.0,
        short_length=plan.short_length,
    )


def _balance(survey: Survey, plan: Plan, clumps: Clumps) -> float:
    """A typical row's error over a typical reach."""
    code_error = (NIBBLE_ERROR if plan.in_nibbles else BYTE_ERROR) * np.median(np.linalg.norm(survey.rows, axis=1))
    reach = np.median(survey.reaches) or math.inf
    return float(np.clip((code_error + np.median(clumps.radii)) / reach, *_BALANCE_RANGE))


def _arrange_in_cells(space: Space, frame: Frame, clumps: Clumps, threads: int) -> tuple[dict[int, Cells], Clumps]:
    """Returns the cells for each number of strips that one may hold, and the clumps in their order."""
    coordinates, errors = _box_coordinates(space, frame, clumps.centers, threads)
    errors += (clumps.radii * (1 + 4 * ROUNDING)).astype(np.float32)
    order = order_by_cell(coordinates, threads)
    cells = {size: make_cells(coordinates, errors, order, size * STRIP_ROWS) for size in STRIPS_PER_CELL}
    return cells, Clumps(clumps.centers[order], clumps.radii[order], clumps.spans[order])


def _box_coordinates(space: Space, frame: Frame, positions: NDArray[np.int32], threads: int) -> tuple[Floats, Floats]:
    coordinates = np.empty((len(positions), min(BOX_LENGTH, len(frame.center))), np.float32)
    errors = np.empty(len(positions), np.float32)

    def locate(piece: slice) -> None:
        _locate(space, space.own_probes(), frame, new_image(frame), positions[piece], coordinates[piece], errors[piece])

    map_pieces(locate, len(positions), _ROWS_PER_PIECE, threads)
    return coordinates, errors


def _encode_all(space: Space, sketch: VectorSketch, clumps: Clumps, threads: int) -> None:
    length = sketch.frame.short_length

    def encode(piece: slice) -> None:
        buffers = (
            np.empty((STRIP_ROWS, length), np.float32),
            np.empty(STRIP_ROWS, np.float32),
            np.empty(sketch.strips.codes.shape[1], np.int32),
            np.empty(max(len(sketch.long_codes.lows), len(sketch.full_codes.lows)), np.float32),
        )
        _encode(space, space.own_probes(), sketch, new_image(sketch.frame), clumps, piece.start, piece.stop, buffers)

    map_pieces(encode, -(-len(sketch.spans) // STRIP_ROWS), _ROWS_PER_PIECE // STRIP_ROWS, threads)


@kernel
def _copy_vectors(space: Space, probes: Any, positions: NDArray[np.int32], vectors: Matrix) -> None:
    for place in range(len(positions)):
        vector = space.probe_at(probes, positions[place]).vector
        for axis in range(len(vector)):
            vectors[place, axis] = vector[axis]


@kernel
def _locate(
    space: Space,
    probes: Any,
    frame: Frame,
    image: Image,
    positions: NDArray[np.int32],
    coordinates: Floats,
    errors: Floats,
) -> None:
    for row in range(len(errors)):
        norm = project(frame, space.probe_at(probes, positions[row]).vector, image)
        error = shorten(frame, image, norm, coordinates.shape[1])
        for axis in range(coordinates.shape[1]):
            coordinates[row, axis] = image.shortened[axis]
        errors[row] = error + 2 * ROUNDING * (error + norm)  # The box's edge is rounded too.


@kernel
def _encode(
    space: Space, probes: Any, sketch: VectorSketch, image: Image, clumps: Clumps, first: int, last: int, buffers: Any
) -> None:
    """Fill in all the codes for the strips from `first` up to `last`."""
    frame, long_codes, full_codes = sketch.frame, sketch.long_codes, sketch.full_codes
    shorts, errors, words, shifted = buffers
    for strip in range(first, last):
        count = min(STRIP_ROWS, len(clumps.centers) - strip * STRIP_ROWS)
        for place in range(count):
            row = strip * STRIP_ROWS + place
            space.prefetch(clumps.centers[min(row + 2, len(clumps.centers) - 1)])
            radius = clumps.radii[row]
            norm = project(frame, space.probe_at(probes, clumps.centers[row]).vector, image)
            coordinates, error = short_coordinates(frame, image, norm)
            errors[place] = error + radius
            for axis in range(len(coordinates)):
                shorts[place, axis] = coordinates[axis]
            if long_codes.length:
                error = shorten(frame, image, norm, long_codes.length)
                shift(long_codes, image.shortened, shifted)
                encode_row(long_codes, row, shifted, error + radius)
            if full_codes.length:
                shift(full_codes, image.centered, shifted)
                encode_row(full_codes, row, shifted, centered_error(norm) + radius)
        encode_strip(sketch.strips, strip, shorts[:count], errors, words)
