"""`cakes-bench figures`."""

from pathlib import Path
from typing import Any

import click

from cakes_bench.cli.options import FOLDER, recall_option, results_argument, selection_options
from cakes_bench.common.errors import InputError

_IMAGE_FORMATS = ("png", "pdf")


@click.command()
@results_argument
@click.option("--out", type=FOLDER, help="The folder for the images; by default, DIR/figures.")
@selection_options
@recall_option
def figures(folder: Path, out: Path | None, recall: str, **selected: Any) -> None:
    """Draw the figures, as PNG and PDF.

    DIR is one run's folder, or any folder above several.

    \b
    Examples:
      cakes-bench figures results/reference
      cakes-bench figures results/reference --datasets words-25 --algorithms cakes,hnsw -k 10
    """
    from cakes_bench.common.files import write_atomically
    from cakes_bench.report.drawing import render_all
    from cakes_bench.report.figures import all_plots
    from cakes_bench.report.selection import Selection
    from cakes_bench.report.studies import read_studies

    plots = list(all_plots(read_studies(folder, Selection(**selected)), recall))
    if not plots:
        raise InputError(f"no job in {folder} finished, so there is nothing to draw; `cakes-bench tables` says why")
    for plot, images in list(render_all(plots, _IMAGE_FORMATS)):
        for kind, image in zip(_IMAGE_FORMATS, images, strict=True):
            click.echo(write_atomically((out or folder / "figures") / f"{plot.name}.{kind}", image))
