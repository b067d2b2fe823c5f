"""The user's own index: a subclass of `Adapter`, or a class written for ann-benchmarks."""

import inspect
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from cakes_bench.algorithms.abilities import with_abilities
from cakes_bench.algorithms.base import Adapter, Mode, Params
from cakes_bench.common.errors import InputError

_METRIC_NAMES = {"cosine": "angular", "inner-product": "ip"}
_METRIC_ARGUMENTS = ("metric", "distance")
_DIMENSION_ARGUMENTS = ("dim", "dimension", "dimensions")
# A class that has one of these methods must also have those listed with it.
_COMPANIONS = {
    "prepare_query": ("run_prepared_query", "get_prepared_query_results"),
    "prepare_batch_query": ("run_batch_query", "get_batch_results"),
    "batch_query": ("get_batch_results",),
}


def adapt_class(found: Any, name: str) -> type[Adapter]:
    if isinstance(found, type) and issubclass(found, Adapter):
        if inspect.isabstract(found):
            raise InputError(f"{name} lacks {' and '.join(sorted(found.__abstractmethods__))}")
        return with_abilities(found)
    if not (hasattr(found, "fit") and (hasattr(found, "query") or hasattr(found, "prepare_query"))):
        raise InputError(f"{name} must have `fit` and `query` methods, or subclass cakes_bench.algorithms.Adapter")
    for method, companions in _COMPANIONS.items():
        if hasattr(found, method) and (missing := [other for other in companions if not hasattr(found, other)]):
            raise InputError(f"{name} has {method}, but lacks {' and '.join(missing)}")
    return type(found.__name__, (_AnnBenchmarks,), {"wrapped": found, "has_batches": _has_batches(found)})


def _has_batches(found: type) -> bool:
    """Whether an ann-benchmarks class has a batch search that works.

    The `batch_query` that it inherits from their base class calls `query`. A class that defines `prepare_query` may
    leave `query` as a stub, and then that `batch_query` is of no use.
    """
    if hasattr(found, "prepare_batch_query"):
        return True
    for owner in found.__mro__:
        if "batch_query" in vars(owner) or "query" in vars(owner):
            return hasattr(found, "batch_query")
        if "prepare_query" in vars(owner):
            break
    return False


class _AnnBenchmarks(Adapter):
    """Wraps a class written for ann-benchmarks, and calls it as their runner does.

    Parameters go to the constructor by name, except `query_args`, which goes to `set_query_arguments`. Constructor
    arguments for the metric and the dimension are filled in, if the config does not give them.

    These calls are timed:

    - `fit`.
    - For one query, `run_prepared_query` if the class has `prepare_query`, and otherwise `query`.
    - For a batch, `run_batch_query` if it has `prepare_batch_query`, and otherwise `batch_query`. With neither, the
      queries are timed one by one.

    The constructor, `set_query_arguments`, preparing queries, fetching results and `done` are not timed. `done` is
    called even after a failure, and `get_batch_latencies` is never called. The index's size is the rise in
    `get_memory_usage` during `fit`.
    """

    wrapped: ClassVar[type]
    devices = frozenset({"cpu", "cuda"})  # as the config says
    build_parameters = None
    search_parameters: ClassVar = {"query_args": Any}
    batch_shares_work = True
    check_points = 0  # an unknown index may need many points to train on, and may be meant to have a low recall
    _index: Any = None

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return 2 * data_bytes

    def before_build(self, points: Any) -> Any:
        arguments = dict(self.params)
        for name in inspect.signature(self.wrapped).parameters:
            if name in _METRIC_ARGUMENTS:
                arguments.setdefault(name, _METRIC_NAMES.get(self.context.metric, self.context.metric))
            elif name in _DIMENSION_ARGUMENTS:
                arguments.setdefault(name, self._dimension(points))
        self._index = self.wrapped(**arguments)
        self._prepares = {
            "single": hasattr(self._index, "prepare_query"),
            "batch": hasattr(self._index, "prepare_batch_query"),
        }
        points = self.prepare(points, "batch")  # a copy, since many of these classes normalise in place
        self._kilobytes_before = self._ask("get_memory_usage")
        return points

    def _dimension(self, points: Any) -> int:
        if self.context.metric == "jaccard" and isinstance(points, list):
            return 1 + max(int(members.max(initial=0)) for members in points)
        return len(points[0])

    def build(self, points: Any) -> None:
        self._index.fit(points)

    def after_build(self) -> None:
        before, after = self._kilobytes_before, self._ask("get_memory_usage")
        self._bytes = int(1024 * (after - before)) if before is not None and after and after > before else None

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        if "query_args" in params:
            arguments = params["query_args"]
            self._index.set_query_arguments(*(arguments if isinstance(arguments, list) else [arguments]))
        return params

    def prepare(self, queries: Any, mode: Mode) -> Any:
        if self.context.metric == "jaccard" and isinstance(queries, np.ndarray):  # their runner gives members' ids
            return [np.flatnonzero(row) for row in queries]
        return queries.copy()

    def before_search(self, queries: Any, k: int, mode: Mode) -> None:
        if self._prepares[mode]:
            (self._index.prepare_query if mode == "single" else self._index.prepare_batch_query)(queries, k)

    def search_one(self, query: Any, k: int) -> Any:
        if not self._prepares["single"]:
            return self._index.query(query, k)
        self._index.run_prepared_query()
        return self._index.get_prepared_query_results

    def search_batch(self, queries: Any, k: int) -> Any:
        if self._prepares["batch"]:
            self._index.run_batch_query()
        else:
            self._index.batch_query(queries, k)
        return self._index.get_batch_results

    def count_distances(self, queries: Any, k: int) -> NDArray[np.integer] | None:
        """Count from `dist_comps` in `get_additional`, which is a running total."""
        if self._distances_so_far() is None:
            return None
        totals = [self._distances_so_far()]
        for query in queries:
            self.before_search(query, k, "single")
            self.search_one(query, k)
            totals.append(self._distances_so_far())
        return np.diff(totals)

    def index_bytes(self) -> int | None:
        return self._bytes

    def close(self) -> None:
        self._ask("done")

    def _distances_so_far(self) -> Any:
        return (self._ask("get_additional") or {}).get("dist_comps")

    def _ask(self, optional_method: str) -> Any:
        return getattr(self._index, optional_method, lambda: None)()
