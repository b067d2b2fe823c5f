"""FPSim2: a scan of chemical fingerprints in the order of their bit counts, which bound their Tanimoto similarity."""

from typing import Any

import numpy as np
from FPSim2.FPSim2lib import GenericSearch

from cakes_bench.algorithms.abilities import Radius, as_pairs
from cakes_bench.algorithms.base import Mode

_TANIMOTO = 0


class Scan(Radius):
    """Calls FPSim2's search kernel as its engine does. The engine itself takes only databases made from molecules."""

    metrics = frozenset({"jaccard"})
    kinds = frozenset({"bits"})
    packages = ("fpsim2",)
    approximate = False
    _releases_gil = True

    def build(self, points: Any) -> None:
        rows = _as_rows(points)
        self._rows = rows[np.argsort(rows[:, -1], kind="stable")]
        self._counts = self._rows[:, -1].astype(np.float64)

    def prepare(self, queries: Any, mode: Mode) -> Any:
        return _as_rows(queries)

    def search_one(self, query: Any, k: int) -> Any:
        return GenericSearch(query, self._rows, 0.0, k, _TANIMOTO, 0, len(self._rows))["mol_id"]

    def within_one(self, query: Any, radius: float, first: int = 0) -> Any:
        least = max(0.0, float(np.nextafter(np.float32(1 - radius), -1)))  # its similarities are float32
        count = int(query[-1])
        start, stop = np.searchsorted(self._counts, [least * count, count / least + 1 if least else np.inf]).tolist()
        start = max(start, first)
        return GenericSearch(query, self._rows, least, 0, _TANIMOTO, start, stop)["mol_id"] if start < stop else []

    def join(self, points: Any, queries: Any, radius: float) -> Any:
        """Compare each row only with the later rows, as FPSim2's own symmetric distance matrix does."""
        self.build(points)
        rows = self._each(
            lambda row, radius: self.within_one(self._rows[row], radius, row + 1), range(len(points)), radius
        )
        return lambda: as_pairs([rows[row] for row in np.argsort(self._rows[:, 0])])

    def index_bytes(self) -> int:
        return int(self._rows.nbytes)


def _as_rows(bits: Any) -> Any:
    """Pack fingerprints as the kernel takes them: each row is an id, the bits in 64-bit words, and the bit count."""
    packed = np.packbits(bits, axis=1)
    words = np.pad(packed, [(0, 0), (0, -packed.shape[1] % 8)]).view(np.uint64)
    return np.column_stack([np.arange(len(bits), dtype=np.uint64), words, bits.sum(axis=1, dtype=np.uint64)])
