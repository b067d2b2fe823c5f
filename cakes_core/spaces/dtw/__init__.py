"""Dynamic time warping: the least sum of ``|a - b|`` along a warping path. It is not a metric.

``dtw-squared`` is the root of the least sum of squares, as in dtaidistance and tslearn.

- ``diagonals``: the distance, an anti-diagonal at a time, leaving out the cells that are past the cut-off.
- ``shapes``: the forms in which series come.
- ``space``: the stored series; estimates are float32, reported distances float64.
"""

from functools import partial
from typing import Any

import numpy as np

from cakes_core.spaces.distance import Distance, Floats, Kind


def _reference(query: Any, points: Any, cutoff: float, window: int | None = None, inner: str = "euclidean") -> Floats:
    """Compute DTW with dtaidistance. A series of several channels must have them last."""
    from dtaidistance.dtw_ndim import distance_fast

    def as_channels(series: Any) -> Floats:
        return np.array(series, dtype=np.complex128, order="C").view(np.float64).reshape(len(series), -1)

    band, channels = None if window is None else window + 1, as_channels(query)  # Its window counts the diagonal.
    return np.array([distance_fast(channels, as_channels(one), window=band, inner_dist=inner) for one in points])


_KINDS: tuple[Kind, ...] = ("series", "vectors")
_OPTIONS = ("window", "channels")
_REFERENCES: dict[str, Any] = {"dtw": _reference, "dtw-squared": partial(_reference, inner="squared euclidean")}
DISTANCES = [
    Distance(name, reference, _KINDS, options=_OPTIONS, any_length=True, is_metric=False, needs="dtaidistance")
    for name, reference in _REFERENCES.items()
]
