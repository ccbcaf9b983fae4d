"""A network from pipes that name their two ends."""

from collections import Counter

import numpy as np

from agm_twin.core.errors import Problems, did_you_mean
from agm_twin.io.formats.draft import Draft, Row
from agm_twin.io.formats.layer import FEATURE_ID
from agm_twin.io.formats.linework import length_of
from agm_twin.io.formats.notes import unique_ids
from agm_twin.io.importer.records import STATIONS, Records, name_of

_ENDS = ("from", "to")
_ALIASES = (FEATURE_ID, "name", "id")  # the later one wins


def are_named(records: Records) -> bool:
    """Whether names make the graph. Drawn lines need a point for each name, and must reach all."""
    if not all("parts" in row for row in records.supply):
        return not any("parts" in row and "from" not in row for row in records.supply)
    ends = {row.get(end) for row in records.supply for end in _ENDS}
    known = {row.get(key) for row in records.points for key in _ALIASES} - {None}
    beside = (
        "parts" in row and row.get("kind") in STATIONS and ends.isdisjoint(_names(row))
        for row in records.points
    )
    placeless = any("parts" not in row for row in records.points) and None not in ends
    return (ends <= known or placeless) and not any(beside)


def _names(row: Row) -> list[str]:
    return [row[key] for key in (*_ALIASES, "node", *_ENDS) if row.get(key)]


def link_by_name(records: Records, draft: Draft, *, listed: bool) -> None:
    """If the nodes are `listed`, a pipe's end that is not among them is a mistake."""
    ends = dict.fromkeys(row[end] for row in records.supply for end in _ENDS if end in row)
    back = {row.get(end) for row in records.back for end in _ENDS} - ends.keys()
    nodes: dict[str, Row] = {}
    visitors = []
    repeats: Counter[tuple[str, str]] = Counter()
    for row in records.points:
        key = next((row[k] for k in reversed(_ALIASES) if row.get(k) in ends), name_of(row) or "")
        repeats[row["layer"], key] += 1
        if "node" in row or "from" in row:
            visitors.append(row)
        elif key in back and row.get("kind") not in STATIONS:
            continue
        elif key in nodes and repeats[row["layer"], key] == 1:
            nodes[key] |= row | {"id": nodes[key]["id"]} | placed(row)
        else:  # a repeated id is left for the network's checks to report
            draft.nodes.append(row | placed(row) | {"id": name_of(row) or ""})
            nodes.setdefault(key, draft.nodes[-1])
    for row in records.supply:
        for end, vertex in zip(_ENDS, (0, -1), strict=True):
            if not listed and end in row and row[end] not in nodes:
                where = position(row["parts"][vertex][vertex]) if "parts" in row else {}
                place = {"place": f"{row['place']}, {end}", "file": row["file"]}
                nodes[row[end]] = {"id": row[end], "kind": "junction"} | place | where
                draft.nodes.append(nodes[row[end]])
    joints = _add_visitors(visitors, nodes, draft)
    names = [name_of(row) for row in records.supply]
    ids = unique_ids(names, range(1, len(names) + 1), "pipe")
    for id_, row in zip(ids, records.supply, strict=True):
        found = {end: nodes[row[end]] for end in _ENDS if row.get(end) in nodes}
        linked = {end: node["id"] for end, node in found.items()}
        draft.pipes.append(_length(row, list(found.values()), draft) | row | linked | {"id": id_})
    for node, row in joints:
        draft.add_beside(node, row)


def position(point: np.ndarray) -> Row:
    names = ("x_m", "y_m", "elevation_m")
    return {name: x for name, x in zip(names, point.tolist(), strict=True) if x == x}


def placed(row: Row) -> Row:
    """A point's position, as far as its columns do not give it."""
    drawn = position(row["parts"][0][0]) if "parts" in row else {}
    return {name: value for name, value in drawn.items() if name not in row}


def _length(row: Row, ends: list[Row], draft: Draft) -> Row:
    if "parts" in row:
        return {"length_m": sum(map(length_of, row["parts"]))}
    if "length_m" in row or len(ends) < 2 or not all("parts" in node for node in ends):
        return {}
    draft.flag(row, "Pipes without a length run straight from node to node")
    return {"length_m": length_of(np.vstack([node["parts"][0][0] for node in ends]))}


def _add_visitors(rows: list[Row], nodes: dict[str, Row], draft: Draft) -> list[tuple[Row, Row]]:
    """Stations that name the node at which they stand. Returns those whose node is taken."""
    problems, joints = Problems(), []
    taken = {node["id"] for node in draft.nodes}
    for row in rows:
        names = [row[key] for key in ("node", *_ENDS) if key in row]
        node = next((nodes[name] for name in names if name in nodes), None)
        if node is None:
            hint = did_you_mean(names[0], nodes) if len(problems.found) < 10 else ""
            cause = f"no supply pipe ends at {' or '.join(map(repr, names))}.{hint}"
            problems.add(row["place"], cause, file=row["file"])
            continue
        name = name_of(row)
        station = {key: value for key, value in row.items() if key not in ("id", "parts", *_ENDS)}
        station |= {"id": name} if name and name not in taken else {}
        taken.add(name)
        if node.get("visited"):
            joints.append((node, station))
        else:
            node |= station | {"visited": True}
    problems.raise_if_any()
    return joints
