"""Longitude and latitude on WGS 84 to metres east and north of an origin, and back.

The scale is that of the origin, so lengths within 10 km of it are right to about 0.2 %.
"""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.errors import InputError

_EQUATOR_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 0.00669437999014

WGS_84 = re.compile(r"CRS84|\b(4326|4258)$")  # or ETRS89, which is within a metre of it

Degrees = tuple[float, float]  # longitude, latitude


@dataclass(frozen=True)
class Location:
    """What ties `x_m` and `y_m` to the Earth, if anything does."""

    origin: Degrees | None = None  # where both are 0
    crs: str | None = None  # the projected system in which they are coordinates


def are_degrees(points: Array) -> bool:
    return bool((np.abs(points) <= (180, 90)).all())


def is_geographic(crs: str | None, points: Array) -> bool:
    """Whether points are degrees, as far as that shows without a list of all systems."""
    # EPSG numbers most geographic systems in the 4000s.
    likely = not crs or re.search(r"^GEOG|CRS\d\d$|\b4\d{3}$", crs)
    return bool(WGS_84.search(crs or "") or (likely and are_degrees(points[:, :2])))


def checked_origin(given: Any, name: str) -> Degrees:
    """From a pair of numbers, or from text such as "7.88,48.46"."""
    try:
        longitude, latitude = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError, OverflowError):
        longitude = latitude = math.nan
    if not (abs(longitude) <= 180 and abs(latitude) <= 85):
        raise InputError(f"{name} is {given!r}, but must be a longitude and a latitude: 7.88,48.46")
    return longitude, latitude


def origin_of(degrees: Array) -> Degrees:
    longitude, latitude = np.round(np.median(degrees, axis=0), 4)
    return float(longitude), float(latitude)


def to_metres(degrees: Array, origin: Degrees) -> Array:
    return (degrees - origin) * _metres_per_degree(origin[1])


def to_degrees(metres: Array, origin: Degrees) -> Array:
    return metres / _metres_per_degree(origin[1]) + origin


def from_web_mercator(points: Array) -> Array:
    """Degrees from EPSG:3857, whose "metres" grow with the latitude."""
    x, y = points.T / _EQUATOR_RADIUS_M
    return np.degrees(np.column_stack((x, np.arctan(np.sinh(y)))))


def _metres_per_degree(latitude: float) -> Array:
    flattened = 1 - _ECCENTRICITY_SQUARED * math.sin(math.radians(latitude)) ** 2
    east = math.cos(math.radians(latitude)) / flattened**0.5
    north = (1 - _ECCENTRICITY_SQUARED) / flattened**1.5
    return math.radians(_EQUATOR_RADIUS_M) * np.array([east, north])
