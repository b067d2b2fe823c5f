"""The command line: one file a command. Each imports what it needs when it runs, so that --help answers at once."""

from importlib import import_module
from typing import Any

import click

from cakes_bench.common.errors import system_faults

# Each is a function of that name, in a file of that name.
_COMMANDS = (
    *("run", "tables", "figures", "report", "compare", "check", "export"),
    *("datasets", "fetch", "compile", "index", "search", "dedupe", "outliers", "recall"),
)


class _Group(click.Group):
    """A group that reports any command's OSError or MemoryError in one line, with exit status 2."""

    def make_context(self, *arguments: Any, **options: Any) -> click.Context:
        with system_faults():
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        with system_faults():
            return super().invoke(ctx)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="cakes-bench", message="cakes-bench %(version)s")
def main() -> None:
    """Exact nearest-neighbour search with CAKES, measured against FAISS, hnswlib and others.

    \b
    Examples:
      cakes-bench run demo                               every algorithm on generated data
      cakes-bench run fashion-mnist --max-multiplier 4   the start of the paper's experiment
      cakes-bench run mydata.npy                         your own vectors, with no config

    Exit status: 0 on success, 1 when a job or a check failed, 2 for bad usage or input.
    """


for _name in _COMMANDS:
    main.add_command(getattr(import_module(f"{__name__}.{_name}"), _name))
