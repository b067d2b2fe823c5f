"""`cakes-bench report`."""

from pathlib import Path
from typing import Any

import click

from cakes_bench.cli.options import recall_option, results_argument, selection_options


@click.command()
@results_argument
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="By default, DIR/report.html.")
@selection_options
@recall_option
def report(folder: Path, out: Path | None, recall: str, **selected: Any) -> None:
    """Write one self-contained HTML page of results.

    DIR is one run's folder, or any folder above several.

    \b
    Example:
      cakes-bench report results/demo --out demo.html
    """
    from cakes_bench.files import write_atomically
    from cakes_bench.report.page import report_page
    from cakes_bench.report.selection import Selection
    from cakes_bench.report.studies import read_studies

    page = report_page(read_studies(folder, Selection(**selected)), recall).encode(errors="replace")
    click.echo(write_atomically(out or folder / "report.html", page))
