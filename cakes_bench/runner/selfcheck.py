"""A throwaway index, built before the timed one. It compiles what needs compiling, and exposes a broken library."""

from cakes_bench.algorithms.base import Adapter, Grid
from cakes_bench.config.model import Timing
from cakes_bench.datasets.scan import Nearest, scan
from cakes_bench.datasets.truth import Judge
from cakes_bench.runner.timing import measure
from cakes_bench.runner.tuning import combinations

_QUERIES = 2
_K = 5
_LOWEST_RECALL = 0.5  # at full effort on a few points; only a fault gets less
_ONE_PASS = Timing(budget_seconds=None, passes=1)


class SelfCheckError(Exception):
    pass


def self_check(adapter: Adapter, search_grid: Grid, real: Judge) -> None:
    if not adapter.check_points:
        return
    points = real.points[:: max(1, len(real.points) // adapter.check_points)].copy()
    queries, k = real.queries[:_QUERIES], min(_K, len(points))
    judge = Judge(real.metric, real.measure, points, queries, Nearest.empty(len(queries), k))
    scan(judge.truth, judge.metric, judge.measure, points, queries)
    adapter.build(points)
    adapter.tune_itself(k)
    params, effort = next(combinations(search_grid)), adapter.effort(k)
    if effort is not None:
        params[effort.name] = effort.high
    for mode in ("single", "batch"):
        adapter.configure(k, mode, params)
        recall = judge.score(measure(adapter, queries, k, mode, _ONE_PASS).answers, k).recall_ann
        if recall < _LOWEST_RECALL:
            raise SelfCheckError(
                f"at full effort it found only {recall:.0%} of the {k} nearest among {len(points)} points; "
                "the library may be built wrongly, or lack the precision for this data"
            )
