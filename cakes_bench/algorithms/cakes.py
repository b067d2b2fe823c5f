"""CAKES: each of its searches, and `auto`, which picks among them.

The library builds what a search needs on that search's first use. So `build` runs the adapter's own search once, and no
other search, to make all the preparation count as build time.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from numba.core import event
from numpy.typing import NDArray
from pydantic import Field, NonNegativeInt, PositiveInt

from cakes_bench.algorithms.abilities import Allows, Changes, Matches, Radius, Wanted
from cakes_bench.algorithms.base import Grid, GridStyle, Mode, OwnTrial, Params, Problem
from cakes_bench.common.devices import CPU
from cakes_bench.common.naming import import_named, is_import_path
from cakes_core import Clusters, Tuning
from cakes_core.advanced import DISTANCES, GPU_METRICS, AdvancedIndex

# The throwaway index cannot compile what only a large one needs. Numba holds this lock to compile and to load a kernel.
_compiling = event.TimingListener()
event.register("numba:compiler_lock", _compiling)

_LEAF_SIZES = {"default": (1, 8, 64, 512), "wide": (1, 4, 16, 64, 256, 1024), "paper": ()}
_FEWEST_LEAVES = 16  # with fewer, the row would be a scan under the tree's name


class _Cakes(Radius, Allows, Matches, Changes):
    algorithm: str
    packages = ("cakes-bench", "numba")
    kinds = frozenset({"vectors", "bits", "integers", "series", "sets", "strings", "sparse"})
    build_parameters: ClassVar = {
        "leaf_size": PositiveInt,
        "min_radius": Annotated[float, Field(ge=0, allow_inf_nan=False)],
        "max_depth": NonNegativeInt | None,
        "balanced": bool,
        "reorder": bool,
        "adds": NonNegativeInt,
    }
    _made: Any = None
    _among: Any = None
    _titles: Sequence[str] = ()

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return 2 * data_bytes + 200 * cardinality  # the points, and a sketch or the copy that a tree reorders

    @classmethod
    def is_exact(cls, metric: str) -> bool:
        """Pruning rests on the triangle inequality, which a user's function may break."""
        return metric in DISTANCES and DISTANCES[metric].is_metric

    def before_build(self, points: Any) -> Any:
        """Generate any noisy copies here, where it is not timed. `build` frees them once the index has its own copy."""
        self._made = points[:]
        return points

    def build(self, points: Any) -> None:
        points, self._made = points if self._made is None else self._made, None
        adds = min(self.params.get("adds", 0), len(points) // 2)
        edges = np.linspace(len(points) // 2 if adds else len(points), len(points), adds + 1, dtype=int)
        self._titles = self.columns.columns
        self._index = self._new_index(points[: edges[0]], self._attributes(0, edges[0]))
        for start, stop in itertools.pairwise(edges):
            self._index.knn(points[:1], 1, self.algorithm)  # as in use, where a search may build between two adds
            self._index.add(points[start:stop], attributes=self._attributes(start, stop))
        points = points[:1].copy()
        if self.algorithm not in ("auto", "linear"):
            self._index.knn(points, 1, self.algorithm)
        self._bytes = self._index.nbytes  # before counting distances can add to it

    def _attributes(self, start: int, stop: int) -> Any:
        return self.columns[start:stop] if self._titles else None

    def _new_index(self, points: Any, attributes: Any = None) -> AdvancedIndex:
        name, threads, seed = self.context.metric, self.context.threads_to_build, self.context.seed
        metric = import_named(name, self.context.folder) if is_import_path(name) else name
        channels = (
            "last" if name in DISTANCES and "channels" in DISTANCES[name].options and np.ndim(points[0]) > 1 else None
        )
        options = {
            option: self.params[option] for option in self.params.keys() & _Cakes.build_parameters.keys() - {"adds"}
        }
        options |= {"window": self.context.window, "channels": channels, "assume_metric": self.context.assume_metric}
        return AdvancedIndex(
            points, metric, seed, threads, device=self.context.device, attributes=attributes, **options
        )

    def allow(self, mask: NDArray[np.bool_]) -> None:
        ids = np.flatnonzero(mask)
        self._among = ids if ids.nbytes < mask.nbytes else mask

    def search_one(self, query: Any, k: int) -> Any:
        found = self._index.knn(query, k, self.algorithm, self.context.threads, among=self._among).ids
        if self._among is not None:  # A filter's own sketch is built on our clock, and never during a rival's turn.
            self._index.wait_for_builds()
        return found

    def search_batch(self, queries: Any, k: int) -> Any:
        return self.search_one(queries, k)

    def match_one(self, query: Any, k: int, wanted: Wanted) -> Any:
        return self._matching(query, k, {title: [own] for title, own in zip(self._titles, wanted, strict=True)})

    def match_batch(self, queries: Any, k: int, wanted: Sequence[Wanted]) -> Any:
        return self._matching(queries, k, {title: [own[n] for own in wanted] for n, title in enumerate(self._titles)})

    def _matching(self, queries: Any, k: int, match: dict[str, list[Any]]) -> Any:
        found = self._index.knn(queries, k, self.algorithm, self.context.threads, match=match, pad=True).ids
        self._index.wait_for_builds()
        return found

    def add(self, points: Any, ids: NDArray[np.int64]) -> None:
        self._index.add(points)

    def remove(self, ids: NDArray[np.int64]) -> None:
        self._index.remove(ids)

    def settle(self) -> None:
        self._index.wait_for_builds()
        self._bytes = self._index.nbytes

    def within_one(self, query: Any, radius: float) -> Any:
        return self._index.within(query, radius, self.algorithm, self.context.threads)[0].ids

    def within_batch(self, queries: Any, radius: float) -> Any:
        found = self._index.within(queries, radius, self.algorithm, self.context.threads)
        return lambda: [neighbors.ids for neighbors in found]

    def join(self, points: Any, queries: Any, radius: float) -> Any:
        pairs = self._new_index(points).pairs(radius, self.algorithm, self.context.threads)
        return lambda: pairs[:2]

    def prepare(self, queries: Any, mode: Mode) -> Any:
        if mode == "batch" or (isinstance(queries, np.ndarray) and queries.ndim == 2):
            return queries
        return [[query] for query in queries]

    def compile_seconds(self) -> float:
        return super().compile_seconds() + (float(_compiling.duration) if _compiling.done else 0.0)

    def count_distances(self, queries: Any, k: int) -> NDArray[np.integer] | None:
        if self._among is not None or self._titles or self.context.device != CPU:
            return None
        if self.algorithm == "linear":
            return np.full(len(queries), len(self._index))
        return self._index.count_distances(queries, k=k, algorithm=self.algorithm)

    def clusters(self) -> Clusters | None:
        return self._index.clusters()

    def index_bytes(self) -> int:
        """The index's size. Under a filter it is read now, since a filter's sketches are built during the searches."""
        return int(self._index.nbytes if self._titles else self._bytes)


class _TreeSearch(_Cakes):
    needs_grid = False

    @classmethod
    def grid(cls, style: GridStyle, cardinality: int, dimension: int) -> Grid:
        sizes = [size for size in _LEAF_SIZES[style] if size * _FEWEST_LEAVES <= cardinality]
        return {"leaf_size": sizes} if sizes else {}


class DepthFirst(_TreeSearch):
    algorithm = "depth-first"


class _OtherTreeSearch(_TreeSearch):
    @classmethod
    def suits(cls, problem: Problem) -> bool:
        return bool(problem.k)  # the paper's three searches have one radius search between them


class BreadthFirst(_OtherTreeSearch):
    algorithm = "breadth-first"


class RepeatedRnn(_OtherTreeSearch):
    algorithm = "repeated-rnn"


class Linear(_Cakes):
    algorithm = "linear"
    batch_shares_work = True

    @classmethod
    def is_exact(cls, metric: str) -> bool:
        return True

    @classmethod
    def memory(cls, cardinality: int, data_bytes: int) -> int:
        return data_bytes + 20 * cardinality


class _MayHoldSketch(_Cakes):
    batch_shares_work = True
    approximate = False


class Sketch(_MayHoldSketch):
    algorithm = "sketch"

    @classmethod
    def is_exact(cls, metric: str) -> bool:
        return not is_import_path(metric)


class Auto(_MayHoldSketch):
    algorithm = "auto"
    devices = frozenset({"cpu", "cuda"})
    _tunings: Mapping[int, Tuning] = {}

    @classmethod
    def obstacle(cls, problem: Problem) -> str | None:
        if problem.device != CPU and (problem.kind != "vectors" or problem.metric not in GPU_METRICS):
            return f"on a GPU takes only dense vectors, under {', '.join(GPU_METRICS)}"
        return super().obstacle(problem)

    @classmethod
    def is_exact(cls, metric: str) -> bool:
        """Always true: under a user's function it scans, unless `assume_metric` is set.

        If that assumption is wrong and a neighbour is missed, the run fails.
        """
        return True

    def tune_itself(self, k: int) -> list[OwnTrial]:
        if k not in self._tunings:
            self._tunings = {**self._tunings, k: self._index.tune(k=k, match=self._titles or None)}
        tuning = self._tunings[k]
        self._chosen = {"single": tuning.single, "batch": tuning.batch, "join": "auto"}  # a join builds its own index
        self._bytes = self._index.nbytes
        return [
            OwnTrial(
                {"search": trial.algorithm},
                "single" if trial.mode == "single" else "batch",
                trial.qps,
                trial.queries,
                chosen=trial.algorithm == self._chosen[trial.mode],
            )
            for trial in tuning.trials
        ]

    def configure(self, k: int, mode: Mode, params: Params) -> Params:
        # Named outright, so that the timings and the distance counts are those of the search that the row names.
        # Under a filter, or as segments come and go, `auto` itself chooses between that search and a scan.
        is_settled = self._among is None and not self._titles and not self.context.most_points
        self.algorithm = self._chosen[mode] if is_settled else "auto"
        return {"search": self.algorithm}
