"""Layers in any coordinate systems, brought into one plane in metres.

pyproj (the extra `gis`) knows every system. Without it, the usual ones are told by their codes.
"""

import re
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.errors import bad_input, import_extra
from agm_twin.io.formats import projection
from agm_twin.io.formats.notes import Notes
from agm_twin.io.formats.projection import Degrees, Location

METRES = "metres"  # of a plan that is tied to no place
DEGREES = "EPSG:4326"
_WEB_MERCATOR = re.compile(r"\b(3857|900913)$")
_MOST_DISTORTION = 0.01  # of lengths, for a map's metres to count as they are


def into_metres(
    groups: list[tuple[str | None, Array]], origin: Degrees | None, file: object, notes: Notes
) -> tuple[list[Array], Location]:
    """Each group is a system's name, or None, and points in it."""
    named = [_named(name, points, [name for name, _ in groups], notes) for name, points in groups]
    systems = list(dict.fromkeys(named))
    if systems == [METRES]:
        return [points for _, points in groups], Location()
    if len(systems) == 1 and _is_to_scale(systems[0], groups[0][1], notes):
        return [points for _, points in groups], Location(crs=systems[0])
    if METRES in systems:
        cause = "has layers with and without a coordinate system"
        raise bad_input(file, "", cause, 'Name the missing one in the mapping: crs = "EPSG:…"')
    degrees = []
    for name, (_, points) in zip(named, groups, strict=True):
        degrees.append(_to_degrees(name, points)(points))
        if not projection.are_degrees(degrees[-1]):
            raise bad_input(file, "crs", f"is {name}, but the coordinates are out of its range")
    origin = origin or projection.origin_of(np.vstack(degrees))
    return [projection.to_metres(points, origin) for points in degrees], Location(origin=origin)


def _named(name: str | None, points: Array, others: list[str | None], notes: Notes) -> str:
    if name:
        return name
    if projection.are_degrees(points):
        return DEGREES
    note = "The coordinates are not degrees, and were taken as metres."
    notes += [note] * (note not in notes)
    projected = (other for other in others if other and not projection.is_geographic(other, points))
    return next(projected, METRES)


def _system(name: str) -> Any:
    """pyproj's object, or None if pyproj is absent or does not know the name."""
    # Only a code or WKT is passed on, since PROJ's own strings can name files to read.
    code = re.search(r"(EPSG|ESRI)\W+(?:[\d.]+[:/])?(\d+)$", name, re.IGNORECASE)
    if not find_spec("pyproj") or not (code or re.match(r"(PROJ|GEOG|COMP\w*)_?CR?S\[", name)):
        return None
    pyproj = import_extra("pyproj", "gis")
    try:
        return pyproj.CRS(f"{code[1]}:{code[2]}" if code else name).to_2d()
    except pyproj.exceptions.CRSError:
        return None


def _is_to_scale(name: str, points: Array, notes: Notes) -> bool:
    if _WEB_MERCATOR.search(name) or projection.is_geographic(name, points):
        return False
    system = _system(name)
    if system is None or not (system.is_projected or system.is_geographic):
        advice = "" if find_spec("pyproj") else " The extra `gis` would check that."
        notes.append(f"Coordinates in {name[:60]} were taken as metres.{advice}")
        return True
    steps = np.median(points, axis=0) + np.array([[0, 0], [1, 0], [0, 1]])
    degrees = _to_degrees(name, points)(steps)
    if system.is_geographic or not projection.are_degrees(degrees):
        return False
    scales = np.hypot(*projection.to_metres(degrees[1:], tuple(degrees[0])).T)
    return bool(np.abs(scales - 1).max() < _MOST_DISTORTION)


def _to_degrees(name: str, points: Array) -> Callable[[Array], Array]:
    if _WEB_MERCATOR.search(name):
        return projection.from_web_mercator
    if projection.WGS_84.search(name):
        return lambda given: given
    system = _system(name)
    if system is None and projection.is_geographic(name, points):
        return lambda given: given  # another datum shifts the network, but hardly scales it
    pyproj = import_extra("pyproj", "gis")
    if system is None:
        raise bad_input("", "crs", f"{name[:60]!r} is not known; give a code such as EPSG:25832")
    transformer = pyproj.Transformer.from_crs(system, DEGREES, always_xy=True)
    return lambda given: np.column_stack(transformer.transform(*given.T.tolist()))
