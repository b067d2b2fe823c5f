"""Readers for files of points.

`read_points` loads a file, or a folder of shards, and `read_blocks` streams it. Both raise `InputError`, naming the
file, for anything wrong with it. A format is one module with a `read` function (or `open_rows`, if it holds a plain
array), and one line in `registry.FORMATS`.

Every reader keeps to these rules:

- It says what it read and what it left out.
- It obeys an option or refuses it.
- If its best guess would leave the likeliest data unread, it refuses the file, and names the option that settles it.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path

from cakes_bench.common.errors import InputError, flag
from cakes_bench.formats.blocks import Survey, read_blocks, survey_files
from cakes_bench.formats.model import FormatError, Kind, NoPoints, PointFile, Points, ReadOptions, Shape
from cakes_bench.formats.reading import blaming, read_file, read_table
from cakes_bench.formats.registry import FORMATS, choose_format
from cakes_bench.formats.shards import find_shards, join, like_first, names_a_split
from cakes_bench.formats.sidecar import read_attributes, with_attributes
from cakes_bench.formats.streams import counting_bytes
from cakes_bench.formats.titles import columns_to_take, in_order_of

__all__ = [
    "FORMAT_NAMES",
    "Kind",
    "PointFile",
    "Points",
    "ReadOptions",
    "Shape",
    "Survey",
    "counting_bytes",
    "files_of",
    "matched",
    "read_blocks",
    "read_points",
    "read_shape",
    "read_table",
    "require_takers",
    "survey_files",
]

FORMAT_NAMES = tuple(FORMATS)


def read_points(path: str | Path, options: ReadOptions | None = None) -> PointFile:
    """Load the points in a file, and whatever else it holds. There is at least one point, and all are finite."""
    path, options = Path(path), options or ReadOptions()
    with blaming(path):
        file = _read_folder(path, options) if path.is_dir() else read_file(path, options)
    return file if options.attributes is None else with_attributes(file, read_attributes(options.attributes), 0, True)


def read_shape(path: str | Path, options: ReadOptions | None = None) -> Shape:
    return Shape.of(read_points(path, options))


def files_of(path: Path, options: ReadOptions | None = None) -> list[Path]:
    """The files that `read_points` reads, in order."""
    with blaming(path):
        return find_shards(path, options or ReadOptions())[0] if path.is_dir() else [path]


def require_takers(given: Iterable[str], paths: Sequence[Path], options: ReadOptions) -> None:
    """Refuse an option that would be ignored, because it concerns none of these files."""
    unused, titles = sorted(set(given) - {"format", "keep_gaps", "attributes"}), list[str]()
    for path in paths if unused else ():
        with blaming(path):
            files = [file for file in files_of(path, options) if file.stat().st_size] or [path]
            chosen = choose_format(files[0], options)
        takes = (*chosen.takes, "key") if path.is_dir() and names_a_split(path, options.key) else chosen.takes
        unused, titles = [name for name in unused if name not in takes], [*titles, f"{path} ({chosen.title})"]
    if unused:
        advice = "leave it out" if options.format else f"leave it out, or set {flag('format')} if that is wrong"
        raise InputError(f"{flag(unused[0])} does not apply to {' or '.join(titles)}; {advice}")


def matched(queries: PointFile, titles: Sequence[str] | None) -> PointFile:
    """The queries, with their columns in the order of the data's titles if both have titles."""
    try:
        return in_order_of(queries, titles)
    except FormatError as error:
        chosen = columns_to_take(queries, titles or ()) or "a list or a range (2-49, say)"
        raise FormatError(
            f"the table of queries does not have the data's columns: {error}; "
            f"give both the same titles, or set {flag('columns')} to {chosen} to take those, in the data's order"
        ) from None


def _read_folder(folder: Path, options: ReadOptions) -> PointFile:
    paths, left_out = find_shards(folder, options)
    shards = []
    for path in paths:
        with blaming(path):
            try:
                shards.append((path.relative_to(folder), read_file(path, options)))
                options = like_first(options, shards[0][1])
            except NoPoints:  # Spark and Dask write a shard even for an empty partition
                left_out.append(path.relative_to(folder))
    if not shards:
        raise FormatError("holds no points")
    return join(shards, left_out)
