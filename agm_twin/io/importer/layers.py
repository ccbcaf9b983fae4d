"""Files and folders, opened as layers."""

import html
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from agm_twin.core.errors import InputError, Problems, bad_input
from agm_twin.io.formats.files import has_more_lines, parsed_object, read_head, read_text
from agm_twin.io.formats.geojson_reader import geojson_layers
from agm_twin.io.formats.geometry import BROKEN, WKT, from_wkt
from agm_twin.io.formats.gis_files import GIS_SUFFIXES, gis_layers, zipped_shapefiles
from agm_twin.io.formats.layer import Layer, check_count
from agm_twin.io.formats.notes import Notes
from agm_twin.io.formats.stanet import is_stanet, stanet_layers
from agm_twin.io.tables.read import load_table
from agm_twin.io.tables.settings import TableSettings
from agm_twin.network.checks import MOST_NODES

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet")
_JSON = (".geojson", ".json")
_KEYS = ("id", "from", "to", "name", "node")
_NOT_READ = {
    ".esdl": "ESDL",
    ".dxf": "a CAD drawing",
    ".dwg": "a CAD drawing",
    ".kml": "KML",
    ".kmz": "KML",
    ".gml": "GML",
    ".gdb": "an Esri geodatabase",
    ".mdb": "an Access database",
    ".inp": "an EPANET input file",
    ".mo": "a Modelica model",
    ".ifc": "IFC",
    ".osm": "OpenStreetMap data",
    ".p": "a pickle, which could run code",
    ".pkl": "a pickle, which could run code",
}
_FEATURE = re.compile(r'"(?:Multi)?LineString"')


def refuse_if_not_read(path: Path) -> None:
    name = _NOT_READ.get(path.suffix.lower())
    if path.suffix.lower() == ".xml" and "esdl" in read_head(path)[:1000]:
        name = "ESDL"
    if name:
        advice = "Export the network as GeoJSON, a GeoPackage, Shapefiles or tables"
        raise bad_input(path, "", f"is {name}, which agm-twin does not read", advice)


def is_layered(path: Path) -> bool:
    """Whether a file is a GIS file or a STANET export, which need no mapping to be recognised."""
    if path.suffix.lower() == ".zip":
        return bool(zipped_shapefiles(path))
    return path.suffix.lower() in GIS_SUFFIXES or is_stanet(read_head(path))


def has_gis_files(folder: Path) -> bool:
    """Whether a folder holds GIS layers, and not our own tables beside them."""
    files = [file for file in folder.iterdir() if file.is_file()]
    if any(file.stem in ("nodes", "pipes") and file.suffix.lower() in _TABLES for file in files):
        return False
    return any(file.suffix.lower() in (".geojson", ".gpkg", ".shp") for file in files)


def files_in(inputs: Sequence[Path]) -> list[Path]:
    """The inputs, with each folder replaced by its tables and GIS files."""
    known = (*_TABLES, *_JSON, *GIS_SUFFIXES)
    files = []
    for path in inputs:
        if not path.exists():
            raise bad_input(path, "", "does not exist")
        refuse_if_not_read(path)
        within = sorted(path.iterdir()) if path.is_dir() else []
        chosen = [f for f in within if f.suffix.lower() in known and f.name[0] not in ".~"]
        if path.is_dir() and not chosen:
            for file in within:
                refuse_if_not_read(file)
            raise bad_input(path, "", "holds no table and no GIS file")
        files += chosen or [path]
    return list(dict.fromkeys(files))


def read_geojson(path: Path) -> dict[str, Any]:
    """A JSON file. One with too many lines is refused before it is parsed."""
    text = read_text(path)
    check_count(path, len(_FEATURE.findall(text)), "lines")
    return parsed_object(text, path)


def open_layers(inputs: Sequence[Path], settings: TableSettings, notes: Notes) -> list[Layer]:
    layers, problems = [], Problems()
    for path in files_in(inputs):
        with problems.collecting():
            try:
                layers += _layers_of(path, settings, notes)
            except InputError as error:
                # A folder may hold a read-me or a tool's settings beside the network.
                if path in inputs or path.suffix.lower() not in (".txt", ".json", ".zip"):
                    raise
                notes.append(f"Not read: {error}")
    problems.raise_if_any()
    repeats = Counter(layer.name for layer in layers)
    for layer in layers:
        layer.name = (
            f"{Path(layer.file).name} {layer.name}" if repeats[layer.name] > 1 else layer.name
        )
    return layers


def _layers_of(path: Path, settings: TableSettings, notes: Notes) -> list[Layer]:
    suffix = path.suffix.lower()
    if suffix in GIS_SUFFIXES:
        return gis_layers(path, notes)
    if suffix in _JSON:
        content = read_geojson(path)
        if content.get("type") != "FeatureCollection":
            raise bad_input(path, "", "is not GeoJSON; a mapping applies to tables and GIS layers")
        return geojson_layers(content, path, notes)
    if is_stanet(read_head(path)):
        return stanet_layers(path, notes)
    if has_more_lines(path, MOST_NODES):
        raise bad_input(path, "", f"is too long; the limit is {MOST_NODES:,} rows")
    sheets = _sheet_names(path)
    if len(sheets) < 2:
        return [_table(path, path.stem, "row", settings, notes)]
    layers = []
    for sheet in sheets:
        try:
            chosen = settings.model_copy(update={"sheet": sheet})
            layers.append(_table(path, sheet, f"{sheet} row", chosen, notes))
        except InputError as error:
            notes.append(f"The sheet {sheet!r} was not read: {error.problems[0].cause}.")
    return layers


def _sheet_names(path: Path) -> list[str]:
    """Those that are visible. A workbook that cannot be opened is left to the table reader."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as part:
            sheets = re.findall(
                r"<(?:\w+:)?sheet\s[^>]*>", part.read(10**7).decode(errors="replace")
            )
    except (OSError, KeyError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return []
    names = (re.search(r'\bname="([^"]*)"', tag) for tag in sheets if not re.search(r'idden"', tag))
    return [html.unescape(name[1]) for name in names if name]


def _table(path: Path, name: str, label: str, settings: TableSettings, notes: Notes) -> Layer:
    table = load_table(path, settings, _KEYS)
    notes += [f"In {name}, {note}." for note in table.notes if "left out" in note]
    places = [f"{label} {row}" for row in table.rows]
    layer = Layer(name, str(path), "tables", "table", places, table=table, decimal=settings.decimal)
    for column in layer.columns:
        if len(layer) and WKT.fullmatch(str(table.columns[column][0])):
            _add_geometries(layer, layer.texts(column))
            others = {name: cells for name, cells in table.columns.items() if name != column}
            return replace(layer, table=replace(table, columns=others))
    return layer


def _add_geometries(layer: Layer, texts: list[str]) -> None:
    for place, text in zip(layer.places, texts, strict=True):
        try:
            found = from_wkt(text)
        except BROKEN:
            found = None
        if not found or layer.shape not in ("table", found[0]):
            raise bad_input(
                layer.file, place, "has no valid WKT geometry like that of the first row"
            )
        layer.shape = found[0]
        layer.geometries.append(found[1])
