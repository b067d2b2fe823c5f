"""Tables go to stdout, and progress and messages to stderr. Both are plain text when they are not a terminal."""

import io
import sys

from rich.console import Console

_UNWRAPPED_WIDTH = 500


def _console(stderr: bool) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper):  # a name that the locale cannot spell must not end a run
        stream.reconfigure(errors="backslashreplace")
    piped = not stream.isatty()
    # Markup is off because names come from users' files.
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=_UNWRAPPED_WIDTH if piped else None)


def output() -> Console:
    return _console(stderr=False)


def messages() -> Console:
    return _console(stderr=True)


def say(message: str) -> None:
    messages().print(message, soft_wrap=True)
