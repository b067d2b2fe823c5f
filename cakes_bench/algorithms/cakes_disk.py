"""`cakes` at a size that does not fit in memory: built into a file a segment at a time, and searched from there."""

import errno
import gc
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any, ClassVar

from cakes_bench.algorithms.base import Adapter, Mode, OwnTrial, Params, UnsuitedError
from cakes_bench.algorithms.cakes import Auto
from cakes_core.advanced import AdvancedIndex, Block, BuildSettings

_VALUES_PER_BLOCK = 1 << 21


def from_disk(folder: Path, memory: int, ks: Sequence[int]) -> type[Adapter]:
    """Make an adapter class that builds its file in `folder`, within `memory` bytes, tuned for each of `ks`."""
    return type("FromDisk", (_FromDisk,), {"path": folder / "index.cakes", "settings": BuildSettings(memory, ks)})


def drop_from_cache(path: Path) -> None:
    """Drop a file from the system's page cache, where the system allows it."""
    gc.collect()  # the system keeps whatever is still mapped
    if hasattr(os, "posix_fadvise"):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


class _FromDisk(Auto):
    path: ClassVar[Path]
    settings: ClassVar[BuildSettings]
    _whole_passes = True
    _seconds_making_points = 0.0

    def before_build(self, points: Any) -> Any:
        return points

    def build(self, points: Any) -> None:
        self._first_point = points[:1]
        like = self._new_index(self._first_point)
        try:
            like.build_file(self.path, lambda start: self._blocks(points, start), self.settings)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise UnsuitedError(f"too large for memory, and {self.path.parent.parent} ran out of room") from error
            raise
        self._open()
        self._bytes = self.path.stat().st_size

    def compile_seconds(self) -> float:
        """Include the time spent generating noisy copies, so that it is left out of the build time, as in memory."""
        return super().compile_seconds() + self._seconds_making_points

    def tune_itself(self, k: int) -> list[OwnTrial]:
        """Report no trials. Each segment was tuned in memory as it was built, so those timings do not apply here."""
        return []

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        """Report the first segment's tuned search for all segments. The self-check's k has no tuning."""
        self._k, tuning = k, self._index.tunings.get(k)
        return {"search": getattr(tuning, mode) if tuning else self.algorithm, "parts": self._index.segment_count}

    def _before_pass(self) -> None:
        """Reopen the file with a cold cache. Passes repeat their queries, so later ones would never read the disk."""
        del self._index
        drop_from_cache(self.path)
        self._open()
        self._index.knn(self._first_point[:0], self._k)  # sets each segment's search up, and reads no point

    def clusters(self) -> None:
        """Give no tree statistics, since building the trees would bring every point into memory."""

    def _open(self) -> None:
        self._index = AdvancedIndex.load(self.path, self.context.threads_to_build, full_check=False)

    def _blocks(self, points: Any, first: int) -> Iterator[Block]:
        step = max(1, _VALUES_PER_BLOCK // points.shape[1])
        for start in range(first, len(points), step):
            began = perf_counter()
            rows = points[start : start + step]
            self._seconds_making_points += perf_counter() - began
            yield Block(rows)
