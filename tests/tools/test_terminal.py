import io
import logging

from rich.console import Console

from cakes_bench.common import terminal

LIBRARY = logging.getLogger("cakes_core.somewhere")


def test_a_log_gets_the_step_the_librarys_waits_and_every_tenth(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(terminal, "monotonic", lambda: now[0])
    with terminal.working("Searching", 2000, "queries") as advance:
        LIBRARY.info("compiling the scan")
        for _ in range(8):
            now[0] += 3
            advance(50)
        advance(1600)  # too soon after the last line
    LIBRARY.info("nobody is listening")
    assert capsys.readouterr().err.splitlines() == [
        "Searching...",
        "  compiling the scan",
        "Searching: 200 of 2,000 queries",
        "Searching: 400 of 2,000 queries",
    ]


def test_only_the_innermost_step_hears_the_library():
    outer, inner = [], []
    with terminal.library_waits(outer.append):
        with terminal.library_waits(inner.append):
            LIBRARY.info("one")
        LIBRARY.info("two")
    assert (inner, outer) == (["one"], ["two"])


def test_a_terminal_gets_a_bar_and_no_lines(monkeypatch):
    screen = Console(file=io.StringIO(), force_terminal=True, force_interactive=True, width=80, _environ={})
    monkeypatch.setattr(terminal, "messages", lambda: screen)
    with terminal.working("Indexing [a].npy"):
        LIBRARY.info("building the tree")
    shown = screen.file.getvalue()
    assert "━" in shown
    assert "Indexing [a].npy: building the tree" in shown
    assert "..." not in shown
