"""Recognising a network, grid, weather or price file by its content, for `check`."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from agm_twin.assets.weather import Signal
from agm_twin.core.errors import InputError
from agm_twin.core.wording import listed
from agm_twin.io.formats import dhnx, dwd_station, price_exports
from agm_twin.io.formats.files import read_head
from agm_twin.io.formats.plain_signals import table_kind
from agm_twin.io.formats.recording import Recording, moment
from agm_twin.io.importer.layers import has_gis_files, is_layered, refuse_if_not_read
from agm_twin.io.meters.mapping import Mapping, MappingLike, read_mapping
from agm_twin.io.network import import_network
from agm_twin.io.prices import priced_zones, read_price_file
from agm_twin.io.weather import TEXT_FORMATS, read_weather_file
from agm_twin.network.graph import Network

_NETWORK = re.compile(r'"pandapipesNet"|"FeatureCollection"|"features"\s*:')
_GRID = re.compile(r'"pandapowerNet"|"is_batch"|"u_rated"')
_WEATHER_OR_PRICES = re.compile(
    r"outdoor.c|price.eur|(€|eur|ct|cent)\w*[/_ ]+[mk]wh|\b(ttx|tl)\b", re.I
)
_OUR_METERS = re.compile(r"\.(supply_c|return_c|flow_kg_s|heat_kw)", re.IGNORECASE)
_MOST_PEEKED_BYTES = 2_000_000  # of a workbook or a Parquet file
_ZONE = "Europe/Berlin"  # in which spans are shown, as it is a scenario's default


@dataclass(frozen=True)
class Checked:
    """What a usable input holds. Only a series has the two tables.

    Attributes:
        kind: What the input is, such as "series" or "network".
        facts: What was understood of it, as texts under their labels.
        notes: What was assumed or left out, and advice.
        columns: Each `column`'s count of `rows`, and its `lowest`, `mean` and `highest` value in
            the unit that its name ends in.
        flags: The readings that a fit would leave out: `column`, `kind`, `start`, `end`, `rows`.
    """

    kind: str
    facts: dict[str, str]
    notes: tuple[str, ...] = ()
    columns: pd.DataFrame = field(default_factory=pd.DataFrame)
    flags: pd.DataFrame = field(default_factory=pd.DataFrame)


def identify(
    path: Path | str, mapping: MappingLike = None, *, tables: bool = True
) -> Checked | None:
    """What another tool's file holds, or None if it is no such file. A broken one is an error.

    Without `tables`, a plain table of weather or prices counts as no such file.
    """
    path, mapping = Path(path), read_mapping(mapping)
    if path.is_dir():
        if dhnx.is_dhnx(path) or has_gis_files(path):
            return _network(path)
        stations = any(path.glob("produkt*.txt")) or any(path.glob("*werte_*.zip"))
        return _weather(path, mapping) if stations else None
    head, suffix = read_head(path), path.suffix.lower()
    refuse_if_not_read(path)
    if is_layered(path):
        return _network(path)
    if suffix in (".geojson", ".graphml") or (suffix == ".json" and _NETWORK.search(head)):
        return _network(path)
    if suffix == ".json" and _GRID.search(head):
        return _grid(path)
    if suffix == ".m":
        return _matpower(path)
    if suffix in (".epw", ".zip") or any(
        is_one(head) for is_one in (*TEXT_FORMATS, dwd_station.is_station_file)
    ):
        return _weather(path, mapping)
    if price_exports.is_price_export(head):
        return _prices(path, mapping)
    # Meter data may be large, so it is not read just to see that it is nothing else.
    unseen = head.startswith(("PK", "PAR1")) and path.stat().st_size < _MOST_PEEKED_BYTES
    likely = unseen or (_WEATHER_OR_PRICES.search(head) and not _OUR_METERS.search(head))
    if not (tables and (mapping.columns or likely)):
        return None
    try:
        kind = table_kind(path, mapping)
    except InputError:
        return None  # the reader of series words it
    return None if kind is None else {"weather": _weather, "prices": _prices}[kind](path, mapping)


def network_size(network: Network) -> str:
    counts = {
        "source": len(network.source_ids),
        "load": len(network.load_ids),
        "pipe": len(network.pipe_ids),
    }
    graph = nx.Graph(zip(network.pipe_from, network.pipe_to, strict=True))
    counts["loop"] = counts["pipe"] - len(graph) + nx.number_connected_components(graph)
    parts = [f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items() if count]
    return f"{', '.join(parts)}, {network.length_m.sum() / 1e3:,.2f} km"


def _network(path: Path) -> Checked:
    imported = import_network(path)
    facts = {
        "format": imported.format,
        "size": network_size(imported.network),
        "sources": listed(imported.network.source_ids),
        "loads": listed(imported.network.load_ids),
    }
    return Checked("network", facts, imported.notes)


def _grid(path: Path) -> Checked:
    from agm_twin.assets.grid import PowerGrid
    from agm_twin.io.power_grid import read_grid

    data = read_grid(path)
    step = PowerGrid(data).solve(1, 1, np.zeros(len(data.bus_ids)))
    low, high = step.voltage_pu.min(), step.voltage_pu.max()
    facts = {
        "buses": listed(data.bus_ids),
        "load": f"{data.load_kw.sum():,.0f} kW",
        "photovoltaics": f"{data.pv_kw.sum():,.0f} kW",
        "voltage": f"{low:.4f} (bus {data.bus_ids[step.voltage_pu.argmin()]!r}) to {high:.4f} p.u.",
        "highest loading": f"{step.loading_percent:.0f} %",
        "losses": f"{step.loss_kw:,.1f} kW",
    }
    return Checked("grid", facts, data.notes)


def _matpower(path: Path) -> Checked:
    from agm_twin.io.matpower import read_matpower

    grid = read_matpower(path)
    capacity_mw = sum(generator.max_mw for generator in grid.generators)
    facts = {
        "format": "MATPOWER, for dispatch",
        "buses": listed(grid.node_of_bus),
        "lines": f"{len(grid.line_ids):,}",
        "generators": f"{len(grid.generators):,}, up to {capacity_mw:,.1f} MW",
        "load": f"{grid.load_mw.sum():,.1f} MW",
    }
    return Checked("grid", facts, grid.notes)


def _weather(path: Path, mapping: Mapping) -> Checked:
    recording = read_weather_file(path, _ZONE, mapping)
    facts = [("format", ", ".join(filter(None, (recording.format, recording.place))))]
    facts += _extent(recording, next(iter(recording.signals.values())))
    for name, label, unit in (("outdoor_c", "air", "°C"), ("solar_w_m2", "radiation", "W/m²")):
        signal = recording.signals.get(name)
        facts.append((label, "not in the file" if signal is None else _spread(signal, unit)))
    return Checked("weather", dict(facts), recording.notes)


def _prices(path: Path, mapping: Mapping) -> Checked:
    recording = read_price_file(path, _ZONE, mapping)
    first = next(iter(recording.signals.values()))
    facts = [("format", recording.format), *_extent(recording, first)]
    zones = priced_zones(recording) or list(recording.signals)
    facts += [(zone or "prices", _spread(recording.signals[zone], "EUR/MWh")) for zone in zones]
    return Checked("prices", dict(facts), recording.notes)


def _extent(recording: Recording, signal: Signal) -> list[tuple[str, str]]:
    step = ("step", f"{np.median(np.diff(np.append(signal.times_s, signal.end_s))) / 60:g} min")
    if recording.typical_utc_offset_h is not None:
        return [("span", f"a year that repeats, in UTC{recording.typical_utc_offset_h:+g}"), step]
    first, end = (pd.Timestamp(s, unit="s", tz=_ZONE) for s in (signal.times_s[0], signal.end_s))
    hours = (signal.end_s - signal.times_s[0]) / 3600
    return [("span", f"{moment(first)} to {moment(end)} ({hours:,.6g} h)"), step]


def _spread(signal: Signal, unit: str) -> str:
    lengths_s, known = np.diff(np.append(signal.times_s, signal.end_s)), np.isfinite(signal.values)
    if not known.any():
        return "all values are missing"
    values = signal.values[known]
    mean = np.average(values, weights=lengths_s[known])
    text = f"{values.min():.2f} to {values.max():.2f} {unit}, mean {mean:.2f}"
    return text if known.all() else f"{text}, {lengths_s[~known].sum() / 3600:,.6g} h missing"
