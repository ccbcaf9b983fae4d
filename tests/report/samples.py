"""Made-up results folders with figures that are known in advance."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd

from agm_twin.io.output import write_json
from agm_twin.io.tables.write import write_table
from agm_twin.network.graph import Network

STEP_S = 900
LEADS = (1, 4, 24)
UNITS = {"chp": "chp", "store": "tank"}
BUSES = ("bus0", "bus1")
KPIS = {
    "status": "complete",
    "step_s": STEP_S,
    "cost_eur": 12345.6,
    "heat_delivered_mwh": 180.0,
    "heat_loss_mwh": 20.0,
    "unmet_heat_mwh": 0.0,
    "discomfort_kh": 0.4,
    "grid_violation_h": 0.5,
    "energy_balance_error": 1e-12,
    "forecast_rmse_k": 0.25,
    "forecast_persistence_rmse_k": 1.0,
    "forecast_lead_s": 3600,
    "refits": 2,
}


def ring(loads, *, coordinates=False):
    """Two plants and the loads on one loop."""
    nodes = ["north", *loads[:1], "south", *loads[1:]]
    graph = nx.Graph()
    for index, node in enumerate(nodes):
        angle = 2 * np.pi * index / len(nodes)
        place = {"x_m": 500 * np.cos(angle), "y_m": 300 * np.sin(angle)} if coordinates else {}
        graph.add_node(node, kind="load" if node in loads else "source", **place)
    for index, node in enumerate(nodes):
        pipe = {"length_m": 400.0, "diameter_m": 0.1, "loss_w_per_m_k": 0.3}
        graph.add_edge(node, nodes[index - 1], id=f"pipe{index}", **pipe)
    return Network(graph)


def model_of(loads, unidentified=()):
    """What the reports use of an aggregate model."""
    delay_s = 600.0 * np.arange(1, len(loads) + 1)
    summary = pd.DataFrame({"load": loads, "source": "north", "share": 1.0, "delay_s": delay_s})
    summary = summary.assign(
        delay_low_s=delay_s - 60,
        delay_high_s=delay_s + 60,
        loss_share=0.02,
        loss_low=0.01,
        loss_high=0.03,
        offset_k=0.0,
        identified=[load not in unidentified for load in loads],
        note=["the source hardly varies" if load in unidentified else "" for load in loads],
    )
    return SimpleNamespace(
        sources=("north",), loads=loads, step_s=STEP_S, form="flow", summary=lambda: summary
    )


def clock(rows, start="2025-01-06", zone="Europe/Berlin"):
    return pd.date_range(start, periods=rows, freq=f"{STEP_S}s", tz=zone, name="time")


def supply_c(row, node_index):
    return 80.0 - node_index + 5 * np.sin(np.asarray(row) / 8)


def series_table(network, times):
    row = np.arange(len(times))
    ones = np.ones(len(times))
    columns = {times.name: times, "outdoor_c": -2 * ones, "loss_kw": 30 * ones}
    for index, node in enumerate(network.node_ids):
        columns[f"{node}.supply_c"] = supply_c(row, index)
        columns[f"{node}.return_c"] = 45 * ones
        columns[f"{node}.differential_kpa"] = (300.0 - 10 * index) * ones
    for load in network.load_ids:
        columns |= {f"{load}.heat_kw": 100 * ones, f"{load}.unmet_kw": 0 * ones}
        columns[f"{load}.indoor_c"] = 21 * ones
    columns |= {f"{pipe}.flow_kg_s": i - 1 + 0 * ones for i, pipe in enumerate(network.pipe_ids)}
    columns |= {"chp.heat_kw": 400 * ones, "chp.power_kw": -300 * ones}
    columns |= {"store.heat_kw": 50 * np.sin(row / 8), "store.stored_kwh": 900 * ones}
    # One dip, two rows long.
    columns |= {"bus0.voltage_pu": ones, "bus1.voltage_pu": np.where(row // 2 == 5, 0.931, 0.98)}
    return pd.DataFrame(columns)


def predictor_tables(network, times):
    """Forecasts that are 0.25 K too high, and delays that are learned 2 min too long."""
    time, loads = times.name, network.load_ids
    sensors = [f"{load}.supply_c" for load in loads] + ["north.return_c"]
    truth = series_table(network, times)[[time, *sensors]]
    measured = truth.copy()
    measured.loc[30:39, sensors[0]] = np.nan
    long = truth.iloc[24:].melt(time, var_name="sensor", value_name="true_c")
    forecasts = pd.concat(
        long.assign(lead=lead, forecast_c=long["true_c"] + 0.25) for lead in LEADS
    ).drop(columns="true_c")
    forecasts["lower_c"], forecasts["upper_c"] = (forecasts["forecast_c"] + d for d in (-1, 1))
    scores = pd.merge(pd.DataFrame({"sensor": sensors}), pd.DataFrame({"lead": LEADS}), "cross")
    delays = pd.merge(pd.DataFrame({time: times[::4]}), pd.DataFrame({"load": loads}), "cross")
    refits = {"reason": ["first", "periodic"], "result": ["accepted", "rejected"]}
    refits |= {"error_before_k": [np.nan, 0.2], "error_after_k": [0.2, 0.3]}
    flags = {
        "sensor": sensors[0],
        "kind": "stuck",
        "start": times[len(times) // 2 :][:1],
        "end": times[-1:],
    }
    return {
        "measured": measured,
        "forecasts": forecasts,
        "scores": scores.assign(rmse_k=0.25, persistence_rmse_k=1.0, coverage=0.9, rows=50),
        "delays": delays.assign(source="north", learned_s=1920.0, true_s=1800.0),
        "refits": pd.DataFrame({time: times[[0, -1]], **refits}),
        "flags": pd.DataFrame(flags | {"rows": 10}),
    }


def write_results(folder, network, times, *, suffix=".parquet", empty=(), **kpis):
    tables = {"series": series_table(network, times), **predictor_tables(network, times)}
    for name, table in tables.items():
        write_table(table.iloc[:0] if name in empty else table, folder / f"{name}{suffix}")
    write_json(KPIS | kpis, folder / "kpis.json")
    return folder
