"""A dispatch case of the size of Lu et al.'s: a grid with generated heating networks.

The paper gives no data for its pipes, plants or buildings. These are sized from the grid's load
and priced from its marginal cost, so that the case makes sense on any grid.
"""

import json
from typing import Any

import numpy as np
import pandas as pd

from agm_twin.assets.layout import grow_network
from agm_twin.scheduling.case import MW_PER_KG_S_K
from agm_twin.scheduling.dc_grid import DcGrid
from agm_twin.scheduling.settings import VERSION

GRID_FILE, _DAY_FILE = "grid.m", "day.csv"
_NODES, _LOADS = 223, 112
_HEAT_SHARE = 0.008  # a network's design heat, of the grid's load
_MOST_DESIGN_MW, _FULL_SPAN_MW = 250.0, 140.0
LEAST_LOAD_MW = 100.0  # on a smaller grid, a substation would serve less than a house
_DESIGN_SPREAD_K, _DESIGN_INDOOR_MINUS_OUTDOOR_K = 50.0, 33.0
_WINTER_LOAD = (
    0.74, 0.71, 0.70, 0.70, 0.71, 0.75, 0.84, 0.92, 0.95, 0.96, 0.95, 0.95,
    0.94, 0.94, 0.93, 0.94, 0.98, 1.00, 0.99, 0.98, 0.95, 0.90, 0.84, 0.78,
)  # fmt: skip


def large_case(
    grid: DcGrid, networks: int, seed: int, stormy: bool
) -> tuple[str, dict[str, pd.DataFrame]]:
    """The scenario's text, and its tables by file name."""
    period = {
        "grid": GRID_FILE,
        "profiles": _DAY_FILE,
        "load_scale": "load",
        "outdoor_c": "outdoor_c",
        "ramp_share_h": 0.3,
    }
    sections = [f"version = {VERSION}\n", _section("[dispatch]", period)]
    tables = {_DAY_FILE: _day(stormy)}
    # The towns lie at the buses with the most load.
    sites = np.argsort(-grid.load_mw, kind="stable")[: np.count_nonzero(grid.load_mw > 0)]
    price_eur_mwh = _marginal_cost_eur_mwh(grid)
    for number, node in enumerate(np.resize(sites, networks), 1):
        name, rng = f"town{number:02}", np.random.default_rng([seed, number])
        design_mw = min(_HEAT_SHARE * grid.load_mw.sum(), _MOST_DESIGN_MW) * rng.uniform(0.75, 1.2)
        tables |= {f"{name}/{file}": table for file, table in _town(design_mw, rng).items()}
        price = price_eur_mwh * rng.uniform(0.9, 1.1)
        sections += _plant(name, grid.node_names[node], design_mw, price, stormy)
    return "\n".join(sections), tables


def _day(stormy: bool) -> pd.DataFrame:
    turn = 2 * np.pi * (np.arange(24) + 0.5) / 24
    calm = 0.45 + 0.35 * np.cos(turn - 0.6)
    return pd.DataFrame(
        {
            "time_s": 3600 * np.arange(24),
            "load": _WINTER_LOAD,
            "outdoor_c": (9 if stormy else -5) - 4 * np.cos(turn - 0.8),
            "wind": 0.6 + calm / 2 if stormy else calm,
        }
    ).round(3)


def _marginal_cost_eur_mwh(grid: DcGrid) -> float:
    """The price at which the generators, cheapest first, meet the day's mean load."""
    costs = []
    for unit in grid.generators:
        curve = grid.cost_curves.get(unit.id)
        slope = 0 if curve is None else np.ptp(curve[:, 1]) / np.ptp(curve[:, 0])
        costs.append(unit.cost_eur_mwh + unit.cost_eur_mw2_h * (unit.min_mw + unit.max_mw) + slope)
    order = np.argsort(costs)
    lowest_mw, highest_mw = np.array([(u.min_mw, u.max_mw) for u in grid.generators])[order].T
    reached_mw = lowest_mw.sum() + np.cumsum(highest_mw - lowest_mw)
    last = np.searchsorted(reached_mw[:-1], np.mean(_WINTER_LOAD) * grid.load_mw.sum())
    return max(float(costs[order[last]]), 1.0)


