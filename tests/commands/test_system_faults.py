"""Whatever the system refuses is one line and exit status 2."""

import errno
import multiprocessing
import os
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from cakes_bench.common import locks
from cakes_bench.tool import hits
from cakes_core.advanced import AdvancedIndex

COMMAND = f"{shlex.quote(sys.executable)} -m cakes_bench"
SEARCH = f"{COMMAND} search base.npy queries.npy -k 200"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{SEARCH} >/dev/full", "No space"),
        (f"{COMMAND} --help >/dev/full", "No space"),
        (f"{COMMAND} datasets >/dev/full", "No space"),
        (f"{COMMAND} datasets >&-", "closed"),
        (f"set -o pipefail; {SEARCH} | true", "Broken pipe"),
        (f"ulimit -f 8; {SEARCH} --out a.parquet", "File too large"),
        (f"ulimit -f 8; {SEARCH} --out a.hdf5", "File too large"),
    ],
    ids=range(7),
)
def test_output_that_cannot_be_written(cli, line, cause):
    cli("search base.npy queries.npy")
    done = subprocess.run(["bash", "-c", line], capture_output=True, text=True, check=False)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert cause in done.stderr.splitlines()[-1]
    assert sorted(map(str, Path().iterdir())) == ["base.npy", "queries.npy"]


@pytest.mark.parametrize("name", ["n" * 300, "loop"], ids=["long", "loop"])
@pytest.mark.parametrize(
    "line", ["search {}.npy", "index base.npy --out {}.npy", "run {}.npy", "tables {}.npy", "search base.npy {}.npy"]
)
def test_names_that_lead_nowhere(cli, line, name):
    Path("loop.npy").symlink_to("loop.npy")
    assert len(cli(line.format(name), 2).stderr.splitlines()[-1]) < 500


def test_a_long_name_that_the_system_allows(cli):
    cli(f"search base.npy --out {'n' * 240}.csv")
    cli(f"index base.npy --out {'n' * 240}")


def test_an_answer_too_large_for_memory(cli, monkeypatch):
    monkeypatch.setattr("cakes_core.planner.graph.total_memory", lambda: 100_000)
    assert "not enough memory" in cli("search base.npy --self -k 299", 2).stderr


def test_flags_that_no_file_obeys(cli):
    assert "--id-column does not apply to base.npy" in cli("search base.npy --id-column 1", 2).stderr
    assert "--query-header does not apply" in cli("search base.npy queries.npy --query-header true", 2).stderr
    assert "--columns" in cli("run base.npy --columns 1", 2).stderr
    Path("q.csv").write_text("7,1,2,3,4,5,6.5\n")
    assert cli("search base.npy q.csv --id-column 1 -k 1").stdout.splitlines()[1].endswith(",7")


def test_a_k_too_large_is_refused_before_the_stream(cli):
    assert "Building" not in cli("index base.npy --out saved --memory 4GB -k 301", 2).stderr


@pytest.mark.parametrize("question", ["-k 100", "--radius 1000"])
def test_a_large_index_is_asked_for_few_hits_at_once(cli, monkeypatch, question):
    cli("index base.npy --out saved --memory 4GB")
    whole, sizes = cli(f"search saved queries.npy {question}").stdout, []
    monkeypatch.setattr(hits, "_HITS_PER_BATCH", 1000)
    for name in "knn", "within":
        search = getattr(AdvancedIndex, name)
        monkeypatch.setattr(
            AdvancedIndex, name, lambda *given, own=search, **more: sizes.append(len(given[1])) or own(*given, **more)
        )
    assert cli(f"search saved queries.npy {question}").stdout == whole
    assert max(sizes) <= 10


def die_holding(path, host):
    socket.gethostname = lambda: host
    with locks.holding(path, print, print):
        os._exit(0)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("host", [socket.gethostname(), "another"], ids=["here", "elsewhere"])
def test_a_dead_holder_is_replaced_without_flock(tmp_path, monkeypatch, host):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.3)
    holder = multiprocessing.get_context("fork").Process(target=die_holding, args=(path := tmp_path / "lock", host))
    holder.start()
    holder.join()
    if lock := locks.try_lock(path):
        lock.release()
    assert (lock is None) == (host == "another")  # so its scratch folder would be kept
    with locks.holding(path, pytest.fail, print):
        assert locks.try_lock(path) is None
    assert not path.exists()
