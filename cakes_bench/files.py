"""Writing files so that a reader, or a rerun after a crash, finds the whole old file or the whole new one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cakes_bench.errors import InputError, system_error

PARTIAL_SUFFIX = ".partial"
_LETTERS_KEPT = 50  # so that any name that the system allows leaves room for the scratch file's


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write to. It replaces `path` if the block ends well, and is removed otherwise."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name[:_LETTERS_KEPT]}.{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except Exception as error:
        if isinstance(error, InputError) or not (refusal := system_error(error)):
            raise
        raise OSError(refusal.errno, refusal.strerror or str(refusal), str(path)) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes) -> Path:
    with replacing(path) as scratch:
        scratch.write_bytes(content)
    return path
