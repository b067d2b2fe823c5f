"""From a user's files and options to points and queries, for the commands and the benchmark alike."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from cakes_bench.common.errors import InputError, TooLargeError, flag, spelling
from cakes_bench.common.terminal import say, working
from cakes_bench.datasets.distances import USUAL_METRICS, compares_series, metric_named_in
from cakes_bench.datasets.suiting import for_metric
from cakes_bench.formats import (
    PointFile,
    ReadOptions,
    Survey,
    counting_bytes,
    files_of,
    matched,
    read_blocks,
    read_points,
    require_takers,
    survey_files,
)
from cakes_bench.formats.degrees import SPHERICAL, latitude_first
from cakes_bench.formats.reading import blaming
from cakes_core.advanced import are_degrees

_QUERY_PREFIX = "query_"
_NEVER_INHERITED = ("attributes", "footer")  # each tells of one file's own rows
_BLOCK_BYTES = 1 << 22


def as_flags(prefix: str = "--") -> AbstractContextManager[None]:
    """Have messages name options as the command line does."""
    return spelling(
        lambda option: ("--" if option in ("metric", "window", "channels") else prefix) + option.replace("_", "-")
    )


class Reading:
    """Reads a command's files with the user's options, and reports what it read.

    The `shared` options apply to both the data and the queries. The `own` options are for the queries alone, and
    override them. If `notes` is given, messages are added to it and not printed. A benchmark needs that, since each of
    its workers reads the files again.
    """

    def __init__(self, shared: Mapping[str, Any], own: Mapping[str, Any], notes: list[str] | None = None) -> None:
        self._shared, self._own, self._notes = dict(shared), dict(own), notes
        self._implied: dict[str, Any] = {"keep_blank_lines": notes is None}
        self._data_is_read = self._is_plane_by_default = False

    @classmethod
    def of_flags(cls, flags: Mapping[str, Any], **implied: Any) -> Self:
        given = {name: value for name, value in flags.items() if value is not None}
        own = {name.removeprefix(_QUERY_PREFIX): given.pop(name) for name in [*given] if name.startswith(_QUERY_PREFIX)}
        reading = cls(given, own)
        reading._implied |= implied
        return reading

    @property
    def sidecars(self) -> list[Path]:
        return [options["attributes"] for options in (self._shared, self._own) if "attributes" in options]

    def check(self, data: Path | None, queries: Path | None = None) -> None:
        """Refuse an option that no file would obey. `data` is None for a saved index."""
        paths, both = [path for path in (data, queries) if path], self._options(self._shared | self._own)
        with as_flags():
            if not paths and (self._shared or self._own):
                raise InputError(f"{flag(min(self._shared or self._own))} is for a file of points, not an index")
            if self._own and not queries:
                raise InputError(f"{flag(_QUERY_PREFIX + min(self._own))} is for a file of queries, and none was given")
            if data and queries and "format" in self._own:  # the two are read by different options
                with suppress(InputError):
                    require_takers(self._shared, [queries], both)
                    return
            require_takers(self._shared, paths, self._options(self._shared) if data else both)
        with as_flags("--query-"):
            require_takers(self._own, paths[-1:], both)

    def data(self, path: Path, metric: str | None, titles: Sequence[str] | None = None) -> tuple[PointFile, str]:
        """Read a file of points. Returns it, and the distance to search it by.

        If the points must fit other points, give those points' column `titles`, or () if they have none.
        """
        options = self._inherited() if self._data_is_read else self._shared
        with as_flags():
            try:
                file = self._read(path, options, metric, titles)
            except TooLargeError as error:
                raise InputError(
                    f"{error.message}; `cakes-bench index --memory` builds an index a segment at a time"
                ) from error
            chosen, self._data_is_read = metric or self._usual_metric(file, path), True
            self._tell(path, file := _matched(file, path, chosen, titles), "points")
            return _suited(file, chosen, path), chosen

    def queries(self, path: Path, metric: str, titles: Sequence[str] | None, dimension: int | None = None) -> PointFile:
        """Read a file of queries, and fit it to the points' column `titles` and `dimension`, where those are known."""
        inherited = self._inherited() if self._data_is_read else self._shared
        with as_flags("--query-"):
            try:
                file = self._read_queries(path, inherited | self._own, metric, titles or (), dimension)
            except InputError as error:
                # An option that settled something about the data need not suit a file of another shape.
                if not self._data_is_read or not (spare := sorted(inherited.keys() - self._own.keys())):
                    raise
                try:
                    file = self._read_queries(path, self._own, metric, titles or (), dimension)
                except InputError:
                    raise error from None
                with as_flags():
                    self._say(f"{path} does not fit {', '.join(map(flag, spare))}, so it is read without")
            self._tell(path, file, "queries")
            return _suited(file, metric, path)

    def blocks(
        self, path: Path, metric: str | None, titles: Sequence[str] | None, start: int
    ) -> Iterator[tuple[PointFile, str]]:
        """The points from a row on, a block at a time, each with the distance to search it by."""
        blocks, is_first = read_blocks(path, self._options(self._shared, metric, titles), start, _BLOCK_BYTES), True
        while True:
            with as_flags():
                if (block := next(blocks, None)) is None:
                    return
                metric = metric or self._usual_metric(block, path)
                if is_first and not start:
                    self._tell(path, block, None)
                elif block.note and not is_first:
                    self._say(f"{path}: {block.note}")
                block, is_first = _suited(_matched(block, path, metric, titles), metric, path), False
            yield block, metric

    def survey(self, path: Path, metric: str | None) -> Survey:
        options = self._options(self._shared, metric)
        with as_flags():
            return survey_files(files_of(path, options), options)

    def stamp(self, path: Path) -> str:
        """A string that changes if the files' paths, sizes or times change, or the options for reading them."""
        with as_flags(), blaming(path):
            files = {
                one.resolve(): one.stat() for one in (*files_of(path, self._options(self._shared)), *self.sidecars)
            }
        return repr([sorted(self._shared.items()), *((file, at.st_size, at.st_mtime_ns) for file, at in files.items())])

    def _inherited(self) -> dict[str, Any]:
        return {name: value for name, value in self._shared.items() if name not in _NEVER_INHERITED}

    def _options(
        self, given: Mapping[str, Any], metric: str | None = None, like: Sequence[str] | None = None
    ) -> ReadOptions:
        # Hamming compares an alignment column by column, so it needs the gaps.
        implied: dict[str, Any] = {
            "keep_gaps": metric == "hamming",
            "decode": "none" if metric == "levenshtein" else None,
        }
        settled: dict[str, Any] = {
            "series": compares_series(metric),
            "metric": metric,
            "like": tuple(like) if like else None,
        }
        return ReadOptions(**implied | self._implied | settled | dict(given))

    def _read(self, path: Path, given: Mapping[str, Any], metric: str | None, like: Sequence[str] | None) -> PointFile:
        options = self._options(given, None if self._is_plane_by_default else metric, like)
        with blaming(path), ExitStack() as progress:
            if self._notes is None:
                total = sum(file.stat().st_size for file in files_of(path, options))
                advance: Callable[[int], None] = progress.enter_context(
                    working(f"Reading {path}", total or None, "bytes")
                )
                progress.enter_context(counting_bytes(advance))
            file = read_points(path, options)
        if self._is_plane_by_default and are_degrees(file.columns or ()):  # the data's titles did not show it
            raise InputError(
                f"{path} holds places on a globe; set --metric to great-circle to search by them, "
                "or to euclidean to take the columns as they are"
            )
        return file

    def _read_queries(
        self, path: Path, given: Mapping[str, Any], metric: str, titles: Sequence[str], dimension: int | None
    ) -> PointFile:
        file = self._read(path, given, metric, titles or [""] * (dimension or 0))
        if file.queries is not None:  # an ANN-benchmarks file
            file = PointFile(file.queries)
        file = _matched(file, path, metric, titles)
        if not compares_series(metric) and None not in (file.length, dimension) and file.length != dimension:
            note = f" ({file.note})" if file.note else ""
            raise InputError(
                f"{path}: the queries have {file.length} dimensions, but the points have {dimension}{note}"
            )
        return file

    def _usual_metric(self, file: PointFile, path: Path) -> str:
        metric = usual_metric(file, str(path))
        self._is_plane_by_default = not file.metric and file.kind == "vectors" and metric not in SPHERICAL
        return metric

    def _tell(self, path: Path, file: PointFile, noun: str | None) -> None:
        """Report what was read, so that the user can spot a misreading. `noun` is None for a stream's first block."""
        shape = file.points.shape[1:] if isinstance(file.points, np.ndarray) else ()
        kind = file.kind + (f" of length {' x '.join(f'{length:,}' for length in shape)}" if shape else "")
        held = f"{len(file.points):,} {noun} ({kind})" if noun else kind
        if file.note or self._notes is None:
            self._say(f"{path}: {held}; {file.note}" if file.note else f"{path}: {held}")

    def _say(self, message: str) -> None:
        (say if self._notes is None else self._notes.append)(message)


def usual_metric(file: PointFile, name: str) -> str:
    """The file's own distance, or else the usual one for what it holds."""
    if file.metric:
        return metric_named_in(file.metric, name)
    return "great-circle" if are_degrees(file.columns or ()) else USUAL_METRICS[file.kind]


def _matched(file: PointFile, path: Path, metric: str, titles: Sequence[str] | None) -> PointFile:
    if titles is None or (compares_series(metric) and len(file.columns or ()) != len(titles)):
        return file  # series may be of any length
    with blaming(path):
        return matched(latitude_first(file, metric, unless=titles), titles)


def _suited(file: PointFile, metric: str, path: Path) -> PointFile:
    if compares_series(metric) and file.kind == "series":  # the library takes these as they come
        return file
    points, queries = for_metric(file, metric, str(path))
    return dataclasses.replace(file, points=points, queries=queries)
