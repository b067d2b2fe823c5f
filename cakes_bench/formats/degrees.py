"""Tables whose columns are titled as a latitude and a longitude."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from cakes_bench.formats.model import PointFile
from cakes_core.advanced import are_degrees

SPHERICAL = ("great-circle", "haversine")


def latitude_first(file: PointFile, metric: str, unless: Sequence[str] | None = None) -> PointFile:
    """Under a spherical distance, swap (longitude, latitude) columns, since untitled ones have the latitude first.

    `unless` has the titles of other points that these must fit. If those name a latitude and a longitude, they decide
    the order, and nothing is swapped here.
    """
    if (
        metric not in SPHERICAL
        or are_degrees(unless or ())
        or not are_degrees(file.columns or (), longitude_first=True)
    ):
        return file
    swapped = dataclasses.replace(file, points=np.take(file.points, [1, 0], 1), columns=(file.columns or ())[::-1])
    return swapped if file.queries is None else dataclasses.replace(swapped, queries=np.take(file.queries, [1, 0], 1))
