"""What `index` does under --memory or --scheduler: it streams the data, and builds a segment at a time."""

import functools
import itertools
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from cakes_bench.cluster import connect
from cakes_bench.common.errors import InputError
from cakes_bench.common.terminal import say, working
from cakes_bench.datasets.filters import titled
from cakes_bench.datasets.reading import Reading
from cakes_bench.formats import PointFile, Survey
from cakes_bench.tool.indexing import Building, blaming, build_index, check_k, names_of, open_index
from cakes_bench.tool.saving import Storing, leave_out_missing, taking_turns, tell_of_columns, tuned_ks
from cakes_core.advanced import (
    LEAST_MEMORY,
    RESERVED_MEMORY,
    AdvancedIndex,
    Block,
    BuildSettings,
    draft_folder,
    private_memory,
)

_MEGABYTE = 10**6
_SAMPLE_POINTS = 256
_SECONDS_BETWEEN_LOOKS, _TOLERATED_EXCESS = 0.1, 1.1


class Limits(NamedTuple):
    memory: int
    scheduler: str | None


def stream_index(data: Path, out: Path, building: Building, storing: Storing, reading: Reading, limits: Limits) -> None:
    """Build an index a segment at a time, resuming an unfinished build of the same data.

    The build starts afresh if the files' paths, sizes or times have changed. It also does if an option that shapes the
    index has, which is any but `--threads` and `--scheduler`.
    """
    reading.check(data)
    k, mode, append = storing.k, storing.mode, storing.mode == "append"
    with taking_turns(data, out, building, mode) as confirm, _watching_memory(limits.memory), ExitStack() as cleanup:
        stamp, survey = reading.stamp(data), reading.survey(data, building.metric)
        settings = BuildSettings(_left_for_building(limits.memory, survey), append=append, tell=say)
        if limits.scheduler:
            cluster = cleanup.enter_context(closing(connect(limits.scheduler, "Run the command again to resume")))
            settings = settings._replace(run=cluster.run_in_order)
        old = open_index(out, building) if append else None
        if survey.points is not None:
            check_k(k, survey.points + len(old or ()))
        source = _Source(data, reading, building, storing, old)
        match = titled(storing.match or (), [*source.schema], "--match", data)
        settings = settings._replace(
            ks=tuned_ks(k, old),
            match=match,
            source=repr((stamp, storing.keep_columns, append and out.stat().st_mtime_ns)),
        )

        def blocks_from(start: int) -> Iterator[Block]:
            advance(start)
            for file in source.files_from(start):
                confirm()
                yield Block(file.points, names_of(file), storing.attributes(file, data, source.schema))
                advance(len(file.points))
                start += len(file.points)
            confirm()
            check_k(k, start + len(old or ()))
            if reading.stamp(data) != stamp:
                raise InputError(f"{data} changed while it was being read; run the command again")

        with working("Building", survey.points, "points") as advance, _telling_of_draft(out), blaming(data):
            ids = source.like.build_file(out, blocks_from, settings)
        if source.holds_strings and leave_out_missing(index := AdvancedIndex.load(out, full_check=False), ids[0], data):
            confirm()
            index.save(out)
    say(f"Added {len(ids):,} points, with ids {ids[0]} to {ids[-1]}" if append else f"It holds {len(ids):,} points")


class _Source:
    """The data's blocks, and in `like` an index to model the segments on: the old one, or one of the first points."""

    def __init__(
        self, data: Path, reading: Reading, building: Building, storing: Storing, old: AdvancedIndex | None
    ) -> None:
        metric, titles = (building.metric, None) if old is None else (old.metric, old.columns or ())
        self._read: Callable[[int], Iterator[tuple[PointFile, str]]] = functools.partial(
            reading.blocks, data, metric, titles
        )
        rest = self._read(0)
        first, metric = next(rest)
        if old is None:
            sample = first.sliced(0, min(_SAMPLE_POINTS, len(first.points)))
            self.like = build_index(sample, metric, building, data, True, storing.attributes(sample, data, None))
        else:
            self.like = old
            tell_of_columns(first, data, old.attributes_titled().schema)
        self.schema, self.holds_strings = self.like.attributes_titled().schema, first.kind == "strings"
        self._read = functools.partial(reading.blocks, data, metric, titles)
        self._begun = [itertools.chain([(first, metric)], rest)]  # a shard that is read whole is not read twice

    def files_from(self, start: int) -> Iterator[PointFile]:
        if start:
            self._begun.clear()
        return (file for file, _ in (self._read(start) if start else self._begun.pop()))


def _left_for_building(memory: int, survey: Survey) -> int:
    """The memory to build in: `--memory`, less what `Survey` sets aside for a file that can only be read whole."""
    if memory < LEAST_MEMORY:
        raise InputError(f"--memory must be at least {LEAST_MEMORY // _MEGABYTE}MB")
    # A small file fits in the reserve, as a block does.
    taken = max(survey.whole_bytes - RESERVED_MEMORY // 8, 0)
    if memory - taken < LEAST_MEMORY:
        least = -(-(LEAST_MEMORY + taken) // (100 * _MEGABYTE)) * 100
        raise InputError(
            f"{survey.whole_file} can only be read whole, which may take {survey.whole_bytes / _MEGABYTE:,.0f} MB: "
            f"set --memory to {least}MB or more, split it into a folder of smaller files, or convert it to parquet"
        )
    return memory - taken


@contextmanager
def _watching_memory(limit: int) -> Iterator[None]:
    """Warn if the process goes a tenth over the limit. Segments are sized by an estimate, which may be wrong."""
    is_over = threading.Event()

    def watch() -> None:
        while not is_over.wait(_SECONDS_BETWEEN_LOOKS):
            if (used := private_memory()) > _TOLERATED_EXCESS * limit:
                say(
                    f"Warning: this is taking {used / _MEGABYTE:,.0f} MB, more than --memory. "
                    "Smaller shards, or smaller row groups in parquet, take less to read"
                )
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


@contextmanager
def _telling_of_draft(out: Path) -> Iterator[None]:
    try:
        yield
    except BaseException:
        if draft_folder(out).exists():
            say(f"The segments built so far are in {draft_folder(out)}: the same command resumes from them")
        raise
