"""Timing calls side by side, with the harness's own model of rounds."""

import random
import time
from collections.abc import Callable, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from cakes_bench.runner.rates import Slice, estimate

_ROUNDS = 5


def paired_seconds(calls: Sequence[Callable[[], Any]], quick: bool, clock: str = "perf_counter") -> list[float]:
    """How long each call takes. They take turns in shuffled rounds, after one that only warms up."""
    now, slices = getattr(time, clock), []
    for turn in range(1 + (1 if quick else _ROUNDS)):
        for row in random.sample(range(len(calls)), len(calls)):
            started = now()
            calls[row]()
            slices.append(Slice(row, block=0, round=turn, queries=1, seconds=now() - started, other_load=0))
    rates = estimate(slices[len(calls) :], all_queries=1).rates
    return [1 / rates[row].qps for row in range(len(calls))]


def times_as_fast(ours: Callable[[], Any], theirs: Callable[[], Any], quick: bool) -> float:
    """With one thread for BLAS."""
    with threadpool_limits(1):
        our_seconds, their_seconds = paired_seconds([ours, theirs], quick)
    return their_seconds / our_seconds
