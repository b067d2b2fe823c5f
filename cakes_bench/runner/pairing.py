"""Timing a group's jobs in interleaved rounds, and adding the rates, intervals and slices to their rows."""

import math
import random
import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, Concatenate, NamedTuple, ParamSpec, Protocol, TypeVar

import numpy as np

from cakes_bench.results.load import own_p99
from cakes_bench.results.record import JobRecord
from cakes_bench.results.schema import Row
from cakes_bench.results.tasks import Task
from cakes_bench.runner.cores import best_cores
from cakes_bench.runner.job import Job
from cakes_bench.runner.rates import Estimate, Rate, Slice, estimate_steps
from cakes_bench.runner.rounds import Timed, interleave, lay_out
from cakes_bench.runner.session import Session

_P = ParamSpec("_P")
_T = TypeVar("_T")


class Member(Protocol):
    job: Job

    def call(self, method: Callable[Concatenate[Any, _P], _T], *arguments: _P.args, **named: _P.kwargs) -> _T | None:
        """Call a method of the job's `Session`. Returns None if the job has ended."""


class _Timings(NamedTuple):
    columns: Row  # of the search table
    slices: list[Row]


class Pairing:
    def __init__(self, first: Job) -> None:
        self._timing, self._runbook = first.experiment.timing, first.runbook
        self._name, self._shuffler = uuid.uuid4().hex[:8], random.Random(0)
        self._timings: dict[Member, dict[Task, _Timings]] = defaultdict(dict)

    def time(self, task: Task, members: Sequence[Member], queries: int) -> None:
        cores = best_cores()
        begun = {row: found for row, one in enumerate(members) if (found := one.call(Session.begin, task, cores))}
        layouts = lay_out({row: probe for row, (_, probe) in begun.items() if probe}, queries, self._timing)

        def time_slice(row: int, block: int) -> Timed | None:
            return members[row].call(Session.time_slice, layouts[row], block)

        slices, (rates, slowdowns) = (
            self._follow_runbook(members, list(begun))
            if self._runbook
            else interleave(layouts, time_slice, queries, self._timing, self._shuffler)
        )
        for row, rate in rates.items():
            shared = {**task._asdict(), "params": begun[row][0], "timing_group": self._name}
            own = [
                {**shared, **one._asdict(), "slowdown": slowdown}
                for one, slowdown in zip(slices, slowdowns, strict=True)
                if one.row == row
            ]
            self._timings[members[row]][task] = _Timings(shared | _rate_columns(rate, slowdowns), own)

    def slowdowns(self, member: Member) -> dict[Task, list[float]]:
        return {task: [row["slowdown"] for row in own.slices] for task, own in self._timings[member].items()}

    def completed(self, member: Member, record: JobRecord) -> dict[str, list[Row]]:
        """Return the rows of a member's record, by table, with the rates and the slices added."""
        timings = self._timings[member]
        search = [row | timings.get(Task.of_row(row), _Timings({}, [])).columns for row in record.rows["search"]]
        slices = [{name: row[name] for name in row.keys() - {"row"}} for own in timings.values() for row in own.slices]
        return {
            **record.rows,
            "search": [row | {"p99_ms": own_p99(row)} for row in search],
            **member.job.record({"slices": slices}, selectivity=search[0]["selectivity"]).rows,
        }

    def _follow_runbook(self, members: Sequence[Member], live: list[int]) -> tuple[list[Slice], Estimate]:
        """Take the members through the runbook in turns. A round is one search step and the changes before it."""
        slices = []
        for number in range(sum(step.operation == "search" for step in self._runbook.steps)):
            for row in self._shuffler.sample(live, len(live)):
                if found := members[row].call(Session.advance):
                    slices.append(Slice(row, number, number, found[0], *found[1]))
                else:
                    live.remove(row)
        slices = [one for one in slices if one.row in live]
        return slices, estimate_steps(slices)


def _rate_columns(rate: Rate, slowdowns: Sequence[float]) -> Row:
    return {
        "qps": rate.qps,
        "qps_low": rate.qps / math.exp(rate.margin),
        "qps_high": rate.qps * math.exp(rate.margin),
        "passes": len(rate.passes),
        "qps_min": min(rate.qps, *rate.passes),
        "qps_max": max(rate.qps, *rate.passes),
        "slowdown": max(1.0, float(np.quantile(slowdowns, 0.9))),
    }
