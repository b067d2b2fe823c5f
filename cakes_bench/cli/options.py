"""Arguments and options that several commands take."""

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cakes_bench.common.errors import InputError

if TYPE_CHECKING:
    from cakes_bench.datasets.data_folder import DataFolder
    from cakes_bench.tool.corpus import RowFlags
    from cakes_bench.tool.indexing import Building

FOLDER = click.Path(file_okay=False, path_type=Path)

results_argument = click.argument("folder", metavar="DIR", type=FOLDER)
recall_option = click.option(
    "--recall",
    type=click.Choice(["strict", "float32", "ann"]),
    default="strict",
    show_default=True,
    callback=lambda context, option, value: "recall" if value == "strict" else f"recall_{value}",
    help="Which recall to show: float32 allows for its rounding, and ann for ann-benchmarks' 0.001 in distance.",
)


def data_folder_options(command: Callable[..., None]) -> Callable[..., None]:
    """--data-dir, --offline and --mirror, for a command that passes them on to `make_data_folder`."""
    shown: dict[str, Any] = {"show_envvar": True}
    folder_help = "Where data sets and ground truth are kept; by default, your cache folder."
    for option in (
        click.option("--mirror", metavar="URL", envvar="CAKES_BENCH_MIRROR", help="Download from here.", **shown),
        click.option("--offline", is_flag=True, envvar="CAKES_BENCH_OFFLINE", help="Never download.", **shown),
        click.option("--data-dir", type=FOLDER, envvar="CAKES_BENCH_DATA", help=folder_help, **shown),
    ):
        command = option(command)
    return command


def make_data_folder(data_dir: Path | None, offline: bool, mirror: str | None) -> "DataFolder":
    from cakes_bench.datasets.data_folder import DataFolder, default_data_folder

    return DataFolder(data_dir.expanduser() if data_dir else default_data_folder(), offline, mirror)


FILE = click.Path(dir_okay=False, path_type=Path)
FILE_OR_FOLDER = click.Path(path_type=Path)

metric_option = click.option(
    "--metric", metavar="NAME", help="The distance. By default the file's own, or the usual one for its kind of points."
)
assume_metric_option = click.option(
    "--assume-metric",
    is_flag=True,
    help="Your word that --metric module:function keeps the triangle inequality, so that points can be skipped.",
)
window_option = click.option(
    "--window", type=click.IntRange(min=0), metavar="W", help="DTW: pair only samples at most W apart."
)
channels_option = click.option(
    "--channels", type=click.Choice(["first", "last"]), help="DTW: which axis of a series holds its channels."
)
threads_option = click.option("--threads", type=click.IntRange(min=1), metavar="N", help="By default, every core.")
device_option = click.option(
    "--device", metavar="NAME", help="cuda, or cuda:N, works on that GPU. By default, the CPU."
)
verbatim_option = click.option(
    "--verbatim", is_flag=True, help="CSV and TSV: put no ' before a name that a spreadsheet would run."
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Share the index's segments among the workers of this Dask scheduler."
)

_SIZE = re.compile(r"(\d{1,9}(?:\.\d*)?|\.\d+) ?([KMGT])(I?)B?")


def as_bytes(context: click.Context, parameter: click.Parameter, value: str | None) -> int | None:
    if value is None:
        return None
    if not (size := _SIZE.fullmatch(value.strip().upper())):
        raise click.BadParameter(f"{value!r} is not a size such as 800MB or 4GB")
    return int(float(size[1]) * (1024 if size[3] else 1000) ** (1 + "KMGT".index(size[2])))


def at_least(least: float) -> Callable[[click.Context, click.Parameter, float | None], float | None]:
    def check(context: click.Context, parameter: click.Parameter, value: float | None) -> float | None:
        if value is not None and not value >= least:  # click's ranges let NaN through
            raise click.BadParameter(f"should be {least} or more")
        return value

    return check


def split_at_commas(context: click.Context, parameter: click.Parameter, value: str | None) -> tuple[str, ...] | None:
    return None if value is None else tuple(name.strip() for name in value.split(","))


