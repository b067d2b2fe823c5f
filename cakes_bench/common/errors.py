"""The error for anything that the user can put right: a file, a config or an option."""

import errno
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import click

_LONGEST_NAME = 200
_spelling: ContextVar[Callable[[str], str]] = ContextVar("spelling", default="`{}`".format)


class InputError(click.ClickException):
    """Bad input. The command line prints the message, which should be one line, and exits with status 2."""

    exit_code = 2


class TooLargeError(InputError):
    """A file holds more than this machine's memory does."""


def flag(option: str) -> str:
    """An option's name as the user would type it, for a message: a command-line flag or a config key."""
    return _spelling.get()(option)


@contextmanager
def spelling(spell: Callable[[str], str]) -> Iterator[None]:
    token = _spelling.set(spell)
    try:
        yield
    finally:
        _spelling.reset(token)


@contextmanager
def system_faults() -> Iterator[None]:
    """Turn an OSError or a MemoryError into an InputError."""
    try:
        if sys.stdout is None:
            raise OSError(errno.EBADF, "standard output is closed")
        yield
        sys.stdout.flush()
    except MemoryError as error:
        raise InputError(f"not enough memory{f' ({error})' if str(error) else ''}; ask for less at once") from error
    except OSError as error:
        _drop_unwritable_output()
        name = str(error.filename or "the output")
        shown = name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}..."
        verb = "use" if error.errno in (errno.ELOOP, errno.ENAMETOOLONG) else "write"
        raise InputError(f"cannot {verb} {shown}: {error.strerror or error}") from error


def _drop_unwritable_output() -> None:
    """Discard output that cannot be written. Otherwise Python would try again as it exits, and change the status."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
