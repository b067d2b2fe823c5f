"""`cakes-bench tables`."""

from pathlib import Path
from typing import Any

import click

from cakes_bench.cli.options import recall_option, results_argument, selection_options


@click.command()
@results_argument
@click.option(
    "--format",
    "style",
    type=click.Choice(["terminal", "markdown", "latex", "csv"]),
    default="terminal",
    show_default=True,
)
@selection_options
@recall_option
def tables(folder: Path, style: str, recall: str, **selected: Any) -> None:
    """Print the tables of throughput and recall.

    DIR is one run's folder, or any folder above several.

    \b
    Examples:
      cakes-bench tables results/reference -k 10 --mode single
      cakes-bench tables results/demo --format latex > tables.tex
    """
    from cakes_bench.report.formats import print_studies
    from cakes_bench.report.selection import Selection
    from cakes_bench.report.studies import read_studies

    print_studies(read_studies(folder, Selection(**selected)), style, recall)
