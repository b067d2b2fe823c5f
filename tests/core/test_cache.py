"""The disk cache, tried in fresh processes on a small copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cakes_core

HELPER = "from cakes_core.jit import inlined\n@inlined\ndef helper(x):\n    return x + {}\n"
ENTRY = """
from cakes_core.helper import helper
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
    (package / "__init__.py").touch()
    (package / "helper.py").write_text(HELPER.format(1))
    (package / "entry.py").write_text(ENTRY)
    return package


def run(package, cache):
    """Returns the kernel's answer, and whether it came from the cache."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(package.parent)}
    output = subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], env=environment, cwd=package.parent)
    answer, hits = output.split()
    return int(answer), hits == b"1"


def test_a_change_in_another_file_or_a_damaged_entry_compiles_again(package, tmp_path):
    cache, installed = tmp_path / "cache", set(package.rglob("*"))
    assert [run(package, cache), run(package, cache)] == [(2, False), (2, True)]
    (package / "helper.py").write_text(HELPER.format(5))
    assert run(package, cache) == (6, False)
    for entry in cache.glob("cakes_core/*/*"):
        entry.write_bytes(entry.read_bytes()[:-20])
    assert run(package, cache) == (6, False)
    assert set(package.rglob("*")) == installed, "a read-only install must do"


def test_a_cache_that_cannot_be_written_is_done_without(package, tmp_path):
    (tmp_path / "file").touch()
    assert run(package, tmp_path / "file" / "cache") == (2, False)
