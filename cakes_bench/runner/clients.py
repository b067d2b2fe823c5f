"""Timing several concurrent clients. Each is a process, so that the GIL does not affect the measurement.

A client sends its next query as soon as it has the answer to its last.
"""

import gc
import itertools
import multiprocessing
from contextlib import suppress
from multiprocessing.connection import Connection
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from cakes_bench.algorithms.base import Adapter
from cakes_bench.config.model import Timing
from cakes_bench.results.tasks import Task
from cakes_bench.runner.cores import CoreMeter, Usage
from cakes_bench.runner.rounds import Layout, Probe
from cakes_bench.runner.timing import Pass, Stopwatch

_WARM_UP = 0.05  # in seconds, within which every client must also wake
_SHORTEST_WINDOW = 0.1  # many of the system's time slices, or clients that share a core would seem not to wait


class _Turn(NamedTuple):
    share: range  # the queries that this client is scored on. If time is left, it goes on to the others.
    queries: int
    start: float
    stop: float


class _Report(NamedTuple):
    answers: list[Any]
    seconds: list[float]
    elapsed: float


class Clients(Stopwatch):
    def __init__(self, adapter: Adapter, queries: Any, task: Task, wanted: Any = None) -> None:
        super().__init__(adapter, queries, task, wanted)
        self._processes: list[Any] = []
        self._channels: list[Connection] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_processes": [], "_channels": []}

    def probe(self, timing: Timing) -> Probe:
        count = super().probe(timing).queries  # before forking, so that the clients inherit what it compiles
        context: Any = multiprocessing.get_context("fork" if self._adapter.forks else "spawn")
        for _ in range(self._task.clients):
            ours, theirs = context.Pipe()
            self._channels.append(ours)
            self._processes.append(context.Process(target=self._serve, args=(theirs,), daemon=True))
            self._processes[-1].start()
            theirs.close()
        self._receive()
        self._window = max(_SHORTEST_WINDOW, (timing.budget_seconds or 0) / timing.passes)
        self._run(count, _SHORTEST_WINDOW)
        return Probe(self._window / count, count, keeps_whole=True)

    def time_slice(self, layout: Layout, block: int, meter: CoreMeter) -> tuple[Pass, Usage]:
        count = layout.blocks[block][1]
        meter.start()
        reports = self._run(count, self._window)
        usage, seconds = meter.read(), np.concatenate([report.seconds for report in reports])
        rate = len(seconds) / max(report.elapsed for report in reports)
        return Pass([one for report in reports for one in report.answers], seconds[:, None], count / rate), usage

    def close(self) -> None:
        for process in self._processes:
            process.kill()
            process.join()
        self._processes, self._channels = [], []

    def _run(self, count: int, window: float) -> list[_Report]:
        start, clients = monotonic() + _WARM_UP, len(self._channels)
        for place, channel in enumerate(self._channels):
            share = range(count * place // clients, count * (place + 1) // clients)
            with suppress(OSError):  # receiving says so
                channel.send(_Turn(share, count, start, start + window))
        return self._receive()

    def _receive(self) -> list[Any]:
        try:
            replies = [channel.recv() for channel in self._channels]
        except (EOFError, OSError):
            raise RuntimeError("a client's process died") from None
        if failures := [reply for reply in replies if isinstance(reply, str)]:
            raise RuntimeError(f"a client failed: {failures[0]}")
        return replies

    def _serve(self, channel: Connection) -> None:
        gc.disable()
        try:
            self._adapter.connect()
            channel.send(None)
            while True:
                channel.send(self._take(channel.recv()))
        except Exception as error:
            with suppress(OSError):
                channel.send(f"{type(error).__name__}: {error}")

    def _take(self, turn: _Turn) -> _Report:
        earlier = itertools.count(turn.share.start - 1, -1)
        while monotonic() < turn.start:
            self._call(next(earlier) % turn.queries)
        answers, seconds, began = list[Any](), list[float](), monotonic()
        for number in itertools.count(turn.share.start):
            if number >= turn.share.stop and seconds and monotonic() >= turn.stop:
                break
            answer, taken = self._call(number % turn.queries)
            seconds.append(taken)
            if number < turn.share.stop:
                answers.append(np.array(answer))
        return _Report(answers, seconds, monotonic() - began)
