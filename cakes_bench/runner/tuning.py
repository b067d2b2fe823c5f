"""Choosing parameters: the fastest that reach the target recall, or failing that the most accurate."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from cakes_bench.algorithms.base import Effort, Grid, Params
from cakes_bench.datasets.scoring import Score
from cakes_bench.results.tasks import Task

_RESOLUTION = 32  # bisection ends when the effort is known to one part in this many
_PLATEAU_DOUBLINGS = 3
_PLATEAU_GAIN = 0.001
_CHEAP_QPS = 1000
_HOPELESS_SLOWDOWN = 4


@dataclass(eq=False)
class Trial:
    """Some search parameters, tried on the tuning queries."""

    search_params: Params
    params: Params  # as reported: the build's and the search's
    task: Task
    queries: int
    qps: float
    score: Score

    @property
    def recall(self) -> float:
        return self.score.recall_float32


def combinations(grid: Grid) -> Iterator[Params]:
    """Every choice of one value for each parameter. An empty grid has one: no parameters."""
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))


def sweep(run: Callable[[Params], Trial], grid: Grid, effort: Effort | None, target: float) -> list[Trial]:
    """Return a trial for each combination of search parameters, at the lowest effort that reaches the target."""
    if effort is None:
        return [run(params) for params in combinations(grid)]
    return [_lowest_sufficient(run, params, effort, target) for params in combinations(grid)]


def finalists(trials: Sequence[Trial], target: float) -> list[Trial]:
    """The trials that are close enough for one rough timing to have put them in the wrong order.

    They reach the target recall or, if none does, tie for the best recall. Those that are four or more times slower
    than the fastest of them are left out.
    """
    best = max(min(trial.recall, target) for trial in trials)
    accurate = [trial for trial in trials if trial.recall >= best]
    return [trial for trial in accurate if _HOPELESS_SLOWDOWN * trial.qps > max(other.qps for other in accurate)]


def _lowest_sufficient(run: Callable[[Params], Trial], others: Params, effort: Effort, target: float) -> Trial:
    """Double the effort until recall reaches the target, then bisect to within about 3%.

    The bisection goes by recall alone, so timing noise cannot affect it. If the effort reaches its limit or recall
    levels off first, this returns the most accurate trial.
    """
    short, value = effort.low - 1, effort.low
    climb = [run({**others, effort.name: value})]
    while climb[-1].recall < target:
        if value >= effort.high or _has_levelled_off(climb):
            return max(climb, key=lambda trial: trial.recall)
        short, value = value, min(2 * value, effort.high)
        climb.append(run({**others, effort.name: value}))
    best = climb[-1]
    while value - short > max(1, value // _RESOLUTION):
        middle = (short + value) // 2
        trial = run({**others, effort.name: middle})
        if trial.recall >= target:
            best, value = trial, middle
        else:
            short = middle
    return best


def _has_levelled_off(climb: Sequence[Trial]) -> bool:
    """Whether the last three doublings of the effort were costly, and gained under 0.001 in recall.

    Costly means that the rate fell to under a third, and to under 1,000 queries a second. That test is needed because a
    library may ignore values below its own minimum. Those gain nothing either, but higher ones would.
    """
    if len(climb) <= _PLATEAU_DOUBLINGS:
        return False
    earlier, latest = climb[-1 - _PLATEAU_DOUBLINGS], climb[-1]
    costly = latest.qps < min(_CHEAP_QPS, earlier.qps / 3)
    return costly and latest.recall - earlier.recall < _PLATEAU_GAIN
