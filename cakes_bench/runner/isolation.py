"""Running a job in a fresh process, so that a crash, a hang or running out of memory loses only that job's rows."""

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
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import IO, Any, Concatenate, NamedTuple, ParamSpec, TypeAlias, TypeVar, cast

import psutil

from cakes_bench.common.instructions import avx2_environment, best_blas_environment
from cakes_bench.common.machine import in_gigabytes, system_file
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.results.record import JobRecord
from cakes_bench.results.schema import Status
from cakes_bench.runner.job import Job
from cakes_core.advanced import private_memory

# Hears ("progress", what the job is doing) and ("warning", its text).
Listener: TypeAlias = Callable[[str, str], None]

_THREAD_LIBRARIES = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMBA_NUM", "RAYON_NUM")
# NumPy asks for huge pages and a rival's `malloc` does not, unless glibc is told to. Other systems ignore this.
_HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}
_P = ParamSpec("_P")
_T = TypeVar("_T")
_POLL_SECONDS = 0.2
_LONGEST_SILENCE_OFF_THE_CLOCK = 4 * 3600
_KEPT_OUTPUT_BYTES = 2000
# Kills the job and removes its scratch folder when its stdin closes, as it does even if the run gets `kill -9`.
# It is a separate process, since the job could not do this while stuck in compiled code.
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


class JobEndedError(Exception):
    """The job failed or was skipped."""

    def __init__(self, record: JobRecord) -> None:
        self.record = record


class Host(NamedTuple):
    """Where jobs run."""

    data_folder: DataFolder
    unset: Iterable[str] = ()  # variables of this process that a job must not inherit
    stop: threading.Event | None = None  # ends the jobs, as Ctrl-C would


@contextmanager
def isolated(job: Job, host: Host, listen: Listener) -> Iterator["Supervisor"]:
    """Start a job's worker process, and yield its supervisor.

    The worker is a new interpreter, never a fork, so its thread counts and BLAS kernels are set before any import.
    """
    inherited = {name: os.environ[name] for name in os.environ.keys() - host.unset}
    threads = {f"{library}_THREADS": str(job.threads) for library in _THREAD_LIBRARIES}
    environment = {**_HUGE_PAGES, **best_blas_environment(), **inherited, **threads}
    environment |= avx2_environment() if job.experiment.instructions == "avx2" else {}
    package_parent = str(Path(__file__).parents[2])
    if Path(package_parent).name not in ("site-packages", "dist-packages"):  # run from a checkout
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [package_parent, os.environ.get("PYTHONPATH")]))
    ours, theirs = Pipe()
    with (
        ours,
        theirs,
        subprocess.Popen(
            [sys.executable, "-P", "-m", "cakes_bench.runner.worker", str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            pass_fds=[theirs.fileno()],
            env=environment,
            start_new_session=True,
        ) as worker,
        subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(worker.pid), *([job.disk.folder] if job.disk else [])],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        ) as watchdog,
    ):
        try:
            theirs.close()
            with suppress(OSError):  # if it has died, the first call says so
                ours.send((job, host.data_folder))
            yield Supervisor(job, worker, ours, listen, host.stop)
        finally:
            _signal_group(worker, signal.SIGKILL)
            watchdog.kill()


def _signal_group(leader: subprocess.Popen[bytes], number: signal.Signals) -> None:
    with suppress(ProcessLookupError, PermissionError):  # macOS refuses a group that holds only zombies
        os.killpg(leader.pid, number)


