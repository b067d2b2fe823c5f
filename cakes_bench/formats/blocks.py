"""A file or a folder of shards as a stream of blocks of rows, in bounded memory."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from cakes_bench.formats.model import FormatError, NoPoints, PointFile, ReadOptions
from cakes_bench.formats.reading import OpenFile, blaming, open_file, rows_of
from cakes_bench.formats.shards import Repeats, describe, find_shards, fitted, like_first
from cakes_bench.formats.sidecar import read_attributes, with_attributes
from cakes_bench.formats.streams import plain_name

_BLOCK_BYTES = 1 << 24
_MOST_ROWS = 1 << 16  # a short row takes far more as an object than in its file
# Rough ratios: of the memory that reading a file whole takes to its size, and of that size to a compressed one.
_READING_GROWTH, _UNPACKING_GROWTH = 5, 4


class Survey(NamedTuple):
    """What is known of some files before they are streamed.

    A format that cannot be streamed is read one whole file at a time. That is taken to need five times the file's size
    in memory, or twenty times if it is compressed.
    """

    points: int | None  # how many, if headers tell it
    whole_file: Path | None  # of those that can only be read whole, the one that takes most memory
    whole_bytes: int  # roughly how much


def survey_files(paths: list[Path], options: ReadOptions) -> Survey:
    count, sizes = 0, {}
    for path in paths:
        with blaming(path), suppress(NoPoints), rows_of(path, options) as rows:
            if rows is None:
                unpacking = 1 if plain_name(path) == path.name else _UNPACKING_GROWTH
                sizes[path] = path.stat().st_size * unpacking * _READING_GROWTH
            count += rows.shape[0] if rows else 0
    return Survey(None if sizes else count, max(sizes, key=sizes.__getitem__, default=None), max([0, *sizes.values()]))


def read_blocks(
    path: str | Path, options: ReadOptions | None = None, start: int = 0, block_bytes: int = _BLOCK_BYTES
) -> Iterator[PointFile]:
    """Yield the points of `read_points` from row `start` on, about `block_bytes` at a time, with names but no queries.

    Arrays, parquet and Arrow files are read a block at a time. Other formats are read whole, one shard at a time. A
    block's `note` has only what no earlier block has said. A fault is raised when its block is reached, and a wrong
    checksum at the end.
    """
    path, options, said = Path(path), options or ReadOptions(), set[str]()
    sidecar = read_attributes(options.attributes) if options.attributes else None
    sidecar = sidecar and sidecar._replace(attributes=sidecar.attributes.settled())
    with blaming(path):
        for block, notes in (_folder_blocks if path.is_dir() else _file_blocks)(path, options, start, block_bytes):
            block = with_attributes(block, sidecar, start, False) if sidecar else block
            yield dataclasses.replace(block, note="; ".join(notes[note] for note in notes if note not in said) or None)
            said.update(notes)
            start += len(block.points)
    if sidecar:
        with_attributes(PointFile([]), sidecar, start, True)


# Each block comes with its notes. The key is a note without its file's name, so that shards do not repeat it.
_Noted = Iterator[tuple[PointFile, dict[str, str]]]


def _file_blocks(path: Path, options: ReadOptions, start: int, block_bytes: int) -> _Noted:
    with open_file(path, options) as file:
        for block in _blocks(file, start, block_bytes):
            yield block, {block.note: block.note} if block.note else {}


def _folder_blocks(folder: Path, options: ReadOptions, start: int, block_bytes: int) -> _Noted:
    paths, left_out = find_shards(folder, options)
    about, first = describe([path.relative_to(folder) for path in paths], left_out), None
    repeats = Repeats()
    for path in paths:
        name = path.relative_to(folder)
        with blaming(path), suppress(NoPoints), open_file(path, options) as file:
            first = first or (name, file.read(0, 1))
            options = like_first(options, first[1])
            for block in _blocks(file, start, block_bytes):
                with blaming(folder):
                    in_order = fitted((name, block), first, options.series)
                    repeats.check(name, in_order)
                yield in_order, {about: about} | ({block.note: f"in {name}: {block.note}"} if block.note else {})
            start = max(start - file.length, 0)
            del file  # before the next is read
    if first is None:
        raise FormatError("holds no points")


def _blocks(file: OpenFile, start: int, block_bytes: int) -> Iterator[PointFile]:
    count = file.length
    step = min(max(1, block_bytes * count // max(1, file.nbytes)), _MOST_ROWS)
    return (file.read(first, min(first + step, count)) for first in range(start, count, step))
