"""Tables go to stdout, and progress and messages to stderr. Both are plain text when they are not a terminal."""

import io
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import Any

from rich import box
from rich.console import Console
from rich.measure import Measurement
from rich.progress import BarColumn, Progress, ProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Column, Table

NARROW, _UNWRAPPED_WIDTH = 100, 500
_SECONDS_BETWEEN_LINES = 2
_LONGEST_SILENCE = 60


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


def table(console: Console, headings: Sequence[str], rows: Iterable[Iterable[str]], is_text: Iterable[bool]) -> Table:
    """Make a table with words on the left and numbers on the right. In a narrow terminal it overflows, uncut."""
    padding = (0, 0, 0, int(console.width > NARROW))
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=padding)
    for heading, text in zip(headings, is_text, strict=True):
        grid.add_column(heading, justify="left" if text else "right", overflow="fold")
    for row in rows:
        grid.add_row(*row)
    grid.width = Measurement.get(console, console.options.update_width(10_000), grid).maximum
    return grid


def print_rows(rows: Sequence[Mapping[str, Any]]) -> None:
    """Print mappings as a table, with their keys as the headings."""
    console, headings = output(), list(dict.fromkeys(heading for row in rows for heading in row))
    cells = [[_cell(row.get(heading, "")) for heading in headings] for row in rows]
    is_text = [not any(cell[:1].isdigit() for cell in column) for column in zip(*cells, strict=True)]
    console.print(table(console, headings, cells, is_text), crop=False)


def _cell(value: Any) -> str:
    return str(value) if isinstance(value, str) else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def progress_bar(*figures: ProgressColumn) -> Progress:
    """A one-line display of a bar, `figures` and the task's description. It shows only on a terminal, until it ends."""
    console = messages()
    text = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1))
    return Progress(
        BarColumn(20),
        *figures,
        text,
        console=console,
        expand=True,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=2,  # each refresh takes processor time from work that may be being timed
        disable=not console.is_interactive,
    )


class _Listener(logging.Handler):
    def __init__(self, show: Callable[[str], None]) -> None:
        super().__init__()
        self._show = show

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO:
            say(f"Warning: {record.getMessage()}")
        else:
            self._show(record.getMessage())


@contextmanager
def library_waits(show: Callable[[str], None]) -> Iterator[None]:
    """Pass the library's messages on compiling, building and tuning to `show`. If nested, the innermost gets them."""
    logger = logging.getLogger("cakes_core")
    level, handlers = logger.level, logger.handlers
    logger.handlers = [*(handler for handler in handlers if not isinstance(handler, _Listener)), _Listener(show)]
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.handlers = handlers
        logger.setLevel(level)


@contextmanager
def working(step: str, total: int | None = None, unit: str = "") -> Iterator[Callable[[int], None]]:
    """Show a step's progress, with the library's messages: a bar on a terminal, and plain lines in a log.

    It yields a function. If there is a `total`, call that with the number of units in each piece that is done.
    """
    bar = progress_bar(TimeElapsedColumn() if total is None else TimeRemainingColumn())
    task = bar.add_task(step, total=total)
    done, said, said_at = 0, 0, monotonic()

    def note(wait: str) -> None:
        if bar.disable:
            say(f"  {wait}")
        bar.update(task, description=f"{step}: {wait}")

    def advance(count: int) -> None:
        nonlocal done, said, said_at
        done = min(done + count, total or sys.maxsize)  # a reader may pass some bytes twice
        text = f"{step}: {done:,}{f' of {total:,}' if total else ''} {unit}".rstrip()
        bar.update(task, completed=done, description=text)
        gained_a_tenth = total is not None and 10 * (done - said) >= total
        if bar.disable and monotonic() - said_at > (_SECONDS_BETWEEN_LINES if gained_a_tenth else _LONGEST_SILENCE):
            say(text)
            said, said_at = done, monotonic()

    if bar.disable:
        say(f"{step}...")
    with bar, library_waits(note):
        yield advance
