"""`Adapter`, the base class that wraps a library for benchmarking. Optional features are in `abilities`."""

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
    """Raise this to skip a job, when the data shows that the library cannot do it. The message is the reason."""


class Problem(NamedTuple):
    """The facts about an experiment that decide which adapters can run, and with which grid."""

    metric: str
    kind: str
    dimension: int
    k: tuple[int, ...]
    radius: tuple[float, ...]
    holds_bytes: bool = False  # every value is known to be a whole number that fits in a byte
    # "mask": one filter for all queries. Otherwise each query matches columns of single values, or of lists.
    filter: Literal["mask", "values", "lists"] | None = None
    is_join: bool = False
    assume_metric: bool = False
    device: str = CPU
    has_runbook: bool = False


class Context(NamedTuple):
    """The settings that an experiment gives every adapter, as `self.context`."""

    metric: str  # a built-in name, or the user's "module:function"
    threads: int
    seed: int
    folder: Path | None = None  # where the user's modules are
    build_threads: int | None = None
    window: int | None = None  # for DTW
    largest_radius: float = 0.0
    assume_metric: bool = False  # the user says that their distance function is a metric
    device: str = CPU  # or a GPU, such as "cuda" or "cuda:1"
    url: str | None = None  # of the user's server. It may hold a password, so it is never among the parameters.
    most_points: int | None = None  # under a runbook, the most points that the index will hold at once

    @property
    def threads_to_build(self) -> int:
        return self.build_threads or self.threads


