"""A file or a folder of shards as a stream of blocks of rows, in bounded memory."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cakes_bench.formats.model import FormatError, NoPoints, PointFile, ReadOptions
from cakes_bench.formats.reading import OpenFile, blaming, open_file
from cakes_bench.formats.shards import describe, find_shards, fitted

_BLOCK_BYTES = 1 << 24


def read_blocks(
    path: str | Path, options: ReadOptions | None = None, start: int = 0, block_bytes: int = _BLOCK_BYTES
) -> Iterator[PointFile]:
    """The points of `read_points` from row `start` on, about `block_bytes` at a time, with their names and no queries.

    An array is read a block at a time. Any other file is read whole, but only one shard is held at once. A block's
    note is whatever has not been said yet. A fault shows when its block is reached, and a wrong checksum at the end.
    """
    path, options, said = Path(path), options or ReadOptions(), set[str]()
    with blaming(path):
        for block, notes in (_folder_blocks if path.is_dir() else _file_blocks)(path, options, start, block_bytes):
            yield dataclasses.replace(block, note="; ".join(notes[note] for note in notes if note not in said) or None)
            said.update(notes)


# A block comes with its notes, each by what it says of whichever file.
_Noted = Iterator[tuple[PointFile, dict[str, str]]]


def _file_blocks(path: Path, options: ReadOptions, start: int, block_bytes: int) -> _Noted:
    with open_file(path, options) as file:
        for block in _blocks(file, start, block_bytes):
            yield block, {block.note: block.note} if block.note else {}


def _folder_blocks(folder: Path, options: ReadOptions, start: int, block_bytes: int) -> _Noted:
    paths, left_out = find_shards(folder, options)
    about, first = describe([path.relative_to(folder) for path in paths], left_out), None
    for path in paths:
        name = path.relative_to(folder)
        with blaming(path), suppress(NoPoints), open_file(path, options) as file:
            first = first or (name, file.read(0, 1))
            for block in _blocks(file, start, block_bytes):
                with blaming(folder):
                    in_order = fitted((name, block), first, options.series)
                yield in_order, {about: about} | ({block.note: f"in {name}: {block.note}"} if block.note else {})
            start = max(start - file.size.count, 0)
            del file  # before the next is read
    if first is None:
        raise FormatError("holds no points")


def _blocks(file: OpenFile, start: int, block_bytes: int) -> Iterator[PointFile]:
    count = file.size.count
    step = max(1, block_bytes * count // max(1, file.size.nbytes))
    return (file.read(first, min(first + step, count)) for first in range(start, count, step))
