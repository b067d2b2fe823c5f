import threading

import pytest

from cakes_bench.common import terminal
from cakes_bench.config import load_experiment
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.formats import Shape
from cakes_bench.results.record import JobRecord
from cakes_bench.runner import display
from cakes_bench.runner.forecast import seconds_left
from cakes_bench.runner.plan import plan_jobs


@pytest.fixture
def jobs(tmp_path):
    (tmp_path / "trial.yaml").write_text("dataset: manifold\nmultipliers: [1, 2, 8]\nalgorithms: [hnsw, annoy]")
    return plan_jobs(load_experiment(tmp_path / "trial.yaml"), Shape(100, 4, "vectors", 1600, 9, "euclidean"), "")


def took(seconds, building):
    search = {"status": "ok", "qps": 5.0, "recall": 1.0, "k": 10, "mode": "single"}
    return JobRecord(seconds=seconds, rows={"indexing": [{"build_seconds": building}], "search": [search]})


def test_building_grows_with_the_size_and_two_sizes_show_what_else_does(jobs):
    assert seconds_left(jobs[1:], [(jobs[0], took(30, 10))]) is None
    assert seconds_left(jobs[2::2], [(jobs[0], took(30, 10))]) == (20 + 20) + (20 + 80)
    assert seconds_left(jobs[4:5], [(jobs[0], took(30, 10)), (jobs[2], took(45, 20))]) == 45 + 6 * 15
    assert seconds_left(jobs[4:5], [(jobs[0], took(9000, 9000))]) == jobs[4].experiment.limits.job_seconds


def test_a_log_shows_the_time_left_once_a_size_is_done(jobs, capsys, monkeypatch):
    monkeypatch.setattr(display, "monotonic", iter([0, 600, 1200]).__next__)
    with display.RunDisplay(jobs, [], local=None) as shown:
        shown.finish(jobs[0], took(600, 600))
        shown.finish(jobs[1], took(600, 600))
    first, second = capsys.readouterr().err.splitlines()
    assert "left" not in first
    assert second.endswith("; about 3 h left")


def test_a_log_names_a_step_that_lasts(jobs, monkeypatch):
    said, heard = [], threading.Event()
    monkeypatch.setattr(display.RunDisplay, "_say", lambda self, line: (said.append(line), heard.set()))
    assert not terminal.messages().is_interactive
    with display.RunDisplay(jobs, [], local=None) as shown:
        monkeypatch.setattr(display, "_NOTABLE_WAIT_SECONDS", 3600)
        shown.hear(jobs[0], "progress", "loading the data")
        monkeypatch.setattr(display, "_NOTABLE_WAIT_SECONDS", 0)
        shown.hear(jobs[0], "progress", "building")
        heard.wait(60)
    assert said == ["  hnsw on 100: building..."]


def test_a_plan_of_many_hours_says_so(jobs, tmp_path):
    sift = plan_jobs(load_experiment("sift"), Shape(10**6, 128, "vectors", 512 * 10**6, 1000, "euclidean"), "")
    assert "can take many hours" in display.outlook(sift, [], local=None)
    assert display.outlook(jobs, [], local=None) is None
    assert "about 5 min" in display.outlook(
        jobs[2:], [(job, took(30, 10)) for job in jobs[:2]], local=DataFolder(tmp_path)
    )