class Effort(NamedTuple):
    """An integer search parameter that trades speed for recall, such as `ef` or `nprobe`.

    Tuning finds the lowest value from `low` to `high` that reaches the target recall.
    """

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
    """The base class that wraps one library's index. Only `build` and `search_one` are required.

    The harness makes an instance for each combination of build parameters, and several may be alive at once. It calls
    the methods in this order:

    1. `before_build`, `build` and `after_build`.
    2. For each k, `tune_itself`. It is called again before that k is timed, if another k has come between.
    3. Before each series of searches, `configure`. The queries go through `prepare`, and then to `search_one` or
       `search_batch`.
    4. `index_bytes` and `close`.

    For a radius search, `tune_itself` and `configure` are given a k of 10.

    Searches return only ids, because the harness recomputes every distance. Short answers and -1 count as misses. To
    keep fetching or rearranging the ids out of the timing, a search may instead return a function with no arguments.
    The harness calls it for the ids after the clock stops.
    """

    metrics: ClassVar[frozenset[str] | None] = None  # the distances it supports; None: any, even a user's function
    kinds: ClassVar[frozenset[str] | None] = None  # the kinds of point it takes; None: any but "sparse"
    devices: ClassVar[frozenset[str]] = frozenset({"cpu"})  # and "cuda", if it searches on a GPU
    searches: ClassVar[frozenset[Search]] = frozenset({"k-NN"})
    approximate: ClassVar[bool] = True  # it may miss neighbours by design, and not only by rounding
    packages: ClassVar[tuple[str, ...]] = ()  # distributions whose versions the results depend on
    # Parameter names and their types, as pydantic checks them. None for `build_parameters` accepts any name.
    build_parameters: ClassVar[Mapping[str, Any] | None] = {}
    search_parameters: ClassVar[Mapping[str, Any]] = {}
    # Set this if a batch is faster than its queries one by one, as in a matrix multiply. Larger batches are then timed.
    batch_shares_work: ClassVar[bool] = False
    # The batch size at which the library is known to reach full speed, if the gain is too small for trials to find.
    full_batch: ClassVar[int] = 1
    needs_grid: ClassVar[bool] = True  # if False, `grid` is ignored when there are no queries to tune on
    defaults: ClassVar[Params | None] = None  # the library's default parameters, whose recall is reported too
    forks: ClassVar[bool] = True  # each client process is a fork; if False, it gets the adapter as a pickle
    _whole_passes: ClassVar[bool] = False  # never time the queries in blocks, since each pass must start afresh
    _releases_gil: ClassVar[bool] = False  # if so, the default batch methods use a thread pool
    has_batches: ClassVar[bool] = True  # if False, batch mode times the queries one by one
    # The self-check builds a throwaway index of about this many points, to compile the library and check its answers.
    # 0 skips it. If it fails, the message ends with `cure`.
    check_points: ClassVar[int] = 64
    cure: ClassVar[str] = "the library may be built wrongly, or lack the precision for this data"
    server: Literal["own", "remote"] | None = None  # if queries go to a server: the harness's, or the user's
    server_pid: int | None = None  # of the harness's server, whose memory and cores are then reported

    def __init__(self, context: Context, params: Params) -> None:
        self.context = context
        self.params = dict(params)  # reported as they stand after `build`, which may fit them to the data

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        """Return the reason why the library cannot run this problem at all, or None if it can."""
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
        """Whether to run this adapter by default, when the config lists no algorithms."""
        return cls.obstacle(problem) is None

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        """The values to try for each parameter. A config's `params` and `grid` override them, name by name."""
        return {}

    @classmethod
    def grid_for(cls, problem: Problem, style: GridStyle, cardinality: int) -> Grid:
        """Like `grid`, but given the whole problem. Override this if the values depend on the distance or filter."""
        return cls.grid(style, cardinality, problem.dimension)

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        """Estimate the peak bytes that building and searching take, beyond the data itself."""
        return data_bytes

    @classmethod
    def is_exact(cls, metric: str) -> bool:
        """Whether the answers are promised to equal a float64 scan's, so that any recall below 1 is a fault."""
        return False

    @classmethod
    def is_approximate(cls, metric: str) -> bool:
        return cls.approximate and not cls.is_exact(metric)

    def before_build(self, points: Any) -> Any:
        """Convert the points to the form that `build` takes. This is not timed, so do no indexing here."""
        return points

    @abstractmethod
    def build(self, points: Any) -> None:
        """Index the points, without changing them. Everything that the searches need is built here, and timed."""

    def after_build(self) -> None:  # noqa: B027
        """A hook for bookkeeping after `build`, such as measuring the index. Not timed."""

    def connect(self) -> None:  # noqa: B027
        """Open anything that processes cannot share, such as a socket.

        When several clients are timed, each client's process calls this before its first query.
        """

    def effort(self, k: int) -> Effort | None:
        """The search parameter that tuning raises to reach the target recall, unless the grid lists values for it."""
        return None

    def tune_itself(self, k: int) -> list[OwnTrial]:
        """Run the library's own tuning, and return its trials. It gets no queries, and its time counts as building."""
        return []

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        """Set the search parameters for the searches that follow. Return the parameters to record in the results."""
        return params

    def prepare(self, queries: Any, mode: Mode) -> Any:
        """Put queries in the container and number type that the library takes. Not timed, so no arithmetic here."""
        return queries

    def _before_pass(self) -> None:  # noqa: B027
        """Called before each series of timed searches, and each batch. Not timed."""

    def before_search(self, queries: Any, k: int, mode: Mode) -> None:  # noqa: B027
        """A hook that gets the query or batch of the next k-NN search, just before it runs. Not timed."""

    @abstractmethod
    def search_one(self, query: Any, k: int) -> ArrayLike:
        """Return the ids of the k points nearest to `query`, which is one item of what `prepare` returned.

        The ids may be a list, or an array of any shape.
        """

    def search_batch(self, queries: Any, k: int) -> Sequence[ArrayLike] | NDArray[Any]:
        """Return one row of ids for each query. By default this calls `search_one` for each."""
        return self._each(self.search_one, queries, k)

    def _each(self, search: Callable[[Any, Any], ArrayLike], queries: Any, wanted: float) -> list[ArrayLike]:
        if self.context.threads == 1 or not self._releases_gil:
            return [search(query, wanted) for query in queries]
        with ThreadPoolExecutor(self.context.threads) as pool:
            return list(pool.map(lambda query: search(query, wanted), queries))

    def compile_seconds(self) -> float:
        """The total time that this process has spent compiling the library. The harness keeps it out of timings."""
        return triton_compile_seconds(self.context.device)

    def count_distances(self, queries: Any, k: int) -> NDArray[np.integer] | None:
        """The number of distances that each query computes, or None if the library cannot tell."""
        return None

    def index_bytes(self) -> int | None:
        """The size of the index in bytes, including its copy of the data, or None if the library cannot tell."""
        return None

    def close(self) -> None:  # noqa: B027
        """Release anything that the index holds outside this process. Called even after a failure."""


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
    """Split a flat array of ids into rows. `bounds` is like a CSR matrix's `indptr`."""
    return np.split(ids, bounds[1:-1].astype(np.int64))


def saved_size(save: Callable[[str], Any]) -> int | None:
    """Measure an index by calling `save` on a temporary path, for a library that cannot report its size.

    Returns None if saving fails, since a full disk should not fail the job.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "index")
        try:
            save(str(path))
        except (OSError, RuntimeError):
            return None
        return path.stat().st_size
