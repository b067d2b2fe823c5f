"""`cakes-bench export`."""

from pathlib import Path
from typing import Any

import click

from cakes_bench.cli.options import FOLDER, data_folder_options, make_data_folder


@click.command()
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option("--out", type=FOLDER, help="Where results/ and data/ go; by default, DIR/ann-benchmarks.")
@click.option("--data/--no-data", default=True, help="Also write the data set at each size (the default).")
@data_folder_options
def export(folder: Path, out: Path | None, data: bool, **data_folder: Any) -> None:
    """Write a run in the layout of ann-benchmarks.

    Its plot.py and create_website.py take the names written here, and need the data sets beside the results. Its run.py
    and data_export.py take only its own data sets. Use --no-data when an earlier export has written the data.

    \b
    Examples:
      cakes-bench export results/demo
      cakes-bench export results/sift --out ../ann-benchmarks
      cd ../ann-benchmarks && python plot.py --dataset sift-128-euclidean-x1
    """
    from cakes_bench.common.terminal import working
    from cakes_bench.results.export import export_folder

    with working("Exporting"):
        source = make_data_folder(**data_folder) if data else None
        paths = list(export_folder(folder, out or folder / "ann-benchmarks", source))
    click.echo("\n".join(map(str, paths)))
