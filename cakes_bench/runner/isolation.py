"""Running a job in a fresh process, so that a crash, a hang or a flood of memory costs only that job's rows."""

import json
import math
import os
import re
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, TypeAlias, cast

import psutil

from cakes_bench.blas import best_blas_environment
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.machine import in_gigabytes, system_file
from cakes_bench.results.record import JobRecord
from cakes_bench.runner.job import DiskGrant, Job
from cakes_bench.runner.placement import place
from cakes_bench.runner.scratch import remove_stale_scratch, scratch_folder
from cakes_core.common.memory import private_memory

# Hears ("progress", what the job is doing) and ("warning", its text).
Listener: TypeAlias = Callable[[str, str], None]

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)
_POLL_SECONDS = 0.2
_LONGEST_SILENCE_OFF_THE_CLOCK = 4 * 3600
_KEPT_OUTPUT_BYTES = 2000
# Its stdin closes when the run ends, even by `kill -9`. The job could not do this itself while stuck in compiled code.
_WATCHDOG = """
import os, sys
sys.stdin.read()
try:
    os.killpg(int(sys.argv[1]), 9)
finally:
    import shutil
    for scratch in sys.argv[2:]:
        shutil.rmtree(scratch)
"""


def run_isolated(
    job: Job, data_folder: DataFolder, listen: Listener, stop: threading.Event | None = None, unset: Iterable[str] = ()
) -> JobRecord:
    """`unset` names variables of this process that the job must not inherit."""
    remove_stale_scratch(data_folder)
    allowed_bytes, reason, build_bytes = place(job, data_folder)
    if reason:
        return job.without_figures("skipped", reason)
    with ExitStack() as stack:
        if build_bytes:
            try:
                folder = stack.enter_context(scratch_folder(data_folder))
            except OSError as error:
                reason = f"too large for memory, and cannot write to the data folder (--data-dir): {error.strerror}"
                return job.without_figures("skipped", reason)
            job = job.model_copy(update={"disk": DiskGrant(folder, build_bytes)})
        return _supervise(job, data_folder, allowed_bytes, listen, stop, unset)


def _supervise(
    job: Job,
    data_folder: DataFolder,
    allowed_bytes: int,
    listen: Listener,
    stop: threading.Event | None,
    unset: Iterable[str],
) -> JobRecord:
    request = {
        "job": job.model_dump(mode="json"),
        "data": str(data_folder.folder),
        "offline": data_folder.offline,
        "mirror": data_folder.mirror,
    }
    with _worker_process(job.experiment.threads, unset, job.disk.folder if job.disk else None) as process:
        supervisor = _Supervisor(job, process, allowed_bytes, listen)
        with suppress(BrokenPipeError), cast(IO[bytes], process.stdin) as stdin:
            stdin.write(json.dumps(request).encode())
        while (record := supervisor.poll()) is None:
            if stop is not None and stop.is_set():
                return job.without_figures("error", "the run was interrupted")
        return record


@contextmanager
def _worker_process(threads: int, unset: Iterable[str], scratch: Path | None) -> Iterator[subprocess.Popen[bytes]]:
    """A new interpreter, never a fork, with thread counts and BLAS kernels set before it imports anything."""
    inherited = {name: os.environ[name] for name in os.environ.keys() - unset}
    environment = {**best_blas_environment(), **inherited, **dict.fromkeys(_THREAD_VARIABLES, str(threads))}
    package_parent = str(Path(__file__).parents[2])
    if Path(package_parent).name not in ("site-packages", "dist-packages"):  # run from a checkout
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [package_parent, os.environ.get("PYTHONPATH")]))
    command, pipe = [sys.executable, "-P", "-m", "cakes_bench.runner.worker"], subprocess.PIPE
    with (
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment, start_new_session=True) as job,
        subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(job.pid), *([str(scratch)] if scratch else [])],
            stdin=pipe,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        ) as watchdog,
    ):
        try:
            yield job
        finally:
            with suppress(ProcessLookupError, PermissionError):  # macOS refuses a group that holds only zombies
                os.killpg(job.pid, signal.SIGKILL)
            watchdog.kill()


