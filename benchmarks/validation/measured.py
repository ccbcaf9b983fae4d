"""Measured pipes, simulated from their published data alone."""

from pathlib import Path

import numpy as np
import pandas as pd

from agm_twin import read_network, simulate

PONGAU_HOUSES = ("p2", "p3", "p4")
PONGAU_SETTLING_H = 3  # the water in the pipes at the start is not known


def rmse(error: pd.Series) -> float:
    return float(np.sqrt(np.mean(error.to_numpy() ** 2)))


def liege(data: Path) -> dict[str, pd.DataFrame]:
    """By run and minute: the inlet, and the outlet as measured, simulated and without the wall."""
    nodes, pipes = read_network(data / "liege").to_tables()
    runs = {}
    for file in sorted(data.glob("liege/run-*.csv")):
        series = pd.read_csv(file)
        run = {"inlet": series["inlet.supply_c"], "measured": series["outlet.supply_c"]}
        for name, table in (("simulated", pipes), ("no wall", pipes.assign(wall_j_per_m_k=0))):
            result = simulate((nodes, table), file, initial_c=run["measured"][0])
            run[name] = result["outlet.supply_c"]
        runs[file.stem.removeprefix("run-")] = pd.DataFrame(run).set_index(series["time_s"] / 60)
    return runs


def pongau(data: Path) -> dict[str, pd.DataFrame]:
    """By house and hour: the measured and simulated supply, and whether the house draws water."""
    file = data / "pongau" / "series.csv"
    series, result = pd.read_csv(file, parse_dates=["time"]), simulate(data / "pongau", file)
    hours = (series["time"] - series["time"][0]) / pd.Timedelta(hours=1)
    houses = {}
    for house in PONGAU_HOUSES:
        columns = {
            "measured": series[f"{house}.supply_c"],
            "simulated": result[f"{house}.supply_c"],
            "drawing": series[f"{house}.flow_kg_s"] > 0,
        }
        houses[house] = pd.DataFrame(columns).set_index(hours).loc[PONGAU_SETTLING_H:]
    return houses
