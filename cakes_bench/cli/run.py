"""`cakes-bench run`."""

import signal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cakes_bench.cli.options import (
    FILE_OR_FOLDER,
    FOLDER,
    channels_option,
    data_folder_options,
    device_option,
    make_data_folder,
    read_options,
    split_at_commas,
    where_option,
    window_option,
)
from cakes_bench.common.errors import InputError

if TYPE_CHECKING:
    from cakes_bench.config import Experiment
    from cakes_bench.runner.run import RunOptions

_INTERRUPTED = 130


@click.command()
@click.argument("configs", metavar="CONFIG...", nargs=-1, required=True)
@click.option("--out", type=FOLDER, help="The folder for the tables; by default, results/NAME.")
@click.option("--max-multiplier", type=click.IntRange(min=1), metavar="M", help="Leave out larger multipliers.")
@click.option("--metric", metavar="NAME", help="Use this distance, whatever the config or the file says.")
@click.option("--assume-metric", is_flag=True, help="Your module:function is a metric, so searches may prune.")
@click.option("-k", type=click.IntRange(min=1), multiple=True, metavar="K", help="Find K neighbours. Repeatable.")
@click.option(
    "--algorithms", metavar="A,B", callback=split_at_commas, help="Run only these. Other finished rows are kept."
)
@click.option("--queries", type=FILE_OR_FOLDER, metavar="FILE", help="Time these queries, and hold no points out.")
@click.option(
    "--threads",
    metavar="N",
    callback=split_at_commas,
    help="For every algorithm; 1 by default. A list such as 1,2,4 gives the speed-up of each.",
)
@where_option
@click.option(
    "--match",
    metavar="A,B",
    help="Each query finds only points with its own values of these.",
)
@click.option(
    "--clients", metavar="1,4", callback=split_at_commas, help="Time so many clients too, each one query at a time."
)
@click.option("--runbook", metavar="NAME|FILE", help="Insert, delete and search: sliding-window, or a big-ann runbook.")
@device_option
@window_option
@channels_option
@click.option(
    "--set", "keys", metavar="KEY=VALUE", multiple=True, help="Any config key, as timing.passes=1. Repeatable."
)
@click.option("--dry-run", is_flag=True, help="Print the jobs and their memory estimates, and stop.")
@click.option("--force", is_flag=True, help="Run finished jobs again.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the jobs on this Dask cluster.")
@data_folder_options
@read_options()
@read_options("query-")
def run(
    configs: tuple[str, ...],
    out: Path | None,
    max_multiplier: int | None,
    metric: str | None,
    assume_metric: bool,
    k: tuple[int, ...],
    algorithms: tuple[str, ...] | None,
    queries: Path | None,
    threads: tuple[str, ...] | None,
    where: str | None,
    match: str | None,
    clients: tuple[str, ...] | None,
    runbook: str | None,
    device: str | None,
    window: int | None,
    keys: tuple[str, ...],
    dry_run: bool,
    force: bool,
    scheduler: str | None,
    data_dir: Path | None,
    offline: bool,
    mirror: str | None,
    **reading: Any,
) -> None:
    """Run experiments, write their tables, and give a verdict.

    CONFIG is a YAML file, the name of a shipped config or of a data set, or a file of points. Running it again resumes:
    finished jobs are kept. A flag replaces what the config says.

    \b
    Examples:
      cakes-bench run demo
      cakes-bench run sift --dry-run
      cakes-bench run my-experiment.yaml --out results/mine
      cakes-bench run fashion-mnist --set multipliers=1 --set instructions=avx2 --algorithms cakes,faiss-panorama
      cakes-bench run embeddings.npy --metric cosine -k 20 --algorithms cakes,hnsw
      cakes-bench run embeddings.npy --threads 1,2,4,8
      cakes-bench run docs.parquet --match tenant --clients 1,4 --algorithms cakes,faiss-hnsw,pgvector,qdrant,lancedb
    """
    from cakes_bench.config import as_settings, load_experiment
    from cakes_bench.runner.plan import check_names
    from cakes_bench.runner.run import RunOptions, show_plan

    flags: dict[str, Any] = {"metric": metric, "k": k or None, "threads": threads, "window": window, "device": device}
    flags |= {"where": where, "match": match, "clients": clients}
    flags["runbook"] = str(Path(runbook).absolute()) if runbook and Path(runbook).is_file() else runbook
    flags["assume_metric"] = assume_metric or None
    flags["dataset"] = _dataset_keys(queries, reading) or None
    overrides = as_settings(keys) | {key: value for key, value in flags.items() if value is not None}
    experiments = {source: load_experiment(source, **overrides) for source in configs}
    named: dict[str, str] = {}
    for source, experiment in experiments.items():
        check_names(experiment, source)
        if (first := named.setdefault(experiment.name, source)) != source:
            raise InputError(f"{first} and {source} are both named {experiment.name!r}; give one another `name`")
    options = RunOptions(make_data_folder(data_dir, offline, mirror), out, max_multiplier, force, scheduler, algorithms)
    if dry_run:
        for experiment in experiments.values():
            show_plan(experiment, options)
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch system ends a run
    try:
        succeeded = [_run_and_show(experiment, options) for experiment in experiments.values()]
    except KeyboardInterrupt:
        click.echo("Interrupted. Finished jobs are kept; run again to resume.", err=True)
        raise SystemExit(_INTERRUPTED) from None
    finally:
        signal.signal(signal.SIGTERM, previous)
    if not all(succeeded):
        raise SystemExit(1)


def _dataset_keys(queries: Path | None, flags: dict[str, Any]) -> dict[str, Any]:
    given = {
        name: value.absolute() if isinstance(value, Path) else value
        for name, value in {"queries": queries, **flags}.items()
        if value is not None
    }
    own = {name.removeprefix("query_"): given.pop(name) for name in list(given) if name.startswith("query_")}
    return given | ({"query_options": own} if own else {})


def _run_and_show(experiment: "Experiment", options: "RunOptions") -> bool:
    from cakes_bench.common import terminal
    from cakes_bench.report.formats import print_run
    from cakes_bench.runner.run import run_experiment

    finished, folder = run_experiment(experiment, options), options.folder_for(experiment)
    terminal.say(f"The tables are in {folder}; `cakes-bench report {folder}` makes a page of them")
    target = experiment.tuning.target_recall
    print_run(terminal.output(), finished.search, finished.indexing, target, finished.bands, finished.steps)
    for fault in finished.faults:
        terminal.say(f"Error: {fault}")
    return finished.succeeded
