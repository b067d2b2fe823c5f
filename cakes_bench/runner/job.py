"""A job: one algorithm of an experiment, at one size and on one number of threads."""

from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from pydantic import BaseModel, ConfigDict

from cakes_bench.algorithms.base import Context, Grid, Mode
from cakes_bench.common.machine import describe_machine
from cakes_bench.config import AlgorithmSpec, Experiment
from cakes_bench.datasets.workload import Size
from cakes_bench.results.notation import format_size
from cakes_bench.results.record import JobRecord
from cakes_bench.results.schema import TABLES, Row, Status, encode_params
from cakes_bench.results.tasks import Task
from cakes_bench.results.variants import Variant


class DiskNeeds(NamedTuple):
    """The estimated needs of a job, if it were to run from disk."""

    file_bytes: int
    loaded_bytes: int  # the data set without its noisy copies, which stays in memory


class DiskGrant(NamedTuple):
    """The scratch folder and the build memory that are given to a job that runs from disk."""

    folder: Path
    build_bytes: int


class Job(BaseModel):
    model_config = ConfigDict(frozen=True)

    experiment: Experiment
    algorithm: AlgorithmSpec
    size: Size
    threads: int
    metric: str
    checksum: str  # of the data set and its filters, which the job loads for itself
    runbook: Any = None  # a `Runbook`
    grid: Grid = {}  # the adapter's grid, overlaid with the config's
    packages: tuple[str, ...] = ()
    adapter_digest: str = ""  # of the source of a built-in adapter
    memory_bytes: int = 0  # an estimate, with one index at a time
    spare_bytes: int = 0  # extra memory to keep the best builds so far, and time them against the next
    keeps_builds: bool = True  # the machine has room for `spare_bytes`
    disk_needs: DiskNeeds | None = None
    disk: DiskGrant | None = None
    skip_reason: str | None = None
    fingerprint: str = ""

    @property
    def title(self) -> str:
        return self.variant.after(f"{self.algorithm.title} on {format_size(*self.size)}")

    @property
    def variant(self) -> Variant:
        return Variant.of_config(dict(self.experiment) | {"threads": self.threads})

    @property
    def tasks(self) -> list[Task]:
        experiment = self.experiment
        asks = [*((k, None) for k in experiment.k), *((None, radius) for radius in experiment.radius)]
        ways: list[tuple[Mode, int]] = [(mode, 1) for mode in self.modes]
        ways += [("single", count) for count in sorted(experiment.clients) if count > 1]
        return [Task(k, mode, radius, clients) for k, radius in asks for mode, clients in ways]

    @property
    def modes(self) -> list[Mode]:
        """The modes to time. Clients and runbooks ask one query at a time, so they need "single"."""
        given = () if self.runbook else self.experiment.modes
        return [*given, "single"] if (self.runbook or self.experiment.clients) and "single" not in given else [*given]

    @property
    def context(self) -> Context:
        experiment = self.experiment
        return Context(
            self.metric,
            self.threads,
            experiment.seed,
            experiment.folder,
            experiment.build_threads,
            experiment.window,
            max(experiment.radius, default=0.0),
            experiment.assume_metric,
            experiment.device,
            self.algorithm.url,
            self.runbook and int(self.runbook.sizes.max()),
        )

    def record(
        self,
        rows: dict[str, list[Row]],
        status: Status = "ok",
        reason: str | None = None,
        selectivity: float | None = None,
        gpu: str | None = None,
        **more: Any,
    ) -> JobRecord:
        """Make the job's record from measured rows, adding the columns that identify the job and the machine."""
        machine = describe_machine() | ({"gpu": gpu} if gpu else {})
        identity = {
            "experiment": self.experiment.name,
            "dataset": self.experiment.dataset.label,
            "metric": self.metric,
            **self.size._asdict(),
            "algorithm": self.algorithm.title,
            "adapter": self.algorithm.name,
            "params": encode_params(self.algorithm.params),
            "status": status,
            "reason": reason,
            "machine": machine["name"],
            "threads": self.context.threads_to_build,
            "selectivity": selectivity,
            "from_disk": self.disk is not None,
        }
        whole = {
            table: [identity | self.variant.as_columns(TABLES[table]) | row for row in measured]
            for table, measured in rows.items()
        }
        limit = self.experiment.limits.job_seconds
        return JobRecord(status=status, reason=reason, rows=whole, machine=machine, job_seconds=limit, **more)

    def without_figures(self, status: Status, reason: str) -> JobRecord:
        """The rows of a job that was skipped or failed."""
        searches = [task._asdict() for task in self.tasks]
        return self.record({"search": searches, "indexing": [{}]}, status, " ".join(reason.split()))


Outcome: TypeAlias = tuple[Job, JobRecord]
