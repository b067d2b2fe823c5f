"""A disk cache of compiled kernels that cannot go stale.

Numba's own cache watches only the file that defines a kernel, not the files that it calls into, and two processes that
save at once can leave its index pointing at the wrong code. Here a file's name is a hash of all that decides its
content, and each file appears atomically.

A folder's name is a hash of the compiled layers' source, and of the versions of Python, Numba, llvmlite and NumPy. A
file's name adds the kernel, its argument types, the processor and Numba's settings. Whenever a new folder is made,
those that have not been used for 30 days are removed.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, config, registry, serialize
from numba.misc.appdirs import user_cache_dir

from cakes_core.common.files import replacing

_UNUSED_SECONDS_BEFORE_REMOVAL = 30 * 24 * 3600
_PACKAGE = Path(__file__).parent.parent
COMPILED_LAYERS = ("common", "jit", "simd", "spaces", "tree", "search", "sketches")
_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
# Read at import: the files may be upgraded under a running process, which still holds the old code.
_SOURCES = {
    path.relative_to(_PACKAGE).as_posix(): path.read_bytes()
    for layer in COMPILED_LAYERS
    for path in sorted((_PACKAGE / layer).rglob("*.py"))
}


@functools.cache
def _folder() -> Path:
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("numba", False)) / "cakes_core"
    folder = root / _digest((_VERSIONS, _SOURCES))
    with contextlib.suppress(OSError):
        if folder.exists():
            folder.touch()
            return folder
        folder.mkdir(parents=True, exist_ok=True)
        for other in root.iterdir():
            if time.time() - other.lstat().st_mtime > _UNUSED_SECONDS_BEFORE_REMOVAL:
                shutil.rmtree(other, ignore_errors=True)
    return folder


class SourceKeyedCache(caching.NullCache):
    """One kernel's cache. If anything fails, a file or Numba's private parts, the kernel is simply compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def holds(self, first_type: Any) -> bool:
        with _dispensable():
            return any(_folder().glob(f"{self._name if first_type is None else self._prefix(first_type)}-*"))
        return False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with _dispensable():
            stored = self._path(sig).read_bytes()
            checksum, payload = stored[:32], stored[32:]
            if hashlib.sha256(payload).digest() == checksum:
                target_context.refresh()
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with _dispensable():
            if cres.library.has_dynamic_globals:
                return  # It holds addresses that mean nothing to another process.
            payload, path = serialize.dumps(cres._reduce()), self._path(sig)
            with replacing(path) as draft:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)

    def _prefix(self, first_type: Any) -> str:
        settings = [getattr(config, name) for name in ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT")]
        processor = registry.cpu_target.target_context.codegen().magic_tuple()
        return f"{self._name}-{_digest((first_type, processor, settings))}"

    def _path(self, signature: Any) -> Path:
        return _folder() / f"{self._prefix(signature[0])}-{_digest(signature)}"


def _digest(key: Any) -> str:
    return hashlib.sha256(repr(key).encode()).hexdigest()[:24]


@contextlib.contextmanager
def _dispensable() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        pass
    except Exception as error:
        logging.getLogger("cakes_core").debug("doing without the cache of compiled code: %r", error)