def selection_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add an option for each field of a `Selection`."""
    names: dict[str, Any] = {"metavar": "A,B", "callback": split_at_commas}
    for option in (
        click.option("--mode", type=click.Choice(["single", "batch", "join"]), help="Only this way of searching."),
        click.option("--radius", type=float, multiple=True, metavar="R", help="Only this radius. Repeatable."),
        click.option("-k", type=click.IntRange(min=1), multiple=True, metavar="K", help="Only this k. Repeatable."),
        click.option("--algorithms", help="Only these algorithms.", **names),
        click.option("--datasets", help="Only these data sets, or experiments.", **names),
    ):
        command = option(command)
    return command


# One for each field of ReadOptions that a user may need.
_READ_OPTIONS: dict[str, dict[str, Any]] = {
    "format": {"metavar": "NAME", "help": "csv, lines, fasta, fvecs and so on, if the file's name misleads."},
    "key": {"metavar": "NAME", "help": "HDF5, npz, safetensors: the array of points. Or a sheet, or a folder's split."},
    "columns": {
        "metavar": "A,B",
        "callback": split_at_commas,
        "help": "Tables: the points' columns, by title, number or range (2-49).",
    },
    "id-column": {"metavar": "A", "help": "Tables: the column of names, or none."},
    "header": {"type": bool, "metavar": "true|false", "help": "CSV: whether the first row holds titles."},
    "footer": {"type": click.IntRange(min=0), "metavar": "N", "help": "CSV: leave out the last N rows."},
    "delimiter": {"metavar": "CHAR", "help": "CSV: what separates cells; a character, tab or space."},
    "decimal": {"type": click.Choice([".", ","]), "help": "CSV: the decimal mark."},
    "decode": {
        "type": click.Choice(["base64", "bits", "hex", "sparsevec", "none"]),
        "help": "Tables and lines: what each string holds; none keeps it as text.",
    },
    "encoding": {"metavar": "NAME", "help": "For text that is not Unicode, such as cp1252."},
    "attributes": {"type": FILE, "help": "A table or a .spmat with a row for each point, to filter by."},
    "snr": {"type": int, "metavar": "DB", "help": "RadioML: the signal-to-noise ratio to read; 10 by default."},
}


def read_options(prefix: str = "") -> Callable[[Callable[..., None]], Callable[..., None]]:
    def add_options(command: Callable[..., None]) -> Callable[..., None]:
        for name, settings in reversed(_READ_OPTIONS.items()):
            command = click.option(f"--{prefix}{name}", hidden=bool(prefix), **settings)(command)
        return command

    return add_options


where_option = click.option("--where", metavar="SQL", help='Only the points that meet this, such as "year >= 2020".')
match_option = click.option(
    "--match", metavar="A,B", callback=split_at_commas, help="Compare only rows that agree on these columns."
)


def _stacked(*options: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return lambda command: functools.reduce(lambda inner, option: option(inner), reversed(options), command)


row_options = _stacked(
    where_option,
    match_option,
    click.option("--keep-columns", metavar="A,B|all", callback=split_at_commas, help="Write these columns too."),
    click.option("--ignore-case", is_flag=True, help="In strings, and in the columns to match."),
)
limit_options = _stacked(
    click.option(
        "--max-p99",
        type=float,
        metavar="MS",
        callback=at_least(0),
        help="Choose only among searches whose p99 latency is at most this many milliseconds.",
    ),
    click.option(
        "--max-memory", metavar="SIZE", callback=as_bytes, help="Choose only among indexes of at most this, as 4GB."
    ),
)
table_options = _stacked(
    click.option("--out", type=FILE, help="A table (.parquet, .csv, .tsv). By default, CSV on standard output."),
    *(verbatim_option, metric_option, assume_metric_option, window_option, channels_option, threads_option),
    device_option,
)
index_options = _stacked(metric_option, window_option, channels_option, threads_option, scheduler_option)


def flags_of(given: dict[str, Any]) -> "RowFlags":
    """Remove the row options from a command's options, and return them as `RowFlags`."""
    from cakes_bench.tool.corpus import RowFlags

    return RowFlags(*map(given.pop, RowFlags._fields))


def building_of(given: dict[str, Any]) -> "Building":
    """Remove the options that shape an index from a command's options, and return them as a `Building`."""
    from cakes_bench.tool.indexing import Building

    given["metric"] = metric_of(given["metric"])
    return Building(**{name: given.pop(name) for name in Building._fields if name in given})


def metric_of(name: str | None) -> str | None:
    from cakes_bench.datasets.distances import known_metric

    try:
        return name and known_metric(name)
    except ValueError as error:
        raise InputError(f"--metric: {error}") from None
