import json
import resource
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import polars as pl
import psutil
import pytest
from scipy.spatial.distance import cdist

from cakes_bench.common.errors import InputError
from cakes_bench.common.instructions import best_blas_environment
from cakes_bench.common.machine import describe_machine
from cakes_bench.results.schema import TABLES, read_run, read_table
from cakes_bench.results.store import read_record

pytestmark = pytest.mark.slow


FIXTURE = Path(__file__).parent / "fixtures" / "results-v1"


def scan(tag):
    return {"name": "plugins:Scan", "label": tag, "params": {"tag": tag}}


def test_a_run_writes_its_tables_and_resumes(lab, monkeypatch):
    monkeypatch.setenv("OPENBLAS_VERBOSE", "0")
    monkeypatch.delenv("GLIBC_TUNABLES", raising=False)
    monkeypatch.delenv("OPENBLAS_CORETYPE", raising=False)
    result = lab.run("--max-multiplier", 1, algorithms=[scan("[red]a")], multipliers=[1, 2], threads=2)
    assert result.exit_code == 0
    assert "[red]a" in result.stdout
    assert "chatter" not in result.output
    assert "\x1b" not in result.output
    assert all(lab.table(name).columns == list(columns) for name, columns in TABLES.items())
    entry = read_run(lab.out)["experiments"]["trial/threads: 2"]
    machine = entry["machines"][lab.table()["machine"][0]]
    environment = machine["environment"]
    assert best_blas_environment().items() <= environment.items()
    assert machine["blas"].keys() <= describe_machine()["blas"].keys()
    assert (environment["OMP_NUM_THREADS"], environment["OPENBLAS_VERBOSE"]) == ("2", "0")
    assert environment["GLIBC_TUNABLES"] == "glibc.malloc.hugetlb=1"
    assert (entry["config"]["epsilon"], len(entry["data"]["checksum"])) == (0.01, 64)

    first = lab.table()
    lab.run()
    assert lab.table().filter(multiplier=1).equals(first)
    assert len(lab.builds()) == 2
    lab.run("--max-multiplier", 1, "--force")
    assert len(lab.builds()) == 3
    assert lab.table()["cardinality"].to_list() == [600, 600, 1200, 1200]


def test_a_change_affects_just_the_jobs_that_depend_on_it(lab):
    base = {"algorithms": [scan("a"), "hnsw"], "multipliers": [1, 2]}
    before = [job.fingerprint for job in lab.jobs(**base)]

    def kept(**changes):
        after = {job.fingerprint for job in lab.jobs(**{**base, **changes})}
        return [int(fingerprint in after) for fingerprint in before]

    assert kept(multipliers=[1, 2, 4], limits={"job_seconds": 5}) == [1, 1, 1, 1]
    assert kept(epsilon=0.5) == kept(noise="relative") == [1, 1, 0, 0]
    assert kept(algorithms=[scan("a"), {"name": "hnsw", "params": {"M": 5}}]) == [1, 0, 1, 0]
    assert kept(seed=1) == kept(k=6) == kept(threads=2) == kept(metric="cosine") == [0, 0, 0, 0]
    with (lab.folder / "plugins.py").open("a") as plugins:
        plugins.write("# edited\n")
    assert kept() == [0, 1, 0, 1]


def test_changed_data_replaces_its_rows_and_leaves_other_experiments(lab, in_process):
    shutil.copytree(FIXTURE, lab.out)
    for count in (300, 400):
        np.save("p.npy", np.random.default_rng(0).random((count, 3)))
        result = lab.run(dataset="p.npy", algorithms=[scan("a")], modes="batch")
        assert ("Replacing the rows of 1 earlier job," in result.stderr) == (count == 400)
    assert lab.table().filter(experiment="trial")["cardinality"].to_list() == [330]
    assert lab.table().filter(experiment="old").equals(read_table(FIXTURE, "search"))
    assert list(read_run(lab.out)["experiments"]) == ["old", "trial"]


def test_a_data_file_needs_no_config(lab):
    np.save("my.data.npy", np.random.default_rng(0).random((300, 3)))
    result = lab.command("run", "my.data.npy", "--metric", "angular", "--dry-run")
    assert result.stdout.startswith("my.data: my.data, cosine, k = 10")
    assert all(f" {name} " in result.stdout for name in ("cakes", "linear", "faiss-flat", "hnsw", "annoy"))


