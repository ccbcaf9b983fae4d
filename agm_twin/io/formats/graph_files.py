"""A network as GeoJSON, and to and from GraphML."""

import re
from pathlib import Path
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np
import pandas as pd

from agm_twin.core.errors import InputError, bad_input
from agm_twin.io.formats.draft import (
    NODE_COLUMNS,
    VERSION,
    Draft,
    PipeProperties,
    Row,
    check_version,
)
from agm_twin.io.formats.files import read_text
from agm_twin.io.formats.notes import Notes, unique_ids
from agm_twin.io.formats.projection import Location, are_degrees, to_degrees
from agm_twin.network.graph import filled_cells

_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def to_geojson(nodes: pd.DataFrame, pipes: pd.DataFrame, location: Location, notes: Notes) -> Row:
    """Every column is a property, so that reading the result gives the same network."""
    content: Row = {"type": "FeatureCollection", "agm_twin_version": VERSION}
    points = nodes.reindex(columns=["x_m", "y_m"]).to_numpy(dtype=float)
    placed = np.isfinite(points).all(axis=1)
    notes.about(nodes["id"][~placed], "Nodes without x_m and y_m have no geometry")
    if location.crs:
        content["crs"] = {"type": "name", "properties": {"name": location.crs}}
    elif placed.any():
        if location.origin is None:
            points = points - np.median(points[placed], axis=0)
            notes.append(
                "Nothing says where the network is, so it is drawn to scale around 0° N, 0° E. "
                "Place it with --origin or --crs."
            )
        else:
            content["agm_twin_origin"] = location.origin
        points = np.round(to_degrees(points, location.origin or (0.0, 0.0)), 9)
        if not are_degrees(points[placed]):
            raise InputError("x_m and y_m are too large to count from an origin; give --crs")
    at = dict(zip(nodes["id"][placed], points[placed].tolist(), strict=True))

    def feature(row: Row, kind: str, *ids: str) -> Row:
        geometry = None
        if all(id_ in at for id_ in ids):
            coordinates = at[ids[0]] if kind == "Point" else [at[id_] for id_ in ids]
            geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "properties": row, "geometry": geometry}

    features = [feature(row, "Point", row["id"]) for row in filled_cells(nodes)]
    features += [feature(row, "LineString", row["from"], row["to"]) for row in filled_cells(pipes)]
    return content | {"features": features}


def write_graphml(nodes: pd.DataFrame, pipes: pd.DataFrame, path: Path) -> None:
    """A directed graph, so that each pipe keeps the sign of its flow."""
    for id_ in (*nodes["id"], *pipes["id"]):
        if _NOT_IN_XML.search(id_):
            raise InputError(f"the id {id_!r} holds a control character, which XML cannot store")
    graph = nx.MultiDiGraph(agm_twin_version=VERSION)
    graph.add_nodes_from((row.pop("id"), row) for row in filled_cells(nodes))
    graph.add_edges_from((r.pop("from"), r.pop("to"), r["id"], r) for r in filled_cells(pipes))
    nx.write_graphml_xml(graph, path, named_key_ids=True)


def read_graphml(path: Path, properties: PipeProperties) -> Draft:
    text = read_text(path)
    if "<!ENTITY" in text:
        raise bad_input(path, "", "defines XML entities, which GraphML has no use for")
    try:
        graph = nx.parse_graphml(text, force_multigraph=True, edge_key_type=str)
    except (ParseError, nx.NetworkXError, KeyError, ValueError, TypeError) as error:
        raise bad_input(path, "", f"is not valid GraphML: {error}") from None
    check_version(graph.graph.get("agm_twin_version"), path)
    draft = Draft("GraphML")
    for id_, given in graph.nodes(data=True):
        row = graph.graph["node_default"] | given
        draft.nodes.append(row | {"id": id_, "place": f"node {id_}"})
    edges = [
        (*ends, graph.graph["edge_default"] | row)
        for *ends, row in graph.edges(data=True, keys=True)
    ]
    present = {name.lower() for *_, row in edges for name in row}
    properties.check_names(present, path)
    names = [row.get("id", key if isinstance(key, str) else None) for _, _, key, row in edges]
    ids = unique_ids(names, range(1, len(edges) + 1), "pipe")
    for id_, (one, other, _, row) in zip(ids, edges, strict=True):
        numbers = properties.numbers({name.lower(): value for name, value in row.items()})
        draft.pipes.append({"id": id_, "from": one, "to": other, "place": f"edge {id_}", **numbers})
    unread = {name for row in draft.nodes for name in row} - {*NODE_COLUMNS, "place"}
    draft.notes.about(
        sorted(unread | present - properties.read - {"id"}), "Attributes that were not read"
    )
    return draft
