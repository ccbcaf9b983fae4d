"""A network from one format into another."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from agm_twin.core.errors import InputError
from agm_twin.io.formats.projection import Location, checked_origin
from agm_twin.io.network import SNAP_M, NetworkLike, import_network, write_network
from agm_twin.io.output import check_not_input
from agm_twin.network.graph import Network

_MOST_SNAP_M = 100


@dataclass(frozen=True)
class Conversion:
    """A network as it was read from another tool's file.

    Attributes:
        network: The checked network.
        setpoints: A series for `simulate`, if the file is from pandapipes.
        notes: What was left out, changed or assumed.
    """

    network: Network
    setpoints: pd.DataFrame | None
    notes: tuple[str, ...]


def convert(
    network: NetworkLike,
    output: Path | str | None = None,
    *,
    properties: Mapping[str, str | float] | None = None,
    snap_m: float = SNAP_M,
    origin: tuple[float, float] | str | None = None,
    crs: str | None = None,
) -> Conversion:
    """Read a network in one format, and write it in another.

    Args:
        network: Whatever `read_network` takes.
        output: A folder, a .geojson file or a .graphml file to write.
        properties: Where the pipes' numbers come from: `{"diameter_mm": "inner"}` takes a property
            of that name, and `{"loss_w_per_m_k": 0.25}` gives a value to the pipes that have none.
            Each key ends in its unit.
        snap_m: The distance within which drawn lines join, in m.
        origin: For GeoJSON output, the longitude and latitude in degrees from which `x_m` and `y_m`
            count.
        crs: For GeoJSON output, the projected system of `x_m` and `y_m`, such as "EPSG:25832".

    Returns:
        The network, and what could not be kept.

    Raises:
        InputError: The input cannot be used. The message lists every problem.
    """
    if not 0 < snap_m <= _MOST_SNAP_M:
        raise InputError(f"--snap-m is {snap_m:g}, but must be above 0 and at most {_MOST_SNAP_M}")
    location = _location(origin, crs)
    if output is not None:
        check_not_input(output, network)
    imported = import_network(network, properties=properties, snap_m=snap_m)
    notes = list(imported.notes)
    if output is not None:
        location = location or imported.location
        notes += write_network(imported.network, output, location=location, series=imported.series)
    return Conversion(imported.network, imported.series, tuple(notes))


def _location(origin: tuple[float, float] | str | None, crs: str | None) -> Location | None:
    if origin is not None and crs is not None:
        raise InputError("give --origin or --crs, not both")
    if crs is None:
        return None if origin is None else Location(origin=checked_origin(origin, "--origin"))
    code = re.fullmatch(r"EPSG:(\d{4,6})", crs.strip(), re.IGNORECASE)
    if not code or code[1] in ("4326", "4258"):
        raise InputError(f"--crs is {crs!r}, but must be a system in metres, such as EPSG:25832")
    return Location(crs=f"urn:ogc:def:crs:EPSG::{code[1]}")
