"""The columns of each result table. Columns may be added; none is ever renamed or removed."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias

import polars as pl

from cakes_bench.common.errors import InputError
from cakes_bench.results.variants import Variant

FORMAT_VERSION = 5
RUN_FILE = "run.json"

Row: TypeAlias = dict[str, Any]
Status: TypeAlias = Literal["ok", "skipped", "timeout", "out-of-memory", "error"]
FAILED: tuple[Status, ...] = ("timeout", "out-of-memory", "error")

_Columns: TypeAlias = dict[str, type[pl.DataType]]

COMMON: _Columns = {
    "experiment": pl.String,
    "dataset": pl.String,
    "metric": pl.String,
    "multiplier": pl.Int64,  # 1 for every subsample
    "cardinality": pl.Int64,
    "algorithm": pl.String,  # the config's label, which is the adapter's name unless the config gives another
    "params": pl.String,  # a JSON object
    "status": pl.String,
    "reason": pl.String,
    "adapter": pl.String,
    "machine": pl.String,
    "from_disk": pl.Boolean,  # the index did not fit in memory, and was searched from its file
    "filter": pl.String,  # null for none
    "selectivity": pl.Float64,  # the share of the points that pass a query's filter, on average; 1 with none
    "runbook": pl.String,  # null for none
    "device": pl.String,
    "threads": pl.Int64,  # of the searches, but in the indexing table of the build
}

_ASKED: _Columns = {"k": pl.Int64, "radius": pl.Float64, "clients": pl.Int64}  # k or the radius is null
_ACCURACY: _Columns = {
    "recall": pl.Float64,
    "recall_ann": pl.Float64,  # with the slack of ann-benchmarks
    "recall_float32": pl.Float64,  # with a slack for float32 rounding, which scales with the data; tuning aims at it
}

_OPTIONAL_TABLES = ("tree", "slices", "bands", "steps")
_FLOAT32_SCANS_OF_VERSION_1 = ("faiss-flat", "faiss-panorama", "usearch-exact", "sklearn")

PERCENTILES = {"minimum": 0, "p5": 5, "p25": 25, "p50": 50, "p75": 75, "p95": 95, "maximum": 100}

TABLES: dict[str, _Columns] = {
    # One row for each job, k or radius, and mode, whatever became of the job.
    "search": {
        **COMMON,
        **_ASKED,
        "mode": pl.String,
        "queries": pl.Int64,
        "passes": pl.Int64,
        "qps": pl.Float64,
        "qps_min": pl.Float64,
        "qps_max": pl.Float64,
        "p50_ms": pl.Float64,  # latencies are null in batch mode
        "p99_ms": pl.Float64,
        **_ACCURACY,
        "distances_per_query": pl.Float64,
        "exact": pl.Boolean,  # the algorithm promises a recall of 1
        "approximate": pl.Boolean,  # it may miss neighbours by design, and not only by rounding
        "neighbors_per_query": pl.Float64,  # how many points are truly within the radius
        "cores_used": pl.Float64,  # processor time over elapsed time
        "qps_low": pl.Float64,  # a 95% interval
        "qps_high": pl.Float64,
        "timing_group": pl.String,  # rows that share one were timed in the same rounds
        "other_load": pl.Float64,  # the share of the processors that other work took meanwhile
        "slowdown": pl.Float64,  # how many times as long the slow rounds took as the quiet ones
        "perfect_share": pl.Float64,  # of the queries: those with every neighbour right
        "recall_p1": pl.Float64,  # the recall of the query at the worst percentile
        "p90_ms": pl.Float64,
        "p95_ms": pl.Float64,
        "recall_default": pl.Float64,  # with the library's own default settings, in place of the tuned ones
        "recall_easiest": pl.Float64,  # on the tenth of the queries with the highest relative contrast
        "recall_hardest": pl.Float64,
        "cores": pl.Int64,  # how many the searches were held to, with any clients and any server of ours
        "server": pl.String,  # "own" or "remote", if the queries cross a socket
        "plan": pl.String,  # what a database's planner chose
    },
    # One row for each band of selectivity of a filtered row with one client and single queries. A folder may lack it.
    "bands": {
        **COMMON,
        **_ASKED,
        "mode": pl.String,
        "band": pl.Int64,  # its queries pass up to 10 ** band of the points, and over a tenth of that
        "band_selectivity": pl.Float64,  # their mean
        "queries": pl.Int64,
        "qps": pl.Float64,
        "recall": pl.Float64,
    },
    # One row for each step of a runbook. A folder may lack this table.
    "steps": {
        **COMMON,
        "step": pl.Int64,
        "operation": pl.String,  # insert, delete, replace or search
        "count": pl.Int64,  # of the points changed, or the queries asked
        "live": pl.Int64,  # the points in the index after it
        "seconds": pl.Float64,
        "recall": pl.Float64,  # null, as is the next, unless it is a search
        "slowest_ms": pl.Float64,
    },
    # One row for each timing of a block of queries. A folder may lack this table.
    "slices": {
        **COMMON,
        **_ASKED,
        "mode": pl.String,
        "timing_group": pl.String,
        "round": pl.Int64,
        "block": pl.Int64,
        "queries": pl.Int64,
        "seconds": pl.Float64,  # as measured, for going through the block once
        "slowdown": pl.Float64,  # what the seconds were divided by
        "other_load": pl.Float64,  # the share of the row's cores that other work took meanwhile
    },
    # One row for each build.
    "indexing": {
        **COMMON,
        "search_threads": pl.Int64,
        "build_seconds": pl.Float64,  # all that comes before the first search, but for the harness's tuning
        "own_tune_seconds": pl.Float64,  # the part of that in which the algorithm tuned itself
        "tune_seconds": pl.Float64,  # the harness's tuning
        "cores_used": pl.Float64,
        "index_bytes": pl.Int64,
        "peak_rss_bytes": pl.Int64,
        "chosen": pl.Boolean,  # some row of the search table comes from this build
    },
    # One row for each trial. A job with nothing to choose has none.
    "tuning": {
        **COMMON,
        **_ASKED,
        "mode": pl.String,
        "queries": pl.Int64,
        "qps": pl.Float64,
        **_ACCURACY,  # null in the trials that CAKES makes by itself
        "chosen": pl.Boolean,
    },
    # One row for each build, statistic and depth of an algorithm with `tree_statistics`. A folder may lack this table.
    "tree": {
        **COMMON,
        "statistic": pl.String,  # lfd, radius (as a share of the largest) or fractal_density
        "depth": pl.Int64,
        "clusters": pl.Int64,
        "points": pl.Int64,
        **dict.fromkeys(PERCENTILES, pl.Float64),  # weighted by the clusters' cardinalities
    },
}


def encode_params(params: Mapping[str, Any]) -> str:
    return json.dumps(params, sort_keys=True)


def to_frame(table: str, rows: Iterable[Row]) -> pl.DataFrame:
    """Make a table with all of its columns. A value that a row lacks is null, or the column's default if it has one."""
    return _usual_unless_said(pl.DataFrame(list(rows), schema=TABLES[table]))


