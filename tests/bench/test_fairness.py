"""What is on the clock, which cores a job has, and what becomes of a rival that cannot run."""

import importlib
import os
import subprocess
import sys
from types import SimpleNamespace

import annoy
import h5py
import numpy as np
import pytest
from numba.core import event
from scipy.spatial.distance import cdist

from cakes_bench.algorithms import cakes
from cakes_bench.common import machine
from cakes_bench.common.errors import InputError
from cakes_bench.runner import cores, timing, trials
from cakes_core import Neighbors

pytestmark = pytest.mark.slow


on_two_cores = pytest.mark.skipif(
    not hasattr(os, "sched_getaffinity") or machine.available_threads() < 2, reason="needs Linux and two cores"
)


@pytest.fixture
def plugins(lab):
    sys.path.append(str(lab.folder))
    return importlib.import_module("plugins")


@pytest.mark.parametrize(("name", "batch_qps"), [("Prepared", 1), ("PreparedBatch", 30)])
def test_only_what_ann_benchmarks_times_is_timed(lab, plugins, monkeypatch, name, batch_qps):
    for module in (timing, trials):  # every call of the class takes one second
        monkeypatch.setattr(module, "perf_counter", lambda: len(plugins.CALLS))
    search, indexing, _ = lab.measure(algorithms=[f"plugins:{name}"])
    assert search.select("recall", "distances_per_query").rows() == [(1, 600), (1, 600)]
    assert search["qps"].to_list() == pytest.approx([1, batch_qps])
    assert indexing.select("build_seconds", "index_bytes").row(0) == (1, 7 * 1024)
    assert (plugins.CALLS.count("done"), plugins.CALLS[-1]) == (1, "done")


def test_a_class_that_answers_nothing_is_an_error_and_is_still_closed(lab, plugins):
    with pytest.raises(InputError, match="returned no point's id"):
        lab.measure(algorithms=["plugins:BaseANN"])
    assert plugins.CALLS[-1] == "done"


def test_half_of_a_calling_convention_is_refused(lab):
    with pytest.raises(InputError, match="has prepare_query, but lacks run_prepared_query and get_prepared"):
        lab.jobs(algorithms=["plugins:HalfPrepared"])


@on_two_cores
@pytest.mark.parametrize(("threads", "build_threads"), [(1, 1), (1, 2), (2, 1)])
def test_a_job_is_held_to_its_cores(lab, plugins, threads, build_threads):
    before = plugins.EARLY_POOL.submit(os.sched_getaffinity, 0).result()
    search, indexing, _ = lab.measure(algorithms=["plugins:Greedy"], threads=threads, build_threads=build_threads)
    assert set(plugins.CALLS) == {("fit", build_threads), ("query", threads)}
    assert os.sched_getaffinity(0) == plugins.EARLY_POOL.submit(os.sched_getaffinity, 0).result() == before
    assert min(*search["cores_used"], *indexing["cores_used"]) > 0


