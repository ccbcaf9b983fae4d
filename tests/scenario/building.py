"""A small scenario for tests: one plant with every kind of unit, and three substations.

plant --main-- fork --to-a-- a
                 |---to-b-- b --to-c-- c
"""

import json
from datetime import date, datetime
from pathlib import Path

import pandas as pd

from agm_twin.scenario.overrides import with_settings

VERSION_1 = Path(__file__).parent / "version_1"
DESIGN_KW = {"a": 300.0, "b": 200.0, "c": 100.0}
NODES = [
    ("plant", "source", 0, 0),
    ("fork", "junction", 800, 0),
    ("a", "load", 800, 300),
    ("b", "load", 1300, 0),
    ("c", "load", 1300, -400),
]
PIPES = [
    ("main", "plant", "fork", 800, 0.0825, 0.25, 3000),
    ("to-a", "fork", "a", 300, 0.0545, 0.2, 2000),
    ("to-b", "fork", "b", 500, 0.0545, 0.2, 2000),
    ("to-c", "b", "c", 400, 0.0372, 0.17, 1200),
]
SCENARIO = {
    "version": 1,
    "name": "Hamlet",
    "start": datetime(2026, 1, 12),
    "days": 1,
    "step": "1h",
    "seed": 1,
    "buildings": {"table": "buildings.csv"},
    "plants": [
        {
            "source": "plant",
            "bus": "bus3",
            "chp": [{"name": "chp", "heat_kw": 180}],
            "heat_pump": [{"name": "heat-pump", "heat_kw": 180}],
            "boiler": [{"name": "boiler", "heat_kw": 700}],
            "tank": {"name": "tank", "capacity_kwh": 1500, "heat_kw": 240},
        }
    ],
    "grid": {"buses": 5},
}
# Pass this among the settings for sensors that read the truth.
PERFECT_SENSORS = {"sensors": {"noise_k": 0, "flow_noise": 0, "outliers": 0, "dropouts": 0}}


def write_scenario(folder, settings=None, *, nodes=NODES, pipes=PIPES, design_kw=DESIGN_KW):
    """Write the scenario and its tables into `folder`, and return its TOML file.

    `settings` replace keys, as in `{"days": 3, "plants[1].tank.heat_kw": 50}`; None drops a key.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    columns = ["id", "from", "to", "length_m", "diameter_m", "loss_w_per_m_k", "wall_j_per_m_k"]
    tables = {
        "nodes": pd.DataFrame(nodes, columns=["id", "kind", "x_m", "y_m"]),
        "pipes": pd.DataFrame(pipes, columns=columns),
        "buildings": pd.DataFrame(design_kw.items(), columns=["id", "design_kw"]),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    path = folder / "scenario.toml"
    path.write_text("\n".join(_pairs(with_settings(SCENARIO, settings or {}))), encoding="utf-8")
    return path


def _pairs(table):
    return [f"{key} = {_toml(value)}" for key, value in table.items() if value is not None]


def _toml(value):
    if isinstance(value, dict):
        return f"{{{', '.join(_pairs(value))}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return value.isoformat() if isinstance(value, date) else json.dumps(value)
