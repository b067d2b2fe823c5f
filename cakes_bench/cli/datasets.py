"""`cakes-bench datasets`."""

from typing import Any

import click

from cakes_bench.cli.options import data_folder_options, make_data_folder


@click.command()
@data_folder_options
def datasets(**data_folder: Any) -> None:
    """List the data sets and the shipped configs.

    \b
    Example:
      cakes-bench datasets --data-dir /data/ann
    """
    from cakes_bench.common import terminal
    from cakes_bench.config import shipped_configs

    folder = make_data_folder(**data_folder)
    terminal.print_rows(list(folder.listing()))
    terminal.output().print(f"Data folder: {folder.folder}", soft_wrap=True)
    terminal.output().print(f"Shipped configs: {', '.join(shipped_configs())}")