def _usual_unless_said(rows: pl.DataFrame) -> pl.DataFrame:
    usual = {"clients": 1, **Variant().as_columns(rows.columns)}
    return rows.with_columns(
        *(pl.col(name).fill_null(value) for name, value in usual.items() if value and name in rows),
        pl.col("from_disk").fill_null(False),
        selectivity=pl.when(pl.col("filter").is_null()).then(1.0).otherwise("selectivity"),
    )


def table_path(folder: Path, table: str) -> Path:
    return folder / f"{table}.parquet"


def read_table(folder: Path, table: str) -> pl.DataFrame:
    """Read one table of a results folder, and migrate an older version's in memory. The file is not changed.

    Columns that an older table lacks are null, except that `from_disk` is false, `clients` is 1, and the variant comes
    from run.json. See `_with_variants` and `_from_version_1`.
    """
    path = table_path(folder, table)
    if table in _OPTIONAL_TABLES and not path.exists():
        return to_frame(table, [])
    if not path.is_file():
        raise InputError(f"{folder} holds no {path.name}; `cakes-bench run CONFIG --out {folder}` writes it")
    try:
        stored = pl.read_parquet(path.read_bytes())  # polars opens a path twice, and a run may replace it between
        if not {"experiment", "algorithm", "status"} <= set(stored.columns):
            raise InputError(f"{path} is not a table that cakes-bench wrote")
        columns = TABLES[table].items()
        whole = stored.with_columns(
            (pl.col(name) if name in stored.columns else pl.lit(None)).cast(kind).alias(name) for name, kind in columns
        )
        if "device" not in stored.columns and (folder / RUN_FILE).exists():
            whole = _with_variants(whole, read_run(folder)["experiments"].values())
        return _usual_unless_said(whole if "cores_used" in stored.columns else _from_version_1(table, whole))
    except (OSError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{path} cannot be read: {str(error).splitlines()[0]}") from error


def _with_variants(rows: pl.DataFrame, entries: Iterable[dict[str, Any]]) -> pl.DataFrame:
    """Fill in the variant's columns of a table from before version 5, when only run.json recorded the variant.

    `selectivity` becomes the `among` that the config asked for.

    If an experiment has several entries, the first wins. A run that is upgrading the folder adds its own variant after
    the old one, and does so before it rewrites the tables.
    """
    for entry in reversed(list(entries)):
        values = Variant(**entry["variant"]).as_columns(rows.columns)
        values["selectivity"] = entry.get("config", {}).get("among")
        is_own = pl.col("experiment") == entry["experiment"]
        rows = rows.with_columns(
            pl.when(is_own).then(pl.lit(value, rows.schema[name])).otherwise(name).alias(name)
            for name, value in values.items()
        )
    return rows


def _from_version_1(table: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Migrate a table of version 1, which had no radius, no processor time and no `approximate` column.

    It also counted what `cakes` built while it tuned as tuning. That time moves into `build_seconds`.
    """
    adapter, tuned = pl.col("adapter"), pl.col("tune_seconds")
    if table == "search":
        return rows.with_columns(approximate=~pl.col("exact") & ~adapter.is_in(_FLOAT32_SCANS_OF_VERSION_1))
    if table == "indexing":
        own = tuned * adapter.eq_missing("cakes")
        built = pl.col("build_seconds") + own.fill_null(0)
        return rows.with_columns(build_seconds=built, own_tune_seconds=own, tune_seconds=tuned - own)
    return rows


def read_run(folder: Path) -> dict[str, Any]:
    """The folder's run.json: `format_version`, and under `experiments` an entry for each variant of each."""
    path = folder / RUN_FILE
    try:
        run: dict[str, Any] = json.loads(path.read_bytes())
        newer = run["format_version"] > FORMAT_VERSION
        run["experiments"] = {} if newer else dict(keyed(_whole_entry(*pair)) for pair in run["experiments"].items())
    except FileNotFoundError:
        raise InputError(f"{folder} holds no {RUN_FILE}, so it is not a results folder") from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged, or was not written by cakes-bench") from error
    if newer:
        raise InputError(f"{path} has format version {run['format_version']}; upgrade cakes-bench to read it")
    return run


def keyed(entry: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return the key of a run.json entry, and the entry. The key is like "demo", or "demo/threads: 2" for a variant."""
    return "/".join(filter(None, [entry["experiment"], Variant(**entry["variant"]).words()])), entry


def _whole_entry(key: str, entry: dict[str, Any]) -> dict[str, Any]:
    variant = Variant(**entry["variant"]) if "variant" in entry else Variant.of_config(entry.get("config", {}))
    return {"experiment": key, **entry, "variant": variant._asdict()}
