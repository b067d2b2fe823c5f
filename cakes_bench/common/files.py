"""Writing a file whole or not at all, in a folder that may not exist yet."""

from contextlib import AbstractContextManager
from pathlib import Path

from cakes_core import advanced


def replacing(path: Path) -> AbstractContextManager[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    return advanced.replacing(path)


def write_atomically(path: Path, content: bytes) -> Path:
    with replacing(path) as scratch:
        scratch.write_bytes(content)
    return path
