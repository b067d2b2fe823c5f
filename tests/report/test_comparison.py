"""`compare`, on copies of a stored run."""

import dataclasses
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from cakes_bench.report import comparison
from cakes_bench.results.runs import read_runs

RATES = ("qps", "qps_min", "qps_max", "qps_low", "qps_high")


@pytest.fixture
def runs(copy_run):
    """Two paired runs. In the second, each algorithm's rate is multiplied by its factor, and all by the machine's."""

    def make(machine=1.0, about=lambda entry: None, edit=lambda rows: rows, **factors):
        def paired(rows):
            columns = {"qps_low": pl.col("qps") / 1.02, "qps_high": pl.col("qps") * 1.02, "slowdown": 1.0}
            return rows.with_columns(**columns, timing_group=pl.col("cardinality").cast(pl.String))

        factor = pl.col("algorithm").replace_strict(factors or {"": 1.0}, default=1.0) * machine
        after = copy_run(
            "after", search=lambda rows: edit(paired(rows).with_columns(pl.col(RATES) * factor)), about=about
        )
        return copy_run("before", search=paired), after

    return make


def changes(result, algorithm):
    return {
        tuple(line.split()[-6:-1:4])
        for line in result.stdout.splitlines()
        if f" {algorithm} " in line and " to " in line
    }


def test_each_ratio_is_the_rows_own_and_allows_for_drift(cli, runs):
    result = cli("compare", *runs(machine=0.8, cakes=0.5))
    assert (changes(result, "cakes"), changes(result, "faiss-ivf")) == ({("0.40", "slower")}, {("0.80", "level")})
    assert (result.exit_code, "not paired, so the intervals allow 25% for drift" in result.stdout) == (0, True)


@pytest.mark.parametrize(("factor", "status"), [(0.45, 0), (0.2, 1)])
def test_a_busy_machine_fails_only_a_row_that_other_work_cannot_explain(cli, runs, factor, status):
    folders = runs(machine=factor, edit=lambda rows: rows.with_columns(other_load=0.5))
    result = cli("compare", *folders, "--fail-slower", 1)
    assert (result.exit_code, "machine was busy" in result.stdout) == (status, True)


@pytest.mark.parametrize(("factor", "allowed", "status"), [(0.5, 1.1, 1), (0.5, 1.5, 0), (0.85, 1, 0), (2, 1, 0)])
def test_it_fails_only_for_a_row_that_is_surely_that_much_slower(cli, runs, factor, allowed, status):
    result = cli("compare", *runs(cakes=factor), "--fail-slower", allowed)
    assert (result.exit_code, "FAIL  small: cakes on 500" in result.stdout) == (status, bool(status))


def test_other_settings_are_named(cli, runs):
    result = cli("compare", *runs(about=lambda entry: entry["config"].update(threads=2)))
    assert "the runs differ in threads: 1, then 2" in result.stdout


def test_a_job_that_now_fails_fails_the_check_and_one_left_out_is_named(cli, runs, setting):
    fail = setting("cakes", status="timeout", qps=None)
    result = cli(
        "compare", *runs(edit=lambda rows: fail(rows.filter(pl.col("algorithm") != "balanced"))), "--fail-slower", 9
    )
    assert (result.exit_code, "figures only before: balanced on 500" in result.stdout) == (1, True)


def test_runs_with_nothing_in_common_are_refused(cli, runs):
    result = cli("compare", *runs(edit=lambda rows: rows.with_columns(dataset=pl.lit("other"))))
    assert (result.exit_code, "no measured row in common" in result.stderr) == (2, True)


def test_old_tables_compare(cli, stored):
    assert changes(cli("compare", stored, stored), "cakes") == {("1.00", "level")}


def test_tables_keeps_two_runs_of_one_config_apart(cli, runs, tmp_path):
    runs(cakes=2)
    result = cli("tables", tmp_path)
    assert all(f"(euclidean, run: {name})" in result.stdout for name in ("before", "after"))
    assert "cakes-bench compare" in result.stderr


@pytest.mark.parametrize("name", ["words-25", "random"])
def test_the_same_code_measured_on_two_days_is_level(cli, name):
    results = Path(__file__).parents[2] / "results"
    result = cli("compare", results / "reference" / name, results / "comparisons" / name, "--fail-slower", 1)
    assert (result.exit_code, "0 faster" in result.stdout) == (0, True)


@pytest.mark.parametrize("rows", [1, 6, 40])
def test_equal_code_seldom_fails_however_many_rows_there_are(stored, monkeypatch, rows):
    """Each run has the machine's speed, each row's own response to that, and the noise that its interval shows."""
    rng, (model,) = np.random.default_rng(0), read_runs(stored)
    table = pl.concat([model.tables["search"].filter(status="ok").head(1)] * rows).with_columns(
        algorithm=pl.Series(map(str, range(rows))),
    )

    def run(last_row=1.0):
        qps = np.exp(rng.normal(0, 0.07) + rng.normal(0, 0.055, rows) + rng.normal(0, 0.03, rows))
        qps[-1] *= last_row
        search = table.with_columns(qps=qps, qps_high=qps * 1.06, timing_group=pl.lit(str(rng.random())))
        return [dataclasses.replace(model, tables={"search": search})]

    def failures(last_row, trials):
        found = (comparison.compare_runs(run(), run(last_row)).changes for _ in range(trials))
        return np.mean([any(change.is_slower_than(1) for change in changes) for changes in found])

    monkeypatch.setattr(comparison, "read_runs", lambda runs: runs)
    assert failures(1.0, 300) < 0.05
    assert failures(0.4, 30) > 0.9
