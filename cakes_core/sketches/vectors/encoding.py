"""Filling in the codes of a sketch that is laid out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cakes_core.common.parallel import map_pieces
from cakes_core.jit import kernel, pin
from cakes_core.simd.bytes import QUAD
from cakes_core.sketches.vectors.blocks import quad_count
from cakes_core.sketches.vectors.codes import encode_quantized
from cakes_core.sketches.vectors.frame import Image, centered_error, code_coordinates, new_image, project
from cakes_core.sketches.vectors.layout import VectorSketch
from cakes_core.sketches.vectors.tables import encode_full
from cakes_core.spaces.base import Space

_ROWS_PER_PIECE = 1 << 14
_PREFETCH_AHEAD = 2


def encode_rows(space: Space, sketch: VectorSketch, radii: NDArray[np.float64], threads: int) -> None:
    """Fill in every row's codes. `radii` are those of the rows' near-duplicate groups."""
    pinned = pin(space), pin(sketch)

    def encode(piece: slice) -> None:
        image, codes = pin(new_image(sketch.frame)), np.zeros(QUAD * quad_count(sketch.blocks), np.int32)
        _encode(*pinned, space.own_probes(), image, piece.start, radii[piece], codes)

    map_pieces(encode, sketch.row_count, _ROWS_PER_PIECE, threads)


@kernel
def _encode(
    space: Space, sketch: VectorSketch, probes: Any, image: Image, first: int, radii: NDArray[np.float64], codes: Any
) -> None:
    for row, radius in enumerate(radii, first):
        space.prefetch(sketch.positions[min(row + _PREFETCH_AHEAD, sketch.row_count - 1)])
        norm = project(sketch.frame, space.probe_at(probes, sketch.positions[row]).vector, image)
        coordinates, error = code_coordinates(sketch.frame, image, norm)
        encode_quantized(sketch.blocks, row, coordinates, error + radius, codes)
        if sketch.table.length:
            encode_full(sketch.table, row, image.centered, centered_error(norm) + radius)
