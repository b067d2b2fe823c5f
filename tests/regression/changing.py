"""An index that reaches its points through a history of changes."""

import numpy as np

from cakes_bench.algorithms.cakes import DepthFirst, Sketch
from cakes_core import Index

SHARES = (0.5, 0.8, 0.97, 0.996)


class Changing:
    """Points come in pieces, with copies of earlier ones among them. A copy that outlived removal would be found."""

    def build(self, points):
        first, *pieces = np.split(np.arange(len(points)), [int(share * len(points)) for share in SHARES])
        self._index, rows = Index(points[first], self.context.metric, self.context.seed, threads=1), [first]
        for piece in pieces:
            copies = self._index.add(points[: len(piece) // 5 + 1])
            self._index.add(points[piece])
            self._index.knn(points[:1], 1, self.algorithm)
            self._index.remove(copies)
            rows += [np.full(len(copies), -1), piece]
        self._index.knn(points[:1], 1, self.algorithm)
        self._row_by_id, self._bytes = np.concatenate(rows), self._index.nbytes

    def search_one(self, query, k):
        return self._row_by_id[super().search_one(query, k)]


class ChangedSketch(Changing, Sketch):
    pass


class ChangedTree(Changing, DepthFirst):
    pass
