import json
import subprocess

import psutil

ALGORITHMS = ["plugins:Stuck", {"name": "annoy", "params": {"n_trees": 1, "search_k": 5}}, "faiss-ivf"]
COMPARED = ["algorithm", "params", "status", "mode", "recall"]


def test_a_lost_workers_job_is_retried_and_recall_equals_a_local_runs(lab, monkeypatch):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    loopback, file = (
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        lab.folder / "s.json",
    )
    lab.spawn("-m", "distributed.cli.dask_scheduler", *loopback, "--port", 0, "--scheduler-file", file, **quiet)
    lab.wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    address, workers = json.loads(file.read_text())["address"], {}
    for name in ("left", "right"):
        monkeypatch.setenv("CAKES_BENCH_MACHINE", name)
        worker = lab.spawn(
            "-m", "distributed.cli.dask_worker", address, *loopback, "--no-nanny", "--nthreads", 4, **quiet
        )
        workers[worker.pid] = name
    monkeypatch.delenv("CAKES_BENCH_MACHINE")
    lab.configure(algorithms=ALGORITHMS)
    run = lab.start("--scheduler", address)

    stuck = lab.stuck_processes()
    # The other jobs end on the other worker, though this one has threads to spare.
    lab.wait_for(lambda: (lab.out / "search.parquet").exists() and lab.table().height == 4)
    (lab.folder / "unstick").touch()
    victim = stuck[0].ppid()
    psutil.Process(victim).kill()
    del workers[victim]

    messages = run.communicate(timeout=120)[1]
    assert run.returncode == 0, messages
    assert "plugins:Stuck on 600 will run again" in messages
    lab.wait_until_gone(stuck)
    assert set(lab.table()["machine"]) == set(workers.values())
    local, _, _ = lab.measure(algorithms=ALGORITHMS)
    assert lab.table().select(COMPARED).equals(local.select(COMPARED))
    assert local["recall"].min() < 1
