"""The class that every benchmarked library is wrapped in. What only some can do is in `abilities`."""

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cakes_bench.common.devices import CPU, triton_compile_seconds

Mode: TypeAlias = Literal["single", "batch", "join"]
GridStyle: TypeAlias = Literal["default", "wide", "paper"]
Params: TypeAlias = dict[str, Any]
Grid: TypeAlias = dict[str, list[Any]]

Search: TypeAlias = Literal["k-NN", "radius"]

VECTOR_METRICS = frozenset({"euclidean", "cosine", "inner-product"})
_ROWS_PER_CHECK = 4096


class UnsuitedError(Exception):
    """The library cannot do this job, for a reason that shows only once it has the data. The job is skipped."""


class Problem(NamedTuple):
    """What is known of an experiment before its data is in hand."""

    metric: str
    kind: str
    dimension: int
    k: tuple[int, ...]
    radius: tuple[float, ...]
    holds_bytes: bool = False  # known to: every value is a whole number that fits one
    filter: Literal["mask", "values", "lists"] | None = None  # one for all queries, or the columns that they match
    is_join: bool = False
    assume_metric: bool = False
    device: str = CPU
    has_runbook: bool = False


class Context(NamedTuple):
    """What an experiment fixes for every algorithm."""

    metric: str  # a built-in name, or the user's "module:function"
    threads: int
    seed: int
    folder: Path | None = None  # where the user's modules are
    build_threads: int | None = None
    window: int | None = None  # for DTW
    largest_radius: float = 0.0
    assume_metric: bool = False  # the user says that their function is one
    device: str = CPU  # or a GPU, such as "cuda" or "cuda:1"
    url: str | None = None  # of the user's server. It may hold a password, so it is never among the parameters.
    most_points: int | None = None  # that the index will hold, if it is to grow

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

    `build`; then for each k, `tune_itself`, and `configure` before each series of searches; last, `index_bytes`
    and `close`. A radius is tuned and configured as a k of 10 would be. Before a k is timed, `tune_itself` is called
    again if another k has come between, and several instances may be alive at once.

    Searches return only ids, because the harness recomputes every distance. Short answers and -1 count as misses.
    A search may instead return a function that fetches or rearranges its ids, which is called after the clock stops.
    """

    metrics: ClassVar[frozenset[str] | None] = None  # None: any, the user's own function included
    kinds: ClassVar[frozenset[str] | None] = None  # of points; None: all that those metrics compare, but sparse
    devices: ClassVar[frozenset[str]] = frozenset({"cpu"})  # and "cuda", if it searches on a GPU
    searches: ClassVar[frozenset[Search]] = frozenset({"k-NN"})
    approximate: ClassVar[bool] = True  # it may miss neighbours by design, and not only by rounding
    packages: ClassVar[tuple[str, ...]] = ()  # distributions whose versions the results depend on
    # Parameter names and their types, as pydantic checks them. None for `build_parameters` accepts any name.
    build_parameters: ClassVar[Mapping[str, Any] | None] = {}
    search_parameters: ClassVar[Mapping[str, Any]] = {}
    # A batch is faster than its queries one by one (a matrix multiply, say), so it is timed on larger batches.
    batch_shares_work: ClassVar[bool] = False
    # The batch at which it is known to reach its full speed, for gains too small to see in noisy trials.
    full_batch: ClassVar[int] = 1
    needs_grid: ClassVar[bool] = True  # if not, it does without its own when there are no queries to tune on
    defaults: ClassVar[Params | None] = None  # what a user gets who sets nothing; their recall is reported
    forks: ClassVar[bool] = True  # a client is a fork of the built index. Otherwise it gets a pickle, and connects.
    _whole_passes: ClassVar[bool] = False  # its queries are not timed in blocks, since each pass must start afresh
    _releases_gil: ClassVar[bool] = False  # so threads can share a batch, though it has no call for one
    has_batches: ClassVar[bool] = True  # if not, a batch is its queries timed one by one
    # A throwaway index of this many points compiles the library and checks its answers. 0 leaves that out.
    check_points: ClassVar[int] = 64
    cure: ClassVar[str] = "the library may be built wrongly, or lack the precision for this data"  # if that fails
    server: Literal["own", "remote"] | None = None  # the queries cross a socket, to a server that we started or not
    server_pid: int | None = None  # of our own, whose memory and cores are then those that are reported

    def __init__(self, context: Context, params: Params) -> None:
        self.context = context
        self.params = dict(params)  # reported as they stand after `build`, which may fit them to the data

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        """Why it can do none of what is asked, if that is so."""
        if problem.device.partition(":")[0] not in cls.devices:
            return "runs only on a GPU: give --device cuda" if problem.device == CPU else "runs only on the CPU"
        if cls.metrics is not None and problem.metric not in cls.metrics:
            return f"has no {problem.metric} distance, only {', '.join(sorted(cls.metrics))}"
        if problem.kind == "sparse" if cls.kinds is None else problem.kind not in cls.kinds:
            return f"does not take {problem.kind} under {problem.metric}"
        if problem.is_join and cls.is_approximate(problem.metric):
            return "is approximate, and a join is exact"
        if not ((problem.k and "k-NN" in cls.searches) or (problem.radius and "radius" in cls.searches)):
            return f"has no {'k-NN' if problem.k else 'radius'} search"
        return None

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        """Whether it is worth running when the config lists no algorithms."""
        return cls.obstacle(problem) is None

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        """The parameter values to try when the config names none."""
        return {}

    @classmethod
    def grid_for(cls, problem: Problem, style: GridStyle, cardinality: int) -> Grid:
        """For a library whose choices depend on the distance too."""
        return cls.grid(style, cardinality, problem.dimension)

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        """Roughly the most bytes that building and searching take, beyond the data itself."""
        return data_bytes

    @classmethod
    def is_exact(cls, metric: str) -> bool:
        """Whether the answers are promised to equal a float64 scan's, so that any recall below 1 is a fault."""
        return False

    @classmethod
    def is_approximate(cls, metric: str) -> bool:
        return cls.approximate and not cls.is_exact(metric)

    def before_build(self, points: Any) -> Any:
        """Return what `build` is to be given. Not timed, so no indexing here."""
        return points

    @abstractmethod
    def build(self, points: Any) -> None:
        """Index the points, without changing them. Everything that the searches need is built here, and timed."""

    def after_build(self) -> None:  # noqa: B027
        """Take note of the new index. Not timed."""

    def connect(self) -> None:  # noqa: B027
        """Open what a process cannot share, such as a socket. Called in each client, before its first query."""

    def effort(self, k: int) -> Effort | None:
        """The search parameter to tune, when the grid gives no values for it."""
        return None

    def tune_itself(self, k: int) -> list[OwnTrial]:
        """Run the library's own tuning, which sees no queries. Its time counts as building."""
        return []

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        """Set the search parameters, and return those to report."""
        return params

    def prepare(self, queries: Any, mode: Mode) -> Any:
        """Put queries in the container and number type that the library takes. Not timed, so no arithmetic here."""
        return queries

    def _before_pass(self) -> None:  # noqa: B027
        """Called before each series of timed searches, and each batch. Not timed."""

    def before_search(self, queries: Any, k: int, mode: Mode) -> None:  # noqa: B027
        """Called with what the next k-NN search will be given. Not timed."""

    @abstractmethod
    def search_one(self, query: Any, k: int) -> ArrayLike:
        """The ids nearest to one item of what `prepare` returned, in any shape."""

    def search_batch(self, queries: Any, k: int) -> Sequence[ArrayLike] | NDArray[Any]:
        """One row of ids for each query."""
        return self._each(self.search_one, queries, k)

    def _each(self, search: Callable[[Any, Any], ArrayLike], queries: Any, wanted: float) -> list[ArrayLike]:
        if self.context.threads == 1 or not self._releases_gil:
            return [search(query, wanted) for query in queries]
        with ThreadPoolExecutor(self.context.threads) as pool:
            return list(pool.map(lambda query: search(query, wanted), queries))

    def compile_seconds(self) -> float:
        """How long this process has spent compiling the library so far, which is kept out of every time."""
        return triton_compile_seconds(self.context.device)

    def count_distances(self, queries: Any, k: int) -> NDArray[np.integer] | None:
        """How many distances each query takes, if the library can tell."""
        return None

    def index_bytes(self) -> int | None:
        """The size of the index, with its copy of the data."""
        return None

    def close(self) -> None:  # noqa: B027
        """Let go of what the index holds outside this process. Called even after a failure."""


