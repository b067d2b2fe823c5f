"""Tables go to stdout, and progress and messages to stderr. Both are plain text when they are not a terminal."""

import sys

from rich.console import Console

_UNWRAPPED_WIDTH = 500


def _console(stderr: bool) -> Console:
    # Markup is off because names come from users' files.
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=_UNWRAPPED_WIDTH if piped else None)


def output() -> Console:
    return _console(stderr=False)


def messages() -> Console:
    return _console(stderr=True)


def say(message: str) -> None:
    messages().print(message, soft_wrap=True)
