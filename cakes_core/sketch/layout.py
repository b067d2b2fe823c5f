"""All that a sketch stores."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_core.jit import with_fixed_types
from cakes_core.search.searcher import Searcher
from cakes_core.sketch.cells import Cells
from cakes_core.sketch.frame import Frame
from cakes_core.sketch.scratch import QUERIES_PER_CALL, new_scratch
from cakes_core.sketch.search import sketch_search
from cakes_core.sketch.strips import Strips
from cakes_core.sketch.tables import Table
from cakes_core.spaces.protocol import Space


class VectorSketch(NamedTuple):
    frame: Frame
    cells: Cells
    strips_per_cell: int
    strips: Strips
    long_codes: Table
    full_codes: Table
    spans: NDArray[np.int32]  # By row: the positions of its points, as (first, one past the last).
    ids: NDArray[np.int32]  # By position.

    def searcher(self, space: Space) -> Searcher:
        # Checked queries are always float64 rows.
        return Searcher(
            with_fixed_types(sketch_search), space, self, functools.partial(new_scratch, self), QUERIES_PER_CALL
        )