def _town(design_mw: float, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    # A smaller town covers less ground, or its pipes would lose most of the heat.
    span = min(design_mw / _FULL_SPAN_MW, 1) ** 0.5
    nodes, pipes, design = grow_network(
        _LOADS,
        _NODES,
        seed=int(rng.integers(2**31)),
        mean_load_kw=1000 * design_mw / _LOADS,
        spread_k=_DESIGN_SPREAD_K,
        spacing_m=span * rng.uniform(260, 400),
        trunk_m=span * rng.uniform(2500, 7000),
    )
    pipes["loss_w_per_m_k"] = (pipes["loss_w_per_m_k"] * rng.uniform(1.2, 2.5)).round(3)  # aged
    design_kw = np.array(list(design.values()))
    buildings = pd.DataFrame(
        {
            "id": list(design),
            "flow_kg_s": design_kw / (1000 * MW_PER_KG_S_K * _DESIGN_SPREAD_K),
            "loss_kw_per_k": design_kw / _DESIGN_INDOOR_MINUS_OUTDOOR_K,
            "time_constant_h": rng.uniform(25, 70, _LOADS),
            "gains_kw": 0.05 * design_kw,
            "max_kw": 1.2 * design_kw,
        }
    )
    for column in buildings.columns[1:]:
        buildings[column] = buildings[column].map(_rounded)
    return {"nodes.csv": nodes, "pipes.csv": pipes, "buildings.csv": buildings}


def _plant(name: str, bus: str, size_mw: float, price_eur_mwh: float, stormy: bool) -> list[str]:
    corners = size_mw * np.array([[0.2, 0], [0.14, 0.3], [0.6, 0.95], [0.78, 0]])
    units: dict[str, dict[str, Any]] = {
        "chp": {
            "id": f"{name}-chp",
            "bus": bus,
            "corners_mw": corners.tolist(),
            "cost_eur_mwh": 0.9 * price_eur_mwh,
            "cost_eur_mw2_h": 0.15 * price_eur_mwh / size_mw,
            "power_per_heat": 0.19,
            "ramp_mw_h": 0.3 * size_mw,
        },
        "boilers": {
            "id": f"{name}-boiler",
            "max_mw": 0.6 * size_mw,
            "cost_eur_mwh": 0.55 * price_eur_mwh,
        },
        "heat_pumps": {
            "id": f"{name}-heat-pump",
            "bus": bus,
            "max_mw": (1.2 if stormy else 0.1) * size_mw,
            "cop": 2.8,
        },
        "tanks": {
            "id": f"{name}-tank",
            "capacity_mwh": 2 * size_mw,
            "charge_mw": 0.35 * size_mw,
            "discharge_mw": 0.35 * size_mw,
        },
    }
    network = {"id": name, "path": name, "buildings": f"{name}/buildings.csv", "min_return_c": 35}
    wind = {
        "id": f"{name}-wind",
        "bus": bus,
        "capacity_mw": (4 if stormy else 0.6) * size_mw,
        "available": "wind",
        "curtailment_eur_mwh": 0.5 * price_eur_mwh,
    }
    return [
        _section("[[networks]]", network),
        *(_section(f"[[networks.{key}]]", unit) for key, unit in units.items()),
        _section("[[wind]]", wind),
    ]


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.4g}") if isinstance(value, float) else value


def _section(header: str, keys: dict[str, Any]) -> str:
    # TOML spells these texts, numbers and lists as JSON does.
    return header + "\n" + "".join(f"{k} = {json.dumps(_rounded(v))}\n" for k, v in keys.items())
