"""An index file that is written a segment at a time, and can be taken up again after a crash.

It lives in a folder beside the final file. Its header says that it is unfinished, and a journal lists the segments that
have reached the disk. Only `finish` makes it an index, and then moves it into place.
"""

import contextlib
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

from cakes_core.storage.blocks import Document, unpack
from cakes_core.storage.file import SavedFile, finish_file, start_file, target_of, write_file, write_segment


def draft_folder(path: Path) -> Path:
    """Return the folder in which `AdvancedIndex.build_file` keeps an unfinished build of this file."""
    target = path.resolve()
    return target.with_name(f"{target.name}.building")


class Draft:
    """An unfinished index file.

    `source` identifies all that decides the file's content. An earlier draft is resumed if it has the same source, and
    is otherwise discarded. If `source` is None, no draft is resumed.
    """

    def __init__(self, path: Path, source: str | None) -> None:
        self._target, self.folder, self._source = target_of(path), draft_folder(path), source
        self._records, self._journal = self.folder / "unfinished", self.folder / "journal"
        self.has_discarded = self._journal.exists()
        self.entries: list[Document] = self._recall()
        self.has_discarded &= not self.entries
        self._clear(kept=(self._records, self._journal) if self.entries else ())
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._records.open("r+b" if self.entries else "wb") as file:
            start_file(file)
            file.truncate(_end_of(self.entries) or None)

    def spare_file(self) -> Path:
        """Return a new path for temporary work on a segment. The file is removed with the draft."""
        return self.folder / f"{uuid.uuid4().hex}.spare"

    def add(self, entry: Document) -> None:
        """Append a segment. Its `record` is a document, or names a file from `write_spare`, which is then deleted."""
        with self._records.open("r+b") as file:
            start, record = file.seek(0, os.SEEK_END), entry["record"]
            if "file" in record:
                with Path(record["file"]).open("rb") as spare:
                    shutil.copyfileobj(spare, file, 1 << 24)
                Path(record["file"]).unlink()
                if file.tell() - start != record["size"]:
                    raise OSError(f"{record['file']} is not as its writer left it")
                entry = {**entry, "record": {"start": start, "size": record["size"], "checksum": record["checksum"]}}
            else:
                entry = write_segment(file, entry)
            file.flush()
            os.fsync(file.fileno())
        self.entries.append(entry)

    def keep(self) -> None:
        """Write the journal, so that a crash does not lose the segments so far."""
        if self._source is not None:
            write_file(self._journal, {"parts": [], "source": self._source, "entries": self.entries})

    def finish(self, listing: Document) -> None:
        with self._records.open("r+b") as file:
            file.seek(0, os.SEEK_END)
            finish_file(file, {**listing, "parts": self.entries})
        if self._target.exists():
            shutil.copymode(self._target, self._records)
        self._records.replace(self._target)
        self._clear()

    def leave(self) -> None:
        """After a failure, keep only what can be resumed."""
        self._clear(kept=(self._records, self._journal) if self._journal.exists() else ())

    def _recall(self) -> list[Document]:
        with contextlib.suppress(OSError, ValueError, KeyError):
            journal: dict[str, Any] = unpack(SavedFile(self._journal, memory_map=False).listing())
            if journal["source"] == self._source and self._records.stat().st_size >= _end_of(journal["entries"]):
                return list(journal["entries"])
        return []

    def _clear(self, kept: tuple[Path, ...] = ()) -> None:
        """Delete the draft's files, except those `kept`. The journal goes first, before what it describes.

        Nothing else is deleted, in case the folder was someone else's.
        """
        own = [self._journal, self._records, *self.folder.glob("*.spare"), *self.folder.glob(".*.partial")]
        for path in own:
            if path not in kept:
                path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()


def write_spare(path: Path, entry: Document) -> Document:
    """Write a segment's record alone, for `Draft.add` in another process."""
    with path.open("xb") as file:
        entry = write_segment(file, entry)
    return {**entry, "record": {**entry["record"], "file": str(path)}}


def _end_of(entries: list[Document]) -> int:
    return int(entries[-1]["record"]["start"] + entries[-1]["record"]["size"]) if entries else 0
