"""`cakes-bench report`."""

from pathlib import Path
from typing import Any

import click

from cakes_bench.cli.options import limit_options, recall_option, results_argument, selection_options


@click.command()
@results_argument
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="By default, DIR/report.html.")
@selection_options
@recall_option
@limit_options
def report(
    folder: Path, out: Path | None, recall: str, max_p99: float | None, max_memory: int | None, **selected: Any
) -> None:
    """Write one self-contained HTML page of results.

    DIR is one run's folder, or any folder above several.

    \b
    Examples:
      cakes-bench report results/demo --out demo.html
      cakes-bench report results/demo --max-p99 5 --max-memory 2GB
    """
    from cakes_bench.common.files import write_atomically
    from cakes_bench.report.page import report_page
    from cakes_bench.report.ranking import Limits
    from cakes_bench.report.selection import Selection
    from cakes_bench.report.studies import read_studies

    studies = read_studies(folder, Selection(**selected))
    page = report_page(studies, recall, Limits(max_p99, max_memory)).encode(errors="replace")
    click.echo(write_atomically(out or folder / "report.html", page))
