"""How long the jobs that are left will take, judged from each algorithm's jobs at other sizes."""

import math
from collections.abc import Iterable, Sequence

from cakes_bench.results.record import JobRecord
from cakes_bench.runner.job import Job


def seconds_left(pending: Iterable[Job], done: Sequence[tuple[Job, JobRecord]]) -> float | None:
    """Estimate the pending jobs' time on one machine. None until each of their algorithms has finished some size."""
    total = 0.0
    for job in pending:
        own = [
            (other.size.cardinality, record)
            for other, record in done
            if other.algorithm == job.algorithm and record.seconds
        ]
        if not own:
            return None
        nearest = sorted(own, key=lambda pair: abs(math.log(pair[0] / job.size.cardinality)))[:2]
        total += min(_scaled(nearest, job.size.cardinality), job.experiment.limits.job_seconds or math.inf)
    return total


def _scaled(known: Sequence[tuple[int, JobRecord]], cardinality: int) -> float:
    """Extrapolate a job's time to another size, from the one or two nearest sizes that are done.

    Building and tuning are taken to grow in proportion to the size. Timing has a budget, so it is taken as fixed,
    unless two sizes show that the whole job grows faster.
    """
    (size, record), (other_size, other) = known[0], known[-1]
    builds = record.rows.get("indexing", [])
    growing = sum(row.get(column) or 0 for row in builds for column in ("build_seconds", "tune_seconds"))
    between = (record.seconds - other.seconds) / (size - other_size) if size != other_size else 0
    return max(0.0, record.seconds + max(growing / size, between) * (cardinality - size))
