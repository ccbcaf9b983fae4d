"""A network from GeoJSON: lines are pipes, and points mark sources and loads."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.core.errors import Problems, bad_input, did_you_mean
from agm_twin.io.formats import projection
from agm_twin.io.formats.draft import NODE_COLUMNS, Draft, PipeProperties, Row, check_version
from agm_twin.io.formats.linework import join_lines
from agm_twin.io.formats.notes import unique_ids
from agm_twin.io.formats.projection import Location

_KINDS = {
    **dict.fromkeys(("source", "producer", "plant"), "source"),
    **dict.fromkeys(("load", "consumer", "substation", "building"), "load"),
    **dict.fromkeys(("junction", "fork"), "junction"),
}
_DEGREES = re.compile(r"CRS84|\b(4326|4258)$")
_WEB_MERCATOR = re.compile(r"\b(3857|900913)$")


@dataclass
class _Feature:
    place: str
    properties: Row
    points: Array | None  # one row for a point, and None without a geometry

    @property
    def name(self) -> Any:
        return self.properties.get("id", self.properties.get("name"))


def convert_geojson(
    content: dict[str, Any], file: object, properties: PipeProperties, snap_m: float
) -> Draft:
    check_version(content.get("agm_twin_version"), file)
    draft = Draft("GeoJSON")
    marks, lines = _features(content, file, draft)
    present = {name for line in lines for name in line.properties}
    properties.check_names(present, file)
    _to_metres([*marks, *lines], content, file, draft)
    named = {str(mark.name) for mark in marks if mark.name is not None}
    linked = all(str(f.properties.get(end, "")) in named for f in lines for end in ("from", "to"))
    if linked:
        _link_by_name(draft, marks, lines, properties)
    else:
        _link_by_position(draft, marks, lines, properties, snap_m, file)
    _check_kinds(draft, file)
    unread = present - properties.read - {"id", "name", *(("from", "to") if linked else ())}
    draft.notes.about(sorted(unread), "Lines' properties that were not read")
    unread = {name for mark in marks for name in mark.properties} - {*NODE_COLUMNS, "name"}
    draft.notes.about(sorted(unread), "Points' properties that were not read")
    bent = (f.place for f in lines if f.points is not None and len(f.points) > 2)
    draft.notes.about(bent, "Bends count towards the length, but are not kept as a route")
    return draft


def _features(content: Row, file: object, draft: Draft) -> tuple[list[_Feature], list[_Feature]]:
    marks: list[_Feature] = []
    lines: list[_Feature] = []
    others = []
    problems = Problems(file)
    features = content.get("features")
    for count, feature in enumerate(features if isinstance(features, list) else [], 1):
        place = f"feature {count}"
        try:
            given = {"id": feature.get("id")} | (feature.get("properties") or {})
            given = {str(k).strip().lower(): v for k, v in given.items() if v not in (None, "")}
            geometry = feature.get("geometry") or {}
            kind, coordinates = geometry.get("type"), geometry.get("coordinates", [])
            if kind is None and {"from", "kind"} & given.keys():
                (lines if "from" in given else marks).append(_Feature(place, given, None))
            elif kind == "Point":
                marks.append(_Feature(place, given, _points([coordinates], 1)))
            elif kind in ("LineString", "MultiLineString"):
                parts = [coordinates] if kind == "LineString" else coordinates
                lines += [_Feature(place, given, _points(part, 2)) for part in parts]
            else:
                others.append(f"{place} ({kind or 'no geometry'})")
        except (AttributeError, TypeError, ValueError, OverflowError):
            problems.add(place, "is not a GeoJSON feature with valid coordinates")
    if not lines and not problems:
        problems.add("", "has no LineString features")
    problems.raise_if_any()
    draft.notes.about(others, "Left out, as they are neither lines nor points")
    return marks, lines


def _points(coordinates: Any, at_least: int) -> Array:
    points = np.array([position[:2] for position in coordinates], dtype=float)
    if len(points) < at_least or points.shape[1:] != (2,) or not (np.abs(points) < 1e9).all():
        raise ValueError
    return points


def _to_metres(features: list[_Feature], content: Row, file: object, draft: Draft) -> None:
    drawn = [(feature, feature.points) for feature in features if feature.points is not None]
    if not drawn:
        return
    crs, stated = content.get("crs"), content.get("agm_twin_origin")
    if stated is not None:
        stated = projection.checked_origin(stated, f"{file}: agm_twin_origin")
    details = crs.get("properties") if isinstance(crs, dict) else None
    name = str(details.get("name", "")) if isinstance(details, dict) else ""
    if _WEB_MERCATOR.search(name):
        drawn = [(feature, projection.from_web_mercator(points)) for feature, points in drawn]
    elif name and not _DEGREES.search(name):
        draft.location = Location(crs=name)
        draft.notes.append(f"Coordinates in {name} were taken as metres.")
        return
    every = np.vstack([points for _, points in drawn])
    if not projection.are_degrees(every):
        if name:
            raise bad_input(file, "crs", f"is {name}, but the coordinates are out of its range")
        draft.notes.append("The coordinates are not degrees, and were taken as metres.")
        return
    origin = stated or projection.origin_of(every)
    draft.location = Location(origin=origin)
    for feature, points in drawn:
        feature.points = projection.to_metres(points, origin)


def _node(mark: _Feature, id_: str) -> Row:
    position = {} if mark.points is None else dict(zip(("x_m", "y_m"), mark.points[0], strict=True))
    given = {name: mark.properties[name] for name in NODE_COLUMNS if name in mark.properties}
    given = {
        name: str(cell) if isinstance(cell, list | dict) else cell for name, cell in given.items()
    }
    return position | given | {"id": id_, "place": mark.place}


def _length_m(line: _Feature) -> float | None:
    return None if line.points is None else float(np.hypot(*np.diff(line.points, axis=0).T).sum())


def _link_by_name(
    draft: Draft, marks: list[_Feature], lines: list[_Feature], properties: PipeProperties
) -> None:
    draft.nodes = [_node(mark, str(mark.name)) for mark in marks]
    ids = unique_ids([line.name for line in lines], range(1, len(lines) + 1), "pipe")
    for id_, line in zip(ids, lines, strict=True):
        ends = {end: str(line.properties[end]) for end in ("from", "to")}
        numbers = properties.numbers(line.properties, {"length_m": _length_m(line)})
        draft.pipes.append({"id": id_, "place": line.place, **ends, **numbers})


def _link_by_position(
    draft: Draft,
    marks: list[_Feature],
    lines: list[_Feature],
    properties: PipeProperties,
    snap_m: float,
    file: object,
) -> None:
    problems = Problems(file)
    for feature in (*marks, *lines):
        if feature.points is None:
            problems.add(feature.place, "has no geometry, and not all lines name their end points")
    problems.raise_if_any()
    routes, spots = ([f.points for f in fs if f.points is not None] for fs in (lines, marks))
    positions, marked, pieces = join_lines(routes, np.reshape(spots, (-1, 2)), snap_m)
    loops = [piece for piece in pieces if piece.one == piece.other]
    draft.notes.about((lines[p.line].place for p in loops), "Left out, as their two ends meet")
    pieces = [piece for piece in pieces if piece.one != piece.other]
    degree = Counter(node for piece in pieces for node in (piece.one, piece.other))

    mark_at: dict[int, _Feature] = {}
    for node, mark in zip(marked, marks, strict=True):
        if not degree[node]:
            problems.add(mark.place, f"no line passes within {snap_m:g} m (see --snap-m)")
        elif mark_at.setdefault(node, mark) is not mark:
            problems.add(mark.place, f"lies on {mark_at[node].place}, within {snap_m:g} m")
    problems.raise_if_any()
    nodes = sorted(node for node in degree if degree[node])
    names = [mark_at[node].name if node in mark_at else None for node in nodes]
    ids = dict(zip(nodes, unique_ids(names, range(1, len(nodes) + 1), "node"), strict=True))
    for node, id_ in ids.items():
        place = f"{id_}, at the end of a line"
        unmarked = _Feature(place, {"kind": "junction"}, positions[[node]])
        draft.nodes.append(_node(mark_at.get(node, unmarked), id_))
    _infer_loads(draft, [degree[node] == 1 and node not in mark_at for node in nodes])

    drawn_m: dict[str, float] = defaultdict(float)
    for piece in pieces:
        drawn_m[lines[piece.line].place] += piece.length_m
    names = [*ids.values(), *(lines[piece.line].name for piece in pieces)]
    pipe_ids = unique_ids(names, range(1 - len(ids), len(pieces) + 1), "pipe")[len(ids) :]
    for id_, piece in zip(pipe_ids, pieces, strict=True):
        line = lines[piece.line]
        numbers = properties.numbers(line.properties, {"length_m": drawn_m[line.place]})
        if isinstance(numbers["length_m"], float):  # a stated length is shared among the pieces
            numbers["length_m"] *= piece.length_m / max(drawn_m[line.place], 1e-9)
        ends = {"from": ids[piece.one], "to": ids[piece.other]}
        draft.pipes.append({"id": id_, "place": line.place, **ends, **numbers})
    split = Counter(piece.line for piece in pieces)
    places = (lines[line].place for line, count in split.items() if count > 1)
    draft.notes.about(places, "Split where a point or another line's end touches them")


def _infer_loads(draft: Draft, is_free_end: list[bool]) -> None:
    if any(_KINDS.get(str(node.get("kind", "load")).lower()) == "load" for node in draft.nodes):
        return
    ends = [node for node, free in zip(draft.nodes, is_free_end, strict=True) if free]
    for node in ends:
        node["kind"] = "load"
    draft.notes.about((n["id"] for n in ends), "No point is a load, so the free ends became loads")


def _check_kinds(draft: Draft, file: object) -> None:
    problems = Problems(file)
    draft.notes.about(
        (node["id"] for node in draft.nodes if "kind" not in node),
        "Points without a kind became loads",
    )
    for node in draft.nodes:
        kind = str(node.get("kind", "load")).strip().lower()
        if kind not in _KINDS:
            cause = f"kind is {kind!r}, not source, junction or load.{did_you_mean(kind, _KINDS)}"
            problems.add(node["place"], cause)
        node["kind"] = _KINDS.get(kind)
    if not any(node["kind"] == "source" for node in draft.nodes):
        problems.add("", 'has no source: add a Point at the plant, with "kind": "source"')
    problems.raise_if_any()