def test_each_fault_becomes_a_row_and_the_run_goes_on(lab):
    expected = {
        "crash": ("error", "died of signal 6"),
        "exit": ("error", "licence expired"),
        "raise": ("error", "KeyError: 'no such thing' (plugins.py:"),
        "flood": ("out-of-memory", "took more than 0.5 GB while building"),
        "allocation": ("out-of-memory", "an allocation failed"),
        "warning": ("ok", ""),
    }
    faults = [{"name": "plugins:Faulty", "label": fault, "params": {"fault": fault}} for fault in expected]
    result = lab.run(algorithms=faults, limits={"memory_gb": 0.5}, modes="batch")
    assert result.exit_code == 1
    assert "Warning: mind the gap" in result.stderr
    assert lab.table()["algorithm"].to_list() == lab.table("indexing")["algorithm"].to_list() == list(expected)
    for fault, status, reason in lab.table().select("algorithm", "status", "reason").rows():
        assert status == expected[fault][0]
        assert expected[fault][1] in (reason or "")


def test_a_hang_times_out_and_is_retried_only_with_another_limit(lab):
    assert lab.run(algorithms=["plugins:Stuck"], limits={"job_seconds": 1}, modes="batch").exit_code == 1
    assert lab.table().select("status", "reason").row(0) == ("timeout", "passed the limit of 1 s while building")
    (lab.folder / "unstick").touch()
    assert lab.run().exit_code == 1
    assert lab.run(algorithms=["plugins:Stuck"], limits={"job_seconds": False}, modes="batch").exit_code == 0


def test_what_cannot_run_is_skipped_with_its_reason(lab):
    assert lab.run(algorithms=["hnsw", scan("a")], metric="manhattan", multipliers=10**9, modes="batch").exit_code == 0
    assert lab.table()["status"].to_list() == ["skipped", "skipped"]
    lacking, large = lab.table()["reason"]
    assert "has no manhattan distance" in lacking
    assert "GB of memory" in large


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_leaves_no_process_and_resumes(lab, how):
    lab.run(algorithms=[scan("first")], modes="batch")
    lab.configure(algorithms=[scan("first"), scan("waiting"), "plugins:Stuck"], modes="batch")
    run = lab.start(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    stuck = lab.stuck_processes() + psutil.Process(run.pid).children()
    second = lab.run()
    assert (second.exit_code, "another run is writing" in second.stderr) == (2, True)
    run.send_signal(how)
    assert "Traceback" not in run.communicate()[1]
    assert run.returncode == (-9 if how == signal.SIGKILL else 130)
    lab.wait_until_gone(stuck)
    assert lab.table()["algorithm"].to_list() == ["first"]
    (lab.folder / "unstick").touch()
    assert lab.run().exit_code == 0
    assert (lab.table().height, lab.table()["timing_group"].n_unique()) == (3, 2)


def test_a_full_disk_keeps_the_tables_and_the_finished_jobs(lab, in_process):
    lab.run(algorithms=[scan("a")], modes="batch")
    before = lab.table()
    lab.configure(algorithms=[scan("a"), scan("b")], modes="batch")
    run = lab.start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000)))
    message = run.communicate()[1].splitlines()[-1]
    assert run.returncode == 1
    assert message.endswith("File too large. Finished jobs are kept; run again to resume")
    assert lab.table().equals(before)
    assert not list(lab.out.rglob("*.partial"))
    assert lab.run().exit_code == 0
    assert lab.builds() == ["a", "b"]


def test_a_damaged_job_file_is_run_again(lab, in_process):
    lab.run(algorithms=[scan("a")])
    next(lab.out.glob("jobs/*.json")).write_text('{"status": "o')
    (lab.out / "search.parquet").write_text("PAR1")
    assert lab.run().exit_code == 0
    assert (lab.builds(), lab.table().height) == (["a", "a"], 2)


