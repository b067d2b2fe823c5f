"""A data set at one of an experiment's sizes, with the ground truth for that size."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cakes_bench.common.errors import InputError
from cakes_bench.common.naming import source_digest
from cakes_bench.datasets.augment import Augmented
from cakes_bench.datasets.conditions import Labels
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.datasets.dataset import Dataset, digest
from cakes_bench.datasets.distances import reference_measure
from cakes_bench.datasets.neighborhoods import neighborhoods
from cakes_bench.datasets.rows import AnyPoints, take
from cakes_bench.datasets.scoring import RadiusScorer, Scorer, new_scorer
from cakes_bench.datasets.settings import DataSettings
from cakes_bench.datasets.truth import TruthCache
from cakes_bench.formats import Points

Report = Callable[[int], None]

_FILTERING = 3


class Size(NamedTuple):
    multiplier: int
    cardinality: int


class Workload:
    """The points, queries and filters of an experiment at one size.

    Every smaller size is a prefix of these points, so its ground truth is reused and only extended. If `streamed`, the
    noisy copies are never all in memory: `points` generates those that are asked for.
    """

    def __init__(
        self, settings: DataSettings, dataset: Dataset, size: Size, data_folder: DataFolder, streamed: bool = False
    ) -> None:
        self.dataset = dataset
        self._settings, self._data_folder = settings, data_folder
        self.measure = reference_measure(dataset.metric, settings.folder, settings.window)
        self.points: AnyPoints = dataset.points[: size.cardinality]
        if isinstance(self.points, np.ndarray) and size.multiplier > 1:
            near = neighborhoods(dataset, data_folder.folder) if settings.noise == "manifold" else None
            copies = Augmented(self.points, size.multiplier, settings.epsilon, settings.noise, settings.seed, near)
            self.points = copies if streamed else copies[:]
        # A join is scored on some of its own points.
        self.scored_ids = np.unique(
            np.linspace(0, len(self.points) - 1, settings.queries * settings.is_join, dtype=int)
        )
        if settings.is_join:
            scored = take(self.points, self.scored_ids)
            self.dataset = replace(dataset, queries=scored, tuning_queries=scored)
        # A noisy copy has its original's attributes.
        self.conditions = dataset.conditions
        if self.conditions.is_any and size.cardinality != len(dataset.points):
            self.conditions = self.conditions.take(np.arange(size.cardinality) % len(dataset.points))
        if settings.among:  # one stream of numbers, so that a smaller size's filter is a prefix too
            allowed = np.random.default_rng([settings.seed, _FILTERING]).random(size.cardinality) < settings.among
            passing = self.conditions.passing
            self.conditions = self.conditions._replace(passing=allowed if passing is None else allowed & passing)

    @cached_property
    def labels(self) -> Labels:
        return self.conditions.labels(len(self.dataset.queries) + len(self.dataset.tuning_queries))

    def rows_of(self, for_tuning: bool) -> range:
        """The rows of `conditions` and `labels` that belong to the tuning queries, or to the timed ones."""
        timed = len(self.dataset.queries)
        return range(timed, timed + len(self.dataset.tuning_queries)) if for_tuning else range(timed)

    def scorer(
        self, depth: int, radius: float | None = None, for_tuning: bool = False, report: Report = lambda _: None
    ) -> Scorer | RadiusScorer:
        """Return a scorer that has each query's `depth` true neighbours, or all those within the radius.

        `report` is called with the number of points in each step of the scan.
        """
        queries, groups = self.dataset.tuning_queries if for_tuning else self.dataset.queries, None
        if self.conditions.is_any:
            if (passing := self.conditions.passing) is not None and passing.sum() < depth:
                raise InputError(f"the filter allows only {passing.sum()} points, and k is {depth}")
            groups = self.conditions.take(queries=np.array(self.rows_of(for_tuning), int)).groups(len(queries))
            if groups and not any(len(ids) for _, ids in groups):
                raise InputError("match: no point has the values of any query")
        scorer = new_scorer(self.dataset.metric, self.measure, self.points, queries, depth, radius, groups)
        asked: dict[str, Any] = {"depth": depth} if radius is None else {"radius": radius}
        # Equal queries may ask for other values.
        asked |= {"for_tuning": for_tuning} if self.conditions.queries is not None else {}
        self._cache(queries, **asked).fill(scorer, report, self._settings.device)
        return scorer

    def _cache(self, queries: Points, **asked: float) -> TruthCache:
        settings, metric = self._settings, self.dataset.metric
        identity = {
            "data": self.dataset.identity,
            "queries": digest(queries),
            "metric": [metric, source_digest(metric, settings.folder)],
            # NumPy does not promise the same random stream in another version.
            "noise": [settings.noise, settings.epsilon, settings.seed, np.__version__],
            **({} if settings.window is None else {"window": settings.window}),
            **({"filter": ["among", settings.among]} if settings.among else {}),
            **asked,
        }
        return TruthCache(self._data_folder.folder, identity)

    def agreement_with_file(self, scorer: Scorer) -> float | None:
        """The share of the file's own neighbours that are true ones, allowing for its float32 near-ties."""
        theirs = self.dataset.neighbors
        if theirs is None or scorer.groups or len(scorer.points) != len(self.dataset.points):
            return None
        depth = min(theirs.shape[1], scorer.truth.ids.shape[1])
        return scorer.score(theirs[: len(scorer.queries)], depth).recall_float32
