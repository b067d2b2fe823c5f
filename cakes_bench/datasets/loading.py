"""From an experiment's `dataset` to points and queries in memory."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from cakes_bench.common.errors import InputError
from cakes_bench.common.machine import available_memory, in_gigabytes
from cakes_bench.datasets.catalogue import CATALOGUE, Entry, Generated
from cakes_bench.datasets.conditions import Conditions
from cakes_bench.datasets.data_folder import DataFolder
from cakes_bench.datasets.dataset import Dataset
from cakes_bench.datasets.distances import check_options, compares_series
from cakes_bench.datasets.filters import Columns
from cakes_bench.datasets.reading import Reading, as_flags
from cakes_bench.datasets.rows import take
from cakes_bench.datasets.settings import DataSettings, ReadSpec
from cakes_bench.datasets.suiting import for_metric
from cakes_bench.formats import Kind, PointFile, ReadOptions, Shape, read_points
from cakes_bench.formats.degrees import latitude_first
from cakes_bench.formats.sidecar import read_attributes
from cakes_bench.formats.tables.attributes import Attributes

_HELD_OUT_AT_MOST = 10  # each set of queries takes at most one point in this many
_TUNING_AT_MOST = 5  # tuning takes at most one of a file's queries in this many from those to be timed
_BYTES_PER_VALUE: dict[Kind, int] = {"vectors": 4, "bits": 1, "series": 8, "sets": 8, "sparse": 16, "strings": 1}
_FEWEST_EMBEDDING_DIMENSIONS, _SAMPLE_ROWS = 48, 1000
_GENERATING, _SPLITTING, _SHUFFLING = range(3)


def load_dataset(settings: DataSettings, data_folder: DataFolder) -> Dataset:
    """Load an experiment's data, and split off its timed and tuning queries.

    With `subsamples` the points are shuffled, so that every prefix is a random sample.
    """
    spec = settings.dataset
    file, metric, notes, conditions = _read(settings, data_folder)
    file = latitude_first(file, metric)
    check_options(metric, window=settings.window, channels=spec.channels)
    if spec.channels == "first":
        file = dataclasses.replace(file, points=_channels_last(file.points), queries=_channels_last(file.queries))
    if not (settings.metric or spec.metric or file.metric) and _looks_like_embeddings(file):
        notes.append(
            f"{spec.label} looks like embeddings, which are usually compared by --metric cosine; using {metric}"
        )
    points, queries = for_metric(file, metric, spec.label, augmented=settings.multipliers != (1,), as_floats=True)
    neighbors = file.neighbors if metric == file.metric else None
    if queries is None:
        kept, *held = _hold_out(len(points), settings)
        points, queries, tuning_queries = (take(points, rows) for rows in (kept, *held))
        conditions = conditions.take(kept, np.concatenate(held))
    else:
        timed, tuning = _query_counts(len(queries), settings)
        queries, tuning_queries = queries[:timed].copy(), queries[timed : timed + tuning].copy()
        conditions = conditions.take(queries=np.arange(timed + tuning))
    if (count := spec.cardinality or len(points)) > len(points):
        raise InputError(f"cardinality: {count:,} is more than the {len(points):,} points left beside the queries")
    if settings.subsamples is not None or count < len(points):
        order = _stream(settings, _SHUFFLING).permutation(len(points))[:count]
        points, neighbors, conditions = take(points, order), None, conditions.take(order)
    return Dataset(spec.label, metric, points, queries, tuning_queries, neighbors, tuple(notes), False, conditions)


def expected_shape(settings: DataSettings, data_folder: DataFolder) -> Shape | None:
    """The catalogue's figures for a data set that would have to be fetched or generated; None for one that is here."""
    spec = settings.dataset
    if spec.path is not None:
        return None
    entry = CATALOGUE[spec.label]
    if not isinstance(entry.source, Generated) and not absence(settings, data_folder):
        return None
    count, dimension = spec.cardinality or entry.cardinality, spec.dimensions or entry.dimension
    nbytes = count * dimension * _BYTES_PER_VALUE[entry.kind]
    metric = settings.metric or spec.metric or entry.metric
    return Shape(count, dimension, entry.kind, nbytes, settings.queries, metric)


def absence(settings: DataSettings, data_folder: DataFolder) -> str | None:
    """A message on what is missing of a catalogued data set and how to get it, or None if nothing is."""
    spec, columns = settings.dataset, _columns_file(settings, data_folder, "attributes")
    lacks_columns = (settings.where or settings.match) and not spec.attributes and not columns.exists()
    return data_folder.absence(CATALOGUE[spec.label].source) or (
        f"{columns} is missing; `make data` builds it" if lacks_columns else None
    )


def _columns_file(settings: DataSettings, data_folder: DataFolder, part: str) -> Path:
    return data_folder.folder / f"{settings.dataset.label}.{part}.parquet"


def _channels_last(series: Any) -> Any:
    return (
        np.ascontiguousarray(series.swapaxes(1, 2)) if isinstance(series, np.ndarray) and series.ndim == 3 else series
    )


