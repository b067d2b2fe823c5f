"""Running a group: as many jobs of one size as fit in memory together.

A group's jobs are timed in interleaved rounds, so only rows of the same group are paired.
"""

from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

from cakes_bench.results.tasks import Task
from cakes_bench.runner.isolation import Host, JobEndedError, Supervisor, isolated
from cakes_bench.runner.job import DiskGrant, Job, Outcome
from cakes_bench.runner.pairing import Pairing
from cakes_bench.runner.placement import memory_left, place
from cakes_bench.runner.scratch import remove_stale_scratch, scratch_folder
from cakes_bench.runner.session import Session

# Hears a job's "progress" and "warning", and the group's "rounds".
Hear: TypeAlias = Callable[[Job, str, str], None]

# A group takes no more jobs once they have run for this long, since nothing is saved until they are timed.
_MOST_UNSAVED_SECONDS = 1800
_P = ParamSpec("_P")
_T = TypeVar("_T")


@dataclass(eq=False)
class _Member:
    job: Job
    supervisor: Supervisor
    resources: ExitStack
    on_end: Callable[["_Member", JobEndedError], None]
    tasks: list[Task] = field(default_factory=list)

    def call(self, method: Callable[Concatenate[Any, _P], _T], *arguments: _P.args, **named: _P.kwargs) -> _T | None:
        """Call a method of the job's `Session`. If the job fails, remove it from the group and return None."""
        try:
            return self.supervisor.call(method, *arguments, **named)
        except JobEndedError as ended:
            self.on_end(self, ended)
            return None


def run_group(jobs: Sequence[Job], host: Host, hear: Hear) -> Generator[Outcome, None, None]:
    """Run the first job, and as many of the others as fit beside it. Those that get no outcome are still to run."""
    remove_stale_scratch(host.data_folder)
    with ExitStack() as stack:
        group = _Group(jobs[0], host, hear, stack)
        group.launch_together(jobs)
        for job in jobs:
            if job.skip_reason or group.has_room_for(job):
                group.admit(job)
                yield from group.take_outcomes()
        for task in jobs[0].tasks:
            group.time(task)
            yield from group.take_outcomes()
        group.finish()
        yield from group.take_outcomes()


class _Group:
    def __init__(self, first: Job, host: Host, hear: Hear, stack: ExitStack) -> None:
        self._host, self._hear, self._stack = host, hear, stack
        self._members: list[_Member] = []
        self._launched: dict[str, _Member] = {}  # by fingerprint, those that wait to be admitted
        self._outcomes: list[Outcome] = []
        self._pairing, self._queries = Pairing(first), 0

    def take_outcomes(self) -> list[Outcome]:
        outcomes, self._outcomes = self._outcomes, []
        return outcomes

    def launch_together(self, jobs: Sequence[Job]) -> None:
        """Start the processes of all the jobs that surely fit, at once. Starting Python can outlast a small job."""
        room = memory_left(jobs[0]) * jobs[0].experiment.timing.paired
        for job in (job for job in jobs if not job.skip_reason):
            if (room := room - job.memory_bytes - job.spare_bytes) >= 0:
                self._launched[job.fingerprint] = self._launch(job, ExitStack())
        for member in list(self._launched.values()):
            try:
                member.supervisor.call(Session.ready)
            except JobEndedError:  # it fails again in its turn
                self._launched.pop(member.job.fingerprint).resources.close()

    def has_room_for(self, job: Job) -> bool:
        if not self._members:
            return True
        if self._members[0].job.disk or not job.experiment.timing.paired:
            return False
        has_time = (
            len(self._members) == 1 or sum(one.supervisor.seconds for one in self._members) < _MOST_UNSAVED_SECONDS
        )
        return has_time and job.memory_bytes + job.spare_bytes <= self._memory_left(job)

    def admit(self, job: Job) -> None:
        """Add a job to the group, and build and tune it. Only the first may use all the memory, or run from disk."""
        if self._members and not job.skip_reason:
            self._start(job, self._memory_left(job), ExitStack())
            return
        allowed_bytes, reason, build_bytes = place(job, self._host.data_folder)
        resources = self._stack.enter_context(ExitStack())
        if build_bytes:
            try:
                disk = DiskGrant(resources.enter_context(scratch_folder(self._host.data_folder)), build_bytes)
                job = job.model_copy(update={"disk": disk})
            except OSError as error:
                reason = f"too large for memory, and cannot write to the data folder (--data-dir): {error.strerror}"
        if reason:
            self._outcomes.append((job, job.without_figures("skipped", reason)))
            return
        keeps_builds = job.experiment.timing.paired and job.memory_bytes + job.spare_bytes <= allowed_bytes
        self._start(job.model_copy(update={"keeps_builds": keeps_builds}), allowed_bytes, resources)

    def time(self, task: Task) -> None:
        if members := [member for member in self._members if task in member.tasks]:
            self._hear(members[0].job, "rounds", f"timing {task}")
            for member in members:
                member.supervisor.activity = f"timing {task.ask}, {task.mode}"
            self._pairing.time(task, members, self._queries)

    def finish(self) -> None:
        for member in list(self._members):
            if record := member.call(Session.finish, self._pairing.slowdowns(member)):
                whole = {"rows": self._pairing.completed(member, record), "seconds": member.supervisor.seconds}
                self._outcomes.append((member.job, record.model_copy(update=whole)))
            member.resources.close()

    def _memory_left(self, job: Job) -> int:
        return memory_left(job, sum(member.supervisor.memory_held() for member in self._members))

    def _launch(self, job: Job, resources: ExitStack) -> _Member:
        worker = isolated(job, self._host, lambda kind, text: self._hear(job, kind, text))
        return _Member(job, self._stack.enter_context(resources).enter_context(worker), resources, self._lose)

    def _start(self, job: Job, allowed_bytes: int, resources: ExitStack) -> None:
        self._hear(job, "progress", "starting")
        member = self._launched.pop(job.fingerprint, None) or self._launch(job, resources)
        member.supervisor.allowed_bytes = allowed_bytes
        self._members.append(member)
        if prepared := member.call(Session.prepare):
            member.tasks, self._queries = prepared

    def _lose(self, member: _Member, ended: JobEndedError) -> None:
        record, had_company = ended.record, member is not self._members[0]
        self._members.remove(member)
        member.resources.close()
        if not (record.status == "out-of-memory" and had_company):  # else it may yet fit in a group of its own
            seconds = member.supervisor.seconds * (record.status == "timeout")
            self._outcomes.append((member.job, record.model_copy(update={"seconds": seconds})))
