"""Reading a segment's vectors and their full codes on demand, from a file that may be larger than memory.

A search reads few of these, and only does sums with them, so damage can at worst give a wrong neighbour. That is why
the quick check may leave them out. It still checks everything else, which may be used as an index or a length: strings,
sets, bits and series, and even the quantized codes, whose end is marked by padding.

A small batch has only the pages that it needs fetched, and a larger one lets the system read ahead. On points of 128
bytes, a small batch is up to about 20 queries. It is more on wider points, and fewer at a large k.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from cakes_core.sketches.vectors.layout import VectorSketch
from cakes_core.spaces.vectors import VectorSpace
from cakes_core.storage.blocks import Block
from cakes_core.storage.file import SavedFile
from cakes_core.storage.records import Section

# Reading this many bytes in sequence takes about as long as one scattered read.
_BYTES_PER_READ = 1 << 17
# A query of the sketch reads about this share of a large segment (measured on 128 bytes a point, and on 3,000), or this
# many points for each neighbour, if that is more. The tree reads so many that reading ahead always wins.
_SHARE_READ, _READS_PER_NEIGHBOR = 1 / 20_000, 2


def harmless_arrays(space: Any, sketch: Any) -> list[Any]:
    if not isinstance(space, VectorSpace):
        return []
    return [space.rows, sketch.table.codes] if isinstance(sketch, VectorSketch) else [space.rows]


def holding(arrays: Sequence[Any]) -> Callable[[Section], bool]:
    """Return a test of whether a section holds one of these arrays."""
    addresses = {array.ctypes.data for array in arrays if array is not None and array.size}
    return lambda section: bool(len(section.padded)) and section.padded.ctypes.data in addresses


class FilePager:
    """The `Pager` of a segment of this many points."""

    def __init__(self, file: SavedFile, sections: Sequence[Section], size: int) -> None:
        self._file, self._unchecked, self._size = file, list(sections), size
        self._blocks: list[Block] = [section.padded for section in sections]
        self._are_scattered = [False] * len(sections)

    def is_checked(self) -> bool:
        return not self._unchecked

    def check(self) -> None:
        if self._unchecked:
            self._advise(math.inf)
            self._file.check(self._unchecked)
            self._unchecked = []

    def expect(self, algorithm: str, query_count: int, k: int, listed: int) -> None:
        reads = query_count * max(_SHARE_READ * self._size, _READS_PER_NEIGHBOR * k)
        self._advise(reads if algorithm == "sketch" else listed or self._size)

    def _advise(self, reads: float) -> None:
        for number, block in enumerate(self._blocks):
            is_scattered = reads * _BYTES_PER_READ < len(block)
            if is_scattered != self._are_scattered[number]:
                self._are_scattered[number] = is_scattered
                self._file.advise(block, is_scattered)
