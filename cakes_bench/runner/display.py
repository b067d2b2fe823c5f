"""What a run shows while it works, and what a dry run shows instead.

`local` is the data folder if the jobs run here, so that this machine's memory and disk matter; on a cluster, None.
"""

import math
import re
import threading
from collections.abc import Sequence
from time import monotonic
from typing import Self

from rich.progress import MofNCompleteColumn, TextColumn, TimeElapsedColumn

from cakes_bench.common import terminal
from cakes_bench.common.machine import in_gigabytes
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.datasets.workload import Size
from cakes_bench.results.notation import FROM_DISK, format_qps, format_recall, format_seconds, format_size
from cakes_bench.results.record import JobRecord
from cakes_bench.results.tasks import Task
from cakes_bench.runner.forecast import seconds_left
from cakes_bench.runner.job import Job
from cakes_bench.runner.placement import place

_NOTABLE_WAIT_SECONDS = 2.5
_NOTABLE_SECONDS_LEFT = 60
_POINTS_THAT_TAKE_HOURS = 20_000_000  # over all the jobs


class RunDisplay:
    """Prints a line for each job that ends, with the time left.

    The current step shows in a progress bar on a terminal. In a log, a step that takes long gets a line.
    """

    def __init__(self, pending: Sequence[Job], done: Sequence[tuple[Job, JobRecord]], local: DataFolder | None) -> None:
        self._progress = terminal.progress_bar(
            MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.fields[left]}")
        )
        self._task = self._progress.add_task("", total=len(pending), left="")
        self._total, self._finished = len(pending), 0
        self._pending, self._done = _runnable(pending, local), list(done)
        self._start, self._worked = monotonic(), 0.0
        self._waits: dict[Size, tuple[str, threading.Timer]] = {}
        self._said: set[str] = set()

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(self, *exception: object) -> None:
        for _, timer in self._waits.values():
            timer.cancel()
        if not self._progress.disable:
            self._progress.stop()

    def hear(self, job: Job, kind: str, text: str) -> None:
        step = f"{job.title if kind == 'progress' else f'{format_size(*job.size)} points'}: {text}"
        if kind == "warning":
            self._say_once(f"Warning: {text}")
        elif self._progress.disable:
            self._say_if_it_lasts(job, re.sub(r" \d+%", "", step))
        else:
            self._progress.update(self._task, description=step)

    def finish(self, job: Job, record: JobRecord) -> None:
        self._say_if_it_lasts(job, None)
        self._finished += 1
        left = self._time_left(job, record)
        self._progress.update(self._task, advance=1, left=left)
        if record.agreement_with_file is not None:
            lead = "Checked:" if record.agreement_with_file == 1 else "Warning: only"
            share = math.floor(record.agreement_with_file * 1e5) / 1e3
            self._say_once(f"{lead} {share:g}% of the file's own neighbours agree with the ground truth")
        outcome = f"{record.status}: {record.reason}"
        if record.status == "ok":
            row = next(row for row in record.rows["search"] if row["status"] == "ok")
            task = Task.of_row(row)
            outcome = f"{format_qps(row['qps'])} QPS, recall {format_recall(row['recall'])} ({task.ask}, {task.mode})"
            outcome += FROM_DISK * bool(row.get("from_disk"))
        self._say(f"[{self._finished}/{self._total}] {job.title}: {outcome}" + f"; {left}" * bool(left))

    def _time_left(self, ended: Job, record: JobRecord) -> str:
        self._pending = [job for job in self._pending if job.fingerprint != ended.fingerprint]
        self._done.append((ended, record))
        self._worked += record.seconds
        at_once = max(1, self._worked / max(1, monotonic() - self._start))  # more than one on a cluster
        seconds = (seconds_left(self._pending, self._done) or 0) / at_once
        return f"about {format_seconds(seconds)} left" if seconds >= _NOTABLE_SECONDS_LEFT else ""

    def _say_if_it_lasts(self, job: Job, step: str | None) -> None:
        current, timer = self._waits.get(job.size, (None, None))
        if timer and step != current:
            timer.cancel()
        if step and step != current:
            timer = threading.Timer(_NOTABLE_WAIT_SECONDS, self._say, [f"  {step}..."])
            self._waits[job.size] = step, timer
            timer.start()

    def _say(self, line: str) -> None:
        self._progress.console.print(line, soft_wrap=True)

    def _say_once(self, line: str) -> None:
        if line not in self._said:
            self._said.add(line)
            self._say(line)


def _runnable(jobs: Sequence[Job], local: DataFolder | None) -> list[Job]:
    return [job for job in jobs if not (place(job, local) if local else job).skip_reason]


def outlook(pending: Sequence[Job], done: Sequence[tuple[Job, JobRecord]], local: DataFolder | None) -> str | None:
    """A sentence on how long the pending jobs will take, to print before they start. None if there is no telling."""
    jobs = _runnable(pending, local)
    if seconds := seconds_left(jobs, done):
        machine = "" if local else " on one machine"
        return f"The jobs to run will take about {format_seconds(seconds)}{machine}, judging by the sizes already done."
    if (points := sum(job.size.cardinality for job in jobs)) < _POINTS_THAT_TAKE_HOURS:
        return None
    advice = " The time left is shown once the first size is done, and --max-multiplier stops sooner."
    grows = jobs[-1].size.multiplier > jobs[0].size.multiplier
    return (
        f"The jobs to run index {points / 1e6:,.0f} million points in all, which can take many hours.{advice * grows}"
    )


def print_plan(jobs: Sequence[Job], finished: Sequence[Job], local: DataFolder | None) -> None:
    rows = []
    for job in jobs:
        grid = " ".join(f"{name}={'/'.join(map(str, values))}" for name, values in job.grid.items())
        placement = place(job, local) if local else None
        reason, how = (placement or job).skip_reason, "run"
        if placement and placement.build_bytes and job.disk_needs:
            how = f"run from disk, in a file of about {in_gigabytes(job.disk_needs.file_bytes)}"
        plan = "done" if job in finished else f"skipped: {reason}" if reason else how
        memory = in_gigabytes(job.memory_bytes) if job.memory_bytes else ""
        named = {"points": format_size(*job.size), "algorithm": job.algorithm.title}
        named |= {"threads": str(job.threads)} if len(job.experiment.threads) > 1 else {}
        rows.append({**named, "grid": grid, "memory": memory, "plan": plan})
    experiment, console = jobs[0].experiment, terminal.output()
    asks = ", ".join(dict.fromkeys(task.ask for task in jobs[0].tasks))
    console.print(
        f"{experiment.name}: {experiment.dataset.label}, {jobs[0].metric}, {asks}, "
        f"{' and '.join(jobs[0].modes)}, {jobs[0].variant.words(threads=experiment.threads)}, {len(jobs)} jobs"
    )
    terminal.print_rows(rows)
