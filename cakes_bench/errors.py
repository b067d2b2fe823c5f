"""The error for anything that the user can put right: a file, a config or an option."""

import errno
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

_OPTION = re.compile(r"(?<=\s)`([a-z_]+)`|^`([a-z_]+)`")
_ERROR_NUMBER = re.compile(r"(?:\(os error |errno = )(\d+)")
_LONGEST_NAME = 200


class InputError(click.ClickException):
    """Bad input. The command line prints the message, which should be one line, and exits with status 2.

    A message names an option in backquotes, as a config has it. The commands have those `spelt` as their flags.
    """

    exit_code = 2


class TooLargeError(InputError):
    """A file holds more than this machine's memory does."""


@contextmanager
def system_faults() -> Iterator[None]:
    """Turn whatever the system refuses into an InputError, however a library reports it."""
    try:
        if sys.stdout is None:
            raise OSError(errno.EBADF, "standard output is closed")
        yield
        sys.stdout.flush()
    except MemoryError as error:
        raise InputError(f"not enough memory{f' ({error})' if str(error) else ''}; ask for less at once") from error
    except Exception as error:
        if isinstance(error, click.ClickException | click.exceptions.Exit) or not (refusal := system_error(error)):
            raise
        _drop_unwritable_output()
        name = str(refusal.filename or "the output")
        shown = name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}..."
        verb = "use" if refusal.errno in (errno.ELOOP, errno.ENAMETOOLONG) else "write"
        raise InputError(f"cannot {verb} {shown}: {refusal.strerror or refusal}") from error


def system_error(error: BaseException) -> OSError | None:
    """pathlib wraps one for a loop of links, and polars and h5py keep only its number."""
    if number := _ERROR_NUMBER.search(str(error)):
        return OSError(int(number[1]), os.strerror(int(number[1])), getattr(error, "filename", None))
    wrapped = error.__context__ if isinstance(error, RuntimeError) or "polars" in type(error).__module__ else None
    return next((each for each in (error, wrapped) if isinstance(each, OSError)), None)


def _drop_unwritable_output() -> None:
    """Or Python would try it again as it exits, and change the status."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def spelt(message: str, spell: Callable[[str], str]) -> str:
    return _OPTION.sub(lambda option: spell(option[1] or option[2]), message)
