"""A DHNx folder: producers.csv, forks.csv, consumers.csv and pipes.csv."""

import math
from pathlib import Path

import numpy as np

from agm_twin.core.errors import Problems
from agm_twin.io.formats.draft import Draft, PipeProperties, Row, number
from agm_twin.io.formats.projection import Location, are_degrees, origin_of, to_metres
from agm_twin.io.tables.read import read_table

_KINDS = {"producers": "source", "forks": "junction", "consumers": "load"}
_NODE_COLUMNS = {"id", "lat", "lon", "m_over_nhn", "component_type"}
FILES = [f"{name}.csv" for name in (*_KINDS, "pipes")]
# DHNx's names, in its several releases, for the numbers that we call otherwise.
_PIPE_NUMBERS = {
    "length": "length_m",
    "length[m]": "length_m",
    "diameter": "diameter_mm",
    "roughness": "roughness_mm",
    "heat_transfer_coeff": "loss_w_per_m_k",
    "heat_transfer_coefficient_w/mk": "loss_w_per_m_k",
}
_PER_SURFACE = "heat_transfer_coefficient"


def is_dhnx(folder: Path) -> bool:
    return (folder / "producers.csv").is_file() and not (folder / "nodes.csv").exists()


def read_dhnx(folder: Path, properties: PipeProperties) -> Draft:
    tables, problems = {}, Problems()
    for name in (*_KINDS, "pipes"):
        if name != "forks" or (folder / "forks.csv").exists():
            with problems.collecting():
                tables[name] = _rows(folder / f"{name}.csv", problems)
    problems.raise_if_any()
    draft = Draft("DHNx")
    _add_pipes(draft, tables.pop("pipes"), properties, folder)
    _add_nodes(draft, tables)
    others = (path.relative_to(folder).as_posix() for path in sorted(folder.rglob("*.csv")))
    draft.notes.about((name for name in others if name not in FILES), "Files that were not read")
    return draft


def _rows(path: Path, problems: Problems) -> list[Row]:
    table = read_table(path).rename(columns=lambda name: str(name).strip().lower())
    for name in ("id", "from_node", "to_node") if path.stem == "pipes" else ("id",):
        if name not in table.columns:
            problems.add("", f"has no column {name!r}", file=path)
    if "id" in table.columns:  # pandas writes the id 3 as 3.0 once a column has held a gap
        table["id"] = table["id"].replace(r"^(\d+)\.0$", r"\1", regex=True)
    return [row | {"place": f"{path.name} row {n}"} for n, row in table.to_dict("index").items()]


def _add_pipes(draft: Draft, rows: list[Row], properties: PipeProperties, folder: Path) -> None:
    present = {name for row in rows for name in row}
    properties.check_names(present, folder / "pipes.csv")
    per_surface = _PER_SURFACE in present - properties.read
    for row in rows:
        own = {ours: row[theirs] for theirs, ours in _PIPE_NUMBERS.items() if theirs in row}
        pipe = properties.numbers(row, own)
        u_w_m2_k, diameter_m = number(row.get(_PER_SURFACE)), pipe.get("diameter_m")
        if per_surface and isinstance(u_w_m2_k, float) and isinstance(diameter_m, float):
            pipe = properties.numbers(
                row, own | {"loss_w_per_m_k": u_w_m2_k * math.pi * diameter_m}
            )
        ends = {"from": row["from_node"], "to": row["to_node"]}
        draft.pipes.append({"id": f"pipes-{row['id']}", "place": row["place"], **ends, **pipe})
    if per_surface:
        draft.notes.append(
            f"{_PER_SURFACE} was taken per m² of inner surface, as DHNx's simulation takes it. "
            f"If it is per metre of pipe, add --set loss_w_per_m_k={_PER_SURFACE}."
        )
    used = {"id", "from_node", "to_node", "place", "component_type", _PER_SURFACE, *_PIPE_NUMBERS}
    draft.notes.about(sorted(present - used - properties.read), "Pipes' columns that were not read")


def _add_nodes(draft: Draft, tables: dict[str, list[Row]]) -> None:
    rows = [(name, row) for name, table in tables.items() for row in table]
    for name, row in rows:
        node = {"id": f"{name}-{row['id']}", "kind": _KINDS[name], "place": row["place"]}
        draft.nodes.append(node | {"elevation_m": number(row.get("m_over_nhn"))})
    unread = {column for _, row in rows for column in row} - _NODE_COLUMNS - {"place"}
    draft.notes.about(sorted(unread), "Nodes' columns that were not read")

    cells = [[number(row.get(axis)) for axis in ("lon", "lat")] for _, row in rows]
    if not cells or not all(isinstance(cell, float) for pair in cells for cell in pair):
        draft.notes.append("Some nodes lack lat or lon, so the network has no coordinates.")
        return
    points = np.array(cells, dtype=float)
    # DHNx's own examples also use these columns for plain drawings and projected metres.
    if are_degrees(points) and np.ptp(points, axis=0).max() < 1:
        draft.location = Location(origin=origin_of(points))
        points = to_metres(points, origin_of(points))
    for node, (x_m, y_m) in zip(draft.nodes, points.tolist(), strict=True):
        node.update(x_m=x_m, y_m=y_m)
