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
    """It builds in this folder, within this many bytes, and tunes each segment for these k."""
    return type("FromDisk", (_FromDisk,), {"path": folder / "index.cakes", "settings": BuildSettings(memory, ks)})


def drop_from_cache(path: Path) -> None:
    """Where the system allows it."""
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
        """Making the noisy copies is off the clock too, as it is for every other build."""
        return super().compile_seconds() + self._seconds_making_points

    def tune_itself(self, k: int) -> list[OwnTrial]:
        """Each segment was tuned as it was built, in memory, so those trials tell nothing of these searches."""
        return []

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        """The first segment's tuning stands for them all. The self-check's k has none."""
        self._k, tuning = k, self._index.tunings.get(k)
        return {"search": getattr(tuning, mode) if tuning else self.algorithm, "parts": self._index.segment_count}

    def _before_pass(self) -> None:
        """Passes repeat their queries, so all but the first would find their few points cached, and never wait."""
        del self._index
        drop_from_cache(self.path)
        self._open()
        self._index.knn(self._first_point[:0], self._k)  # sets each segment's search up, and reads no point

    def clusters(self) -> None:
        """Building the trees would bring every point into memory."""

    def _open(self) -> None:
        self._index = AdvancedIndex.load(self.path, self.context.threads_to_build, full_check=False)

    def _blocks(self, points: Any, first: int) -> Iterator[Block]:
        step = max(1, _VALUES_PER_BLOCK // points.shape[1])
        for start in range(first, len(points), step):
            began = perf_counter()
            rows = points[start : start + step]
            self._seconds_making_points += perf_counter() - began
            yield Block(rows)