def as_float32(vectors: Any) -> NDArray[np.float32]:
    return np.ascontiguousarray(vectors, dtype=np.float32)


def byte_type(vectors: Any, among: Sequence[Any] = (np.uint8, np.int8)) -> Any:
    """The first of these types that holds every value exactly, or None."""
    blocks = [vectors[start : start + _ROWS_PER_CHECK] for start in range(0, len(vectors), _ROWS_PER_CHECK)]
    with np.errstate(invalid="ignore", over="ignore"):
        return next((one for one in among if all(np.array_equal(rows.astype(one), rows) for rows in blocks)), None)


def unit_rows(vectors: Any) -> Any:
    """Each vector scaled to length 1, in its own number type. Zero stays zero."""
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]
    return vectors / np.maximum(lengths, np.finfo(vectors.dtype).tiny)


def split_rows(ids: NDArray[Any], bounds: NDArray[Any]) -> list[NDArray[Any]]:
    """A sparse matrix's rows, from where each begins and the last ends."""
    return np.split(ids, bounds[1:-1].astype(np.int64))


def saved_size(save: Callable[[str], Any]) -> int | None:
    """For a library that tells its size in no other way. A lack of room for the file is no fault of its own."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "index")
        try:
            save(str(path))
        except (OSError, RuntimeError):
            return None
        return path.stat().st_size
