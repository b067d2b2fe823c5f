"""The suites of `make bench`. Where a figure is a time, the clock is one that the test moves."""

import json
import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from scripts.bench import cores, jobs, large, paired, reading
from scripts.bench.__main__ import main


@pytest.fixture
def suite(tmp_path):
    def rows_of(name):
        words = [name, "--quick", "--data-dir", str(tmp_path), "--out", str(tmp_path)]
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        rows = json.loads((tmp_path / f"{name}.json").read_text())["rows"]
        assert rows and all(math.isfinite(cell) for row in rows for cell in row.values() if not isinstance(cell, str))
        assert all(next(iter(row)) in result.stdout for row in rows)
        return rows

    return rows_of


@pytest.fixture
def costs(monkeypatch):
    """Wraps a function, so that each call moves the clock by so many seconds."""
    now = [0.0]
    monkeypatch.setattr(paired, "time", SimpleNamespace(perf_counter=lambda: now[0], process_time=lambda: now[0]))

    def costing(seconds, function=lambda: None):
        def call(*given, **named):
            now[0] += seconds(*given, **named) if callable(seconds) else seconds
            return function(*given, **named)

        return call

    return costing


def test_a_ratio_is_not_moved_by_warming_up_or_by_a_slow_round(costs):
    ours, theirs = iter([100, 1, 1, 4, 1, 1]), iter([3, 3, 3, 12, 3, 3])
    assert paired.times_as_fast(costs(lambda: next(ours)), costs(lambda: next(theirs)), False) == pytest.approx(3)


def test_a_one_off_search_is_a_multiple_of_faisss_speed(suite, costs, monkeypatch):
    monkeypatch.setattr(jobs, "_search_once", costs(2, jobs._search_once))
    monkeypatch.setattr("faiss.knn", costs(6, lambda *_: None))
    assert [cell for row in suite("one-off") for cell in list(row.values())[1:]] == pytest.approx([3] * 20)


def test_reading_is_a_multiple_of_polars_time(suite, costs, monkeypatch):
    monkeypatch.setattr(reading, "read_points", costs(3, reading.read_points))
    monkeypatch.setattr(reading, "_by_polars", costs(2, reading._by_polars))
    assert [row[kind] for row in suite("reading") for kind in ("csv", "parquet")] == pytest.approx([1.5] * 4)


@pytest.mark.slow
def test_a_gain_from_cores_is_one_threads_time_over_all_of_theirs(suite, costs, monkeypatch):
    monkeypatch.setattr(cores, "available_threads", lambda: 4)
    monkeypatch.setattr(cores, "_build", costs(lambda _, threads: 1 + 8 / threads, cores._build))
    builds = [row for row in suite("cores") if row["Job"].startswith("Building")]
    assert [(row["Threads"], row["One thread, s"], row["Times as fast"]) for row in builds] == [
        pytest.approx((4, 9, 3))
    ] * 2


@pytest.mark.slow
def test_the_calls_of_a_function_are_counted(suite):
    for row in suite("calls"):
        assert 10 <= row["A query"] < 300, "ten neighbours are measured, and some of the 300 points are not"
        assert row["To build, a point"] >= 1


@pytest.mark.slow
def test_memory_is_held_against_the_data(suite):
    (row,) = suite("memory")
    assert row["Index, MB"] / row["Ratio"] == pytest.approx(10_000 * 64 * 4 / 1e6)
    assert row["Type"] == "float32" and 1 <= row["Ratio"] < 2


@pytest.mark.slow
def test_a_writers_latencies_are_in_order(suite):
    rows = suite("writer")
    assert 0 < rows[0]["ms"] <= rows[1]["ms"] <= rows[2]["ms"]
    assert [row["ms"] / row["Scans"] for row in rows] == pytest.approx([rows[0]["ms"] / rows[0]["Scans"]] * 3)


@pytest.mark.slow
def test_pairing_is_tried_both_ways_on_both_machines(suite, in_process):
    tried = {(row["Machine"], row["Timing"]): row["Ratios"] for row in suite("pairing")}
    assert tried == {(machine, timing): 2 for machine in ("quiet", "busy") for timing in ("paired", "in turn")}


@pytest.mark.slow
def test_unit_costs_are_fitted_for_each_unit_of_work(suite):
    chosen, *units = suite("unit-costs")
    assert chosen["Now"] >= 1
    assert min(unit["Fitted"] for unit in units) >= 0 < max(unit["Fitted"] for unit in units)


def test_the_machines_limits_are_positive(suite):
    assert [(row["Threads"], row["Value"] > 0) for row in suite("machine")] == [(1, True), (2, True), (1, True)]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="drops a file's cache")
def test_a_large_index_is_timed_only_if_it_agrees_with_a_scan(suite, monkeypatch):
    monkeypatch.setattr(large, "_QUICK_SIZES", (3000,))
    figures = {row["Measure"]: row["3,000 points"] for row in suite("large")}
    assert figures["File, GB"] > 3000 * 8 / 1e9
    scan = large._streamed_scan
    monkeypatch.setattr(large, "_streamed_scan", lambda *given: np.roll(scan(*given), 1, axis=0))
    with pytest.raises(AssertionError, match="differs from a scan"):
        suite("large")
