"""python -m scripts.bench"""

from pathlib import Path

import click

from cakes_bench import terminal
from cakes_bench.cli.options import FOLDER, make_data_folder
from scripts.bench import costs, jobs, machine, pairing, unit_costs

# Each docstring heads its table.
_USUAL = {"machine": machine.machine, "memory": costs.memory, "startup": costs.startup}
_SUITES = _USUAL | {"one-off": jobs.one_off, "dirty": jobs.dirty, "threads": jobs.threads, "calls": jobs.calls}
_SUITES |= {"pairing": pairing.pairing, "unit-costs": unit_costs.unit_costs}


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("suites", nargs=-1, type=click.Choice(list(_SUITES)))
@click.option("--data-dir", type=FOLDER, envvar="CAKES_BENCH_DATA", help="Where `make data` put the data sets.")
@click.option("--quick", is_flag=True, help="Try the suites on small generated data. The figures then mean nothing.")
def main(suites: tuple[str, ...], data_dir: Path | None, quick: bool) -> None:
    """Measure what no config can: by default, the machine's limits, memory and starting."""
    for suite in map(_SUITES.__getitem__, suites or _USUAL):
        title = str(suite.__doc__).splitlines()[0]
        with terminal.working(title.rstrip(".")):
            rows = list(suite(make_data_folder(data_dir, offline=True, mirror=None), quick))
        click.echo(title)
        terminal.print_rows(rows)


if __name__ == "__main__":
    main()
