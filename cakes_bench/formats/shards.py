"""A folder of shards: which of its files hold the points, in what order, and joining what they hold."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cakes_bench.common.errors import flag
from cakes_bench.common.naming import listed
from cakes_bench.formats.model import FormatError, PointFile, Points, ReadOptions
from cakes_bench.formats.registry import format_by_name
from cakes_bench.formats.titles import in_order_of

_COMPANION = re.compile(
    r"(?i:(readme|licen[cs]e|citation|md5sums?|sha256sums?)(\..*)?|.*\.(md|crc|md5|sha256|lock|py|index\.json)"
    r"|(dataset_infos?|dataset_dict|state|config)\.json|cache-\w+\.arrow)"
)
_SPLIT = re.compile(
    r"(?i:(?<![a-z])(shuffle_train|train|base|test|validation|valid|val|dev|query|queries|learn|groundtruth)(?![a-z]))"
)
_ONE_OF = re.compile(r"(.*?)(\d+)-of-(\d+)")
_MOST_LISTED = 3
_ROWS_WATCHED = 8


def find_shards(folder: Path, options: ReadOptions) -> tuple[list[Path], list[Path]]:
    """The shards in natural order, where 2 comes before 10, and the other files that could have been data."""
    files = _files_in(folder)
    if not files:
        raise FormatError("is a directory with no files of points in it")
    shards = _one_split(_one_format(files, options.format), options.key)
    _require_every_part(shards)
    taken = set(shards)
    return [folder / path for path in shards], [path for path in files if path not in taken]


def names_a_split(folder: Path, key: str | None) -> bool:
    return key is not None and key.lower() in map(_split_of, _files_in(folder))


class Repeats:
    """Detects a shard that repeats another, even in a different row order.

    It remembers the first few named points of each shard, and raises if another shard has them all.
    """

    def __init__(self) -> None:
        self._watched: dict[str, dict[Path, bytes]] = {}
        self._missing: dict[tuple[Path, Path], set[str]] = {}
        self._firsts: dict[Path, list[str]] = {}

    def check(self, path: Path, block: PointFile) -> None:
        for row, name in enumerate(block.names or ()):
            for earlier, point in self._watched.get(name, {}).items():
                if earlier != path and point == np.asarray(block.points[row]).tobytes():
                    missing = self._missing.setdefault((earlier, path), set(self._firsts[earlier]))
                    missing.discard(name)
                    if not missing:
                        ids = listed(self._firsts[earlier], _MOST_LISTED)
                        raise FormatError(f"{path} repeats the points of {earlier}, with their ids ({ids}); keep one")
        firsts = list((block.names or [])[:_ROWS_WATCHED])
        # Names that every shard has, as when each counts its rows from 0, need watching only in a few.
        is_new = path not in self._firsts and firsts and len(self._watched.get(firsts[0], ())) < _ROWS_WATCHED
        if is_new and 1 < len(firsts) == len(set(firsts)):
            self._firsts[path] = firsts
            for row, name in enumerate(firsts):
                self._watched.setdefault(name, {})[path] = np.asarray(block.points[row]).tobytes()


def join(shards: Sequence[tuple[Path, PointFile]], left_out: Sequence[Path]) -> PointFile:
    """Concatenate shards into one file of points. Each comes with its path inside the folder."""
    first, files = shards[0][1], [fitted(shard, shards[0]) for shard in shards]
    repeats = Repeats()
    for (path, _), file in zip(shards, files, strict=True):
        repeats.check(path, file)
    names = [name for file in files for name in file.names or [""] * len(file.points)]
    notes = [describe([path for path, _ in shards], left_out)]
    said = {file.note: path for path, file in reversed(shards) if file.note}
    common = len(said) == 1 and all(file.note for file in files)
    notes += list(said) if common else [f"in {path}: {note}" for note, path in reversed(said.items())]
    joined = dataclasses.replace(first, note="; ".join(notes))
    if len(files) == 1:
        return joined
    points, named = _concatenate([file.points for file in files]), any(file.names for file in files)
    joined = dataclasses.replace(joined, neighbors=None, distances=None, write_kept=None)
    if first.attributes:
        parts = [(file.attributes or first.attributes, len(file.points)) for file in files]
        joined = dataclasses.replace(joined, attributes=first.attributes.joined(parts))
    return dataclasses.replace(joined, points=points, names=names if named else None)


def like_first(options: ReadOptions, first: PointFile) -> ReadOptions:
    """The options for the later shards, which must have the columns that were chosen in the first."""
    return options if options.like else dataclasses.replace(options, like=first.columns)


def fitted(shard: tuple[Path, PointFile], like: tuple[Path, PointFile], any_length: bool = False) -> PointFile:
    """Check that a shard's points are of the first shard's kind, and put their columns in its order."""
    (path, file), (first_path, first) = shard, like
    if _form(file) != _form(first) and not (any_length and {file.kind, first.kind} <= {"vectors", "series"}):
        raise FormatError(f"{path} holds {_form(file)}, but {first_path} holds {_form(first)}")
    if file.metric != first.metric and first.kind in ("vectors", "bits") and file.kind == first.kind:
        raise FormatError(f"{path} gives its distance as {file.metric}, but {first_path} as {first.metric}")
    try:
        return in_order_of(file, first.columns)
    except FormatError as error:
        raise FormatError(f"{path} does not have the columns of {first_path}: {error}") from None


def describe(paths: Sequence[Path], left_out: Sequence[Path]) -> str:
    taken = f"{len(paths):,} shards, {paths[0]} to {paths[-1]}" if len(paths) > 1 else f"from {paths[0]}"
    return f"{taken}; left out {listed(left_out, _MOST_LISTED)}" if left_out else taken


def _files_in(folder: Path) -> list[Path]:
    """List the files under a folder, following links.

    Two paths to the same folder are an error, since it would be read twice, or for ever.
    """
    files, seen = [], {folder.resolve(): Path()}
    waiting = [Path()]
    while waiting:
        for entry in sorted((folder / waiting.pop()).iterdir()):
            if entry.name.startswith((".", "_")):
                continue
            path = entry.relative_to(folder)
            if not entry.is_dir():
                files += [] if _COMPANION.fullmatch(path.name) else [path]
            elif (first := seen.setdefault(entry.resolve(), path)) != path:
                raise FormatError(f"{path} and {first} are the same folder; remove the link")
            else:
                waiting.append(path)
    return sorted(files, key=_natural)


def _split_of(path: Path) -> str | None:
    return found[1].lower() if (found := _SPLIT.search(str(path))) else None


def _natural(path: Path) -> list[list[Any]]:
    pieces = (re.split(r"([0-9]+)", part) for part in path.parts)
    return [[int(piece) if at % 2 else piece for at, piece in enumerate(part)] for part in pieces]


def _one_format(files: list[Path], given: str | None) -> list[Path]:
    formats = {path: format_by_name(path) for path in files}
    known = sorted({key for key in formats.values() if key})
    if given is None and len(known) > 1:
        raise FormatError(f"holds files of several formats; set {flag('format')} to one of: {', '.join(known)}")
    chosen = given or next(iter(known), None)
    return [path for path in files if formats[path] == chosen] or files


def _one_split(files: list[Path], key: str | None) -> list[Path]:
    """Keep the files of one split: the one that `key` names, or else `train` or `base`.

    Hugging Face keeps the training and test sets side by side, and VectorDBBench a shuffled copy too.
    """
    splits = {path: _split_of(path) for path in files}
    present = sorted({split for split in splits.values() if split})
    if len(set(splits.values())) == 1:
        return files
    chosen = next((split for split in ((key or "").lower(), "train", "base") if split in present), None)
    if chosen is None and None not in splits.values():
        raise FormatError(f"holds several sets of points; set {flag('key')} to one of: {', '.join(present)}")
    return [path for path in files if splits[path] == chosen]


def _require_every_part(shards: Sequence[Path]) -> None:
    """Refuse missing or repeated shards, where names such as train-00002-of-00005 say how many there should be."""
    parts = [found for path in shards if (found := _ONE_OF.match(str(path)))]
    if len({(found[1], found[3]) for found in parts}) > 1 or 0 < len(parts) < len(shards):
        raise FormatError(f"holds more than one set of shards, from {shards[0]} to {shards[-1]}; keep one a folder")
    numbers = [int(found[2]) for found in parts]
    if len(numbers) != len(set(numbers)):
        raise FormatError("holds two copies of a shard; keep one")
    if parts and len(parts) != int(parts[0][3]):
        raise FormatError(
            f"holds {len(parts)} of the {int(parts[0][3])} shards that their names count; "
            "fetch the rest, or take '-of-' out of their names"
        )


def _form(file: PointFile) -> str:
    return f"{file.kind} of length {file.length}" if file.length else file.kind


def _concatenate(parts: list[Points]) -> Points:
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    return [point for part in parts for point in part]  # type: ignore[return-value]
