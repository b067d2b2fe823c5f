"""Looking up distances by name, their float64 reference versions for ground truth, and their rounding errors."""

import importlib.util
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cakes_bench.common.errors import InputError, flag
from cakes_bench.common.naming import import_named, is_import_path, unknown
from cakes_bench.formats import Kind
from cakes_core.advanced import DISTANCES

Floats: TypeAlias = NDArray[np.float64]
# From one query to some points. A distance past the cut-off may come back as any value past it.
Measure: TypeAlias = Callable[[Any, Any, float], Floats]

_VALUES_PER_BLOCK = 1 << 22
_RELATIVE_ROUNDING = 1e-12
_TERM_ROUNDING = 1e-14
_CHORD_ROUNDING = 1e-14
_FLOAT32_SUM = 1e-5  # the rounding of a long sum in float32, as a share of it
_FLOAT32_PRODUCT = 4 * 2.0**-23  # and that of a dot product, as a share of its vectors' squared length
_MOST_SLACK = 1e-3  # as a share of the typical distance


USUAL_METRICS: dict[Kind, str] = {
    "vectors": "euclidean",
    "bits": "hamming",
    "series": "dtw",
    "sets": "jaccard",
    "sparse": "euclidean",
    "strings": "levenshtein",
}


def built_in(name: str) -> str | None:
    """The built-in distance that goes by this name, in any case of letters."""
    return next((one.name for one in DISTANCES.values() if name.lower() in (one.name, *one.aliases)), None)


def known_metric(name: str) -> str:
    """A built-in distance's own name, or a function's `module:name`. Otherwise, ValueError."""
    if not (known := name if is_import_path(name) else built_in(name)):
        raise ValueError(unknown("metric", name, [n for one in DISTANCES.values() for n in (one.name, *one.aliases)]))
    return known


def metric_named_in(name: str, file: str) -> str:
    """The built-in distance that a data file asks for. A file is never allowed to name code to import."""
    if not (known := built_in("cosine" if name.lower() == "normalized" else name)):
        choices = ", ".join(DISTANCES)
        raise InputError(
            f"{file} gives its distance as {name!r:.60}, which is unknown; set --metric to one of: {choices}"
        )
    return known


def compares_series(metric: str | None) -> bool:
    return metric is not None and metric in DISTANCES and "series" in DISTANCES[metric].kinds


def can_be_negative(metric: str) -> bool:
    return _rounding(metric) == "terms"


def check_options(metric: str, **options: object) -> None:
    """Refuse any option that is set, if this distance does not take it."""
    for option in (option for option, value in options.items() if value is not None):
        if metric not in (takers := [name for name, distance in DISTANCES.items() if option in distance.options]):
            raise InputError(f"{flag(option)} is for {' or '.join(takers)}, but the distance is {metric}")


def reference_measure(metric: str, folder: Path | None = None, window: int | None = None) -> Measure:
    if is_import_path(metric):
        function = import_named(metric, folder)
        return lambda query, points, cutoff: np.array([function(query, point) for point in points], dtype=np.float64)
    distance = DISTANCES[metric]
    if distance.needs and importlib.util.find_spec(distance.needs) is None:
        raise InputError(f"the ground truth for {metric} comes from {distance.needs}: pip install {distance.needs}")
    return distance.reference if window is None else partial(distance.reference, window=window)


def _rounding(metric: str) -> str:
    return DISTANCES[metric].rounding if metric in DISTANCES else "distance"


def largest_terms(metric: str, points: Any, queries: Any) -> Floats:
    """For each query, a bound on the summed magnitudes of an inner product's terms. Zeros for other distances.

    An inner product can cancel to 0, so its rounding error depends on its terms and not on its value.
    """
    if _rounding(metric) != "terms":
        return np.zeros(len(queries))
    if isinstance(points, list):  # sparse
        largest = max(np.abs(row["value"]).max(initial=0) for row in points)
        return np.array([np.abs(row["value"]).sum() * largest for row in queries])
    step = max(1, _VALUES_PER_BLOCK // points.shape[1])
    largest = max(np.abs(points[start : start + step], dtype=np.float64).max() for start in range(0, len(points), step))
    return np.asarray(np.abs(queries).sum(axis=1, dtype=np.float64) * largest)


def with_rounding(metric: str, distances: Floats, terms: Floats | float = 0.0) -> Floats:
    """The most that another float64 evaluation of each of these distances could give."""
    if _rounding(metric) == "chord":  # normalising leaves an absolute error in the chord, however short it is
        distances = np.square(np.sqrt(2 * distances) + _CHORD_ROUNDING) / 2
    return distances + np.abs(distances) * _RELATIVE_ROUNDING + terms * _TERM_ROUNDING


def float32_slack(metric: str, distances: Floats, queries: Any) -> Floats:
    """How far beyond each query's distance a point may lie, and still be taken for a neighbour in float32.

    The slack scales with the data, so its units do not matter. A distance that is computed from dot products also
    suffers cancellation, which grows with the distance from the origin. That part is capped at a small share of the
    median distance, or any answer at all could pass.
    """
    cancelled = np.full(len(distances), _FLOAT32_PRODUCT * (_rounding(metric) == "chord"))
    if metric == "euclidean":
        is_sparse = isinstance(queries, list)
        squared_norms = np.array(
            [np.square(row["value"] if is_sparse else row, dtype=np.float64).sum() for row in queries]
        )
        cancelled = np.sqrt(np.square(distances) + 2 * _FLOAT32_PRODUCT * squared_norms) - distances
    return np.asarray(
        _FLOAT32_SUM * np.abs(distances) + np.minimum(cancelled, _MOST_SLACK * np.median(np.abs(distances)))
    )
