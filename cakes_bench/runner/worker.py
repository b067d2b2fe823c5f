"""The process that holds one job. It answers its supervisor's calls, over the socket whose number it is given."""

import sys
import threading
import traceback
import warnings
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from cakes_bench.algorithms import load_adapter
from cakes_bench.algorithms.base import UnsuitedError
from cakes_bench.common import terminal
from cakes_bench.common.errors import InputError
from cakes_bench.results.schema import Status
from cakes_bench.runner.session import Session

_LONGEST_REASON = 500


def main() -> None:
    channel, sending = Connection(int(sys.argv[1])), threading.Lock()

    def send(kind: str, content: Any) -> None:
        with sending:
            channel.send((kind, content))

    warnings.showwarning = lambda message, *where, **more: send("warning", str(message))
    job, data_folder = channel.recv()
    with suppress(Exception):  # while the other jobs start too; `prepare` reports any fault
        load_adapter(job.algorithm.name, job.experiment.folder)
    session = Session(job, data_folder, send)
    with terminal.library_waits(lambda activity: send("progress", activity)):
        while True:
            method, arguments, named = channel.recv()
            try:
                send("result", getattr(session, method)(*arguments, **named))
            except Exception as error:  # whatever a library or the user's code raises becomes the row's reason
                with suppress(Exception):
                    session.close()
                send("failure", job.without_figures(*_describe(error)))


def _describe(error: Exception) -> tuple[Status, str]:
    if isinstance(error, UnsuitedError):
        return "skipped", str(error)
    if isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError":  # PyTorch's
        return "out-of-memory", f"an allocation failed: {error}".rstrip(": ")
    if isinstance(error, InputError):
        return "error", error.message
    origin = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{Path(origin.filename).name}:{origin.lineno}"
    return "error", f"{type(error).__name__}: {str(error)[:_LONGEST_REASON]} ({place})"


if __name__ == "__main__":
    main()