class Supervisor:
    """Calls the methods of a worker's `Session`, and watches its time and its memory meanwhile."""

    def __init__(
        self,
        job: Job,
        process: subprocess.Popen[bytes],
        channel: Connection,
        listen: Listener,
        stop: threading.Event | None,
    ) -> None:
        self._job, self._process, self._channel, self._listen, self._stop = job, process, channel, listen, stop
        self._output = cast(IO[bytes], process.stdout)
        self._open: list[Any] = [channel, self._output]
        self.allowed_bytes, self._system_kills = math.inf, _system_memory_kills()
        self._printed, self._on_the_clock, self._spent = b"", False, 0.0
        self.activity, self.seconds = "starting", 0.0  # the seconds leave out its waiting

    def call(self, method: Callable[Concatenate[Any, _P], _T], *arguments: _P.args, **named: _P.kwargs) -> _T:
        """Call a method of the worker's `Session`, and return the result. Raises JobEndedError if the job ends.

        Between calls the worker and its children are suspended, so that not even a spinning thread pool takes a core.
        """
        _signal_group(self._process, signal.SIGCONT)
        with suppress(OSError):
            self._channel.send((method.__name__, arguments, named))
        last_poll = last_message = time.monotonic()
        while True:
            ended = self._process.poll() is not None  # asked first, so that all it wrote before ending is read
            readable = select.select(self._open, [], [], 0 if ended else _POLL_SECONDS)[0]
            now = time.monotonic()
            self.seconds += now - last_poll
            self._spent, last_poll = self._spent + (now - last_poll) * self._on_the_clock, now
            if self._output in readable:
                self._read_output()
            if self._channel in readable:
                kind, content = self._receive()
                if kind == "result":
                    _signal_group(self._process, signal.SIGSTOP)
                    self._check_limits(0)
                    return cast(_T, content)
                last_message = now
            elif ended:
                raise self._death()
            self._check_limits(now - last_message)

    def memory_held(self) -> int:
        """The worker's resident bytes.

        For a job from disk, the pages of its mapped file are left out. Only Linux can tell those apart, so elsewhere
        such a job counts as 0.
        """
        with suppress(psutil.Error):
            process = psutil.Process(self._process.pid)
            if self._job.disk is None:
                return int(process.memory_info().rss)
            return private_memory(process) if psutil.LINUX else 0
        return 0

    def _read_output(self) -> None:
        if not (piece := os.read(self._output.fileno(), 1 << 20)):
            self._open.remove(self._output)
        self._printed = (self._printed + piece)[-_KEPT_OUTPUT_BYTES:]

    def _receive(self) -> tuple[str, Any]:
        try:
            kind, content = self._channel.recv()
        except (EOFError, OSError):
            self._open.remove(self._channel)
            return "closed", None
        if kind == "failure":
            raise JobEndedError(content)
        if kind == "clock":
            self._on_the_clock = content
        elif kind != "result":
            self.activity = content if kind == "progress" else self.activity
            self._listen(kind, content)
        return kind, content

    def _check_limits(self, silence: float) -> None:
        if self._stop is not None and self._stop.is_set():
            raise InterruptedError("the run was interrupted")
        limit = self._job.experiment.limits.job_seconds or math.inf
        if self._spent > limit or silence > max(limit, _LONGEST_SILENCE_OFF_THE_CLOCK):
            raise self._failure("timeout", f"passed the limit of {limit:g} s")
        if self.memory_held() > self.allowed_bytes:
            raise self._failure("out-of-memory", f"took more than {in_gigabytes(self.allowed_bytes)}")

    def _death(self) -> JobEndedError:
        code = self._process.returncode
        if code == -signal.SIGKILL and _system_memory_kills() > self._system_kills:
            return self._failure("out-of-memory", "the system ran out of memory")
        how = f"died of signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"
        return self._failure(
            "error", f"the worker {how}", *self._printed.decode(errors="replace").strip().splitlines()[-1:]
        )

    def _failure(self, status: Status, what: str, *last_words: str) -> JobEndedError:
        return JobEndedError(
            self._job.without_figures(status, ": ".join([f"{what} while {self.activity}", *last_words]))
        )


def _system_memory_kills() -> int:
    found = re.search(r"^oom_kill (\d+)", system_file("/proc/vmstat"), re.MULTILINE)
    return int(found[1]) if found else 0
