"""Calling polars safely after a fork.

polars hangs in a forked child, which lacks its threads. So such a child has a new process do the work.
"""

import contextlib
import importlib
import os
import pickle
import subprocess
import sys
from typing import Any

from cakes_core.common.forking import Lock

_FRAMES = "cakes_core.attributes.frames"

_lock, _is_forked = Lock(), False
_helper: "subprocess.Popen[bytes] | None" = None
_parents_helpers: list[Any] = []  # Kept, since only a parent may wait for them.


def with_polars(name: str, *arguments: Any) -> Any:
    """Call the function of `frames` that has this name: in this process, or after a fork in a new one."""
    global _helper
    if not _is_forked:
        return getattr(importlib.import_module(_FRAMES), name)(*arguments)
    request = pickle.dumps((name, arguments))
    with _lock:
        program = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()"
        helper: Any = _helper or subprocess.Popen(
            [sys.executable, "-c", program], 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        _helper = helper
        try:
            with open(helper.stdin.fileno(), "wb", closefd=False) as requests:
                requests.write(request)
            with open(helper.stdout.fileno(), "rb", closefd=False) as replies:
                result, error = pickle.load(replies)
        except BaseException:  # Its reply would be taken for the next call's.
            _helper = None
            with helper:
                helper.kill()
            raise
    if error:
        raise error
    return result


def serve() -> None:
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    with contextlib.suppress(EOFError):
        while True:
            name, arguments = pickle.load(sys.stdin.buffer)
            try:
                pickle.dump((with_polars(name, *arguments), None), replies)
            except (TypeError, ValueError, MemoryError) as error:
                pickle.dump((None, error), replies)
            replies.flush()


def _in_child() -> None:
    global _is_forked, _helper
    _parents_helpers.append(_helper)
    _is_forked, _helper = "polars" in sys.modules or _is_forked, None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_in_child)