def _looks_like_embeddings(file: PointFile) -> bool:
    """Whether the points have many dimensions, fractional values of both signs, and norms that are much alike."""
    points = file.points
    if (
        not isinstance(points, np.ndarray)
        or points.dtype.kind != "f"
        or points.shape[1:] < (_FEWEST_EMBEDDING_DIMENSIONS,)
    ):
        return False
    sample = points[:: max(1, len(points) // _SAMPLE_ROWS)].astype(np.float64)
    short, long = np.quantile(np.linalg.norm(sample, axis=1), [0.1, 0.9])
    return bool(0.3 < np.mean(sample < 0) < 0.7 and long < 4 * short and (sample != np.round(sample)).any())


def _stream(settings: DataSettings, purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=[purpose]))


def _read(settings: DataSettings, data_folder: DataFolder) -> tuple[PointFile, str, list[str], Conditions]:
    """Return the file of points with any queries, the distance, the readers' notes, and the filters."""
    spec = settings.dataset
    notes, metric = list[str](), settings.metric or spec.metric
    reading = Reading(spec.given(), (spec.query_options or ReadSpec()).given(), notes)
    if spec.path is not None:
        reading.check(spec.path, spec.queries)
        file, metric = reading.data(spec.path, metric)
    else:
        metric = metric or CATALOGUE[spec.label].metric
        options = dataclasses.replace(CATALOGUE[spec.label].options, series=compares_series(metric), **spec.given())
        with as_flags():
            file = _read_entry(CATALOGUE[spec.label], settings, data_folder, options)
        notes += [f"{spec.label}: {file.note}"] if file.note else []
    asked = None
    if spec.queries is not None:
        asked = reading.queries(spec.queries, metric, file.columns, file.length)
        file = dataclasses.replace(file, queries=asked.points, neighbors=None)
    return file, metric, notes, _conditions(settings, file, asked, data_folder)


def _conditions(settings: DataSettings, file: PointFile, asked: PointFile | None, folder: DataFolder) -> Conditions:
    spec = settings.dataset
    if not (settings.where or settings.match):
        return Conditions()

    def beside(part: str, given: Path | None, count: int) -> Attributes | None:
        """Read the attributes in the given file or, for a catalogued data set, those in the data folder."""
        built = _columns_file(settings, folder, part)
        if (path := given or (built if spec.path is None and built.exists() else None)) is None:
            return None
        if (sidecar := read_attributes(path)).length != count:
            raise InputError(f"{path} has {sidecar.length:,} rows, where {count:,} are needed")
        return sidecar.attributes

    points = Columns(file.attributes or beside("attributes", spec.attributes, len(file.points)), spec.label)
    if file.queries is None or not settings.match:
        return Conditions.read(settings.where, settings.match or (), points, None)
    given = (spec.query_options or ReadSpec()).attributes
    if (theirs := asked.attributes if asked else beside("query-attributes", given, len(file.queries))) is None:
        hint = "--query-attributes" if spec.path else "--attributes and --query-attributes, or build them: `make data`"
        raise InputError(f"--match: the queries of {spec.label} have no attributes. Give {hint}")
    return Conditions.read(settings.where, settings.match, points, Columns(theirs, spec.queries or given or spec.label))


def _read_entry(entry: Entry, settings: DataSettings, data_folder: DataFolder, options: ReadOptions) -> PointFile:
    if isinstance(entry.source, Generated):
        return _generate(entry, entry.source, settings)
    points_path, *queries_path = data_folder.fetch(entry.source)
    file = read_points(points_path, options)
    queries = read_points(queries_path[0], options).points if queries_path else file.queries
    return dataclasses.replace(file, queries=queries, metric=entry.metric)


def _generate(entry: Entry, source: Generated, settings: DataSettings) -> PointFile:
    spec = settings.dataset
    count, dimensions = spec.cardinality or entry.cardinality, spec.dimensions or entry.dimension
    total = count + settings.queries + settings.tuning_queries
    if (needed := total * dimensions * _BYTES_PER_VALUE["vectors"]) > available_memory():
        raise InputError(
            f"{spec.label}: {total:,} x {dimensions:,} values take {in_gigabytes(needed)}, more than is free"
        )
    drawn = source.generate(total, dimensions, _stream(settings, _GENERATING))
    return PointFile(drawn[:count], queries=drawn[count:], metric=entry.metric)


def _query_counts(available: int, settings: DataSettings) -> tuple[int, int]:
    """Split a file's queries. Returns how many of the first are timed, and how many of the next are for tuning.

    If there are too few for both, tuning gets what the timed queries leave, or the last fifth if that is more. It gets
    one even if the file has only two, but never more than `tuning.queries`.
    """
    spare = max(available - settings.queries, available // _TUNING_AT_MOST, min(1, available - 1))
    tuning = min(settings.tuning_queries, spare)
    return min(settings.queries, available - tuning), tuning


def _hold_out(count: int, settings: DataSettings) -> tuple[Any, Any, Any]:
    """Hold out random points as queries, at most a tenth of the data for timing and as many for tuning.

    Returns the rows that stay points, those to time, and those to tune on.
    """
    if count < 3:
        raise InputError(f"{settings.dataset.label} has too few points to hold queries out of")
    most = max(1, count // _HELD_OUT_AT_MOST)
    timed, tuning = min(settings.queries, most), min(settings.tuning_queries, most)
    order = _stream(settings, _SPLITTING).permutation(count)
    return np.sort(order[timed + tuning :]), order[:timed], order[timed : timed + tuning]
