"""The jobs that are still to run. They run one group at a time, smallest size first."""

from collections.abc import Generator, Sequence
from contextlib import closing

from cakes_bench.datasets.workload import Size
from cakes_bench.runner.group import Hear, run_group
from cakes_bench.runner.isolation import Host
from cakes_bench.runner.job import Job, Outcome


class Backlog:
    def __init__(self, pending: Sequence[Job]) -> None:
        self.pending = list(pending)

    def of_size(self, size: Size) -> list[Job]:
        return [job for job in self.pending if job.size == size]

    def note(self, outcome: Outcome) -> Outcome:
        self.pending = [job for job in self.pending if job.fingerprint != outcome[0].fingerprint]
        return outcome

    def run(self, host: Host, hear: Hear) -> Generator[Outcome, None, None]:
        """Run all the pending jobs on this machine, and yield each outcome."""
        while self.pending:
            with closing(run_group(self.of_size(self.pending[0].size), host, hear)) as outcomes:
                yield from map(self.note, outcomes)
