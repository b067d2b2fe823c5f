"""Distances on a sphere, between rows of a latitude and a longitude.

``haversine`` is scikit-learn's: radians in, and the angle out. ``great-circle`` takes degrees, and gives kilometres.
"""

from typing import Any

import numpy as np

from cakes_core.spaces.distance import Distance, Floats

EARTH_RADIUS = 6371.0088


def _haversine(query: Any, points: Any, cutoff: float) -> Floats:
    (latitude, longitude), (latitudes, longitudes) = (np.asarray(query, np.float64), np.asarray(points, np.float64).T)
    across = np.cos(latitude) * np.cos(latitudes) * np.sin((longitude - longitudes) / 2) ** 2
    return np.asarray(2 * np.arcsin(np.sqrt((np.sin((latitude - latitudes) / 2) ** 2 + across).clip(0, 1))))


def _great_circle(query: Any, points: Any, cutoff: float) -> Floats:
    return EARTH_RADIUS * _haversine(np.radians(query, dtype=np.float64), np.radians(points, dtype=np.float64), cutoff)


DISTANCES = [
    Distance(name, reference) for name, reference in (("haversine", _haversine), ("great-circle", _great_circle))
]
