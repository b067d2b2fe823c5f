"""`cakes-bench compare`."""

from pathlib import Path

import click

from cakes_bench.cli.options import FOLDER, at_least


@click.command()
@click.argument("before", type=FOLDER)
@click.argument("after", type=FOLDER)
@click.option(
    "--fail-slower",
    type=float,
    metavar="RATIO",
    callback=at_least(1),
    help="Exit 1 if a row surely takes over RATIO (1 or more) times as long, or now fails.",
)
@click.option("--format", "style", type=click.Choice(["terminal", "markdown"]), default="terminal", show_default=True)
def compare(before: Path, after: Path, fail_slower: float | None, style: str) -> None:
    """Compare the speeds of two runs, with 95% intervals.

    Two runs are not paired: the intervals allow 25% for the machine's drift, so only a large change can be sure. To see
    a small one, list both versions as algorithms of one run.

    \b
    Example:
      cakes-bench compare results/before results/after --fail-slower 1
    """
    from cakes_bench.common import terminal
    from cakes_bench.report.comparison import compare_runs
    from cakes_bench.report.formats import print_notes, print_tables

    changes, tables, notes = compare_runs(before, after)
    print_tables(tables, style)
    slower = [change for change in changes if fail_slower and change.is_slower_than(fail_slower)]
    print_notes(terminal.output(), [*notes, *(f"FAIL  {change.subject}" for change in slower)])
    if slower:
        raise SystemExit(1)
