"""Geometries as GeoJSON, WKB and WKT spell them (OGC Simple Features), as arrays of vertices."""

import re
import struct
from typing import Any

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.io.formats.layer import Parts, Shape

# By WKB's code: the shape, and how many lists lie around a list of vertices.
_TYPES: dict[str, tuple[Shape, int]] = {
    "point": ("points", -1),
    "linestring": ("lines", 0),
    "polygon": ("areas", 1),
    "multipoint": ("points", 0),
    "multilinestring": ("lines", 1),
    "multipolygon": ("areas", 2),
}
_LEAST_VERTICES = {"points": 1, "lines": 2, "areas": 3}
WKT = re.compile(rf"(?:srid=\d+;)?\s*({'|'.join(_TYPES)})\s*(z?m?)\s*(\(.*\))", re.I | re.DOTALL)
# What the readers of a broken geometry raise.
BROKEN = (AttributeError, TypeError, ValueError, OverflowError, IndexError, struct.error)


def from_geojson(kind: Any, coordinates: Any) -> tuple[Shape, Parts] | None:
    """An area, or a group of points, is given as its middle. None for what is empty or unknown."""
    shape, depth = _TYPES.get(str(kind).lower(), (None, 0))
    if shape is None or (shape == "areas" and not coordinates):
        return None
    parts = [[coordinates]] if depth < 0 else [coordinates] if depth == 0 else coordinates
    if shape == "areas":
        parts = [polygon[0] for polygon in ([parts] if depth == 1 else parts)]
    vertices = [_vertices(part, _LEAST_VERTICES[shape]) for part in parts]
    if shape == "lines":
        return (shape, vertices) if vertices else None
    corners = np.vstack([part[:-1] if shape == "areas" else part for part in vertices])
    return shape, [corners.mean(axis=0, keepdims=True)]


def _vertices(positions: Any, least: int) -> Array:
    points = np.array([(p[0], p[1], p[2] if len(p) > 2 else None) for p in positions], dtype=float)
    if len(points) < least or not (np.abs(points[:, :2]) < 1e9).all():
        raise ValueError
    return points


def from_wkt(text: str) -> tuple[Shape, Parts] | None:
    found = WKT.fullmatch(text)
    if not found:
        return None
    kind, axes = found[1].lower(), 2 if found[2].lower() == "m" else 3
    pattern = r"\(\(([^()]+)\)" if kind.endswith("polygon") else r"\(([^()]+)\)"
    lists = re.findall(pattern, re.sub(r"\(\s+", "(", found[3]))
    parts = [[vertex.split()[:axes] for vertex in part.split(",")] for part in lists]
    if kind.endswith("point"):
        return from_geojson("multipoint", [vertex for part in parts for vertex in part])
    if kind.endswith("polygon"):
        return from_geojson("multipolygon", [[ring] for ring in parts])
    return from_geojson("multilinestring", parts)


def from_wkb(data: bytes) -> tuple[Shape, Parts] | None:
    return from_geojson(*_wkb(data, 0)[:2])


def _wkb(data: bytes, at: int) -> tuple[str, Any, int]:
    """The type and coordinates of the geometry that starts here, and where it ends."""
    order = "<" if data[at] else ">"

    def count() -> int:
        nonlocal at
        at += 4
        return int(struct.unpack_from(f"{order}I", data, at - 4)[0])

    def vertices(rows: int) -> Any:
        nonlocal at
        values = np.frombuffer(data, f"{order}f8", rows * width, at)
        at += values.nbytes
        return values.reshape(rows, width)[:, : 2 + has_z].tolist()

    at += 1
    code = count()
    # ISO counts further axes in thousands, and GDAL marks a height by the highest bit.
    axes, code, flagged = *divmod(code & 0xFFFF, 1000), bool(code >> 31)
    has_z = flagged or axes in (1, 3)
    width = 2 + has_z + (axes > 1)
    if not 1 <= code <= len(_TYPES):
        return "", None, at
    if code <= 2:
        coordinates = vertices(1)[0] if code == 1 else vertices(count())
    elif code == 3:
        coordinates = [vertices(count()) for _ in range(count())]
    else:
        coordinates = []
        for _ in range(count()):
            _, part, at = _wkb(data, at)
            coordinates.append(part)
    return list(_TYPES)[code - 1], coordinates, at
