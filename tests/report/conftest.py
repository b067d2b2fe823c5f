import json
from pathlib import Path

import polars as pl
import pytest
from click.testing import CliRunner

from cakes_bench.cli import main

# A real run, stored in format version 1. It is never made again: later versions must go on reading it.
STORED = Path(__file__).with_name("v1")


@pytest.fixture
def stored():
    return STORED


@pytest.fixture
def cli():
    return lambda *words: CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


@pytest.fixture
def copy_run(tmp_path):
    """Write the stored run under tmp_path with another name, its tables and its run.json entry edited."""

    def write(folder, name="small", rows=lambda frame: frame, search=lambda frame: frame, about=lambda entry: None):
        target = tmp_path / folder
        target.mkdir(parents=True)
        for path in STORED.glob("*.parquet"):
            frame = rows(pl.read_parquet(path).with_columns(experiment=pl.lit(name)))
            (search(frame) if path.stem == "search" else frame).write_parquet(target / path.name)
        entry = json.loads((STORED / "run.json").read_text())["experiments"]["small"]
        about(entry)
        (target / "run.json").write_text(json.dumps({"format_version": 1, "experiments": {name: entry}}))
        return target

    return write


@pytest.fixture
def setting():
    """An edit that sets some columns in one algorithm's rows."""

    def make(label, **values):
        chosen = pl.col("algorithm") == label
        return lambda frame: frame.with_columns(
            pl.when(chosen).then(value if isinstance(value, pl.Expr) else pl.lit(value)).otherwise(name).alias(name)
            for name, value in values.items()
        )

    return make
