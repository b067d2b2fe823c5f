"""What the databases' adapters share."""

from abc import abstractmethod
from typing import Any

import numpy as np

from cakes_bench.algorithms.abilities import Changes, Matches
from cakes_bench.algorithms.base import VECTOR_METRICS, Context, Mode, Params, as_float32
from cakes_bench.algorithms.guardian import Guardian


class Database(Matches, Changes):
    """The base class of the database adapters.

    The data lives in files or in a server, which a `Guardian` removes when the job ends. Each client process opens its
    own connection.
    """

    metrics = VECTOR_METRICS
    kinds = frozenset({"vectors"})
    forks = False
    handle: Any = None  # what is open in this process
    _guardian: Guardian | None = None

    def __init__(self, context: Context, params: Params) -> None:
        super().__init__(context, params)
        self.settings: Params = {}  # of the searches

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("handle", "_guardian", "columns")}

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return 3 * data_bytes + 600 * cardinality + 200_000_000

    @property
    def guardian(self) -> Guardian:
        self._guardian = self._guardian or Guardian()
        return self._guardian

    def prepare(self, queries: Any, mode: Mode) -> Any:
        return as_float32(queries)

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        self.settings = params
        return params

    def build(self, points: Any) -> None:
        self.is_list = [column.dtype.is_nested() for column in self.columns]  # for each; empty with no filter
        self.create(points.shape[1])
        self.add(points, np.arange(len(points)))
        self.index()

    @abstractmethod
    def create(self, dimension: int) -> None:
        """Create an empty table for points of this dimension."""

    @abstractmethod
    def index(self) -> None:
        """Index the rows that were loaded."""

    def search_one(self, query: Any, k: int) -> Any:
        return self.match_one(query, k, ())

    def close(self) -> None:
        self.handle = None
        if self._guardian:
            self._guardian.close()
