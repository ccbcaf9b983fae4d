"""A scenario to start from, which runs an imported network at its own design point."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin.core.arrays import Array
from agm_twin.core.water import WATER
from agm_twin.io.bundled import SCENARIO_FILE
from agm_twin.io.tables.write import write_table
from agm_twin.network.checks import components
from agm_twin.network.graph import Network

FOLDER = "scenario"
_RESERVE = 1.5  # of a boiler over the buildings' design heat: for losses, hot water and mornings
_LEAST_KW = 0.1  # a building needs a size, even if it stands for a bypass
_LEAST_RETURN_C = 25.0  # that radiators can give
_MILD_SUPPLY_C = 72.0  # in mild weather, the supply must still make hot water
_ON_THE_WAY_K = 3.0  # that the water cools between the plant and a substation at full load


def write_scenario(network: Network, setpoints: pd.DataFrame, folder: Path) -> str | None:
    """Write it into a folder beside the network's tables. Returns why there is none, if so."""
    point = setpoints.iloc[0]

    def given(ids: tuple[str, ...], quantity: str) -> Array:
        return np.array(point.reindex([f"{name}.{quantity}" for name in ids]), dtype=float)

    supply_c = float(np.fmax.reduce(given(network.source_ids, "supply_c")))
    heat_kw, flow_kg_s, return_c, drop_k = (
        given(network.load_ids, name) for name in ("heat_kw", "flow_kg_s", "return_c", "drop_k")
    )
    kj_kg_k = WATER.heat_capacity_kj_kg_k
    drop_k = np.where(np.isnan(drop_k), supply_c - return_c, drop_k)
    heat_kw = np.where(np.isnan(heat_kw), flow_kg_s * kj_kg_k * drop_k, heat_kw)
    with np.errstate(all="ignore"):
        flow_kg_s = np.where(np.isnan(flow_kg_s), heat_kw / (kj_kg_k * drop_k), flow_kg_s)
    heating = (heat_kw > 0) & (flow_kg_s > 0)
    if not heating.any():
        return "no load draws heat"
    total_kw, total_kg_s = heat_kw[heating].sum(), flow_kg_s[heating].sum()
    mixed_c = max(_LEAST_RETURN_C, supply_c - total_kw / (kj_kg_k * total_kg_s))
    if not mixed_c + 2 * _ON_THE_WAY_K < supply_c <= 200:
        return "its temperatures are not those of radiators"
    parts = components(len(network.node_ids), network.pipe_from, network.pipe_to)
    if len(set(parts[network.source_nodes])) > 1:
        return "the network is in several parts"
    design_kw = np.fmax(heat_kw, _LEAST_KW).round(3)
    folder.mkdir()
    write_table(
        pd.DataFrame({"id": network.load_ids, "design_kw": design_kw}), folder / "buildings.csv"
    )
    fed_kg_s = given(network.source_ids, "flow_kg_s") / total_kg_s
    shares = np.where(np.isnan(fed_kg_s), given(network.source_ids, "heat_kw") / total_kw, fed_kg_s)
    text = _text(supply_c, float(mixed_c)) + _plants(network, shares, total_kw, supply_c)
    (folder / SCENARIO_FILE).write_text(text, encoding="utf-8")
    return None


def _text(supply_c: float, return_c: float) -> str:
    return f"""\
# A start for your own scenario. The loads' sizes and the temperatures are the network's set-points.
# The weather, prices and power grid are the defaults, and the boilers are made up.
version = 1
name = "A winter week"
start = 2026-01-12
days = 7

[network]
path = ".."

[buildings]
table = "buildings.csv"
design_supply_c = {supply_c - _ON_THE_WAY_K:.1f}
design_return_c = {return_c:.1f}

[heating_curve]
outdoor_c = [-12, 10]
supply_c = [{supply_c:.1f}, {min(supply_c, max(_MILD_SUPPLY_C, return_c + 15)):.1f}]
"""


def _plants(network: Network, shares: Array, total_kw: float, supply_c: float) -> str:
    """The plant without a share balances, and comes first."""
    first = int(np.isnan(shares).argmax())
    shares = np.clip(np.nan_to_num(shares), 0.01, None)
    shares[first] = 0
    shares *= min(1, 0.9 / max(shares.sum(), 1e-9))
    taken, text = {*network.node_ids, *network.pipe_ids}, ""
    for at in sorted(range(len(shares)), key=lambda at: at != first):
        source = network.source_ids[at]
        text += f"\n[[plants]]\nsource = {json.dumps(source, ensure_ascii=False)}\n"
        text += f"flow_share = {shares[at]:.3f}\n" * (at != first)
        text += f"min_supply_c = {min(65, supply_c):.1f}\nmax_supply_c = {supply_c:.1f}\n"
        text += boiler_line(at, total_kw * (shares[at] or 1), taken) + "\n"
    return text


def boiler_line(source: int, needed_kw: float, taken: set[str]) -> str:
    """A plant's made-up boiler, with a reserve and a name that is not taken."""
    name = f"boiler-{source + 1}"
    while name in taken:
        name += "-"
    return f'boiler = [{{ name = "{name}", heat_kw = {float(f"{_RESERVE * needed_kw:.2g}")} }}]'
