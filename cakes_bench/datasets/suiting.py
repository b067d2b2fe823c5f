"""Checking that points suit a distance, and putting them in the form that it takes."""

from typing import Any

import numpy as np

from cakes_bench.common.errors import InputError
from cakes_bench.datasets.distances import compares_series
from cakes_bench.formats import PointFile, Points
from cakes_bench.formats.checks import EXACT_IN_FLOAT
from cakes_core.advanced import DISTANCES


def for_metric(
    file: PointFile, metric: str, name: str, augmented: bool = False, as_floats: bool = False
) -> tuple[Points, Points | None]:
    """Check that the points and queries suit the metric, and return them in the form that every algorithm is given.

    A benchmark sets `as_floats`. The other commands do not, since the library takes bytes as they are, and as floats
    they would be four times the size.
    """
    points, queries = file.points, file.queries
    # The user's own function gets the file's number type, unless noise is to be added.
    if metric in DISTANCES or (augmented and file.kind == "vectors"):
        points = _converted(points, metric, name, as_floats)
        queries = None if queries is None else _converted(queries, metric, name, as_floats)
    if metric == "hamming" and isinstance(points, np.ndarray) and isinstance(queries, np.ndarray):
        queries = queries.astype(points.dtype) if queries.dtype == bool else queries
    forms = [_form(collection, metric) for collection in (points, queries) if collection is not None]
    if forms[0] != forms[-1]:
        raise InputError(f"{name}: the points are {forms[0]}, but the queries are {forms[-1]}")
    kind = kind_under(metric, PointFile(points).kind)
    if metric in DISTANCES and kind not in DISTANCES[metric].kinds:
        suited = ", ".join(other for other, entry in DISTANCES.items() if kind in entry.kinds)
        raise InputError(f"{name} holds {kind}, which {metric} cannot compare; choose from: {suited}")
    if (
        metric == "hamming"
        and kind == "strings"
        and len({len(text) for text in [*points, *(queries or [])] if text}) > 1
    ):
        raise InputError(f"{name}: hamming needs strings of one length")
    return points, queries


def kind_under(metric: str, kind: str) -> str:
    """The kind of point as a metric sees it. Under Hamming, rows of numbers are "integers" and not "vectors"."""
    return "integers" if (metric, kind) == ("hamming", "vectors") else kind


def _converted(points: Points, metric: str, name: str, as_floats: bool) -> Any:
    if not isinstance(points, np.ndarray) or points.dtype.kind == "c":
        return points
    if metric in DISTANCES and "bits" in DISTANCES[metric].kinds:
        if points.dtype == bool or np.array_equal(points, points != 0):
            return np.ascontiguousarray(points, dtype=bool)
        if "integers" not in DISTANCES[metric].kinds:
            raise InputError(f"{name} holds numbers other than 0 and 1, which {metric} cannot compare")
        if points.dtype.kind == "f" and ((points != np.floor(points)).any() or np.abs(points).max() > EXACT_IN_FLOAT):
            raise InputError(f"{name} holds numbers that are no integers, which {metric} cannot compare")
        return points.astype(np.int64) if points.dtype.kind == "f" else points
    if points.dtype.kind in "iu" and points.itemsize == 8 and max(points.max(), -int(points.min())) > EXACT_IN_FLOAT:
        raise InputError(
            f"{name} holds integers that {metric} would round; set --metric to hamming to compare them exactly"
        )
    if not as_floats:
        return points.view(np.uint8) if points.dtype == bool else points
    # Floats, as in ANN-benchmarks, so that noise can be added; float32 whenever that loses nothing.
    with np.errstate(over="ignore"):
        narrow = np.ascontiguousarray(points, dtype=np.float32)
    lossless = np.can_cast(points.dtype, np.float32) or np.array_equal(narrow, points)
    return narrow if lossless else np.ascontiguousarray(points, dtype=np.float64)


def _form(points: Points, metric: str) -> str:
    """What the points and the queries must have in common."""
    kind = PointFile(points).kind
    if compares_series(metric) and kind in DISTANCES[metric].kinds:
        shape = np.shape(points[0])
        return f"series of {shape[1]} channels" if len(shape) > 1 else "series of one channel"
    return f"{kind} of length {points.shape[1]}" if isinstance(points, np.ndarray) else kind