def test_processor_time_shows_where_cores_cannot_be_held(lab, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    ticks = iter(range(10**6))
    monkeypatch.setattr(cores, "perf_counter", lambda: next(ticks))
    monkeypatch.setattr(cores, "process_time", lambda: 8 * next(ticks))
    search, indexing, _ = lab.measure(algorithms=["plugins:First"])
    assert [*search["cores_used"], *indexing["cores_used"]] == pytest.approx([8] * 3)


def test_a_childs_processor_time_counts(monkeypatch):
    monkeypatch.setattr(cores, "perf_counter", iter([0, 1]).__next__)
    monkeypatch.setattr(cores, "process_time", lambda: 0)
    meter = cores.CoreMeter([])
    subprocess.run([sys.executable, "-S", "-c", "import time\nwhile time.process_time() < 0.1: pass"], check=True)
    assert meter.read().cores_used >= 0.07


def test_idle_cores_are_taken_first_and_their_second_threads_last(monkeypatch):
    files = {f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list": str(cpu // 2) for cpu in range(6)}
    files["/proc/stat"] = "cpu 1\n" + "".join(f"cpu{cpu} 1\n" for cpu in range(6)) + "intr 1"
    monkeypatch.setattr(cores, "system_file", files.get)
    monkeypatch.setattr(cores.psutil, "cpu_percent", lambda *_, **__: [0, 0, 3, 0, 0, 100])
    assert cores._best_first(set(range(6))) == [1, 3, 4, 0, 2, 5]


V1_MOUNTS = """\
30 25 0:26 / /sys/fs/cgroup/unified rw shared:5 - cgroup2 cgroup2 rw
35 25 0:31 / /sys/fs/cgroup/cpuset rw shared:9 - cgroup cgroup rw,cpuset
36 25 0:32 ROOT /sys/fs/cgroup/memory rw shared:10 - cgroup cgroup rw,memory
"""
V2_MOUNTS = "30 25 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
CGROUPS = {
    "Slurm, version 1": (
        "5:cpuset:/other\n4:memory:/slurm/uid_1/job_7/step_0\n0::/\n",
        V1_MOUNTS.replace("ROOT", "/"),
        {
            "memory/slurm/uid_1/job_7/step_0/memory.limit_in_bytes": "9223372036854771712",
            "memory/slurm/uid_1/job_7/memory.limit_in_bytes": "5000\n",
            "memory/slurm/uid_1/job_7/memory.stat": "cache 900\nrss 1\ntotal_rss 1000\n",
        },
    ),
    "Slurm, version 2": (
        "0::/system.slice/slurmstepd.scope/job_7/step_0\n",
        V2_MOUNTS,
        {
            "system.slice/slurmstepd.scope/job_7/step_0/memory.max": "max\n",
            "system.slice/slurmstepd.scope/job_7/memory.max": "5000\n",
            "system.slice/slurmstepd.scope/job_7/memory.stat": "anon 1000\nfile 900\n",
            "system.slice/memory.max": "9000\n",
        },
    ),
    "container, version 1": (
        "4:memory:/docker/abc\n",
        V1_MOUNTS.replace("ROOT", "/docker/abc"),
        {"memory/memory.limit_in_bytes": "5000\n", "memory/memory.stat": "total_rss 1000\n"},
    ),
    "container, version 2": ("0::/\n", V2_MOUNTS, {"memory.max": "5000\n", "memory.stat": "anon 1000\n"}),
}


@pytest.mark.parametrize("case", CGROUPS)
def test_a_memory_limit_is_seen_on_any_group_above(monkeypatch, case):
    groups, mounts, limits = CGROUPS[case]
    files = {"/proc/self/cgroup": groups, "/proc/self/mountinfo": mounts}
    monkeypatch.setattr("cakes_core.common.cgroups.system_file", lambda path: files.get(path, ""))
    assert machine.available_memory() > 10**6
    files.update({f"/sys/fs/cgroup/{path}": text for path, text in limits.items()})
    assert machine.available_memory() == 4000


def test_a_miscompiled_annoy_is_skipped_with_the_cure(lab, monkeypatch):
    class Miscompiled(annoy.AnnoyIndex):
        def get_nns_by_vector(self, *arguments):
            return [0]

    monkeypatch.setattr("cakes_bench.algorithms.annoy.AnnoyIndex", Miscompiled)
    search, _, _ = lab.measure(algorithms=["annoy", "faiss-flat"], modes="batch")
    assert search["status"].to_list() == ["skipped", "ok"]
    assert all(part in search["reason"][0] for part in ("self-check", "clang 17", "ANNOY_COMPILER_ARGS=-O3"))


class LazyIndex:
    """Stands for `Index` on a pretend clock. A tree takes 100 s, a sketch 10 s, tuning 1 s more, and a search 1/1024 s.

    Only a large index compiles, for 5,000 s, as it builds and on its first batch.
    """

    now, nbytes = 0.0, 1

    def __init__(self, points, *arguments, **options):
        self.points, self.ready = points, set()

    def __len__(self):
        return len(self.points)

    def _prepare(self, part, seconds):
        if part not in self.ready:
            self.ready.add(part)
            LazyIndex.now += seconds
            if len(self) > 100:
                with event.trigger_event("numba:compiler_lock"):
                    LazyIndex.now += 5000

    def knn(self, queries, k, algorithm, threads=None, among=None):
        if algorithm != "linear":
            self._prepare(*(("sketch", 10) if algorithm == "sketch" else ("tree", 100)))
        queries = np.atleast_2d(queries)
        if len(queries) == 30:
            self._prepare("batches", 0)
        LazyIndex.now += len(queries) / 1024
        return Neighbors(None, np.argsort(cdist(queries, self.points))[:, :k])

    def tune(self, k, match):
        self._prepare("sketch", 10)
        LazyIndex.now += 1
        return SimpleNamespace(single="sketch", batch="linear", trials=())

    def count_distances(self, queries, k, algorithm):
        assert algorithm != "linear"
        return np.ones(len(queries))


def test_all_of_cakes_preparing_is_building_and_compiling_is_nothing(lab, monkeypatch):
    monkeypatch.setattr(cakes, "AdvancedIndex", LazyIndex)
    for module, clock in ((timing, "perf_counter"), (trials, "perf_counter"), (event, "timer")):
        monkeypatch.setattr(module, clock, lambda: LazyIndex.now)
    search, indexing, _ = lab.measure(algorithms=["cakes", "cakes-sketch", "cakes-depth-first", "linear"])
    assert indexing["build_seconds"].to_list() == pytest.approx([11, 10, 100, 100, 0], abs=0.01)
    assert indexing["own_tune_seconds"].to_list() == pytest.approx([11, 0, 0, 0, 0])
    assert search["qps_min"].to_list() == pytest.approx([1024] * 8)


def test_export_counts_distances_as_their_plots_expect(lab, in_process):
    lab.run(algorithms=["plugins:Prepared"], modes="batch", timing={"budget_seconds": False, "passes": 2})
    result_path, data_path = lab.command("export", lab.out, "--out", "ann").stdout.split()
    with h5py.File(result_path) as result, h5py.File(data_path) as data:
        assert result.attrs["dist_comps"] / (result.attrs["run_count"] * len(data["distances"])) == 600
