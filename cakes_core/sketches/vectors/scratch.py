"""One thread's working memory for the sketch search."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.simd import LANES, aligned_empty
from cakes_core.simd.bytes import QUAD
from cakes_core.sketches.vectors.blocks import BLOCK_ROWS, quad_count, stage_count
from cakes_core.sketches.vectors.frame import Floats, Image, new_image

QUERIES_PER_CALL = 256
ROUNDS = 4
WORD_BITS = 64
GROUPS_AT_ONCE = 16
ENOUGH_VISITS = 128  # To hide the wait for their next stage.
MOST_CANDIDATES = 2048  # A query may pass this by a block's rows.
MOST_HELD = 1024

_STAGE = np.dtype(
    [
        ("bias", np.int32),  # Where the sums start.
        ("unit", np.float32),  # What one of a sum adds to a score, for a row whose step is 1.
        ("limit", np.float32),
        # Of the code as far as this stage:
        ("squared_norm", np.float64),
        ("error", np.float64),
    ],
    align=True,
)
_STATE = np.dtype(
    [
        ("candidates", np.int64),
        ("reranked", np.int64),  # How many candidates `rerank` last left.
        ("held", np.int64),
        ("guess", np.float64),  # A guess at the pruning radius, from the rows held.
        ("box_limit", np.float64),
        ("box_error", np.float64),
        ("table_error", np.float64),
        ("table_square", np.float64),  # What `weigh` returned.
    ]
)


class Scratch(NamedTuple):
    equal_starts: NDArray[np.int32]  # The sketch's.
    # By query:
    states: NDArray[Any]
    stages: NDArray[Any]  # (stages, queries)
    box_points: Floats
    quads: NDArray[np.int32]
    weighted: Floats
    rows: NDArray[np.int32]  # Its candidates,
    scores: Floats  # and their scores.
    held_rows: NDArray[np.int32]
    held_bounds: Floats
    held_guesses: Floats
    due_cells: NDArray[np.int16]  # (rounds, groups, queries): a bit for each cell that it may search in that round.
    # For one step at a time:
    image: Image
    codes: NDArray[np.int32]
    values: Floats
    chosen: NDArray[np.int32]
    cells: NDArray[np.int64]
    visitors: NDArray[np.int64]  # For each of those cells, a bit for each query.
    visits: NDArray[np.int64]
    visit_scores: Floats


def new_scratch(sketch: Any, equal_starts: NDArray[np.int32]) -> Scratch:
    groups, box_length, _ = sketch.cells.lows.shape
    room = MOST_CANDIDATES + BLOCK_ROWS + LANES
    most_visits = ENOUGH_VISITS + sketch.blocks_per_cell * QUERIES_PER_CALL
    cells_at_once = GROUPS_AT_ONCE * LANES

    def by_query(width: int, dtype: Any) -> NDArray[Any]:
        return aligned_empty((QUERIES_PER_CALL, width), dtype)

    return Scratch(
        equal_starts=equal_starts,
        states=aligned_empty((QUERIES_PER_CALL,), _STATE),
        stages=aligned_empty((stage_count(sketch.blocks), QUERIES_PER_CALL), _STAGE),
        box_points=by_query(box_length, np.float32),
        quads=by_query(quad_count(sketch.blocks), np.int32).ravel(),
        weighted=by_query(len(sketch.table.widths), np.float32),
        rows=by_query(room, np.int32),
        scores=by_query(room, np.float32),
        held_rows=by_query(MOST_HELD + LANES, np.int32),
        held_bounds=by_query(MOST_HELD + LANES, np.float32),
        held_guesses=by_query(MOST_HELD + LANES, np.float32),
        due_cells=np.empty((ROUNDS, groups, QUERIES_PER_CALL + LANES), np.int16),
        image=new_image(sketch.frame),
        codes=np.zeros(QUAD * quad_count(sketch.blocks), np.int32),
        values=aligned_empty((max(room, (groups + 1) * LANES),), np.float32),
        chosen=np.empty(room, np.int32),
        cells=np.empty(cells_at_once, np.int64),
        visitors=np.empty((cells_at_once, QUERIES_PER_CALL // WORD_BITS), np.int64),
        visits=np.empty(most_visits, np.int64),
        visit_scores=aligned_empty((most_visits * BLOCK_ROWS,), np.float32),
    )
