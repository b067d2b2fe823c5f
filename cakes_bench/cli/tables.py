"""`cakes-bench tables`."""

from pathlib import Path

import click

from cakes_bench.cli.options import recall_option, results_argument


@click.command()
@results_argument
@click.option(
    "--format",
    "style",
    type=click.Choice(["terminal", "markdown", "latex", "csv"]),
    default="terminal",
    show_default=True,
)
@click.option("-k", type=click.IntRange(min=1), metavar="K", help="Only this number of neighbours.")
@click.option("--radius", type=float, metavar="R", help="Only this radius.")
@click.option("--mode", type=click.Choice(["single", "batch", "join"]), help="Only this way of searching.")
@recall_option
def tables(folder: Path, style: str, k: int | None, radius: float | None, mode: str | None, recall: str) -> None:
    """Print the tables of throughput and recall.

    DIR is one run's folder, or any folder above several.

    \b
    Examples:
      cakes-bench tables results/reference -k 10 --mode single
      cakes-bench tables results/demo --format latex > tables.tex
    """
    from cakes_bench.report.formats import print_folder

    print_folder(folder, style, k, radius, mode, recall)
