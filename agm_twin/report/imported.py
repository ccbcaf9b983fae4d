"""The page that shows what `convert` understood of a network."""

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.io.formats.draft import FlaggedSpot
from agm_twin.io.identify import network_size
from agm_twin.io.network import ImportedNetwork
from agm_twin.report.netmap import coordinates, outline
from agm_twin.report.packing import Packed
from agm_twin.report.page import WEB, Card, Page
from agm_twin.report.words import number


def import_page(title: str, imported: ImportedNetwork, notes: list[str]) -> Page:
    network = imported.network
    page = Page(title, kind="Imported network", facts=[f"Read as {imported.format}"])
    page.lead(f"The network has {network_size(network)}.")
    for what in dict.fromkeys(flag.what for flag in imported.flags if flag.serious):
        count = sum(flag.what == what for flag in imported.flags)
        page.alert(what, f"{count:,} in all, marked in red on the map.", "bad")
    loss_w_k = network.length_m @ network.loss_w_per_m_k
    page.cards(
        [
            Card("Route", number(network.length_m.sum(), 0), "m", "of pipe pairs"),
            Card("Water", number(2 * network.volume_m3.sum(), 1), "m³", "in supply and return"),
            Card("Heat loss", number(2 * loss_w_k, 0), "W/K", "of supply and return"),
        ]
    )
    page.section("Map", "Compare it with your own drawing. Pipes are drawn straight.")
    xy, corner = coordinates(network)
    layers = [
        ("Inner diameter", "mm", 0, 1e3 * network.diameter_m),
        ("Heat loss", "W/(m K)", 2, network.loss_w_per_m_k),
    ]
    data = outline(network, xy, corner is not None) | {
        "layers": [
            {
                "name": name,
                "unit": unit,
                "decimals": decimals,
                "values": Packed(values, decimals + 1),
            }
            for name, unit, decimals, values in layers
        ],
        "flags": _flags(imported, xy, corner),
    }
    page.widget("plan", data, WEB / "map.js")
    if notes:
        page.section("Notes", "What was left out, repaired or assumed.")
        page.bullets(notes)
    if imported.series is not None:
        page.section("Set-points", "What setpoints.csv holds for each plant and load.")
        page.table(_setpoints(imported, imported.series.iloc[0]))
    return page


def _flags(imported: ImportedNetwork, xy: Array, corner: Array | None) -> list[dict[str, object]]:
    """For each kind of flag, those that have a place on the map."""
    at = {name: row for row, name in enumerate(imported.network.node_ids)}
    kinds: dict[str, list[tuple[FlaggedSpot, Array]]] = {}
    for flag in sorted(imported.flags, key=lambda flag: not flag.serious):
        if flag.point and corner is not None:
            kinds.setdefault(flag.what, []).append((flag, flag.point - corner))
        elif rows := [at[name] for name in flag.nodes if name in at]:
            kinds.setdefault(flag.what, []).append((flag, xy[rows].mean(axis=0)))
    return [
        {
            "what": what,
            "serious": found[0][0].serious,
            "places": [flag.place for flag, _ in found],
            "x": Packed(np.array([point[0] for _, point in found])),
            "y": Packed(np.array([point[1] for _, point in found])),
        }
        for what, found in kinds.items()
    ]


def _setpoints(imported: ImportedNetwork, point: pd.Series) -> pd.DataFrame:
    sources, loads = imported.network.source_ids, imported.network.load_ids
    ids = [*sources, *loads]
    table = pd.DataFrame({"Node": ids, "Kind": ["Plant"] * len(sources) + ["Load"] * len(loads)})
    for quantity, label in (
        ("heat_kw", "Heat (kW)"),
        ("flow_kg_s", "Flow (kg/s)"),
        ("supply_c", "Supply (°C)"),
        ("return_c", "Return (°C)"),
        ("drop_k", "Drop (K)"),
    ):
        table[label] = point.reindex([f"{name}.{quantity}" for name in ids]).to_numpy(dtype=float)
    return table.dropna(axis=1, how="all")
