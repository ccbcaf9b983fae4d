"""STANET's text export as layers with our own column names.

Each line starts with the name of its table. `REM FLDNAM` lines name the fields, and `FEL` lines
give their units. Pipes, heat exchangers and plants are links between named nodes.
"""

from pathlib import Path

from agm_twin.core.errors import bad_input
from agm_twin.io.formats.draft import Row, number
from agm_twin.io.formats.files import read_bytes
from agm_twin.io.formats.layer import Layer, check_count
from agm_twin.io.formats.notes import Notes

_ENDS = {"ANFNAM": "from", "ENDNAM": "to"}
_NODE = {"KNAM": "id", "XRECHTS": "x_m", "YHOCH": "y_m", "GEOH": "elevation_m"}
_PIPE = {
    "RORL": "length_m",
    "DM": "diameter_mm",
    "RAU": "roughness_mm",
    "WDZAHL": "loss_w_per_m2_k",
    "WANDDICKE": "wall_mm",
    "ROHRTYP": "dn",
}
_FITTINGS = {"VEN": "valve", "PUM": "pump", "REG": "regulator"}


def is_stanet(head: str) -> bool:
    return head.startswith("DAKTEXNET") or "REM FLDNAM KNO" in head


def stanet_layers(path: Path, notes: Notes) -> list[Layer]:
    tables, units = _tables(path)
    if not tables.get("KNO") or not tables.get("LEI"):
        raise bad_input(path, "", "has no nodes (KNO) or no pipes (LEI); is the export cut short?")
    if not tables.get("HEA"):
        notes.append("The export has no plant (HEA), so a mapping must name the sources.")
    check_count(path, len(tables["LEI"]), "pipes")
    nodes, pipes, loads, sources = layers = [
        Layer(name, str(path), "STANET", "table") for name in ("nodes", "pipes", "loads", "sources")
    ]
    by_name = {row.get("KNAM"): row for row in tables["KNO"]}
    supply = {name for name, row in by_name.items() if row.get("SUPPLY") != "N"}
    for row in tables["KNO"]:
        nodes.add(row["place"], _renamed(row, _NODE) | {"kind": "junction"}, None)
    fittings = [row | {"RORL": "0"} for kind in _FITTINGS for row in tables.get(kind, [])]
    notes.about((row["place"] for row in fittings), "Valves, pumps and regulators became joints")
    for row in (*tables["LEI"], *fittings):
        side = "supply" if {row.get(end) for end in _ENDS} <= supply else "return"
        pipe = _renamed(row, _ENDS | _PIPE) | {"side": side}
        if not number(pipe.get("loss_w_per_m2_k")):  # not given, so the pipe's type decides
            pipe.pop("loss_w_per_m2_k", None)
        if not str(pipe.get("dn", "")).strip("0"):
            pipe["series"] = 2
        pipes.add(row["place"], pipe | {"laying": "air"} if _in_air(row) else pipe, None)
    ambient_c = (tables.get("NET") or [{}])[0].get("TU")
    for layer, kind in ((loads, "WAE"), (sources, "HEA")):
        for row in tables.get(kind, []):
            inlet, outlet = sorted((row.get(end) for end in _ENDS), key=lambda n: n not in supply)
            heat, flow = number(row.get("WAERMECALC")), number(row.get("FLUSS"))
            heat = heat or number(row.get("WAERMEMENG"))
            point = {
                "node": inlet,
                # STANET counts heat that leaves the network as negative.
                f"heat [{units.get((kind, 'WAERMEMENG'), 'kW')}]": (
                    -heat if kind == "WAE" and isinstance(heat, float) else heat
                ),
                f"flow [{units.get((kind, 'FLUSS'), 't/h')}]": (
                    abs(flow) or None if isinstance(flow, float) else flow
                ),
                "supply_c": row.get("TEMPSUPPLY"),
                "return_c": number(row.get("TU")) or by_name.get(outlet, {}).get("TEMP"),
                "ambient_c": ambient_c,
            }
            layer.add(row["place"], point, None)
    notes.append("Of STANET's results, only the flows and heat of its last steady state are kept.")
    return [layer for layer in layers if len(layer)]


def _in_air(row: Row) -> bool:
    return bool(row.get("OVRHEADLIN") == "J")


def _renamed(row: Row, names: dict[str, str]) -> Row:
    return {ours: row[theirs] for theirs, ours in names.items() if row.get(theirs)}


def _tables(path: Path) -> tuple[dict[str, list[Row]], dict[tuple[str, str], str]]:
    """The active rows of the tables that we read, and each field's unit."""
    data = read_bytes(path)
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    fields: dict[str, list[str]] = {}
    tables: dict[str, list[Row]] = {}
    units = {}
    for count, line in enumerate(text.split("\n"), 1):
        kind, *cells = (cell.strip() for cell in line.split(";"))
        if kind.startswith("REM FLDNAM"):
            fields[kind.split()[-1]] = cells
        elif kind == "FEL" and len(cells) > 7 and cells[7]:
            units[cells[0], cells[2]] = cells[7]
        elif kind in ("KNO", "LEI", "WAE", "HEA", "NET", *_FITTINGS):
            if len(cells) < len(fields.get(kind, [])) or kind not in fields:
                cause = f"does not have the fields that a line 'REM FLDNAM {kind}' names"
                raise bad_input(path, f"line {count}", cause)
            row = dict(zip(fields[kind], cells, strict=False)) | {"place": f"line {count}"}
            shut = kind == "VEN" and row.get("AUF") == "N"
            if kind == "NET" or not (shut or row.get("!DELETED") or row.get("ISACTIVE") == "0"):
                tables.setdefault(kind, []).append(row)
    return tables, units
