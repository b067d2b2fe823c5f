"""Reading finished runs: every experiment in a results folder, or in any folder below it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import BaseModel, ValidationError

from cakes_bench.common.errors import InputError
from cakes_bench.results.schema import RUN_FILE, TABLES, read_run, read_table, table_path
from cakes_bench.results.variants import Variant


class _Algorithm(BaseModel):
    name: str
    label: str | None = None
    params: dict[str, Any] = {}
    grid: dict[str, Any] = {}


class _Tuning(BaseModel):
    grid: str
    target_recall: float


class _Timing(BaseModel):
    budget_seconds: float | None
    passes: int


class _Config(BaseModel):
    """The part of a stored config that reports need. It may name files and modules that are not on this machine."""

    dataset: dict[str, Any]
    multipliers: list[int]
    subsamples: list[int | None] | None
    noise: str
    epsilon: float
    seed: int
    threads: int
    build_threads: int | None = None
    window: int | None = None
    assume_metric: bool = False
    among: float | None = None
    where: str | None = None
    algorithms: list[_Algorithm] | None
    tuning: _Tuning
    timing: _Timing


class _Data(BaseModel):
    name: str
    metric: str
    checksum: str
    queries: int
    tuning_queries: int
    matched: dict[str, bool] = {}  # whether each column to match holds lists
    as_floats: bool | None = None  # None before version 5, when each size was stored as narrowly as it could be


class Machine(BaseModel):
    processor: str
    gpu: str | None = None
    cores: int
    memory_bytes: int
    system: str
    python: str
    environment: dict[str, str] = {}


class _Description(BaseModel):
    config: _Config
    data: _Data
    machines: dict[str, Machine]
    versions: dict[str, str]
    commits: list[str] = []
    adapters: dict[str, str] = {}  # a hash of each one's source


@dataclass(frozen=True, eq=False)
class Run:
    """One variant of one experiment: its entry in run.json, and its rows of each table."""

    name: str  # the experiment's
    variant: Variant
    folder: Path
    about: _Description
    tables: dict[str, pl.DataFrame]

    @property
    def title(self) -> str:
        return self.variant.after(self.name)


def results_folders(root: Path) -> list[Path]:
    if not root.is_dir():
        raise InputError(f"{root}: no such folder")
    folders = sorted(path.parent for path in root.rglob(table_path(root, "search").name))
    if not folders:
        raise InputError(f"{root} holds no results; `cakes-bench run CONFIG --out {root}` writes some")
    return folders


def read_runs(root: Path) -> list[Run]:
    return [run for folder in results_folders(root) for run in _runs_in(folder)]


def _runs_in(folder: Path) -> list[Run]:
    experiments, tables = (
        read_run(folder)["experiments"],
        {table: read_table(folder, table).select(*TABLES[table]) for table in TABLES},
    )
    if not experiments:
        raise InputError(f"{folder / RUN_FILE} lists no experiment")
    runs = []
    for entry in experiments.values():
        name, variant = entry["experiment"], Variant(**entry["variant"])
        try:
            about = _Description.model_validate(entry)
        except ValidationError as error:
            key = ".".join(map(str, error.errors()[0]["loc"]))
            raise InputError(f"{folder / RUN_FILE} is damaged: {name}: cannot read {key or 'its entry'}") from None
        own = {table: variant.of(rows).filter(experiment=name) for table, rows in tables.items()}
        runs.append(Run(name, variant, folder, about, own))
    return runs
