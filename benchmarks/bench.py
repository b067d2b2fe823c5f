"""What the suites share: every data set is loaded once, every index built once, and every search timed once."""

import gc
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from benchmarks import builds
from benchmarks.builds import Build
from benchmarks.cases import FASHION_MNIST, VECTOR_SETS, Case, Settings
from cakes_bench.algorithms import Adapter
from cakes_bench.algorithms.base import Mode, Params
from cakes_bench.config.model import Timing as Budget
from cakes_bench.errors import InputError
from cakes_bench.runner.timing import measure
from cakes_bench.terminal import say

MODES: tuple[Mode, ...] = ("single", "batch")
EXACT_PEERS = ("faiss-flat", "faiss-panorama", "usearch-exact", "sklearn")

_HNSW_PATIENCE = 8  # how many times our own build and tuning hnswlib gets, where only its build is wanted
_TRIAL_SHARE = 0.1  # of a measurement's budget, for each setting that a peer tries
# The fewest queries in a timed batch, whatever the budget: enough for each search to reach its full speed.
_FEWEST_IN_A_BATCH = {"cakes": 1000, "faiss-flat": 1000, "sklearn": 256, "rapidfuzz": 100, "dtaidistance": 4}
_USUAL_FEWEST_IN_A_BATCH = 32
_FEWEST_SINGLE_QUERIES = 8


class Timing(NamedTuple):
    dataset: str
    algorithm: str
    params: Params
    k: int
    mode: Mode
    threads: int
    queries: int
    qps: float  # the median pass
    qps_min: float
    qps_max: float
    recall: float
    exact: bool  # so any recall below 1 is a fault


class Bench:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.timings: list[Timing] = []
        self._measured: dict[tuple[str, str, int, Mode, int], Timing] = {}
        self._cases: dict[str, Case | None] = {}
        self._builds: dict[tuple[str, str], Build] = {}
        self._tuned_for: dict[Adapter, int] = {}
        self._peers: dict[tuple[str, str], dict[int, Adapter]] = {}

    def cases(self, names: Iterable[str] = VECTOR_SETS) -> Iterator[Case]:
        """Those of the named data sets that were asked for and are on this machine."""
        for name in filter(self.wants, names):
            if name not in self._cases:
                try:
                    self._cases[name] = Case(self.settings, name)
                except InputError as error:
                    say(f"Leaving out {name}: {error.message}")
                    self._cases[name] = None
            if case := self._cases[name]:
                yield case

    def wants(self, name: str) -> bool:
        return not self.settings.datasets or name in self.settings.datasets

    def build(self, case: Case, algorithm: str = "cakes") -> Build:
        """The timed build, on two threads, of "hnsw" or of one of our own adapters."""
        key = case.name, algorithm
        if key not in self._builds:
            if algorithm != "hnsw":
                self._builds[key] = builds.build_ours(case, algorithm)
            else:
                searched = case.name == FASHION_MNIST
                limit = math.inf if searched else _HNSW_PATIENCE * self.build(case).total_seconds
                self._builds[key] = builds.build_hnsw(case, limit)
        return self._builds[key]

    def time(
        self, case: Case, algorithm: str, mode: Mode, k: int = 10, threads: int = 1, queries: int | None = None
    ) -> Timing:
        """Time any adapter, by its name in a config, at its best settings, and score its answers.

        It gets as many of the queries as the time budget allows, or just the first `queries`.
        """
        key = case.name, algorithm, k, mode, threads
        if key not in self._measured:
            self._measured[key] = timing = self._measure(case, algorithm, mode, k, threads, queries)
            self.timings.append(timing)
            say(f"  {case.name}, {algorithm}, k={k}, {mode}, {threads} thread(s): {timing.qps:,.1f} QPS")
        return self._measured[key]

    def release(self) -> None:
        """Free the data and the indexes for a suite that needs the memory. The timings stay."""
        self._cases = {name: None for name, case in self._cases.items() if case is None}
        self._builds.clear()
        self._tuned_for.clear()
        self._peers.clear()
        gc.collect()

    def _measure(self, case: Case, algorithm: str, mode: Mode, k: int, threads: int, queries: int | None) -> Timing:
        adapter, params = self._at_its_best(case, algorithm, mode, k)
        adapter.context = adapter.context._replace(threads=threads)
        params = adapter.params | adapter.configure(k, mode, params)
        in_a_batch = _FEWEST_IN_A_BATCH.get(algorithm, _USUAL_FEWEST_IN_A_BATCH)
        fewest = queries or (in_a_batch if mode == "batch" else _FEWEST_SINGLE_QUERIES)
        # The harness gives such a batch its whole budget on each pass, but `fewest` already keeps it large enough.
        seconds = self.settings.seconds / (3 if mode == "batch" and adapter.batch_shares_work else 1)
        passes = measure(adapter, case.queries[:queries], k, mode, Budget(budget_seconds=seconds, min_queries=fewest))
        rates = passes.qps, min(passes.rates), max(passes.rates)
        recall, exact = case.judge.score(passes.answers, k).recall, adapter.is_exact(case.metric)
        return Timing(case.name, algorithm, params, k, mode, threads, len(passes.answers), *rates, recall, exact)

    def _at_its_best(self, case: Case, algorithm: str, mode: Mode, k: int) -> tuple[Adapter, Params]:
        if algorithm == "hnsw":
            adapter = self.build(case, algorithm).adapter
            return adapter, builds.lowest_ef(adapter, case, k)
        if algorithm == "linear" or algorithm.startswith("cakes"):
            adapter = self.build(case, algorithm).adapter
            if self._tuned_for.get(adapter, case.ks[0]) != k:
                adapter.tune_itself(k)
                self._tuned_for[adapter] = k
            return adapter, {}
        seconds, key = self.settings.seconds * _TRIAL_SHARE, (case.name, algorithm)
        if key not in self._peers:
            self._peers[key] = builds.fastest_builds(case, algorithm, seconds)
        adapter = self._peers[key][k]
        return adapter, builds.fastest_search(adapter, case, k, mode, seconds)
