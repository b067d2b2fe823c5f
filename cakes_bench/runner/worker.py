"""The process that runs one job. It reads the job from stdin, and writes one JSON message a line to stdout."""

import json
import os
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from cakes_bench import terminal
from cakes_bench.algorithms import is_cakes, load_adapter
from cakes_bench.algorithms.base import Adapter, UnsuitedError
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.datasets.loading import load_dataset
from cakes_bench.datasets.truth import Judge, RadiusJudge
from cakes_bench.datasets.workload import Workload
from cakes_bench.errors import InputError
from cakes_bench.machine import package_version
from cakes_bench.results.record import JobRecord
from cakes_bench.runner.contest import K_FOR_A_RADIUS, Contest
from cakes_bench.runner.cores import Cores
from cakes_bench.runner.job import Job

Send = Callable[[str, Any], None]

_LONGEST_REASON = 500


def main() -> None:
    channel, sending = os.fdopen(os.dup(sys.stdout.fileno()), "w"), threading.Lock()
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a library prints must stay out of the messages

    def send(kind: str, content: Any) -> None:
        with sending:
            print(json.dumps([kind, content]), file=channel, flush=True)

    warnings.showwarning = lambda message, *where, **more: send("warning", str(message))
    request = json.load(sys.stdin)
    job = Job.model_validate(request["job"])
    try:
        record = run_job(job, DataFolder(Path(request["data"]), request["offline"], request["mirror"]), send)
    except MemoryError as error:
        record = job.without_figures("out-of-memory", f"an allocation failed: {error}".rstrip(": "))
    except Exception as error:  # whatever a library or the user's code raises becomes the row's reason
        record = job.without_figures("error", _describe(error))
    send("record", record.model_dump_json())


def run_job(job: Job, data_folder: DataFolder, send: Send) -> JobRecord:
    experiment = job.experiment
    send("progress", "loading the data")
    dataset = load_dataset(experiment, data_folder)
    if dataset.checksum != job.checksum:
        raise InputError(f"{dataset.name} is not the data that the run started with; has the file changed?")
    workload = Workload(experiment, dataset, job.size, data_folder, streamed=is_cakes(job.algorithm.name))

    @cache
    def judge(tuning: bool, radius: float | None) -> Judge | RadiusJudge:
        queries = dataset.tuning_queries if tuning else dataset.queries

        def report(share: float) -> None:
            send("progress", f"ground truth {share:.0%}")

        # The ground truth is the harness's work, not the algorithm's.
        send("clock", False)
        with cores.released():
            if radius is None:
                made: Judge | RadiusJudge = workload.judge(queries, max(experiment.k), report)
            else:
                made = workload.radius_judge(queries, radius, report)
        send("clock", True)
        return made

    def progress(activity: str) -> None:
        send("progress", activity)

    adapter = _adapter_for(job)
    with Cores() as cores, terminal.library_waits(progress):
        try:
            rows, answers = Contest(job, adapter, workload, judge, cores, progress).run()
        except UnsuitedError as error:
            return job.without_figures("skipped", str(error))
        timed = judge(False, None) if experiment.k else None
    agreement = workload.agreement_with_file(timed) if isinstance(timed, Judge) else None
    versions = {name: package_version(name) for name in ("cakes-bench", "numpy", *job.packages)}
    return job.record(rows, answers=answers, versions=versions, agreement_with_file=agreement)


def _adapter_for(job: Job) -> type[Adapter]:
    if job.disk is None:
        return load_adapter(job.algorithm.name, job.experiment.folder)
    from cakes_bench.algorithms.cakes_disk import from_disk  # a rival's job must not load the library

    return from_disk(*job.disk, [*job.experiment.k, *[K_FOR_A_RADIUS] * bool(job.experiment.radius)])


def _describe(error: Exception) -> str:
    if isinstance(error, InputError):
        return error.message
    origin = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {str(error)[:_LONGEST_REASON]} ({Path(origin.filename).name}:{origin.lineno})"


if __name__ == "__main__":
    main()
