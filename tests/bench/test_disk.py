"""`cakes` at a size that does not fit in memory."""

import errno
import json
import os
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from in_process import run_here

from cakes_bench.algorithms import cakes_disk
from cakes_bench.datasets.augment import Augmented
from cakes_bench.report.figures import all_plots
from cakes_bench.report.studies import join_runs
from cakes_bench.results.runs import read_runs
from cakes_bench.results.schema import read_table
from cakes_bench.runner import placement
from cakes_bench.runner.job import DiskGrant
from cakes_bench.runner.scratch import remove_stale_scratch, scratch_folder, scratch_root
from cakes_core.storage import streaming

pytestmark = pytest.mark.slow


# 260 MB of points at x128, which take 0.9 GB in memory.
LARGE = {
    "dataset": {"name": "manifold", "cardinality": 2000, "dimensions": 256},
    "multipliers": [128],
    "algorithms": ["cakes"],
    "k": [10],
    "limits": {"memory_gb": 0.8},
}
VERSION_3 = Path(__file__).parent / "fixtures" / "results-v3"


def on_disk(lab, **settings):
    """Run a small job from disk in this process."""
    (job,) = lab.jobs(algorithms=["cakes"], multipliers=[4], **settings)
    job = job.model_copy(update={"disk": DiskGrant(lab.folder, streaming.LEAST_MEMORY)})
    return run_here([job], lab.data_folder)[0]


def test_cakes_runs_from_disk_where_the_others_are_skipped(lab):
    assert "run from disk" in " ".join(lab.run("--dry-run", **LARGE).stdout.split())
    result = lab.run(**{**LARGE, "algorithms": ["cakes", "linear"]}, modes="batch")
    assert result.exit_code == 0, result.output
    assert lab.table().select("status", "from_disk", "recall").rows() == [("ok", True, 1), ("skipped", False, None)]
    assert json.loads(lab.table()["params"][0])["parts"] > 1
    assert "Fastest exact: cakes from disk" in result.stdout
    assert not any(scratch_root(lab.data_folder).iterdir())


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
def test_every_answer_from_many_parts_is_exact(lab, monkeypatch, metric):
    monkeypatch.setattr(streaming, "RESERVED_MEMORY", streaming.LEAST_MEMORY - 200_000)
    rows = on_disk(lab, metric=metric, k=[3], radius=[0.9]).rows["search"]  # not the self-check's k
    assert [(row["recall"], json.loads(row["params"])["parts"] > 1) for row in rows] == [(1, True)] * 4
    assert all(json.loads(row["params"])["search"] != "auto" for row in rows)


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="the system cannot drop a file from its cache")
def test_no_pass_finds_the_file_cached(lab, monkeypatch):
    steps, search = [], cakes_disk._FromDisk.search_batch

    def drop(file, start, length, advice):
        is_mapped = str(lab.folder / "index.cakes") in Path("/proc/self/maps").read_text()
        steps.append("dropped" if advice == os.POSIX_FADV_DONTNEED and not is_mapped else "kept")

    monkeypatch.setattr(os, "posix_fadvise", drop)
    monkeypatch.setattr(cakes_disk._FromDisk, "search_batch", lambda *asked: steps.append("batch") or search(*asked))
    on_disk(lab, modes="batch", timing={"budget_seconds": False, "passes": 3})
    assert steps[-9:] == ["batch", "dropped", "batch"] * 3


def test_too_little_disk_or_memory_is_a_skip(lab, monkeypatch):
    assert lab.run(**{**LARGE, "limits": {"memory_gb": 0.5}}).exit_code == 0
    assert lab.table()["reason"][0] == "needs about 0.9 GB of memory, and 0.5 GB is the limit"
    monkeypatch.setattr(placement, "free_disk", lambda folder: 10**8)
    assert lab.run(**LARGE).exit_code == 0
    assert lab.table()["reason"][0].endswith("about 0.4 GB of disk, and the data folder (--data-dir) has 0.1 GB free")


def test_a_join_beyond_memory_is_a_skip(lab):
    assert lab.run(**{**LARGE, "k": []}, modes="join", radius=[0.001]).exit_code == 0
    assert lab.table().select("status", "from_disk").rows() == [("skipped", False)]


def test_one_look_at_the_free_memory_places_a_job_and_limits_it(lab, monkeypatch):
    (job,) = lab.jobs(**{**LARGE, "limits": {}})
    readings = iter([8 * 10**8, 10**8, 10**11])
    monkeypatch.setattr(placement, "available_memory", lambda: next(readings))
    from_disk, skipped, in_memory = (placement.place(job, lab.data_folder) for _ in range(3))
    assert (from_disk.allowed_bytes, from_disk.skip_reason) == (8 * 10**8, None)
    assert 6 * 10**8 < from_disk.build_bytes < 8 * 10**8
    assert skipped == (10**8, "needs about 0.9 GB of memory, and 0.1 GB is free", None)
    assert in_memory == (10**11, None, None)


def test_a_disk_that_fills_or_refuses_is_a_skip(lab, monkeypatch):
    def fill(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(cakes_disk.AdvancedIndex, "build_file", fill)
    record = on_disk(lab)
    assert (record.status, "ran out of room" in record.reason) == ("skipped", True)
    scratch_root(lab.data_folder).touch()
    assert lab.run(**LARGE).exit_code == 0
    assert "cannot write to the data folder" in lab.table()["reason"][0]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_run_leaves_no_file(lab, how):
    lab.configure(**LARGE)
    run, root = lab.start(), scratch_root(lab.data_folder)
    lab.wait_for(lambda: any(root.glob("*/index.cakes*")))
    run.send_signal(how)
    run.communicate()
    assert lab.wait_for(lambda: not any(path.is_dir() for path in root.iterdir()), seconds=20)


def test_only_stale_scratch_is_removed(lab):
    with scratch_folder(lab.data_folder) as in_use:
        stale, foreign = in_use.with_name("0" * 32), in_use.with_name("mine")
        for folder in (stale, foreign):
            (folder / "index").mkdir(parents=True)
        remove_stale_scratch(lab.data_folder)
        assert [folder.exists() for folder in (in_use, stale, foreign)] == [True, False, True]


def test_version_3_rows_from_disk_are_told_apart(lab):
    assert read_table(VERSION_3, "search").select("multiplier", "from_disk").rows() == [(1, False), (2, True)]
    text = lab.command("tables", VERSION_3, "--format", "markdown").stdout
    assert all(words in text for words in ("cakes QPS", "cakes from disk QPS", "no point cached"))
    plot = next(one for one in all_plots(join_runs(read_runs(VERSION_3)), "recall") if "throughput" in one.name)
    assert [(line.label, line.x) for line in plot.panels[0].lines] == [
        ("cakes", [50]),
        ("cakes from disk", [100]),
    ]
    assert "manifold-x2/3/cakes-from-disk/" in lab.command("export", VERSION_3, "--out", "ann").stdout
    with h5py.File("ann/data/manifold-x1.hdf5") as plain, h5py.File("ann/data/manifold-x2.hdf5") as copied:
        np.testing.assert_array_equal(copied["train"], Augmented(plain["train"][:], 2, 0.01, "absolute", 0)[:])
