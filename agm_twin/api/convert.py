"""A network from one format into another."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from agm_twin.core.errors import InputError, Problem
from agm_twin.io.formats.projection import Location, checked_origin
from agm_twin.io.importer import first_scenario
from agm_twin.io.importer.by_position import SNAP_M
from agm_twin.io.importer.mapping import MOST_SNAP_M
from agm_twin.io.network import (
    ImportedNetwork,
    NetworkLike,
    import_network,
    paths_of,
    write_network,
)
from agm_twin.io.output import check_not_input
from agm_twin.network.graph import Network
from agm_twin.report.imported import import_page

MAP_FILE = "map.html"


@dataclass(frozen=True)
class Conversion:
    """A network as it was read from another tool's file.

    Attributes:
        network: The checked network.
        setpoints: A series for `simulate` with the plants' and loads' design point. None for our
            own tables, DHNx and GraphML.
        notes: What was left out, changed or assumed.
    """

    network: Network
    setpoints: pd.DataFrame | None
    notes: tuple[str, ...]


def convert(
    network: NetworkLike | Sequence[Path | str],
    output: Path | str | None = None,
    *,
    properties: Mapping[str, str | float] | None = None,
    snap_m: float = SNAP_M,
    origin: tuple[float, float] | str | None = None,
    crs: str | None = None,
    mapping: Path | str | dict[str, Any] | None = None,
    draft: Path | str | None = None,
) -> Conversion:
    """Read a network in one format, and write it in another.

    Args:
        network: Whatever `read_network` takes, or one or more tables, workbooks, GIS files or
            folders of them.
        output: A .geojson or .graphml file to write, or a folder. That also gets a map, and
            set-points and a scenario where the input has plants and loads to go by.
        properties: Where the pipes' numbers come from: `{"diameter_mm": "inner"}` takes a property
            of that name, and `{"loss_w_per_m_k": 0.25}` gives a value to the pipes that have none.
            Each key ends in its unit.
        snap_m: The distance within which drawn lines join, in m.
        origin: For GeoJSON output, the longitude and latitude in degrees from which `x_m` and `y_m`
            count.
        crs: For GeoJSON output, the projected system of `x_m` and `y_m`, such as "EPSG:25832".
        mapping: A TOML file, or a dict of its keys, that ties your layers and columns to ours.
        draft: A new TOML file to write a guessed mapping to. The input is then read by it.

    Returns:
        The network, and what could not be kept.

    Raises:
        InputError: The input cannot be used. The message lists every problem.
    """
    if not 0 < snap_m <= MOST_SNAP_M:
        raise InputError(f"--snap-m is {snap_m:g}, but must be above 0 and at most {MOST_SNAP_M}")
    location, inputs = _location(origin, crs), paths_of(network)
    if output is not None:
        check_not_input(output, *inputs)
        for name in ("nodes.csv", "pipes.csv", "setpoints.csv"):
            check_not_input(Path(output) / name, *inputs)
    draft = None if draft is None else Path(draft)
    is_new = draft is not None and not draft.exists()
    snap = None if snap_m == SNAP_M else snap_m
    try:
        imported = import_network(
            network, properties=properties, snap_m=snap, mapping=mapping, draft=draft
        )
    except InputError as error:
        if draft is None or not (is_new and draft.exists()):
            raise
        hint = f"The draft is in {draft}. Edit it, and convert again with --mapping {draft}"
        raise InputError([*error.problems, Problem("", "", hint)]) from None
    notes = [*imported.notes, *imported.series_notes]
    if output is not None:
        title = ", ".join(path.resolve().name for path in inputs) or "Network"
        notes += write_network(
            imported.network,
            output,
            location=location or imported.location,
            series=imported.series,
            beside=lambda scratch: _write_beside(imported, title, notes, scratch, Path(output)),
        )
    return Conversion(imported.network, imported.series, tuple(notes))


def _write_beside(
    imported: ImportedNetwork, title: str, notes: list[str], scratch: Path, output: Path
) -> None:
    """The scenario and the map. What is to be said of them is added to `notes`."""
    earlier = output / first_scenario.FOLDER
    if imported.series is not None and earlier.exists():
        notes.append(f"{earlier} is left as it is. Delete it, and convert again for a new one.")
    elif imported.series is not None:
        folder = scratch / first_scenario.FOLDER
        if cause := first_scenario.write_scenario(imported.network, imported.series, folder):
            notes.append(f"No scenario was written, since {cause}.")
    import_page(title, imported, notes).write(scratch / MAP_FILE)


def _location(origin: tuple[float, float] | str | None, crs: str | None) -> Location | None:
    if origin is not None and crs is not None:
        raise InputError("give --origin or --crs, not both")
    if crs is None:
        return None if origin is None else Location(origin=checked_origin(origin, "--origin"))
    code = re.fullmatch(r"EPSG:(\d{4,6})", crs.strip(), re.IGNORECASE)
    if not code or code[1] in ("4326", "4258"):
        raise InputError(f"--crs is {crs!r}, but must be a system in metres, such as EPSG:25832")
    return Location(crs=f"urn:ogc:def:crs:EPSG::{code[1]}")
