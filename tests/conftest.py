import os
import re
import sys

import pytest

# Many tests start Python, which would otherwise compile every module of this project each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

# Nearly all of the suite's time goes on compiling every search for every distance and number type, and on starting
# jobs. `make test` runs each kernel once and every feature; these sweeps and whole runs are left to `make test-slow`.
SLOW = re.compile(
    r"tests/(distances|peers)/"
    r"|tests/bench/test_(cluster|datasets|disk|distances|fairness|manual|measuring|rivals|runs)\."
    r"|tests/core/test_(boxes|sketch_bounds)\."
    r"|tests/core/test_histories.*\[(?!bits)"
    r"|tests/storage/test_(pickling|releases|saving|sklearn)\."
    r"|tests/tools/test_(bench|compile)\."
    r"|tests/core/.*(float64|cosine|scales|warm_up|every_kernel_that|without_reordering|can_win|outlasts)"
    r"|::test_(a_long_table|figures_are_written)"
)


def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW.search(item.nodeid):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def in_process(monkeypatch):
    """`cakes-bench run` runs its jobs in this process: a second less for each, where isolation is not under test."""
    from cakes_bench.runner import placement, run, worker

    def run_here(job, data_folder, listen):
        if reason := placement.place(job, data_folder).skip_reason:
            return job.without_figures("skipped", reason)
        return worker.run_job(job, data_folder, lambda *message: None)

    monkeypatch.setattr(run, "run_isolated", run_here)
