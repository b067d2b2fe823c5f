"""The disk cache, tried in fresh processes on a small copy of the package."""

import gc
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cakes_core
from cakes_core.jit import cache, is_compiled, kernel

HELPER = "from cakes_core.jit import inlined\n@inlined\ndef helper(x):\n    return x + {}\n"
ENTRY = """
from cakes_core.common.helper import helper
from cakes_core.jit import kernel
@kernel
def entry(x):
    return helper(x)
"""
PROGRAM = "from cakes_core.entry import entry; print(entry(1), len(entry._cache_hits))"


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "site" / "cakes_core"
    shutil.copytree(Path(cakes_core.__file__).parent / "jit", package / "jit")
    shutil.copytree(Path(cakes_core.__file__).parent / "common", package / "common")
    (package / "__init__.py").touch()
    (package / "common" / "helper.py").write_text(HELPER.format(1))
    (package / "entry.py").write_text(ENTRY)
    return package


def run(package, folder):
    """Returns the kernel's answer, and whether it came from the cache."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder), "PYTHONPATH": str(package.parent)}
    output = subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], env=environment, cwd=package.parent)
    answer, hits = output.split()
    return int(answer), hits == b"1"


def test_a_change_in_another_file_or_a_damaged_entry_compiles_again(package, tmp_path):
    folder, installed = tmp_path / "cache", set(package.rglob("*"))
    assert [run(package, folder), run(package, folder)] == [(2, False), (2, True)]
    (package / "common" / "helper.py").write_text(HELPER.format(5))
    assert run(package, folder) == (6, False)
    for entry in folder.glob("cakes_core/*/*"):
        entry.write_bytes(entry.read_bytes()[:-20])
    assert run(package, folder) == (6, False)
    assert set(package.rglob("*")) == installed, "a read-only install must do"


def test_a_new_version_removes_only_what_has_long_been_unused(package, tmp_path):
    root = tmp_path / "cache" / "cakes_core"
    for name in "old", "recent":
        (root / name).mkdir(parents=True)
    os.utime(root / "old", (0, 0))
    run(package, root.parent)
    assert {path.name for path in root.iterdir()} & {"old", "recent"} == {"recent"}


def test_a_cache_that_cannot_be_written_is_done_without(package, tmp_path):
    (tmp_path / "file").touch()
    assert run(package, tmp_path / "file" / "cache") == (2, False)


@pytest.mark.parametrize("broken", ["serialize", "compiler", "registry"])
def test_a_change_in_numbas_private_parts_costs_only_the_cache(broken, monkeypatch, tmp_path):
    def double(x):
        return 2 * x

    monkeypatch.setattr(cache, "_folder", lambda: tmp_path)
    assert kernel(double)(1) == 2
    monkeypatch.setattr(cache, broken, None)
    assert (kernel(double)(2), kernel(double)(2.5)) == (4, 5)


def test_only_the_layers_that_key_the_cache_hold_compiled_code():
    root = Path(cakes_core.__file__).parent
    compiled = [
        path
        for path in root.rglob("*.py")
        if re.search(r"@(\w*kernel|method|inlined|called)|\bkernel\(", path.read_text())
    ]
    assert {path.relative_to(root).parts[0] for path in compiled} <= set(cache.COMPILED_LAYERS)


@pytest.mark.slow
def test_searches_are_compiled_by_plain_numba_if_its_private_parts_have_gone():
    program = """
import sys, numpy as np
sys.modules["cakes_core.jit.fragments"] = None
from cakes_core import Index
points = np.random.default_rng(0).random((200, 3))
truth = np.linalg.norm(points - points[0], axis=1).argsort()[:10]
assert all((Index(points).knn(points[0], 10, search).ids == truth).all() for search in ("linear", "depth-first"))
"""
    assert (
        "plain njit"
        in subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True).stderr
    )


@pytest.mark.parametrize("is_collecting", [False, True])
def test_compiling_leaves_the_garbage_collector_as_it_was(is_collecting, monkeypatch, tmp_path):
    def shout(x):
        return x.upper()

    monkeypatch.setattr(cache, "_folder", lambda: tmp_path)
    (gc.enable if is_collecting else gc.disable)()
    try:
        assert kernel(lambda x: x + 1)(1) == 2
        with pytest.raises(Exception, match="upper"):
            kernel(shout)(1)
        assert gc.isenabled() == is_collecting
    finally:
        gc.enable()


def test_the_cache_knows_what_it_holds(monkeypatch, tmp_path):
    def first(row, place):
        return row[place]

    monkeypatch.setattr(cache, "_folder", lambda: tmp_path)
    assert not is_compiled(kernel(first), np.ones(1))
    kernel(first)(np.ones(1), 0)
    assert is_compiled(kernel(first), np.ones(1))
    assert not is_compiled(kernel(first), np.ones(1, np.float32))