class _Supervisor:
    """Reads a worker's messages, and watches its time and its memory."""

    def __init__(self, job: Job, process: subprocess.Popen[bytes], allowed_bytes: int, listen: Listener) -> None:
        self._job, self._process, self._listen = job, process, listen
        self._messages, self._output = (cast(IO[bytes], pipe).fileno() for pipe in (process.stdout, process.stderr))
        self._open = [self._messages, self._output]
        self._unread, self._printed = bytearray(), b""
        self._memory_allowed, self._system_kills = allowed_bytes, _system_memory_kills()
        self._activity, self._on_the_clock, self._spent = "starting", False, 0.0
        self._last_poll = self._last_message = time.monotonic()

    def poll(self) -> JobRecord | None:
        """Wait briefly, and return the job's record once it has one."""
        ended = self._process.poll() is not None  # asked first, so that all it wrote before ending is read
        readable = select.select(self._open, [], [], 0 if ended else _POLL_SECONDS)[0]
        now = time.monotonic()
        self._spent += (now - self._last_poll) * self._on_the_clock
        self._last_poll = now
        for descriptor in readable:
            if record := self._read(descriptor):
                return record
        if ended and self._messages not in readable:
            return self._death()
        return None if ended else self._breach(now)

    def _read(self, descriptor: int) -> JobRecord | None:
        piece = os.read(descriptor, 1 << 20)
        if not piece:
            self._open.remove(descriptor)
        if descriptor == self._output:
            self._printed = (self._printed + piece)[-_KEPT_OUTPUT_BYTES:]
            return None
        self._unread += piece
        if b"\n" not in piece:
            return None
        *lines, self._unread = self._unread.split(b"\n")
        self._last_message = self._last_poll
        # Anything else was printed while Python was starting, before the worker took the pipe for itself.
        for kind, content in (json.loads(line) for line in lines if line.startswith(b'["')):
            if kind == "record":
                return JobRecord.model_validate_json(content)
            if kind == "clock":
                self._on_the_clock = content
                continue
            self._activity = content if kind == "progress" else self._activity
            self._listen(kind, content)
        return None

    def _breach(self, now: float) -> JobRecord | None:
        limit = self._job.experiment.limits.job_seconds or math.inf
        if self._spent > limit or now - self._last_message > max(limit, _LONGEST_SILENCE_OFF_THE_CLOCK):
            return self._job.without_figures("timeout", f"passed the limit of {limit:g} s while {self._activity}")
        with suppress(psutil.Error):
            if self._memory_held() > self._memory_allowed:
                reason = f"took more than {in_gigabytes(self._memory_allowed)} while {self._activity}"
                return self._job.without_figures("out-of-memory", reason)
        return None

    def _memory_held(self) -> int:
        """A job from disk is not charged for its file's pages, and so not at all where they cannot be told apart."""
        process = psutil.Process(self._process.pid)
        if self._job.disk is None:
            return int(process.memory_info().rss)
        return private_memory(process) if psutil.LINUX else 0

    def _death(self) -> JobRecord:
        code = self._process.returncode
        if code == -signal.SIGKILL and _system_memory_kills() > self._system_kills:
            return self._job.without_figures("out-of-memory", f"the system ran out of memory while {self._activity}")
        how = f"died of signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"
        last_words = self._printed.decode(errors="replace").strip().splitlines()[-1:]
        return self._job.without_figures("error", ": ".join([f"the worker {how} while {self._activity}", *last_words]))


def _system_memory_kills() -> int:
    found = re.search(r"^oom_kill (\d+)", system_file("/proc/vmstat"), re.MULTILINE)
    return int(found[1]) if found else 0
