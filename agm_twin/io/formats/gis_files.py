"""GeoPackages and Shapefiles as layers, through pyogrio (the extra `gis`)."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

from agm_twin.core.errors import InputError, Problems, bad_input, import_extra
from agm_twin.io.formats.files import check_size
from agm_twin.io.formats.geometry import BROKEN, from_wkb
from agm_twin.io.formats.layer import Layer, Shape, by_shape, check_count
from agm_twin.io.formats.notes import Notes

# GDAL goes by a file's content, and some of its formats name other files or addresses to open.
# So a file must start as its name promises.
_STARTS = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a", ".zip": b"PK\x03\x04"}
GIS_SUFFIXES = tuple(_STARTS)
_SHAPES: tuple[Shape, ...] = ("lines", "points", "areas", "table")


def zipped_shapefiles(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".shp")]
            if names:
                check_size(path, sum(part.file_size for part in archive.infolist()))
            return [name for name in names if archive.open(name).read(4) == _STARTS[".shp"]]
    except (OSError, zipfile.BadZipFile, RuntimeError):
        return []


def gis_layers(path: Path, notes: Notes) -> list[Layer]:
    pyogrio, suffix = import_extra("pyogrio", "gis"), path.suffix.lower()
    format_ = "GeoPackage" if suffix == ".gpkg" else "Shapefile"
    sources = [str(path.resolve())]
    if suffix == ".zip":
        sources = [f"/vsizip/{sources[0]}/{name}" for name in zipped_shapefiles(path)]
    layers = []
    try:
        with path.open("rb") as file:
            if not sources or not file.read(16).startswith(_STARTS[suffix]):
                raise bad_input(path, "", f"is not a {format_}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about measures and curves, which GDAL simplifies
            for source in sources:
                for name, _ in pyogrio.list_layers(source):
                    check_count(path, pyogrio.read_info(source, layer=name)["features"])
                    content = pyogrio.raw.read(source, layer=name, datetime_as_string=True)
                    layers += by_shape(name, _split(content, path, format_, name, notes))
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:  # pyogrio's errors are RuntimeErrors
        raise bad_input(path, "", f"is not a readable {format_}: {error}") from None
    return layers


def _split(content: Any, path: Path, format_: str, name: str, notes: Notes) -> list[Layer]:
    about, _, geometries, columns = content
    layers = {shape: Layer("", str(path), format_, shape, crs=about["crs"]) for shape in _SHAPES}
    fields = [field.strip().lower() for field in about["fields"]]
    cells = [column.tolist() for column in columns]
    others, problems = [], Problems(path)
    for at in range(len(cells[0]) if cells else 0 if geometries is None else len(geometries)):
        place = f"{name} feature {at + 1}"
        row = {field: column[at] for field, column in zip(fields, cells, strict=True)}
        try:
            if geometries is None:
                layers["table"].add(place, row, None)
            elif geometries[at] and (found := from_wkb(geometries[at])):
                layers[found[0]].add(place, row, found[1])
            else:
                others.append(place)
        except BROKEN:
            problems.add(place, "has no valid coordinates")
    problems.raise_if_any()
    notes.about(others, "Left out, as they are neither lines nor points")
    return list(layers.values())
