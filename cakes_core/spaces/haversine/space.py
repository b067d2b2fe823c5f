"""Places on a sphere. Searches use the chord between unit vectors, and only hits get the haversine formula.

The chord rises with the angle, so both put points in the same order.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cakes_core.common.arrays import filled
from cakes_core.common.layouts import stored
from cakes_core.jit import inlined, method
from cakes_core.spaces.forms import Document, Positions
from cakes_core.spaces.haversine import EARTH_RADIUS
from cakes_core.spaces.vectors import Rows, SphereSpace, point_rows, query_rows

_CHORD_ERROR = 1e-14
_SMALL_ANGLE = 1 / 64  # Below it, the series here are as accurate as float64, and far quicker than the library.
_SPARE = 1 + 1e-6  # A pole in float32 radians lies a little beyond the true one.


class PlaceProbes(NamedTuple):
    rows: Rows
    vector: Rows


class PlaceProbe(NamedTuple):
    latitude: float
    longitude: float
    cosine: float  # Of the latitude.
    vector: Rows
    slack: float


class _Fields(NamedTuple):
    rows: Rows
    placings: Rows  # The unit vector, and the cosine of the latitude.
    radians_per_unit: float
    radius: float
    relative_error: float
    latitude_column: int  # Rows, and queries, keep the order of the table that they came from.


@stored("haversine-space", 2)
class PlaceSpace(_Fields, SphereSpace):
    def check_queries(self, queries: Any, what: str = "queries") -> Rows:
        return _on_the_globe(query_rows(queries, 2, what), self.radians_per_unit, self.latitude_column, what)

    def form(self) -> Document:
        return {**super().form(), "longitude_first": self.latitude_column == 1}

    def probes(self, queries: Rows) -> PlaceProbes:
        return PlaceProbes(queries, np.empty(3))

    def embedded(self, positions: Positions) -> Rows:
        return np.ascontiguousarray(self.placings[positions, :3])

    @method
    def probe_at(self, probes: PlaceProbes, number: int) -> PlaceProbe:
        latitude, longitude = (
            probes.rows[number, self.latitude_column] * self.radians_per_unit,
            probes.rows[number, 1 - self.latitude_column] * self.radians_per_unit,
        )
        cosine, vector = math.cos(latitude), probes.vector
        vector[0], vector[1], vector[2] = (
            cosine * math.cos(longitude),
            cosine * math.sin(longitude),
            math.sin(latitude),
        )
        return PlaceProbe(latitude, longitude, cosine, vector, _CHORD_ERROR)

    @method
    def estimate(self, probe: PlaceProbe, position: int, cutoff: float) -> float:
        square = 0.0
        for axis in range(3):
            square += (self.placings[position, axis] - probe.vector[axis]) ** 2
        return math.sqrt(square)

    @method
    def exact(self, probe: PlaceProbe, position: int, estimate: float) -> float:
        column = self.latitude_column
        up = _sine(0.5 * (probe.latitude - self.rows[position, column] * self.radians_per_unit))
        across = _sine(0.5 * (probe.longitude - self.rows[position, 1 - column] * self.radians_per_unit))
        haversine = up * up + probe.cosine * self.placings[position, 3] * across * across
        return 2 * _arcsine(math.sqrt(min(max(haversine, 0.0), 1.0))) * self.radius

    @method
    def to_metric(self, probe: Any, distance: float) -> float:
        angle = distance / self.radius
        return 2 * _sine(angle / 2) + _CHORD_ERROR if angle < math.pi else math.inf


@inlined
def _sine(angle: float) -> float:
    if abs(angle) > _SMALL_ANGLE:
        return math.sin(angle)
    square = angle * angle
    return angle - angle * square * (1 / 6 - square * (1 / 120 - square * (1 / 5040)))


@inlined
def _arcsine(sine: float) -> float:
    if sine > _SMALL_ANGLE:
        return math.asin(sine)
    square = sine * sine
    return sine + sine * square * (1 / 6 + square * (3 / 40 + square * (15 / 336 + square * (35 / 1152))))


def haversine_space(
    points: Any, threads: int = 1, radians_per_unit: float = 1.0, radius: float = 1.0, longitude_first: bool = False
) -> PlaceSpace:
    if (shape := point_rows(points, "2").shape)[1] != 2:
        raise ValueError(f"points must be rows of a latitude and a longitude, got shape {shape}")
    column = int(longitude_first)
    rows = _on_the_globe(query_rows(points, 2, "points"), radians_per_unit, column, "points")

    def place(run: slice) -> Rows:
        latitudes, longitudes = rows[run].T[[column, 1 - column]] * radians_per_unit
        cosines = np.cos(latitudes)
        return np.column_stack([cosines * np.cos(longitudes), cosines * np.sin(longitudes), np.sin(latitudes), cosines])

    placings = filled(np.empty((len(rows), 4)), place, threads)
    return PlaceSpace(rows, placings, radians_per_unit, radius, 2.0**-48, column)


def great_circle_space(points: Any, threads: int = 1, longitude_first: bool = False) -> PlaceSpace:
    return haversine_space(points, threads, math.pi / 180, EARTH_RADIUS, longitude_first)


def _on_the_globe(rows: Rows, radians_per_unit: float, latitude_column: int, what: str) -> Rows:
    quarter = _SPARE * math.pi / 2 / radians_per_unit
    limits = (4 * quarter, quarter) if latitude_column else (quarter, 4 * quarter)
    if len(rows) == 1 and abs(rows.item(0)) <= limits[0] and abs(rows.item(1)) <= limits[1]:
        return rows  # A shortcut, since each call of NumPy would slow a single query.
    if len(odd := np.argwhere(np.abs(rows) > limits)):
        row, axis = odd[0]
        advice = "give radians, or use great-circle for degrees" if radians_per_unit == 1 else "give degrees"
        names = ("longitude", "latitude") if latitude_column else ("latitude", "longitude")
        raise ValueError(
            f"{what} have a {names[axis]} of {rows[row, axis]:g} in row {row}: {advice}, with the {names[0]} first"
        )
    return rows
