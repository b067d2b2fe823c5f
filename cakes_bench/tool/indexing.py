"""Building and opening an index, for the commands."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cakes_bench.common.devices import CPU, require_device
from cakes_bench.common.errors import InputError
from cakes_bench.common.naming import import_named, is_import_path
from cakes_bench.common.terminal import say, working
from cakes_bench.datasets.distances import can_be_negative, check_options
from cakes_bench.datasets.reading import as_flags
from cakes_bench.formats import PointFile, Points
from cakes_bench.formats.degrees import SPHERICAL
from cakes_core.advanced import GPU_METRICS, AdvancedIndex, OptionError, ShardedIndex

if TYPE_CHECKING:  # Dask is optional
    from cakes_bench.cluster.dispatcher import Dispatcher

DEFAULT_K = 10
_POINTS_PER_PIECE = 2048


class Building(NamedTuple):
    """The flags that shape an index. Each is None or False if it was not given."""

    metric: str | None
    window: int | None
    channels: str | None
    threads: int | None
    full_check: bool | None = None
    assume_metric: bool = False
    device: str | None = None

    @property
    def is_on_gpu(self) -> bool:
        return self.device is not None and require_device(self.device) != CPU

    def check(self) -> None:
        """Refuse what can be refused before any data is read."""
        if self.is_on_gpu and self.metric not in (None, *GPU_METRICS):
            raise InputError(f"--device: a GPU has no {self.metric} distance, only {', '.join(GPU_METRICS)}")
        if self.assume_metric and not is_import_path(self.metric or ""):
            raise InputError("--assume-metric is only for your own function, given as --metric module:function")


def names_of(file: PointFile) -> Sequence[str] | None:
    """The points' names, if they have any. Strings with no other names are their own."""
    return file.names or ([str(text) for text in file.points] if file.kind == "strings" else None)


def ids_of_strings(index: AdvancedIndex, strings: set[str]) -> NDArray[np.int64]:
    if not isinstance(next(index.points_in_pieces(1))[0], str):
        return np.empty(0, np.int64)
    texts = (text.strip() for piece in index.points_in_pieces(_POINTS_PER_PIECE) for text in piece)
    return index.ids.compress(np.fromiter(map(strings.__contains__, texts), bool, len(index)))


def build_index(
    file: PointFile, metric: str, building: Building, source: Path, to_save: bool = False, attributes: Any = None
) -> AdvancedIndex:
    with as_flags():
        check_options(metric, window=building.window, channels=building.channels)
    function = import_named(metric) if is_import_path(metric) else metric
    points = _titled(file) if to_save or metric in SPHERICAL else file.points  # titles say which is the latitude
    with working(f"Indexing under {metric}"), blaming(source), warnings.catch_warnings():
        warnings.filterwarnings("always", "assume_metric")
        warnings.showwarning = _say_warning
        return AdvancedIndex(
            points,
            function,
            threads=building.threads,
            window=building.window,
            channels=building.channels,
            assume_metric=building.assume_metric,
            attributes=attributes,
            device=building.device or CPU,
        )


def _say_warning(message: Warning | str, *where: object, **more: object) -> None:
    say(f"Warning: {str(message).replace('assume_metric', '--assume-metric')}")


def _titled(file: PointFile) -> Points:
    """View the points as a record array, without a copy, so that the library keeps their columns' titles."""
    titles = file.columns
    if not titles or len(set(titles)) < len(titles) or not isinstance(file.points, np.ndarray):
        return file.points
    return file.points.view([(title, file.points.dtype) for title in titles])[:, 0]


def open_index(path: Path, building: Building) -> AdvancedIndex:
    with working(f"Opening {path}"), blaming(path):
        index = AdvancedIndex.load(
            path, building.threads, full_check=building.full_check, device=building.device or CPU
        )
    _check_and_tell(path, index, building)
    return index


def open_on_cluster(path: Path, building: Building, cluster: "Dispatcher") -> ShardedIndex:
    with working(f"Opening {path}"), blaming(path):
        index = ShardedIndex(path, len(cluster.workers()), cluster.run_each, building.threads, building.full_check)
    cluster.warn_of_limits(index.shard_bytes)
    _check_and_tell(path, index, building)
    return index


def _check_and_tell(path: Path, index: AdvancedIndex | ShardedIndex, building: Building) -> None:
    if building.metric not in (None, index.metric):
        raise InputError(
            f"{path} was built under {index.metric}, not {building.metric}; leave out --metric, or index again"
        )
    if building.window not in (None, index.window):
        own = "no window" if index.window is None else f"a window of {index.window}"
        raise InputError(f"{path} was built with {own}; leave out --window, or index again")
    if building.channels is not None:
        raise InputError(f"{path} knows where its channels are, and queries must match; leave out --channels")
    say(f"{path}: an index of {len(index):,} points under {index.metric}")


def check_k(k: int | None, count: int, what: str = "points") -> None:
    if k is not None and k > count:
        raise InputError(f"-k is {k:,}, but there are only {count:,} {what} to search")


def check_radius(radius: float | None, metric: str) -> None:
    if radius is not None and radius < 0 and not can_be_negative(metric):
        raise InputError(f"--radius is {radius:g}, but no distance under {metric} is below 0")


def check_rows_were_points(taken: int, rows: int, what: str) -> None:
    if taken != rows:  # the library took the rows for one series' channels
        raise ValueError(f"the points have several channels, so the {what} must be an array of three axes")


@contextmanager
def blaming(path: Path, *others: Path) -> Iterator[None]:
    """Turn the library's ValueError or TypeError into an InputError that starts with `path`.

    A message that already names one of the files is left as it is.
    """
    try:
        yield
    except (ValueError, TypeError) as error:
        flags = (f"--{name} {value}" for name, value in getattr(error, "options", ()))
        message = error.text.format(*flags) if isinstance(error, OptionError) else str(error)
        is_named = any(str(one) in message or str(one.resolve()) in message for one in (path, *others))
        raise InputError(message if is_named else f"{path}: {message}") from error
