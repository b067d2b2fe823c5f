"""python -m scripts.bench"""

import json
from pathlib import Path

import click

from cakes_bench.cli.options import FOLDER, make_data_folder
from cakes_bench.common import terminal
from cakes_bench.common.files import write_atomically
from cakes_bench.common.machine import checkout_commit, describe_machine
from scripts.bench import cores, costs, gpu, jobs, large, machine, pairing, reading, unit_costs, writer

# Each docstring heads its table.
_USUAL = {"machine": machine.machine, "memory": costs.memory, "startup": costs.startup}
_SUITES = _USUAL | {
    "one-off": jobs.one_off,
    "calls": jobs.calls,
    "graph": jobs.graph,
    "writer": writer.writer,
    "cores": cores.cores,
    "gpu": gpu.gpu,
    "large": large.large,
    "reading": reading.reading,
    "pairing": pairing.pairing,
    "unit-costs": unit_costs.unit_costs,
}


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("suites", nargs=-1, type=click.Choice(list(_SUITES)))
@click.option("--data-dir", type=FOLDER, envvar="CAKES_BENCH_DATA", help="Where `make data` put the data sets.")
@click.option("--quick", is_flag=True, help="Try the suites on small generated data. The figures then mean nothing.")
@click.option("--out", type=FOLDER, help="Also write each table to this folder, as SUITE.json.")
def main(suites: tuple[str, ...], data_dir: Path | None, quick: bool, out: Path | None) -> None:
    """Measure what no config can: by default, the machine's limits, memory and starting."""
    for name in suites or _USUAL:
        suite = _SUITES[name]
        title = str(suite.__doc__).splitlines()[0]
        with terminal.working(title.rstrip(".")):
            rows = list(suite(make_data_folder(data_dir, offline=True, mirror=None), quick))
        click.echo(title)
        terminal.print_rows(rows)
        if out:
            table = {"commit": checkout_commit(), "processor": describe_machine()["processor"], "rows": rows}
            write_atomically(out / f"{name}.json", json.dumps(table, indent=1, ensure_ascii=False).encode() + b"\n")


if __name__ == "__main__":
    main()
