"""A network from one format into another."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from agm_twin.core.errors import InputError, bad_input
from agm_twin.io.formats.projection import Location, checked_origin
from agm_twin.io.network import SNAP_M, NetworkLike, import_network, write_network
from agm_twin.network.graph import Network

_MOST_SNAP_M = 100


@dataclass(frozen=True)
class Conversion:
    network: Network
    setpoints: pd.DataFrame | None  # a series for `simulate`, from a pandapipes file
    notes: tuple[str, ...]  # what was left out, changed or assumed


def convert(
    network: NetworkLike,
    output: Path | str | None = None,
    *,
    properties: Mapping[str, str | float] | None = None,
    snap_m: float = SNAP_M,
    origin: tuple[float, float] | str | None = None,
    crs: str | None = None,
) -> Conversion:
    """Read a network, and write it to `output`: a folder, a .geojson or a .graphml file.

    `properties` says where pipes' numbers come from, such as `{"diameter_mm": "inner"}` for a
    property of that name, or `{"loss_w_per_m_k": 0.25}` for the pipes that have none. Drawn lines
    join within `snap_m`. For GeoJSON output, `origin` is the longitude and latitude from which
    `x_m` and `y_m` count, or `crs` the projected system that they are in, such as "EPSG:25832".
    """
    if not 0 < snap_m <= _MOST_SNAP_M:
        raise InputError(f"--snap-m is {snap_m:g}, but must be above 0 and at most {_MOST_SNAP_M}")
    location = _location(origin, crs)
    if output is not None and isinstance(network, Path | str) and _same(network, output):
        raise bad_input(output, "", "this is the input; name another output")
    imported = import_network(network, properties=properties, snap_m=snap_m)
    notes = list(imported.notes)
    if output is not None:
        location = location or imported.location
        notes += write_network(imported.network, output, location=location, series=imported.series)
    return Conversion(imported.network, imported.series, tuple(notes))


def _same(one: Path | str, other: Path | str) -> bool:
    return Path(one).resolve() == Path(other).resolve()


def _location(origin: tuple[float, float] | str | None, crs: str | None) -> Location | None:
    if origin is not None and crs is not None:
        raise InputError("give --origin or --crs, not both")
    if crs is None:
        return None if origin is None else Location(origin=checked_origin(origin, "--origin"))
    code = re.fullmatch(r"EPSG:(\d{4,6})", crs.strip(), re.IGNORECASE)
    if not code or code[1] in ("4326", "4258"):
        raise InputError(f"--crs is {crs!r}, but must be a system in metres, such as EPSG:25832")
    return Location(crs=f"urn:ogc:def:crs:EPSG::{code[1]}")
