"""Pinning a job to its cores, and measuring how many it used."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import clock_gettime, perf_counter, process_time
from typing import Any, NamedTuple

import psutil

from cakes_bench.common.machine import system_file

_LOOK_SECONDS = 0.05
_TICK_SECONDS = 0.01  # the system counts idle time no more finely


class Cores:
    """Pins this process's threads and children to cores, as ann-benchmarks' containers do. Only Linux allows it."""

    def __init__(self, order: list[int]) -> None:
        """`order` comes from `best_cores`. Jobs that are timed together share one, so they meet the same noise."""
        self._order = self.held = order

    def release(self) -> None:
        self.hold(len(self._order))

    def move_to(self, order: list[int]) -> None:
        self._order = order
        self.hold(len(self.held))

    def hold(self, count: int) -> None:
        if self._order[:count] == self.held:
            return
        self.held = self._order[:count]
        for process in _family():
            with suppress(OSError):  # it may have ended
                for thread in Path(f"/proc/{process.pid}/task").iterdir():
                    with suppress(OSError):
                        os.sched_setaffinity(int(thread.name), self.held)

    @contextmanager
    def released(self) -> Iterator[None]:
        held = len(self.held)
        self.release()
        try:
            yield
        finally:
            self.hold(held)


def best_cores() -> list[int]:
    return _best_first(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def _best_first(allowed: set[int]) -> list[int]:
    """Order the processors for pinning, idlest first, so that two runs keep apart.

    One hardware thread of every core comes before any core's second.
    """
    loads = dict(zip(_processor_numbers(), psutil.cpu_percent(_LOOK_SECONDS, percpu=True), strict=False))
    by_core: dict[str, list[int]] = {}
    for cpu in sorted(allowed, key=lambda cpu: (loads.get(cpu, 0), -cpu)):  # the first handles most interrupts
        siblings = system_file(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
        by_core.setdefault(siblings or str(cpu), []).append(cpu)
    cores = sorted(by_core.values(), key=lambda cpus: sum(loads.get(cpu, 0) for cpu in cpus))
    return [cpus[turn] for turn in range(max(map(len, cores))) for cpus in cores if turn < len(cpus)]


def _processor_numbers() -> list[int]:
    """The processors' numbers, in the order in which psutil lists them. Offline processors leave gaps."""
    return [int(line.split()[0][3:]) for line in system_file("/proc/stat").splitlines()[1:] if line[:3] == "cpu"]


class Usage(NamedTuple):
    seconds: float
    cores_used: float  # processor time over elapsed time. Child processes count; or only a server's, if it has one.
    other_load: float  # the share of the job's cores that went neither to it nor to idling
    machine_load: float  # the same of all the cores. It is rough, but right on average.


class CoreMeter:
    """Measures processor use between `start` and `read`. A virtual machine's steal time counts as other work."""

    def __init__(self, held: list[int], server_pid: int | None = None) -> None:
        self._family = _family()  # once, since it is slow to find
        self._server = _family(server_pid) if server_pid else []
        self._held = [place for place, number in enumerate(_processor_numbers()) if number in held]
        self.start()

    def start(self) -> None:
        self._before, self._children = psutil.cpu_times(percpu=True), _seconds_of(self._family)
        self._served = _seconds_of(self._server)
        self._own, self._start = process_time(), perf_counter()

    def read(self, has_new_children: bool = False) -> Usage:
        own, elapsed = process_time() - self._own, max(perf_counter() - self._start, 1e-9)
        self._family = _family() if has_new_children else self._family
        own += _seconds_of(self._family) - self._children
        used = (_seconds_of(self._server) - self._served if self._server else own) / elapsed
        pairs = list(zip(self._before, psutil.cpu_times(percpu=True), strict=False))
        idle = [_idle(after) - _idle(before) for before, after in pairs]
        if not any(before != after for before, after in pairs):  # a sandbox may count nothing
            return Usage(elapsed, used, 0, 0)
        held = [idle[place] for place in self._held] or idle
        others = len(held) * elapsed - own - sum(seconds + _TICK_SECONDS for seconds in held if seconds)
        return Usage(elapsed, used, max(0, others / elapsed / len(held)), 1 - (own + sum(idle)) / elapsed / len(idle))


def _seconds_of(processes: list[psutil.Process]) -> float:
    """The processor time of these processes and their finished children, leaving out the current process itself."""
    total = 0.0
    for process in processes:
        with suppress(psutil.Error, OSError):
            times = process.cpu_times()
            total += times.children_user + times.children_system
            if process.pid != os.getpid():
                # psutil counts in ticks, which are nearly as long as a slice. This is Linux's clock_getcpuclockid.
                total += clock_gettime(~process.pid << 3 | 2) if psutil.LINUX else times.user + times.system
    return total


def server_memory(pid: int) -> int | None:
    """The memory that a server's processes hold now, with shared pages counted once. None except on Linux."""
    total = 0
    for process in _family(pid) if psutil.LINUX else ():
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total or None


def _idle(times: Any) -> float:
    return float(times.idle + getattr(times, "iowait", 0))


def _family(pid: int | None = None) -> list[psutil.Process]:
    return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
