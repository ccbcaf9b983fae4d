"""Which values of the parts become which columns of a run's `series`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agm_twin.core.arrays import Array
from agm_twin.scenario.model import Scenario

_SCALARS = (
    "ambient_c",
    "outdoor_c",
    "solar_w_m2",
    "price_eur_mwh",
    "cost_eur",
    "co2_kg",
    "loss_kw",
    "stored_kwh",
    "grid_import_kw",
    "grid_loading_percent",
)


class Columns:
    def __init__(self, scenario: Scenario) -> None:
        network, units = scenario.network, [unit.name for unit in scenario.units]
        nodes, sources, loads = network.node_ids, network.source_ids, network.load_ids
        blocks = {
            "node_supply_c": (nodes, "supply_c"),
            "node_return_c": (nodes, "return_c"),
            "node_supply_drop_kpa": (nodes, "supply_drop_kpa"),
            "node_differential_kpa": (nodes, "differential_kpa"),
            "pipe_flow_kg_s": (network.pipe_ids, "flow_kg_s"),
            "source_flow_kg_s": (sources, "flow_kg_s"),
            "source_heat_kw": (sources, "heat_kw"),
            "source_return_c": (sources, "return_c"),
            "setpoint_c": (sources, "setpoint_c"),
            "load_flow_kg_s": (loads, "flow_kg_s"),
            "load_heat_kw": (loads, "heat_kw"),
            "load_return_c": (loads, "return_c"),
            "unmet_kw": (loads, "unmet_kw"),
            "unit_heat_kw": (units, "heat_kw"),
            "unit_power_kw": (units, "power_kw"),
            "unit_fuel_kw": (units, "fuel_kw"),
            "unit_stored_kwh": (units, "stored_kwh"),
            "voltage_pu": (scenario.grid.bus_ids, "voltage_pu"),
        }
        if scenario.model:
            del blocks["node_supply_drop_kpa"], blocks["node_differential_kpa"]
            del blocks["pipe_flow_kg_s"]
        if scenario.demand_kw is None:
            blocks["indoor_c"] = (loads, "indoor_c")
            blocks["indoor_setpoint_c"] = (loads, "indoor_setpoint_c")
        self._blocks = list(blocks)
        names = [*_SCALARS, "pump_kw"]
        names += [f"{one}.{quantity}" for ids, quantity in blocks.values() for one in ids]
        # The later of two equal names holds: a meter's own return before its node's mixture.
        position = {name: index for index, name in enumerate(names)}
        for unit in scenario.units:
            for quantity in ("power_kw", "fuel_kw") if unit.kind == "tank" else ("stored_kwh",):
                del position[f"{unit.name}.{quantity}"]
        self.names = list(position)
        self._positions = np.array(list(position.values()))

    def values(self, row: Mapping[str, Any]) -> Array:
        scalars = [*(row[name] for name in _SCALARS), row["pump_kw"].sum()]
        return np.concatenate([scalars, *(row[name] for name in self._blocks)])[self._positions]
