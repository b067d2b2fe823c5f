"""The error for anything that the user can put right: a file, a config or an option."""

import click


class InputError(click.ClickException):
    """Bad input. The command line prints the message, which should be one line, and exits with status 2."""

    exit_code = 2


class TooLargeError(InputError):
    """A file holds more than this machine's memory does."""
