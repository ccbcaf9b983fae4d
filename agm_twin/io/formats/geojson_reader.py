"""A GeoJSON file as layers of lines, points and areas."""

from pathlib import Path
from typing import Any

from agm_twin.core.errors import Problems
from agm_twin.io.formats.draft import Row, check_version
from agm_twin.io.formats.geometry import BROKEN, from_geojson
from agm_twin.io.formats.layer import FEATURE_ID, Layer, Shape, by_shape, check_count
from agm_twin.io.formats.notes import Notes
from agm_twin.io.formats.projection import checked_origin
from agm_twin.network.checks import MOST_NODES, MOST_PIPES

_SHAPES: tuple[Shape, ...] = ("lines", "points", "areas")
_MOST_NESTING = 5


def geojson_layers(content: Row, path: Path, notes: Notes) -> list[Layer]:
    check_version(content.get("agm_twin_version"), path)
    features = content.get("features")
    features = features if isinstance(features, list) else []
    check_count(path, len(features), most=MOST_PIPES + MOST_NODES)
    origin = content.get("agm_twin_origin")
    origin = None if origin is None else checked_origin(origin, f"{path}: agm_twin_origin")
    layers = {
        shape: Layer("", str(path), "GeoJSON", shape, crs=_crs(content), origin=origin)
        for shape in _SHAPES
    }
    others, problems = [], Problems(path)
    for count, feature in enumerate(features, 1):
        place = f"feature {count}"
        try:
            row = _flat({FEATURE_ID: feature.get("id")} | (feature.get("properties") or {}))
            geometry = feature.get("geometry") or {}
            kind = geometry.get("type")
            if found := from_geojson(kind, geometry.get("coordinates", [])):
                layers[found[0]].add(place, row, found[1])
            elif kind is None and {"from", "kind"} & row.keys():
                layers["lines" if "from" in row else "points"].add(place, row, None)
            else:
                others.append(f"{place} ({kind or 'no geometry'})")
        except BROKEN:
            problems.add(place, "is not a GeoJSON feature with valid coordinates")
    problems.raise_if_any()
    notes.about(others, "Left out, as they are neither lines nor points")
    return by_shape(path.stem, list(layers.values()))


def _crs(content: Row) -> str | None:
    crs = content.get("crs")
    details = crs.get("properties") if isinstance(crs, dict) else None
    return str(details.get("name", "")) or None if isinstance(details, dict) else None


def _flat(properties: dict[str, Any], prefix: str = "") -> Row:
    """Nested properties go by their path, such as "calculated.length_m", in lower case."""
    row: Row = {}
    for key, value in properties.items():
        name = prefix + key.strip().lower()
        if isinstance(value, dict) and prefix.count(".") < _MOST_NESTING:
            row |= _flat(value, f"{name}.")
        elif value not in (None, ""):
            row[name] = str(value) if isinstance(value, list | dict) else value
    return row
