"""The two network cases of the DESTEST benchmark: 16 houses, steady and through a week."""

from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin import Network, read_network, simulate

_WATER = {"density": 988, "heat_capacity": 4180, "viscosity": 0.000547}
_DROP_K = 30
_BYPASS_KG_S = 1.77 / 3600
_STEP_S = 60
# PE-X pipes of the usual series, whose wall is an eleventh of the outer diameter.
_PEX_J_M3_K, _OUTER_PER_INNER = 940 * 2300, 11 / 9
# The published files name their columns freely, but keep one order.
_STEADY_COLUMNS = {
    "Supply at h, °C": (6, 1),
    "Supply at e, °C": (9, 1),
    "Supply at house 1, °C": (10, 1),
    "Return at i, °C": (11, 1),
    "Drop from i to e, kPa": (2, 1e-3),
    "Heat supplied, kW": (18, 1e-3),
}
_WEEK_COLUMNS = {1: "supply_c", 3: "return_c", 5: "demand_w", 7: "loss_w"}


def _simulate(network: Network, flow_kg_s, heat_kw, **options) -> pd.DataFrame:
    series = {"time_s": np.arange(len(heat_kw)) * _STEP_S, "ambient_c": 10, "i.supply_c": 70}
    for house in network.load_ids:
        series |= {f"{house}.flow_kg_s": flow_kg_s, f"{house}.heat_kw": heat_kw}
    # The benchmark's houses take their 30 K however cold the supply is.
    return simulate(network, pd.DataFrame(series), min_return_c=-100, **_WATER, **options)


def steady(data: Path) -> pd.DataFrame:
    """A row for agm-twin, then one for each published result."""
    flow_kg_s = 553 / 3600
    heat_kw = np.full(2, flow_kg_s * 4.18 * _DROP_K)
    row = _simulate(read_network(data / "destest"), flow_kg_s, heat_kw).iloc[-1]
    ours = ["h.supply_c", "e.supply_c", "house1.supply_c", "i.return_c", "e.supply_drop_kpa"]
    rows = {"agm-twin": row[[*ours, "i.heat_kw"]].tolist()}
    for file in sorted(data.glob("destest/results/*_Network_0.csv")):
        last = pd.read_csv(file, header=None, skiprows=1).iloc[-1]
        name = file.stem.removesuffix("_Network_0").replace("_", " ")
        rows[name] = [last[column] * factor for column, factor in _STEADY_COLUMNS.values()]
    return pd.DataFrame(rows, index=list(_STEADY_COLUMNS)).T


def published_week(data: Path) -> pd.DataFrame:
    """By second: house 1's supply and demand, the plant's return, and the loss of all pipes."""
    file = data / "destest" / "results" / "Modelica_Buildings_AAU_Alessandro_Network_1.csv"
    table = pd.read_csv(file, header=None, skiprows=1, index_col=0)
    return table[list(_WEEK_COLUMNS)].rename(columns=_WEEK_COLUMNS)


def week(data: Path, *, walls: bool) -> pd.DataFrame:
    """The same columns, by the middle of each step."""
    demand_s, demand_w = pd.read_csv(data / "destest" / "house-demand.csv").to_numpy().T
    middle_s = np.arange(_STEP_S / 2, demand_s[-1], _STEP_S)
    heat_kw = np.interp(middle_s, demand_s, demand_w) / 1000
    nodes, pipes = read_network(data / "destest").to_tables()
    wall_m2 = np.pi / 4 * pipes["diameter_m"] ** 2 * (_OUTER_PER_INNER**2 - 1)
    network = Network.from_tables(nodes, pipes.assign(wall_j_per_m_k=walls * _PEX_J_M3_K * wall_m2))
    flow_kg_s = np.maximum(heat_kw / (4.18 * _DROP_K), _BYPASS_KG_S)
    result = _simulate(network, flow_kg_s, heat_kw, initial_c=20)
    columns = result["house1.supply_c"], result["i.return_c"], heat_kw, result["loss_kw"]
    values = np.column_stack(columns) * [1, 1, 1000, 1000]
    return pd.DataFrame(values, index=middle_s, columns=list(_WEEK_COLUMNS.values()))


def week_errors(ours: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Ours less theirs at their instants. `drawing` marks those well inside a time of demand."""
    errors = {
        name: np.interp(published.index, ours.index, ours[name]) - published[name]
        for name in ("supply_c", "return_c")
    }
    drawing = published["demand_w"].rolling(3).min() > 0
    return pd.DataFrame(errors).assign(drawing=drawing)


def loss_kwh(result: pd.DataFrame) -> float:
    return float(np.trapezoid(result["loss_w"], result.index)) / 3.6e6
