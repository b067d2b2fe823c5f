"""`cakes-bench fetch`."""

from typing import Any

import click

from cakes_bench.cli.options import data_folder_options, make_data_folder
from cakes_bench.common.errors import InputError


@click.command()
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
@data_folder_options
def fetch(names: tuple[str, ...], **data_folder: Any) -> None:
    """Download data sets, and print where they are.

    \b
    Example:
      cakes-bench fetch sift-128-euclidean glove-25-angular
    """
    from cakes_bench.common import terminal
    from cakes_bench.datasets.catalogue import CATALOGUE, Generated

    folder = make_data_folder(**data_folder)
    for name in [_data_set_name(name) for name in names]:
        source = CATALOGUE[name].source
        if isinstance(source, Generated):
            terminal.say(f"{name} is generated when it is used")
        else:
            click.echo("\n".join(map(str, folder.fetch(source))))


def _data_set_name(name: str) -> str:
    """Resolve a data set's name, or a shipped config's, to a name in the catalogue."""
    from cakes_bench.common.naming import unknown
    from cakes_bench.config import load_experiment, shipped_configs
    from cakes_bench.datasets.catalogue import CATALOGUE

    if name in CATALOGUE:
        return name
    if name in shipped_configs():
        return load_experiment(shipped_configs()[name]).dataset.label
    raise InputError(unknown("data set", name, CATALOGUE))
