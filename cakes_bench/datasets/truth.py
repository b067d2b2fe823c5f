"""Ground truth: cached on disk, and extended from a smaller size when there is one."""

import hashlib
import json
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cakes_bench.common.devices import CPU
from cakes_bench.common.files import replacing
from cakes_bench.datasets.scan import Inside, Nearest
from cakes_bench.datasets.scoring import RadiusScorer, Scorer

_CACHE_VERSION = 1


class TruthCache:
    """The cached ground truths of one series of nested sizes, with a file for each size.

    `identity` must hold everything that decides their contents.
    """

    def __init__(self, data_folder: Path, identity: dict[str, Any]) -> None:
        key = hashlib.sha256(json.dumps([_CACHE_VERSION, identity], sort_keys=True).encode()).hexdigest()
        self._folder = data_folder / "truth" / key[:32]

    def fill(self, scorer: Scorer | RadiusScorer, report: Callable[[int], None], device: str = CPU) -> None:
        covered = self._restore_largest_prefix(len(scorer.points), scorer.truth)
        if covered < len(scorer.points):
            report(covered)
            scorer.fill(covered, report, device)
            self._keep(len(scorer.points), scorer.truth)

    def _restore_largest_prefix(self, cardinality: int, truth: Nearest | Inside) -> int:
        sizes = (int(path.stem) for path in self._folder.glob("*.npz") if path.stem.isdecimal())
        for size in sorted((size for size in sizes if size <= cardinality), reverse=True):
            try:
                with (self._folder / f"{size}.npz").open("rb") as file, np.load(file, allow_pickle=False) as stored:
                    truth.restore(stored)
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                continue  # damaged, so it is computed again
            return size
        return 0

    def _keep(self, cardinality: int, truth: Nearest | Inside) -> None:
        try:
            with replacing(self._folder / f"{cardinality}.npz") as scratch, scratch.open("wb") as file:
                np.savez(file, **truth.stored())
        except OSError as error:  # a read-only data folder costs time, but need not stop the run
            warnings.warn(f"the ground truth is not cached in {self._folder.parent}: {error.strerror}", stacklevel=1)
