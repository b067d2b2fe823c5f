"""From interleaved slices to rates that compare, each with a 95% interval.

The model is log(seconds) = the block's own time + its round's slowdown + noise. It is fitted for the least absolute
residuals, as in Tukey's median polish. A row's time is the sum of its blocks' times, so a few costly queries count in
full, however the medians treat noise.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Labels: TypeAlias = NDArray[np.intp]

DISTURBED_LOAD = 0.1  # a slice is disturbed if other work took this share of its cores
# Two processes that run the same code differ in speed by about this much throughout, since their memory layouts differ.
_BETWEEN_PROCESSES = 0.02
_LONE_SLICE = 0.25  # the margin where nothing was timed twice
_SWEEPS, _SMALLEST_RESIDUAL = 300, 0.01
_BORROWED_DEGREES = 2  # degrees of freedom from the other rows' noise, which steady a row with few slices
_MEDIAN_CHANGE = 0.954  # between two normal values, in standard deviations
_MEDIAN_VARIANCE = 1.5  # as a multiple of the mean's


class Slice(NamedTuple):
    """One row's timing of one block of its queries, in one round."""

    row: int
    block: int
    round: int
    queries: int
    seconds: float
    other_load: float  # the share of the row's cores that other work took meanwhile


class Rate(NamedTuple):
    qps: float
    margin: float  # half the width of the interval, in natural logarithms
    noise: float  # the part of that which more rounds would narrow
    passes: list[float]  # the rate of each pass


class Estimate(NamedTuple):
    rates: dict[int, Rate]  # by row
    slowdowns: list[float]  # what each slice's seconds were divided by


def estimate(slices: Sequence[Slice], all_queries: int) -> Estimate:
    """Estimate each row's rate and interval from its slices.

    If a row was timed on fewer than `all_queries`, its interval also includes the sampling error.
    """
    rows, blocks, rounds, queries, seconds, loads = map(np.array, zip(*slices, strict=True))
    disturbed, cells = loads > DISTURBED_LOAD, _labels(rows, blocks)
    # Other work comes and goes within a round, so the slices that it met are a round of their own.
    columns = _labels(rounds, disturbed)
    logs = np.log(np.maximum(seconds, 1e-12))
    effects, sharing = _round_effects(logs, cells, columns, disturbed)
    logs -= effects
    used = ~disturbed | (np.bincount(cells, ~disturbed)[cells] == 0)
    counts = np.bincount(cells[used])
    times = np.array([np.median(logs[used & (cells == cell)]) for cell in range(len(counts))])
    residuals = logs - times[cells]
    # Each slice gives up part of its freedom to its block's time, and part to its round's slowdown.
    freedom = used * (1 - 1 / counts[cells]) * (1 - sharing)
    pooled = _variance(residuals, freedom)
    rates = {}
    for row in np.unique(rows).tolist():
        own = rows == row
        own_cells, firsts = np.unique(cells[own], return_index=True)
        costs, sizes = np.exp(times[own_cells]), queries[own][firsts]
        degrees, borrowed = freedom[own].sum(), min(_BORROWED_DEGREES, freedom[~own].sum())
        if degrees + borrowed:
            variance = (degrees * _variance(residuals[own], freedom[own]) + borrowed * pooled) / (degrees + borrowed)
            weights = np.square(costs / costs.sum()) / counts[own_cells]
            noise = _student(degrees + borrowed) * math.sqrt(_MEDIAN_VARIANCE * variance * weights.sum())
            sampling = _between_blocks(costs, sizes) * math.sqrt(1 - sizes.sum() / all_queries)
        else:
            noise, sampling = _between_blocks(costs, sizes) if len(costs) > 1 else _LONE_SLICE, 0.0
        passes = np.exp(logs[own][: own.sum() // len(costs) * len(costs)]).reshape(-1, len(costs)).sum(axis=1)
        margin = math.hypot(noise, sampling, _BETWEEN_PROCESSES)
        rates[row] = Rate(float(sizes.sum() / costs.sum()), margin, noise, (sizes.sum() / passes).tolist())
    return Estimate(rates, np.exp(effects).tolist())


def estimate_steps(slices: Sequence[Slice]) -> Estimate:
    """Estimate each row's rate over a runbook, whose steps are each timed once.

    The steps may really differ in speed, so a slow one counts in full. The noise is estimated from the median change
    between one step and the next.
    """
    rates = {}
    for row in {one.row for one in slices}:
        queries, seconds = np.transpose([(one.queries, one.seconds) for one in slices if one.row == row])
        changes, noise = np.abs(np.diff(np.log(seconds / queries))), _LONE_SLICE
        if len(changes) > 1:
            deviation = float(np.median(changes)) / _MEDIAN_CHANGE
            noise = _student(len(changes)) * deviation * float(np.linalg.norm(seconds / seconds.sum()))
        qps = float(queries.sum() / seconds.sum())
        rates[row] = Rate(qps, math.hypot(noise, _BETWEEN_PROCESSES), noise, [qps])
    return Estimate(rates, [1.0] * len(slices))


def _round_effects(logs: Floats, cells: Labels, columns: Labels, disturbed: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Return each slice's log slowdown relative to the quiet rounds, and its weight in estimating that slowdown."""
    telling = np.bincount(cells)[cells] > 1  # a block that is timed once says nothing of its round
    voters = np.bincount(columns, telling)[columns]
    known = voters > 1
    if not (telling := telling & known).any():
        return np.zeros(len(logs)), np.zeros(len(logs))
    logs, cells, own_columns = logs[telling], cells[telling], columns[telling]
    effects, weights = np.zeros(columns.max() + 1), np.ones(len(logs))
    for _ in range(_SWEEPS):  # reweighted means come to the same aim as medians, and cannot stick short of it
        times = _weighted_means(logs - effects[own_columns], weights, cells, 0)
        effects = _weighted_means(logs - times[cells], weights, own_columns, len(effects))
        weights = 1 / np.maximum(np.abs(logs - times[cells] - effects[own_columns]), _SMALLEST_RESIDUAL)
    quiet = known & ~disturbed
    level = np.quantile(effects[columns][quiet if quiet.any() else known], 0.25)
    return np.where(known, effects[columns] - level, 0), np.where(telling, 1 / np.maximum(voters, 1), 0)


def _labels(*keys: NDArray[Any]) -> Labels:
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def _weighted_means(values: Floats, weights: Floats, labels: Labels, count: int) -> Floats:
    return np.bincount(labels, weights * values, count) / np.maximum(np.bincount(labels, weights, count), 1e-300)


def _variance(residuals: Floats, freedom: Floats) -> float:
    """The residuals' variance, winsorised at the 90th percentile, since the medians also ignore the worst outliers."""
    if not freedom.any():
        return 0.0
    sizes = np.abs(residuals[freedom > 0])
    return float(np.square(np.minimum(sizes, np.quantile(sizes, 0.9, method="higher"))).sum() / freedom.sum())


def _between_blocks(costs: Floats, sizes: NDArray[Any]) -> float:
    """The relative 95% margin of the mean time per query, treating the blocks as a random sample."""
    if len(costs) < 2:
        return 0.0
    each = costs / sizes
    return _student(len(each) - 1) * float(each.std(ddof=1) / each.mean()) / math.sqrt(len(each))


def _student(degrees: float) -> float:
    """The 97.5th percentile of Student's t."""
    from scipy.special import stdtrit

    return float(stdtrit(max(degrees, 1), 0.975))
