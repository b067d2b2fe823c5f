"""The data folder, and finding a catalogued data set's files in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from cakes_bench.common.errors import InputError
from cakes_bench.common.terminal import say
from cakes_bench.datasets.catalogue import CATALOGUE, Generated, Hosted, Supplied


def default_data_folder() -> Path:
    return platformdirs.user_cache_path("cakes-bench")


@dataclass(frozen=True)
class DataFolder:
    folder: Path
    offline: bool = False
    mirror: str | None = None  # a base URL that replaces each file's own

    def find(self, source: Hosted | Supplied) -> tuple[Path, ...]:
        """The path of a data set's points, and of its queries if they are apart. Empty if it is not on this machine."""
        if (self.folder / source.file).is_file():
            return (self.folder / source.file,)
        if isinstance(source, Hosted) and source.installed and all(path.is_file() for path in source.installed):
            return source.installed
        return ()

    def fetch(self, source: Hosted | Supplied) -> tuple[Path, ...]:
        """As `find`, but download what is missing, or say which file to put where."""
        if found := self.find(source):
            return found
        if not (urls := self._urls(source)) or self.offline:
            raise InputError(str(self.absence(source)))
        from cakes_bench.datasets.download import download  # keeps the HTTP library out of every job's start-up

        target, size = self.folder / source.file, source.size if isinstance(source, Hosted) else None
        for url in urls[:-1]:
            try:
                download(url, target, size)
                return (target,)
            except InputError as error:
                say(f"{error.message.rpartition(';')[0]}; trying another address")
        download(urls[-1], target, size)
        return (target,)

    def absence(self, source: Hosted | Supplied | Generated) -> str | None:
        """A message that says how to get a missing file, or None if nothing is missing."""
        if isinstance(source, Generated) or self.find(source):
            return None
        target = self.folder / source.file
        urls = self._urls(source)
        if isinstance(source, Supplied) and (self.offline or not urls):
            return f"{target} is missing: {source.how}"
        if self.offline:
            return f"{source.file} is not here, and downloads are off (offline); save {urls[0]} as {target}"
        size = f" ({source.size / 1e6:,.0f} MB)" if isinstance(source, Hosted) and source.size else ""
        return f"a run will download {urls[0]}{size}"

    def listing(self) -> Iterator[dict[str, str | int]]:
        for name, entry in CATALOGUE.items():
            status = "to download" if isinstance(entry.source, Hosted) else "to supply"
            status = (
                "generated" if isinstance(entry.source, Generated) else "here" if self.find(entry.source) else status
            )
            yield {
                "data set": name,
                "metric": entry.metric,
                "points": entry.cardinality,
                "length": entry.dimension,
                "status": status,
            }

    def _urls(self, source: Hosted | Supplied) -> list[str]:
        if isinstance(source, Hosted):
            bases = [self.mirror] if self.mirror else [source.base_url, source.other_url]
        else:
            bases = [self.mirror] if source.may_be_mirrored else []
        return [f"{base.rstrip('/')}/{source.file}" for base in bases if base]
