"""The protocol that every benchmarked library is wrapped in."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from cakes_core import Clusters

Mode: TypeAlias = Literal["single", "batch"]
GridStyle: TypeAlias = Literal["default", "wide", "paper"]
Params: TypeAlias = dict[str, Any]
Grid: TypeAlias = dict[str, list[Any]]

VECTOR_METRICS = frozenset({"euclidean", "cosine"})


class Context(NamedTuple):
    """What an experiment fixes for every algorithm."""

    metric: str  # a built-in name, or the user's "module:function"
    threads: int
    seed: int
    folder: Path | None = None  # where the user's modules are
    build_threads: int | None = None

    @property
    def threads_to_build(self) -> int:
        return self.build_threads or self.threads


class Effort(NamedTuple):
    """A whole-number search parameter that buys recall with time. Tuning finds its lowest sufficient value."""

    name: str
    low: int
    high: int


class OwnTrial(NamedTuple):
    """A timing that an algorithm made while tuning itself."""

    params: Params
    mode: Mode
    qps: float
    queries: int
    chosen: bool


class Adapter(ABC):
    """One library's index. The harness makes an instance for each build, and calls it in this order:

    `build`; then for each k, `tune_itself`, and `configure` before each series of searches; last, `index_bytes`.
    Searches return only ids, because the harness recomputes every distance. Short answers and -1 count as misses.
    """

    metrics: ClassVar[frozenset[str] | None] = None  # None: any, the user's own function included
    packages: ClassVar[tuple[str, ...]] = ()  # distributions whose versions the results depend on
    # Parameter names and their types, as pydantic checks them. None for `build_parameters` accepts any name.
    build_parameters: ClassVar[Mapping[str, Any] | None] = {}
    search_parameters: ClassVar[Mapping[str, Any]] = {}
    # A batch is faster than its queries one by one (a matrix multiply, say), so it is timed on larger batches.
    batch_shares_work: ClassVar[bool] = False
    # A throwaway index of this many points compiles the library and checks its answers. 0 leaves that out.
    check_points: ClassVar[int] = 64

    def __init__(self, context: Context, params: Params) -> None:
        self.context = context
        self.params = dict(params)  # reported as they stand after `build`, which may fit them to the data

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        """The parameter values to try when the config names none."""
        return {}

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        """Roughly the most bytes that building and searching take, beyond the data itself."""
        return data_bytes

    @classmethod
    def is_exact(cls, metric: str) -> bool:
        """Whether the answers are promised to equal a float64 scan's, so that any recall below 1 is a fault."""
        return False

    @abstractmethod
    def build(self, points: Any) -> None:
        """Index the points, without changing them. Everything that the searches need is built here, and timed."""

    def effort(self, k: int) -> Effort | None:
        """The search parameter to tune, when the grid gives no values for it."""
        return None

    def tune_itself(self, k: int) -> list[OwnTrial]:
        """Run the library's own tuning, which sees no queries."""
        return []

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        """Set the search parameters, and return those to report."""
        return params

    def prepare(self, queries: Any, mode: Mode) -> Any:
        """Put queries in the container and number type that the library takes. Not timed, so no arithmetic here."""
        return queries

    @abstractmethod
    def search_one(self, query: Any, k: int) -> ArrayLike:
        """The ids nearest to one item of what `prepare` returned, in any shape."""

    def search_batch(self, queries: Any, k: int) -> Sequence[ArrayLike] | NDArray[Any]:
        """One row of ids for each query."""
        return [self.search_one(query, k) for query in queries]

    def count_distances(self, queries: Any, k: int) -> NDArray[np.integer] | None:
        """How many distances each query takes, if the library can tell."""
        return None

    def clusters(self) -> "Clusters | None":
        """The clusters of the index's tree, if it is a CLAM tree."""
        return None

    def index_bytes(self) -> int | None:
        """The size of the index, with its copy of the data."""
        return None


def as_float32(vectors: Any) -> NDArray[np.float32]:
    return np.ascontiguousarray(vectors, dtype=np.float32)