def test_export_writes_results_that_agree_with_its_data(lab, in_process):
    lab.run(algorithms=[scan("a/b")], metric="cosine", multipliers=2)
    written = lab.command("export", lab.out, "--out", "ann").stdout.split()
    stem = "ann/results/manifold-x2/5/a-b"
    assert written == [f"{stem}/tag=a-b.hdf5", f"{stem}-batch/tag=a-b.hdf5", "ann/data/manifold-x2.hdf5"]
    with h5py.File(written[0]) as result, h5py.File(written[2]) as data:
        every = cdist(data["test"], data["train"], "cosine")
        assert (every.shape, data.attrs["distance"]) == ((30, 1200), "angular")
        np.testing.assert_allclose(data["distances"], np.sort(every)[:, :100], atol=1e-12)
        np.testing.assert_allclose(
            result["distances"], np.take_along_axis(every, result["neighbors"][:], 1), atol=1e-12
        )
        assert result.attrs["best_search_time"] == pytest.approx(result["times"][:].mean())
        assert (result.attrs["count"], result.attrs["batch_mode"], result.attrs["dataset"]) == (5, False, "manifold-x2")
    assert lab.dataset(dataset=written[2]).metric == "cosine"


def test_version_1_results_are_read_and_a_newer_version_is_refused(lab):
    assert read_table(FIXTURE, "search").select("algorithm", "k", "recall").rows() == [("faiss-flat", 3, 1)]
    job = read_run(FIXTURE)["experiments"]["old"]["jobs"][0]
    assert read_record(FIXTURE, job["fingerprint"]).rows["search"][0]["cardinality"] == 50
    assert lab.command("export", FIXTURE, "--out", "ann", "--no-data").stdout.count("\n") == 1
    (lab.folder / "run.json").write_text(json.dumps({"format_version": 99, "experiments": {}}))
    with pytest.raises(InputError, match="format version 99"):
        read_run(lab.folder)


def test_version_1_gains_the_new_columns_and_counts_cakes_own_tuning_as_building(tmp_path):
    old = FIXTURE.parents[2] / "report" / "v1"
    stored, read = pl.read_parquet(old / "indexing.parquet"), read_table(old, "indexing")
    usual = {"filter": None, "selectivity": 1, "device": "cpu", "search_threads": 1}
    assert {"cakes", "faiss-ivf"} <= set(stored["adapter"])
    for before, after in zip(
        stored.filter(status="ok").rows(named=True), read.filter(status="ok").rows(named=True), strict=True
    ):
        own = before["tune_seconds"] if before["adapter"] == "cakes" else 0
        seconds = {"build_seconds": before["build_seconds"] + own, "tune_seconds": before["tune_seconds"] - own}
        assert (
            after
            == {**before, **seconds, "own_tune_seconds": own, "cores_used": None, "from_disk": False, "runbook": None}
            | usual
        )
    search = read_table(old, "search")
    assert search.select(pl.read_parquet_schema(old / "search.parquet").keys()).equals(
        pl.read_parquet(old / "search.parquet")
    )
    assert set(search.filter("approximate")["adapter"]) == {"faiss-ivf"}
    read.write_parquet(tmp_path / "indexing.parquet")
    assert read_table(tmp_path, "indexing").equals(read)


def test_version_4_results_are_read(lab):
    folder = FIXTURE.with_name("results-v4")
    search, slices = read_table(folder, "search"), read_table(folder, "slices")
    assert set(search["timing_group"]) == set(slices["timing_group"]) != {None}
    assert search.select(pl.col("qps").is_between("qps_low", "qps_high").all()).item()
    assert lab.command("export", folder, "--out", "ann").stdout.count("\n") == 3
    assert "not paired" not in lab.command("tables", folder).stdout


def test_version_2_results_are_read(lab):
    folder = FIXTURE.with_name("results-v2")
    search = read_table(folder, "search")
    assert search.select("k", "radius", "recall", "approximate").rows() == [(3, None, 1, False), (None, 0.8, 1, False)]
    assert search["cores_used"].null_count() == 0
    assert search["from_disk"].to_list() == [False, False]
    job = read_run(folder)["experiments"]["old"]["jobs"][0]
    assert read_record(folder, job["fingerprint"]).rows["search"][1]["radius"] == 0.8
    assert lab.command("export", folder, "--out", "ann").stdout.count("\n") == 2
