"""A results folder while a run writes to it.

Each finished job is one file under jobs/, named by a fingerprint of all that decides its result. The tables and
run.json are rebuilt from those files, so a crash at any moment loses only the group of jobs that was running.
"""

import io
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import ValidationError

from cakes_bench.common.errors import InputError
from cakes_bench.common.files import write_atomically
from cakes_bench.common.locks import Confirm, holding
from cakes_bench.common.terminal import say
from cakes_bench.results.record import JobRecord
from cakes_bench.results.schema import (
    FORMAT_VERSION,
    RUN_FILE,
    TABLES,
    keyed,
    read_run,
    read_table,
    table_path,
    to_frame,
)
from cakes_bench.results.variants import Variant
from cakes_core.advanced import PARTIAL_SUFFIX


def record_path(folder: Path, fingerprint: str) -> Path:
    return folder / "jobs" / f"{fingerprint}.json"


def answers_path(folder: Path, fingerprint: str) -> Path:
    return record_path(folder, fingerprint).with_suffix(".npz")


def read_record(folder: Path, fingerprint: str) -> JobRecord | None:
    """Read a job's record. Returns None if the job has not run, or its file is damaged or of a newer version."""
    try:
        record = JobRecord.model_validate_json(record_path(folder, fingerprint).read_bytes())
    except (OSError, ValidationError):
        return None
    return record if record.format_version <= FORMAT_VERSION and record.rows else None


@contextmanager
def locked(folder: Path) -> Iterator[Confirm]:
    """Keep other runs out of a results folder."""

    def refuse() -> None:
        raise InputError(f"another run is writing to {folder}; wait for it, or choose another --out")

    with ExitStack() as held:
        try:
            confirm = held.enter_context(holding(folder / ".lock", refuse, say))
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}") from None
        for pattern in (f".*{PARTIAL_SUFFIX}", f"jobs/.*{PARTIAL_SUFFIX}"):
            for left_by_a_crash in folder.glob(pattern):
                left_by_a_crash.unlink()
        yield confirm


class ResultStore:
    """Writes the rows of some variants of one experiment to a locked folder. All other rows are left as they are."""

    def __init__(self, folder: Path, experiment: str, variants: Collection[Variant], confirm: Confirm) -> None:
        self._folder, self._experiment, self._confirm = folder, experiment, confirm
        self._entries = {one: keyed({"experiment": experiment, "variant": one._asdict()}) for one in variants}
        self._experiments = read_run(folder)["experiments"] if (folder / RUN_FILE).exists() else {}
        # A table that is sure to be replaced whole need not be readable.
        is_shared = any(self._experiments.keys() - {key} for key, _ in self._entries.values())
        self._stored = {
            table: read_table(folder, table) for table in TABLES if is_shared and table_path(folder, table).exists()
        }

    def listed_jobs(self) -> set[str]:
        """The fingerprints of the jobs whose rows were in the tables when the run began."""
        entries = (self._experiments.get(key, {}) for key, _ in self._entries.values())
        return {job["fingerprint"] for entry in entries for job in entry.get("jobs", ())}

    def save(self, fingerprint: str, record: JobRecord) -> None:
        if record.answers:
            self._write(answers_path(self._folder, fingerprint), record.answers)
        self._write(record_path(self._folder, fingerprint), record.model_dump_json(exclude={"answers"}).encode())

    def publish(self, records: Sequence[JobRecord], descriptions: Mapping[Variant, dict[str, Any]]) -> None:
        """Rewrite run.json and the tables, replacing the rows of the described variants with those of `records`.

        The search table is written last. Readers find a folder by it, so all that its rows refer to is then in place.
        """
        own = {key: descriptions[one] | whose for one, (key, whose) in self._entries.items() if one in descriptions}
        run = {"format_version": FORMAT_VERSION, "experiments": self._experiments | own}
        self._write(self._folder / RUN_FILE, json.dumps(run, indent=2).encode() + b"\n")
        for table in sorted(TABLES, key=lambda table: table == "search"):
            frame = to_frame(table, (row for record in records for row in record.rows.get(table, ())))
            if (rows := self._stored.get(table)) is not None:
                replaced = pl.any_horizontal(variant.matches(rows) for variant in descriptions)
                others = rows.filter((pl.col("experiment") != self._experiment) | ~replaced)
                frame = pl.concat([others, frame], how="diagonal")
            content = io.BytesIO()
            frame.write_parquet(content)
            self._write(table_path(self._folder, table), content.getvalue())

    def _write(self, path: Path, content: bytes) -> None:
        self._confirm()
        write_atomically(path, content)
