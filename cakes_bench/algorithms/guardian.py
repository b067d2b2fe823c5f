"""A helper process that removes a database's folder, server or schema when its job ends, however it ends.

A job that is killed cannot clean up after itself. But its pipe to this process closes, which starts the clean-up.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any


class Guardian:
    def __init__(self) -> None:
        command = [sys.executable, "-P", __file__]
        # In its own session, it gets neither Ctrl-C nor the signal that ends the job's process group.
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process = subprocess.Popen(command, text=True, start_new_session=True, **pipes)

    def hold(self, resource: Callable[..., AbstractContextManager[Any]], *arguments: Any) -> Any:
        """Enter one of this module's context managers in the helper process, and return its value.

        The arguments go by pipe, where `ps` cannot see them.
        """
        assert self._process.stdin and self._process.stdout
        print(json.dumps([resource.__name__, arguments]), file=self._process.stdin, flush=True)
        failure, value = json.loads(self._process.stdout.readline())
        if failure:
            raise OSError(failure)
        return value

    def close(self) -> None:
        if self._process.returncode is None:
            self._process.communicate()


@contextmanager
def folder(owner: int | None = None) -> Iterator[str]:
    with tempfile.TemporaryDirectory(prefix="cakes-bench-") as path:
        os.chown(path, -1 if owner is None else owner, -1)
        yield path


@contextmanager
def server(command: list[str], log: str, options: dict[str, Any]) -> Iterator[int]:
    with open(log, "ab") as file:  # noqa: PTH123
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, **options)
    try:
        yield process.pid
    finally:
        process.send_signal(signal.SIGQUIT)  # PostgreSQL ends its sessions, and frees its shared memory
        process.wait()


@contextmanager
def schema(url: str, name: str) -> Iterator[None]:
    """Drop a schema on exit. The job creates it, over connections whose `application_name` is the schema's name."""
    import psycopg
    from psycopg import sql

    try:
        yield
    finally:
        with psycopg.connect(url, autocommit=True) as connection:
            # One that is building an index would hold its lock until it had finished.
            ours = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = %s"
            connection.execute(ours, [name])
            connection.execute(sql.SQL("DROP SCHEMA IF EXISTS {} CASCADE").format(sql.Identifier(name)))


def _main() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a batch system sends it to all, and the job's end follows
    with ExitStack() as held, suppress(BrokenPipeError):
        for name, arguments in map(json.loads, sys.stdin):
            try:
                reply = [None, held.enter_context(globals()[name](*arguments))]
            except OSError as error:
                reply = [str(error), None]
            print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    _main()
